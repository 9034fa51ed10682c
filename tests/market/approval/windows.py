"""Cleared windows for the approval: bundled, drawn by hand, and seeded synthetic ones."""

import math
import random
from collections import Counter
from dataclasses import replace
from functools import cache
from pathlib import Path

from offchain.cases import read_case
from offchain.grid.flow import NoPowerFlow, power_flow
from offchain.market.clearing import clear
from offchain.market.types import Clearing, Connection, Grid, Position, Trade, trade_order
from tests.grid.synthetic import random_network

CASES = ("tiny", "ieee33", "ieee123", "sagging", "congested")


@cache
def bundled(name, ties="names"):
    """The best known objectives are of the trades that the first tie rule clears."""
    window = read_case(name).windows[0]
    return clear(replace(window.market, ties=ties)), window.grid


def fault(name):
    window = read_case(Path(__file__).parents[2] / "data" / "faults" / name / "case").windows[0]
    return clear(window.market), window.grid


def cleared(*trades, min_kw=None):
    """A clearing of (buyer, seller, kW) trades. The approval reads no price."""
    totals_w, sides = Counter(), {}
    for buyer, seller, kw in trades:
        sides |= {buyer: "buy", seller: "sell"}
        totals_w.update({buyer: round(kw * 1000), seller: round(kw * 1000)})
    positions = (
        Position(name, sides[name], 0, round((min_kw or {}).get(name, 0) * 1000), 0, totals_w[name])
        for name in sorted(sides.keys() - {None})
    )
    made = (Trade(buyer, seller, round(kw * 1000), 0, 0) for buyer, seller, kw in trades)
    return Clearing(tuple(positions), tuple(sorted(made, key=trade_order)))


def on_buses(network, **traders):
    """A grid with each trader's `Connection`, or just its bus."""
    return Grid(
        network, {k: Connection(v) if isinstance(v, str) else v for k, v in traders.items()}
    )


def random_window(seed, network=None, buyers=6, sellers=3, full=0.3, total_kw=3000):
    """Trades that usually break some voltage limit or rating."""
    draw = random.Random(f"window {seed}")
    network = network or random_network(seed)
    buses = [bus.name for bus in network.buses]
    buying, selling = [f"B{n}" for n in range(buyers)], [f"S{n}" for n in range(sellers)]
    pairs = {(buyer, draw.choice([*selling, *selling, None])) for buyer in buying}
    pairs |= {(draw.choice([*buying, None]), seller) for seller in selling}
    mean_kw = total_kw * draw.uniform(0.4, 1.6) / max(len(pairs), 1)
    trades = [(*pair, mean_kw * draw.uniform(0.1, 1.9)) for pair in sorted(pairs, key=str)]
    min_kw = {
        position.trader: position.cleared_w // draw.choice((2, 4, 10)) / 1000
        for position in cleared(*trades).positions
        if draw.random() < 0.6
    }
    clearing = cleared(*trades, min_kw=min_kw)
    connections = {
        position.trader: Connection(
            draw.choice(buses),
            draw.choice((1, 0.95, 0.85)),
            position.side == "sell" and draw.random() < full,
            draw.choice((1, 1, 1, 2, 5)),
        )
        for position in clearing.positions
    }
    grid = Grid(network, connections, {trades[0][:2]: 3.0} if trades and all(trades[0]) else {})
    return clearing, replace(grid, network=_rated(draw, clearing, grid))


def overloaded_window(seed):
    """The fixed load alone, or fixed generation, often breaks a limit."""
    clearing, grid = random_window(seed)
    return clearing, overloaded(grid, seed)


def overloaded(grid, seed):
    scale = random.Random(seed).choice((2, 3, 4, -4))
    buses = tuple(
        replace(bus, load_kw=scale * bus.load_kw, load_kvar=scale * bus.load_kvar)
        for bus in grid.network.buses
    )
    return replace(grid, network=replace(grid.network, buses=buses))


def injections_kva(clearing, grid, approved_w, backup_w):
    scheduled_w = Counter(backup_w)
    for trade, power_w in zip(clearing.trades, approved_w, strict=True):
        scheduled_w.update({trade.buyer: power_w, trade.seller: power_w})
    injections = Counter()
    for position in clearing.positions:
        connection = grid.connections[position.trader]
        kw = scheduled_w[position.trader] / (1000 if position.side == "sell" else -1000)
        injections[connection.bus] += complex(kw, kw * math.tan(math.acos(connection.power_factor)))
    return dict(injections)


def _rated(draw, clearing, grid):
    """Rate a few branches and the source between the fixed load's flow and the cleared one."""
    network = grid.network
    everything = injections_kva(clearing, grid, [trade.cleared_w for trade in clearing.trades], {})
    try:
        idle, busy = power_flow(network), power_flow(network, everything)
    except NoPowerFlow:
        return network

    def between(low, high):
        return 1.1 * abs(low) + draw.uniform(0.4, 1) * abs(high) + 10

    branches = list(network.branches)
    for at in draw.sample(range(len(branches)), draw.choice((0, 1, 2, 3))):
        kva = between(idle.branches[at].from_kva, busy.branches[at].from_kva)
        ratings = ({"limit_kw": kva}, {"limit_kva": kva}, {"limit_current_kva": (kva, kva)})
        branches[at] = replace(branches[at], **draw.choice(ratings))
    sources = list(network.sources)
    if draw.random() < 0.3:
        low, high = idle.sources_kva[sources[0].bus], busy.sources_kva[sources[0].bus]
        ratings = between(low.real, high.real), between(low.imag, high.imag)
        sources[0] = replace(sources[0], limit_kw=ratings[0], limit_kvar=ratings[1])
    return replace(network, branches=tuple(branches), sources=tuple(sources))
