"""Stage 1: the trades and prices that maximise welfare, exactly and in whole numbers."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

from contracts.money import WATT_SECONDS_PER_KWH
from offchain.market.clearing.arrays import Integers, MarketArrays, open_book, side_by_side
from offchain.market.clearing.by_names import by_names
from offchain.market.clearing.pairing import pair_off
from offchain.market.clearing.residual import make_optimal
from offchain.market.clearing.sharing import shared_totals
from offchain.market.clearing.solver import estimate_flows
from offchain.market.clearing.ties import Flows, Ties, find_ties
from offchain.market.conditions import merit_order, sign
from offchain.market.seating import Look, seating
from offchain.market.types import Bid, Clearing, Market, Position, Trade, trade_order
from offchain.stopwatch import Batch


def clear(market: Market) -> Clearing:
    """Clear one window. The order of bids does not matter, nor whether tariffs go by zone."""
    return clear_each([market], Batch(1))[0]


def clear_each(markets: Sequence[Market], batch: Batch) -> list[Clearing]:
    books = batch.map(open_book, markets)
    flows_w, prices = batch.together(_optima, books)
    ties = batch.map(find_ties, books, flows_w, prices)
    listed = [each.tolist() for each in prices]
    trades = batch.map(_peer_trades, markets, books, listed, ties, batch.map(shared_totals, ties))
    return batch.map(_result, books, trades, listed, [market.turn for market in markets])


def _optima(books: list[MarketArrays]) -> tuple[list[Integers], list[Integers]]:
    """Each market's quantities between hubs, and its prices. One solve serves all."""
    whole = books[0] if len(books) == 1 else side_by_side(books)
    flow_w, prices = make_optimal(whole, estimate_flows(whole))
    pairs = accumulate((len(book.pairs.tariff) for book in books), initial=0)
    traders = accumulate((len(book.bids) for book in books), initial=0)
    return [flow_w[a:b] for a, b in pairwise(pairs)], [prices[a:b] for a, b in pairwise(traders)]


def _peer_trades(
    market: Market, book: MarketArrays, prices: list[int], ties: Ties, totals_w: list[int]
) -> Flows:
    if not ties.links:
        return {}
    terms = zip(book.bids, prices, totals_w, strict=True)
    looks = [Look(bid.side == "buy", price, bid.min_w, w) for bid, price, w in terms]
    trades = pair_off(ties, totals_w, seating(looks, market.turn), market.start)
    return by_names(ties, trades) if market.ties == "names" else trades


def _result(book: MarketArrays, peer_trades: Flows, prices: list[int], turn: int) -> Clearing:
    """Add each trader's trade with the utility, for what its peers left it short of."""
    bids, peers_w = book.bids, [0] * len(book.bids)
    positions, trades = [], []
    for (b, s), power_w in peer_trades.items():
        trades.append(Trade(bids[b].trader, bids[s].trader, power_w, prices[b], prices[s]))
        peers_w[b] += power_w
        peers_w[s] += power_w
    for bid, price, peer_w, fallback_w in zip(bids, prices, peers_w, book.fallback_w, strict=True):
        total_w = max(peer_w, fallback_w)
        positions.append(
            Position(bid.trader, bid.side, bid.utility_price, bid.min_w, price, total_w)
        )
        if total_w > peer_w:
            buyer, seller = (bid.trader, None) if bid.side == "buy" else (None, bid.trader)
            trades.append(Trade(buyer, seller, total_w - peer_w, price, price))
    return Clearing(tuple(positions), tuple(sorted(trades, key=trade_order)), turn)


def welfare(market: Market, clearing: Clearing) -> int:
    """Benefit less cost, tariffs and net payments to the utility, to the nearest millionth."""
    total = exact_welfare(market, clearing)
    return (total * market.seconds + WATT_SECONDS_PER_KWH // 2) // WATT_SECONDS_PER_KWH


def exact_welfare(market: Market, clearing: Clearing) -> int:
    """The same in watts times price, which needs no rounding."""
    bids = {bid.trader: bid for bid in market.bids}
    total = sum(_worth(bids[p.trader], p.cleared_w) for p in clearing.positions)
    for trade in clearing.trades:
        paid = 0 if trade.buyer is None else trade.buyer_price
        received = 0 if trade.seller is None else trade.seller_price
        total -= trade.cleared_w * (paid - received)
    return total


def _worth(bid: Bid, total_w: int) -> int:
    """A buyer's benefit, or a seller's cost negated, in watts times price."""
    worth = 0
    for step in merit_order(bid):
        filled_w = min(step.power_w, total_w)
        worth += filled_w * step.price
        total_w -= filled_w
    return sign(bid) * worth
