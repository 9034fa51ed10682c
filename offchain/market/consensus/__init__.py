"""Clearing by pairwise consensus, with no coordinator. It ends near the optimum."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from offchain.errors import InputError
from offchain.market.clearing.arrays import MarketArrays, open_book
from offchain.market.consensus.rounding import whole_watts
from offchain.market.consensus.rounds import Floats, Talks
from offchain.market.types import Market, Trade
from offchain.market.zones import among

TOLERANCE = 0.0009  # of the gain from peer trade
MOST_ROUNDS = 5_000
MOST_PAIRS = 500_000


@dataclass(frozen=True)
class Consensus:
    """`trades` keep within every bid, and include those with the utility."""

    trades: tuple[Trade, ...]
    rounds: int
    messages: int


def find_consensus(
    market: Market, on_round: Callable[[float, dict[str, float]], object] | None = None
) -> Consensus:
    """Talk until the best trades so far are proved near the optimum, by a sum over all traders.

    `on_round` is given the gain of the round's trades in watts times price, and the marginal
    price of each trader that proposed any: its partners can work that out.
    """
    book = open_book(_by_pair(market))
    talks = Talks.begin(book)
    best_w, best_price, best, most, rounds = talks.mean_w, talks.price.copy(), 0.0, math.inf, 0
    # The best gain is a whole number, and rounding the trades loses none.
    while len(best_w) and rounds < MOST_ROUNDS and most - best > max(TOLERANCE * best, 0.9):
        rounds += 1
        power_w, value = talks.exchange(rounds)
        if (gain := talks.gain(power_w)) > best:
            best_w, best_price, best = power_w, talks.price.copy(), gain
        most = min(most, talks.most_gain(value))
        if on_round:
            on_round(gain, _shown_prices(book, talks, value))
    trades = tuple(_trades(book, talks, whole_watts(talks, best_w), best_price))
    return Consensus(trades, rounds, 2 * len(best_w) * rounds)


def _by_pair(market: Market) -> Market:
    sides = ([bid.trader for bid in market.bids if bid.side == side] for side in ("buy", "sell"))
    tariffs = among(market.tariffs, *sides)
    if len(tariffs) > MOST_PAIRS:
        raise InputError(
            f"Consensus has every pair talk, and {len(tariffs):,} pairs are past its limit of "
            f"{MOST_PAIRS:,}. Choose the central or the private clearing."
        )
    return replace(market, tariffs=dict(tariffs.items()))


def _shown_prices(book: MarketArrays, talks: Talks, value: Floats) -> dict[str, float]:
    prices = book.traders.sign * value
    return {book.bids[n].trader: float(prices[n]) for n in np.flatnonzero(talks.has_proposed)}


def _trades(
    book: MarketArrays, talks: Talks, powers_w: list[int], price: Floats
) -> Iterator[Trade]:
    """No pair signs at a price that is worse for either than the utility's."""
    peer_w: Counter[str] = Counter()
    for pair in np.flatnonzero(powers_w):
        buyer, seller = book.bids[talks.buyer[pair]], book.bids[talks.seller[pair]]
        tariff, power_w = int(talks.tariff[pair]), powers_w[pair]
        paid = min(max(round(price[pair]), seller.utility_price) + tariff, buyer.utility_price)
        peer_w.update({buyer.trader: power_w, seller.trader: power_w})
        yield Trade(buyer.trader, seller.trader, power_w, paid, paid - tariff)
    for bid, fallback_w in zip(book.bids, book.fallback_w, strict=True):
        if (short_w := fallback_w - peer_w[bid.trader]) > 0:
            buys, sells = (bid.trader, None) if bid.side == "buy" else (None, bid.trader)
            yield Trade(buys, sells, short_w, bid.utility_price, bid.utility_price)
