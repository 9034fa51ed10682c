"""The middle-of-range prices of given quantities, for checking a clearing made elsewhere."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from offchain.market.clearing.arrays import Integers, MarketArrays, open_book
from offchain.market.clearing.residual import NotOptimal, central_prices
from offchain.market.conditions import is_best_answer
from offchain.market.types import Market, Trade

__all__ = ["NotOptimal", "middle_prices"]


def middle_prices(market: Market, trades: Sequence[Trade]) -> dict[str, int]:
    """Each trader's price by the middle-of-range rule, with no solver.

    Only the trades' parties and quantities are read. All optimal quantities give the same prices,
    and any others raise `NotOptimal`.
    """
    book = open_book(market)
    flow_w = _pair_flows(book, trades)
    total_w: Counter[tuple[str | None, str]] = Counter()
    for trade in trades:
        if trade.cleared_w < 0:
            raise NotOptimal("a trade has a negative quantity")
        total_w[trade.buyer, "buy"] += trade.cleared_w
        total_w[trade.seller, "sell"] += trade.cleared_w
    strangers = total_w.keys() - {(bid.trader, bid.side) for bid in book.bids}
    if names := [name for name, _ in strangers if name is not None]:
        raise NotOptimal(f"{min(names)} trades with no bid on that side")

    prices = central_prices(book, flow_w).tolist()
    for bid, price, peer_w in zip(book.bids, prices, book.peer_w(flow_w).tolist(), strict=True):
        own_w = total_w[bid.trader, bid.side]
        if not is_best_answer(bid, price, own_w) or (own_w > peer_w and price != bid.utility_price):
            raise NotOptimal(f"no price supports what {bid.trader} trades")
    return {bid.trader: price for bid, price in zip(book.bids, prices, strict=True)}


def _pair_flows(book: MarketArrays, trades: Sequence[Trade]) -> Integers:
    numbers = {bid.trader: number for number, bid in enumerate(book.bids)}
    flow_w = np.zeros_like(book.pairs.tariff)
    for trade in trades:
        if trade.buyer is None or trade.seller is None:
            continue
        buyer = numbers.get(trade.buyer, -1)
        first, end = np.searchsorted(book.pairs.buyer, [buyer, buyer + 1])
        found = np.flatnonzero(book.pairs.seller[first:end] == numbers.get(trade.seller, -1))
        if not len(found):
            raise NotOptimal(f"{trade.buyer} and {trade.seller} are no allowed pair")
        flow_w[first + found[0]] += trade.cleared_w
    return flow_w
