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

    prices = dict(
        zip((bid.trader for bid in book.bids), central_prices(book, flow_w).tolist(), strict=True)
    )
    for trade in trades:
        if trade.cleared_w and trade.buyer is not None and trade.seller is not None:
            pair = trade.buyer, trade.seller
            if prices[trade.buyer] - prices[trade.seller] != market.tariffs[pair]:
                raise NotOptimal(f"no price supports what {trade.buyer} trades with {trade.seller}")
    with_utility = {
        t.buyer or t.seller for t in trades if t.cleared_w and None in (t.buyer, t.seller)
    }
    for bid in book.bids:
        price = prices[bid.trader]
        is_off = bid.trader in with_utility and price != bid.utility_price
        if is_off or not is_best_answer(bid, price, total_w[bid.trader, bid.side]):
            raise NotOptimal(f"no price supports what {bid.trader} trades")
    return prices


def _pair_flows(book: MarketArrays, trades: Sequence[Trade]) -> Integers:
    hubs = dict(zip((bid.trader for bid in book.bids), book.hub.tolist(), strict=True))
    keys = book.pairs.buyer * len(book.hubs) + book.pairs.seller
    flow_w = np.zeros_like(keys)
    for trade in trades:
        if trade.buyer is None or trade.seller is None:
            continue
        is_known = trade.buyer in hubs and trade.seller in hubs
        key = hubs[trade.buyer] * len(book.hubs) + hubs[trade.seller] if is_known else -1
        pair = keys.searchsorted(key)
        if pair == len(keys) or keys[pair] != key:
            raise NotOptimal(f"{trade.buyer} and {trade.seller} are no allowed pair")
        flow_w[pair] += trade.cleared_w
    return flow_w
