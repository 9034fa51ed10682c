"""The four conditions that make a clearing optimal, checked in whole numbers."""

from collections import Counter
from collections.abc import Iterator, Mapping
from operator import attrgetter

from offchain.market.types import Bid, Clearing, Market, Position, Step, Trade
from offchain.market.zones import ZoneTariffs, best_offers
from offchain.units import decimal_text, kilowatts


def sign(bid: Bid) -> int:
    """1 for a buyer and -1 for a seller: the trader gains where `sign * (step - price) > 0`."""
    return 1 if bid.side == "buy" else -1


def merit_order(bid: Bid) -> list[Step]:
    """The steps as they are filled: a buyer's dearest first, a seller's cheapest first."""
    return sorted(bid.steps, key=attrgetter("price"), reverse=bid.side == "buy")


def best_answers(bid: Bid, price: int) -> tuple[int, int]:
    """The least and the most watts that serve the trader best at a price."""
    is_buyer, better_w, equal_w = bid.side == "buy", 0, 0
    for power_w, limit in bid.steps:
        if limit == price:
            equal_w += power_w
        elif (limit > price) == is_buyer:
            better_w += power_w
    return max(bid.min_w, better_w), max(bid.min_w, better_w + equal_w)


def is_best_answer(bid: Bid, price: int, total_w: int) -> bool:
    """Condition 4, which needs this one bid and no other."""
    least_w, most_w = best_answers(bid, price)
    return least_w <= total_w <= most_w


def faults(market: Market, clearing: Clearing) -> list[str]:
    """Everything that keeps a clearing from being optimal. An empty list proves that it is."""
    bids = {bid.trader: bid for bid in market.bids if bid.max_w}
    if strangers := list(_roll_call(bids, clearing)):
        return strangers
    prices = {position.trader: position.price for position in clearing.positions}
    traded_w: Counter[str | None] = Counter()
    found = list(_open_gains(market, bids, prices))
    for trade in clearing.trades:
        found += _trade_faults(market, bids, prices, trade)
        traded_w[trade.buyer] += trade.cleared_w
        traded_w[trade.seller] += trade.cleared_w
    for position in clearing.positions:
        found += _position_faults(bids[position.trader], position, traded_w[position.trader])
    return found


def _roll_call(bids: Mapping[str, Bid], clearing: Clearing) -> Iterator[str]:
    """The conditions mean nothing unless the clearing is about these very bids."""
    listed = Counter(position.trader for position in clearing.positions)
    for trader in sorted(bids.keys() | listed.keys()):
        if trader not in bids:
            yield f"{trader} has a position and no bid"
        elif listed[trader] != 1:
            yield f"{trader} has a bid and {listed[trader]} positions"
    for trade in clearing.trades:
        if trade.buyer is None and trade.seller is None:
            yield "the utility trades with itself"
        for name, side in ((trade.buyer, "buy"), (trade.seller, "sell")):
            if name is not None and (name not in bids or bids[name].side != side):
                yield f"{name} {side}s with no bid to {side}"


def _open_gains(
    market: Market, bids: Mapping[str, Bid], prices: Mapping[str, int]
) -> Iterator[str]:
    buyers = {name: prices[name] for name, bid in bids.items() if bid.side == "buy"}
    sellers = {name: prices[name] for name, bid in bids.items() if bid.side == "sell"}
    if isinstance(market.tariffs, ZoneTariffs):
        offers = best_offers(market.tariffs, buyers, sellers).items()
        gaining = [(b, s) for b, (ask, s) in offers if b in buyers and buyers[b] > ask]
    else:
        gaining = [
            (buyer, seller)
            for (buyer, seller), tariff in market.tariffs.items()
            if buyer in buyers and seller in sellers and buyers[buyer] - sellers[seller] > tariff
        ]
    for buyer, seller in gaining:
        yield f"condition 1: {buyer}'s price is above {seller}'s by more than their tariff"


def _trade_faults(
    market: Market, bids: Mapping[str, Bid], prices: Mapping[str, int], trade: Trade
) -> Iterator[str]:
    names = [name for name in (trade.buyer, trade.seller) if name is not None]
    parties = " and ".join([*names, "the utility"][:2])
    if trade.cleared_w <= 0:
        yield f"the trade of {parties} has no positive quantity"
    if (trade.buyer_price, trade.seller_price) != (prices[names[0]], prices[names[-1]]):
        yield f"the trade of {parties} is not at the traders' own prices"
    if len(names) == 1:
        if prices[names[0]] != bids[names[0]].utility_price:
            yield f"condition 2: {parties} trade away from the utility's price"
    elif (tariff := market.tariffs.get((names[0], names[1]))) is None:
        yield f"condition 1: {parties} trade though they are no allowed pair"
    elif prices[names[0]] - prices[names[1]] < tariff:
        yield f"condition 1: {parties} trade at prices that do not cover their tariff"


def _position_faults(bid: Bid, position: Position, traded_w: int) -> Iterator[str]:
    name, total = bid.trader, f"{kilowatts(traded_w)} kW"
    public = position.side, position.utility_price, position.min_w, position.cleared_w
    if public != (bid.side, bid.utility_price, bid.min_w, traded_w):
        yield f"{name}'s position does not match its bid and its trades"
    if sign(bid) * (position.price - bid.utility_price) > 0:
        yield f"condition 2: {name}'s price is worse than the utility's"
    if not bid.min_w <= traded_w <= bid.max_w:
        yield f"condition 3: {name}'s {total} is outside its minimum and maximum"
    elif not is_best_answer(bid, position.price, traded_w):
        price = decimal_text(position.price)
        yield f"condition 4: {total} is not {name}'s best answer to a price of {price}"
