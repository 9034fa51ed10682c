"""A market as arrays in name order, with the utility folded into each trader's curve.

A trader can always fall back on the utility, so a peer's watt is never worth more to a buyer,
nor less to a seller, than its utility price. The watts that its minimum forces are worth exactly
that. What is left is a transport problem between peers in which trading nothing is feasible.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from offchain.market.conditions import best_answers, merit_order, sign
from offchain.market.types import Bid, Market

Integers = NDArray[np.int64]


@dataclass(frozen=True)
class Pairs:
    """The allowed pairs by buyer and then seller, each given as its number in the book."""

    buyer: Integers
    seller: Integers
    tariff: Integers


@dataclass(frozen=True)
class Curves:
    """What peer trade is worth to each trader: `price` for `width_w` watts after `start_w`."""

    trader: Integers
    start_w: Integers
    width_w: Integers
    price: Integers


@dataclass(frozen=True)
class MarketArrays:
    """Traders are numbered by their place in `bids`. `sign` is 1 for a buyer, -1 for a seller."""

    bids: tuple[Bid, ...]
    sign: Integers
    pairs: Pairs
    curves: Curves

    def peer_w(self, flow_w: Integers) -> Integers:
        """Each trader's total with its peers, given each pair's quantity."""
        totals = np.zeros(len(self.bids), np.int64)
        np.add.at(totals, self.pairs.buyer, flow_w)
        np.add.at(totals, self.pairs.seller, flow_w)
        return totals


def fallback_w(bid: Bid) -> int:
    """What the trader would trade with the utility alone. A step at its very price is filled."""
    return best_answers(bid, bid.utility_price)[1]


def open_book(market: Market) -> MarketArrays:
    bids = tuple(sorted((bid for bid in market.bids if bid.max_w), key=lambda bid: bid.trader))
    segments = [(number, *part) for number, bid in enumerate(bids) for part in _curve(bid)]
    return MarketArrays(
        bids,
        np.array([sign(bid) for bid in bids], np.int64),
        _pairs(market, bids),
        Curves(*np.array(segments, np.int64).reshape(-1, 4).T),
    )


def _curve(bid: Bid) -> Iterator[tuple[int, int, int]]:
    start_w, end_w = fallback_w(bid), 0
    if start_w:
        yield 0, start_w, bid.utility_price
    for step in merit_order(bid):
        end_w += step.power_w
        if end_w > start_w:
            yield start_w, end_w - start_w, step.price
            start_w = end_w


def _pairs(market: Market, bids: Sequence[Bid]) -> Pairs:
    buyers = {bid.trader: number for number, bid in enumerate(bids) if bid.side == "buy"}
    sellers = {bid.trader: number for number, bid in enumerate(bids) if bid.side == "sell"}
    live = (
        (buyers[buyer], sellers[seller], tariff)
        for (buyer, seller), tariff in market.tariffs.items()
        if buyer in buyers and seller in sellers
    )
    rows = np.fromiter(chain.from_iterable(live), np.int64).reshape(-1, 3)
    return Pairs(*rows[np.argsort(rows[:, 0] * len(bids) + rows[:, 1])].T.copy())
