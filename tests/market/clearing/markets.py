"""Markets for the clearing tests: written out, or drawn from a seed."""

import random
from dataclasses import replace

from contracts.limits import MAX_POWER_W, MAX_PRICE, MAX_TARIFF
from offchain.market.types import Bid, Market, Step
from offchain.market.zones import ZoneTariffs


def buyer(name, *steps, utility=300_000, min_w=0):
    return Bid(name, "buy", utility, min_w, tuple(Step(*step) for step in steps))


def seller(name, *steps, utility=200_000, min_w=0):
    return Bid(name, "sell", utility, min_w, tuple(Step(*step) for step in steps))


def market_of(*bids, tariff=10_000):
    """Every pair allowed, at one tariff, for an hour."""
    pairs = [
        (b.trader, s.trader) for b in bids for s in bids if (b.side, s.side) == ("buy", "sell")
    ]
    return Market(bids, dict.fromkeys(pairs, tariff), 3600)


def quantities(clearing):
    return {(trade.buyer, trade.seller): trade.cleared_w for trade in clearing.trades}


def prices(clearing):
    return {position.trader: position.price for position in clearing.positions}


def _near(draw, *marks):
    """Huge figures that differ by a unit or two, which is what floats get wrong."""
    return draw.choice(marks) + draw.randint(-2, 2)


# Each kind draws a step's width, a price and a tariff.
KINDS = {
    "ordinary": (
        lambda d: d.randint(1, 50_000),
        lambda d: d.randint(100_000, 400_000),
        lambda d: d.randint(0, 30_000),
    ),
    "tied": (lambda d: d.randint(1, 3), lambda d: d.randint(-2, 2), lambda d: d.randint(0, 1)),
    "negative": (
        lambda d: d.randint(1, 50_000),
        lambda d: d.randint(-300_001, 50_000),
        lambda d: d.randint(0, 30_000),
    ),
    "extreme": (
        lambda d: _near(d, 3, MAX_POWER_W // 4 - 2),
        lambda d: _near(d, 2 - MAX_PRICE, -MAX_TARIFF, 0, MAX_TARIFF, MAX_PRICE - 2),
        lambda d: _near(d, 2, MAX_TARIFF - 2),
    ),
}


def random_market(kind, seed, most=8):
    draw = random.Random(f"{kind} {seed}")
    width, price, tariff = KINDS[kind]
    bids = []
    for side, better in (("buy", max), ("sell", min)):
        for _ in range(draw.randint(1, most)):
            steps = tuple(Step(width(draw), price(draw)) for _ in range(draw.randint(1, 4)))
            max_w = sum(step.power_w for step in steps)
            min_w = draw.choice((0, 0, draw.randint(0, max_w), max_w))
            name = f"{draw.choice('abc')}{len(bids)}"  # so that name order mixes the sides
            bids.append(Bid(name, side, better(price(draw), price(draw)), min_w, steps))
    share = draw.choice((0.3, 0.8, 1))
    tariffs = {pair: tariff(draw) for pair in market_of(*bids).tariffs if draw.random() < share}
    return Market(tuple(bids), tariffs, draw.choice((300, 900, 1200)))


def zoned_market(kind, seed, most=10):
    """In up to three zones, of which some may not trade, and with some traders in none."""
    market, draw = random_market(kind, seed, most), random.Random(f"zones {seed}")
    zones = "xyz"[: draw.randint(1, 3)]
    places = {bid.trader: draw.choice(zones) for bid in market.bids if draw.random() < 0.95}
    table = {(a, b): KINDS[kind][2](draw) for a in zones for b in zones if draw.random() < 0.8}
    start = draw.randrange(2**31)
    return replace(market, tariffs=ZoneTariffs(places, places, table), start=start)


def crowded_market(seed):
    """Wide steps at so few prices that most watts tie, over pairs that are only partly allowed."""
    draw, bids = random.Random(f"crowded {seed}"), []
    for make, utility in ((buyer, 3), (seller, 1)):
        for _ in range(draw.randint(2, 7)):
            steps = [(2 * draw.randint(1, 5_000), draw.choice((1, 2, 2, 2, 3))) for _ in range(2)]
            min_w = draw.choice((0, 0, 0, 2 * draw.randint(0, steps[0][0] // 2)))
            bids.append(make(f"t{len(bids)}", *steps, utility=utility, min_w=min_w))
    share, pairs = draw.choice((0.3, 0.6, 1)), market_of(*bids).tariffs
    tariffs = {pair: draw.choice((0, 0, 0, 1)) for pair in pairs if draw.random() < share}
    return Market(tuple(bids), tariffs, 900, start=draw.randrange(2**31))


def totals(clearing):
    return {position.trader: position.cleared_w for position in clearing.positions}


def peer_totals(clearing):
    found = dict.fromkeys(totals(clearing), 0)
    for pair, power_w in quantities(clearing).items():
        for name in pair if None not in pair else ():
            found[name] += power_w
    return found
