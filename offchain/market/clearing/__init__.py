"""Stage 1: the trades and prices that maximise welfare, exactly and in whole numbers."""

from collections.abc import Iterator

import numpy as np

from contracts.money import WATT_SECONDS_PER_KWH
from offchain.market.clearing.arrays import Integers, MarketArrays, fallback_w, open_book
from offchain.market.clearing.residual import make_optimal
from offchain.market.clearing.solver import estimate_flows
from offchain.market.clearing.ties import break_ties
from offchain.market.conditions import merit_order, sign
from offchain.market.types import Bid, Clearing, Market, Position, Trade, trade_order


def clear(market: Market) -> Clearing:
    """Clear one window. The result depends on the bids and tariffs alone, not on their order."""
    book = open_book(market)
    flow_w, prices = make_optimal(book, estimate_flows(book))
    flow_w = break_ties(book, flow_w, prices)
    positions: list[Position] = []
    trades = list(_peer_trades(book, flow_w, prices))
    totals = zip(book.bids, prices.tolist(), book.peer_w(flow_w).tolist(), strict=True)
    for bid, price, peer_w in totals:
        total_w = max(peer_w, fallback_w(bid))
        positions.append(
            Position(bid.trader, bid.side, bid.utility_price, bid.min_w, price, total_w)
        )
        if total_w > peer_w:
            buyer, seller = (bid.trader, None) if bid.side == "buy" else (None, bid.trader)
            trades.append(Trade(buyer, seller, total_w - peer_w, price, price))
    return Clearing(tuple(positions), tuple(sorted(trades, key=trade_order)))


def welfare(market: Market, clearing: Clearing) -> int:
    """Benefit less cost, tariffs and net payments to the utility, to the nearest millionth."""
    bids = {bid.trader: bid for bid in market.bids}
    total = sum(_worth(bids[p.trader], p.cleared_w) for p in clearing.positions)
    for trade in clearing.trades:
        paid = 0 if trade.buyer is None else trade.buyer_price
        received = 0 if trade.seller is None else trade.seller_price
        total -= trade.cleared_w * (paid - received)
    return (total * market.seconds + WATT_SECONDS_PER_KWH // 2) // WATT_SECONDS_PER_KWH


def _worth(bid: Bid, total_w: int) -> int:
    """A buyer's benefit, or a seller's cost negated, in watts times price."""
    worth = 0
    for step in merit_order(bid):
        filled_w = min(step.power_w, total_w)
        worth += filled_w * step.price
        total_w -= filled_w
    return sign(bid) * worth


def _peer_trades(book: MarketArrays, flow_w: Integers, prices: Integers) -> Iterator[Trade]:
    for pair in np.flatnonzero(flow_w):
        buyer, seller = book.pairs.buyer[pair], book.pairs.seller[pair]
        names = book.bids[buyer].trader, book.bids[seller].trader
        yield Trade(*names, int(flow_w[pair]), int(prices[buyer]), int(prices[seller]))
