"""Trades that another rule than ours has made: as a clearing, and held against the optimum."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from offchain.market.clearing import clear, welfare
from offchain.market.conditions import is_best_answer, merit_order, sign
from offchain.market.types import Bid, Clearing, Market, Position, Trade, trade_order
from offchain.market.zones import best_offers
from offchain.units import power_text, price_text


class Breach(NamedTuple):
    condition: int
    sentence: str


@dataclass(frozen=True)
class Verdict:
    """`welfare` is the worth of the rule's quantities, whatever prices it put on them."""

    welfare: int
    best_welfare: int
    breaches: tuple[Breach, ...]


def as_clearing(market: Market, trades: Iterable[Trade]) -> Clearing:
    """A trader's price is the mean of its trades', or its utility price where it has none."""
    ordered = sorted((trade for trade in trades if trade.cleared_w), key=trade_order)
    totals_w: Counter[str] = Counter()
    worth: Counter[str] = Counter()
    for trader, price, power_w in _ends(ordered):
        totals_w[trader] += power_w
        worth[trader] += price * power_w
    positions = []
    for bid in sorted((bid for bid in market.bids if bid.max_w), key=lambda bid: bid.trader):
        total_w = totals_w[bid.trader]
        price = (2 * worth[bid.trader] // total_w + 1) // 2 if total_w else bid.utility_price
        positions.append(
            Position(bid.trader, bid.side, bid.utility_price, bid.min_w, price, total_w)
        )
    return Clearing(tuple(positions), tuple(ordered), market.turn)


def judge(market: Market, clearing: Clearing) -> Verdict:
    bids = {bid.trader: bid for bid in market.bids if bid.max_w}
    paid: dict[str, set[int]] = defaultdict(set)
    for trader, price, _ in _ends(clearing.trades):
        paid[trader].add(price)
    prices = {trader: paid[trader] or {_idle_price(bid)} for trader, bid in bids.items()}
    breaches = [*_open_gains(market, bids, prices)]
    for trade in clearing.trades:
        breaches += _trade_breaches(market, bids, trade)
    for position in clearing.positions:
        trader = position.trader
        breaches += _own_breaches(bids[trader], prices[trader], position.cleared_w)
    at_cost = tuple(_at_cost(market, bids, trade) for trade in clearing.trades)
    return Verdict(
        welfare(market, replace(clearing, trades=at_cost)),
        welfare(market, clear(market)),
        tuple(sorted(dict.fromkeys(breaches), key=lambda breach: breach.condition)),
    )


def _ends(trades: Iterable[Trade]) -> Iterator[tuple[str, int, int]]:
    for trade in trades:
        for trader, price in ((trade.buyer, trade.buyer_price), (trade.seller, trade.seller_price)):
            if trader is not None:
                yield trader, price, trade.cleared_w


def _idle_price(bid: Bid) -> int:
    """A rule names no price for a trader that it leaves out, so take the one kindest to it."""
    return (min if bid.side == "buy" else max)(merit_order(bid)[0].price, bid.utility_price)


def _at_cost(market: Market, bids: Mapping[str, Bid], trade: Trade) -> Trade:
    """At the utility's own price or tariff. What a rule charges beyond that only moves money."""
    if trade.buyer is None or trade.seller is None:
        price = bids[trade.buyer or trade.seller or ""].utility_price
        return replace(trade, buyer_price=price, seller_price=price)
    tariff = market.tariffs.get((trade.buyer, trade.seller), trade.tariff)
    return replace(trade, buyer_price=trade.seller_price + tariff)


def _open_gains(
    market: Market, bids: Mapping[str, Bid], prices: Mapping[str, set[int]]
) -> Iterator[Breach]:
    buyers = {name: max(prices[name]) for name, bid in bids.items() if bid.side == "buy"}
    sellers = {name: min(prices[name]) for name, bid in bids.items() if bid.side == "sell"}
    for buyer, (offer, seller) in best_offers(market.tariffs, buyers, sellers).items():
        if buyer in buyers and buyers[buyer] > offer:
            yield Breach(
                1,
                f"{buyer} pays or would pay {price_text(buyers[buyer])}, while {seller} sells or "
                f"would sell for {price_text(offer)}, tariff included",
            )


def _trade_breaches(market: Market, bids: Mapping[str, Bid], trade: Trade) -> Iterator[Breach]:
    if trade.buyer is None or trade.seller is None:
        bid = bids[trade.buyer or trade.seller or ""]
        if trade.buyer_price != bid.utility_price:
            prices = f"{price_text(trade.buyer_price)}, not at {price_text(bid.utility_price)}"
            yield Breach(2, f"{bid.trader} trades with the utility at {prices}")
    elif (tariff := market.tariffs.get((trade.buyer, trade.seller))) is None:
        yield Breach(1, f"{trade.buyer} and {trade.seller} trade, though they are no allowed pair")
    elif trade.tariff != tariff:
        yield Breach(
            1,
            f"{trade.buyer} and {trade.seller} trade at prices {price_text(trade.tariff)} apart, "
            f"and their tariff is {price_text(tariff)}",
        )


def _own_breaches(bid: Bid, prices: set[int], total_w: int) -> Iterator[Breach]:
    name, total = bid.trader, power_text(total_w)
    worst = (max if bid.side == "buy" else min)(prices)
    if sign(bid) * (worst - bid.utility_price) > 0:
        utility = price_text(bid.utility_price)
        yield Breach(2, f"{name}'s {price_text(worst)} is worse than the utility's {utility}")
    if not bid.min_w <= total_w <= bid.max_w:
        bounds = f"{power_text(bid.min_w)} to {power_text(bid.max_w)}"
        yield Breach(3, f"{name} trades {total}, outside its bid's {bounds}")
    elif wrong := [price for price in sorted(prices) if not is_best_answer(bid, price, total_w)]:
        yield Breach(4, f"{total} is not {name}'s best answer to a price of {price_text(wrong[0])}")
