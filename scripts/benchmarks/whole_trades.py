"""100 all-or-nothing sellers behind limits, against the Pyomo model on HiGHS with time to spare.

That MILP is linearised at our own approval, and is free to choose any other.
"""

import random
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import pyomo.environ as pyo

from offchain.grid.network import Branch, Bus, Network, Source
from offchain.market.approval.approving import find
from offchain.market.approval.model import curtailment_model
from offchain.market.types import Clearing, Connection, Grid, Position, Trade
from scripts.benchmarks.approval import TIME_LIMIT_S, Window, synthetic_window
from scripts.benchmarks.figure import Figure

TARGET_PERCENT = 0.5
SELLERS = 100
_MILP_OPTIONS = {"mip_rel_gap": 5e-4, "time_limit": 12}


def measure(quick: bool) -> Iterator[Figure]:
    yield _compare("behind one line", [_behind_a_line(seed) for seed in range(1 if quick else 4)])
    if not quick:
        yield _compare("with 100 buyers on a synthetic feeder", [_on_a_feeder(0), _on_a_feeder(1)])


def _behind_a_line(seed: int) -> Window:
    draw = random.Random(seed)
    sizes_w = {f"S{number}": draw.randint(5_000, 60_000) for number in range(SELLERS)}
    total_w, buses = sum(sizes_w.values()), [str(number) for number in range(21)]
    lines = [Branch(f"{a}-{b}", a, b, 0.002, 0.002) for a, b in pairwise(buses)]
    lines[0] = replace(lines[0], limit_kw=total_w * draw.uniform(0.5, 0.95) / 1000)
    network = Network(tuple(Bus(bus, 10.0) for bus in buses), tuple(lines), (Source("0"),))
    places = {seller: Connection(draw.choice(buses[1:]), full=True) for seller in sizes_w}
    positions = [Position(seller, "sell", 0, 0, 0, size_w) for seller, size_w in sizes_w.items()]
    trades = tuple(Trade("town", seller, size_w, 0, 0) for seller, size_w in sizes_w.items())
    clearing = Clearing((*positions, Position("town", "buy", 0, 0, 0, total_w)), trades)
    return clearing, Grid(network, places | {"town": Connection("0")})


def _on_a_feeder(seed: int) -> Window:
    clearing, grid = synthetic_window(SELLERS, SELLERS, seed)
    places = {trader: replace(each, full=True) for trader, each in grid.connections.items()}
    return clearing, replace(grid, connections=places)


def _compare(where: str, windows: list[Window]) -> Figure:
    percent, ours, best, seconds = max(map(_gap, windows))
    return Figure(
        f"{SELLERS} all-or-nothing sellers {where}, the worst of {len(windows)}",
        f"objective {ours:.2f} in {seconds:.1f} s",
        f"the best known: {best:.2f}",
        f"{percent:.2f}% above",
        f"at most {TARGET_PERCENT}%",
        percent <= TARGET_PERCENT,
    )


def _gap(window: Window) -> tuple[float, float, float, float]:
    began = time.process_time()
    point = find(*window, TIME_LIMIT_S).point
    seconds = time.process_time() - began
    if not point.objective or (point.excess > 1).any():
        raise RuntimeError("the approval cuts nothing, or breaks a limit")
    model = curtailment_model(point.problem, point, point.excess > 1)
    model.objective = pyo.Objective(expr=model.cost)
    pyo.SolverFactory("highs").solve(model, options=_MILP_OPTIONS)
    best = min(pyo.value(model.cost), point.objective)
    return 100 * (point.objective / best - 1), point.objective, best, seconds
