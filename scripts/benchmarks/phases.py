"""Approval on the European LV feeder, on three phases and balanced, with OpenDSS as the judge.

The windows are synthetic and meant to load the feeder: solar in one half, chargers in the other.
"""

import random
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import sqrt
from typing import Any

from dss import DSS

from offchain.cases import read_case
from offchain.cases.reading import BUNDLED
from offchain.grid.network import Branch, Bus, Network, Source
from offchain.market.approval import approve, assess, restorable
from offchain.market.clearing import clear
from offchain.market.payments import scheduled_injections_w
from offchain.market.types import Bid, Clearing, Grid, Market, Step
from scripts.benchmarks.figure import Figure

TARGET = 5
VOLTAGE_SLACK_PU, CURRENT_SLACK = 2e-5, 1e-3

_SOURCE_PU = complex(1, 4) / sqrt(17) / (sqrt(3) * 11 * 3)  # 3 kA at 11 kV, on 1 MVA


def measure(quick: bool) -> Iterator[Figure]:
    grid = read_case("european_lv").windows[0].grid
    clearings = [clear(seeded_market(grid, seed)) for seed in range(20 if quick else 200)]
    judge = Judge(grid)
    three_s, three = _approve_all(clearings, grid, judge)
    one_s, one = _approve_all(clearings, balanced(grid), judge)
    ratio = three_s / one_s
    yield Figure(
        f"Approval on the European LV feeder, mean of {len(clearings)} windows",
        f"{three_s:.3f} s of CPU on three phases",
        f"balanced: {one_s:.3f} s",
        f"{ratio:.1f} times as long",
        f"at most {TARGET} times",
        ratio <= TARGET,
    )
    yield Figure(
        "Of those called secure, windows in which OpenDSS finds a limit broken",
        _verdict(three),
        f"balanced: {_verdict(one)}",
        target="none",
        met=len(three) == len(clearings) and not any(map(is_broken, three)),
    )


def seeded_market(grid: Grid, seed: int) -> Market:
    draw = random.Random(seed)
    share, size_w = draw.uniform(0.3, 0.9), 7400 if seed % 2 else draw.choice((4000, 6000, 8000))
    bids = []
    for home in sorted(grid.connections):
        base_w, is_large = draw.randrange(200, 1200), draw.random() < share
        if is_large and not seed % 2:
            bids.append(Bid(home, "sell", 80_000, 0, (Step(size_w, 50_000),)))
        else:
            charger = [Step(size_w, 350_000)] * is_large
            bids.append(Bid(home, "buy", 300_000, base_w, (Step(base_w, 450_000), *charger)))
    buyers, sellers = ([b.trader for b in bids if b.side == side] for side in ("buy", "sell"))
    return Market(tuple(bids), {(b, s): 20_000 for b in buyers for s in sellers}, 900)


def balanced(grid: Grid) -> Grid:
    """The positive sequence, with the same band and ratings and every home on all three phases."""
    network = grid.network_for("the benchmark")
    assert network.conductors is not None
    kv = {bus.name: bus.kv for bus in network.buses}
    ratings = {
        (each.kind, each.name): [sqrt(3) * kv[t.bus] * t.limits_a[0] for t in each.terminals]
        for each in network.conductors.elements
        if each.is_branch
    }
    (source,) = network.sources
    branches = [Branch("source", "emf", source.bus, _SOURCE_PU.real, _SOURCE_PU.imag)]
    for branch in network.branches:
        near, far = ratings[branch.kind, branch.name]
        branches.append(replace(branch, limit_current_kva=(near, far)))
    buses = (Bus("emf", kv[source.bus], v_min_pu=0, v_max_pu=2), *network.buses)
    return replace(
        grid,
        network=Network(buses, tuple(branches), (Source("emf", source.voltage_pu),)),
        connections={name: replace(each, phases=None) for name, each in grid.connections.items()},
    )


class Judge:
    """OpenDSS with the feeder's own files, in which each home is the load of its number."""

    def __init__(self, grid: Grid) -> None:
        DSS.AllowChangeDir = False
        self._engine: Any = DSS.NewContext()
        self._engine.Text.Command = f'redirect "{BUNDLED / "european_lv" / "Master.dss"}"'
        self._engine.Text.Command = "batchedit load..* vminpu=0.02 vlowpu=0.01 vmaxpu=100"
        self._engine.Text.Command = "set tolerance=1e-9 maxiterations=200"
        self._bus = grid.network_for("the benchmark").buses[0]

    def excess(self, injections_w: Mapping[str, int]) -> tuple[float, float]:
        """How far the worst voltage is past its band, in p.u., and the worst line its rating."""
        circuit = self._engine.ActiveCircuit
        for load in circuit.Loads:
            load.kW = -injections_w.get(f"home-{int(load.Name[4:]):02}", 0) / 1000
            load.kvar = 0
        circuit.Solution.Solve()
        if not circuit.Solution.Converged:
            raise RuntimeError("OpenDSS finds no power flow")
        voltages = circuit.AllBusVmagPu
        past_pu = max(voltages.max() - self._bus.v_max_pu, self._bus.v_min_pu - voltages.min())
        elements = circuit.PDElements
        loadings = zip(elements.AllNames, elements.AllPctNorm(True), strict=True)
        return past_pu, max(pct for name, pct in loadings if name.startswith("Line.")) / 100 - 1


def is_broken(excess: tuple[float, float]) -> bool:
    return bool(excess[0] > VOLTAGE_SLACK_PU or excess[1] > CURRENT_SLACK)


def _approve_all(
    clearings: list[Clearing], grid: Grid, judge: Judge
) -> tuple[float, list[tuple[float, float]]]:
    """The mean time of an approval, and the judge's view of each window that is called secure."""
    approve(clearings[0], grid)
    seconds, judged = 0.0, []
    for clearing in clearings:
        began = time.process_time()
        approval = approve(clearing, grid)
        seconds += time.process_time() - began
        if restorable(clearing, grid, approval):
            raise RuntimeError("the approval cuts more than it must")
        if assess(clearing, grid, approval).status == "secure":
            judged.append(judge.excess(scheduled_injections_w(clearing, approval)))
    return seconds / len(clearings), judged


def _verdict(judged: list[tuple[float, float]]) -> str:
    past_pu, over = (max(0, *each) for each in zip(*judged, strict=True))
    broken = sum(map(is_broken, judged))
    return f"{broken} of {len(judged)}, at worst by {past_pu:.2g} p.u. and {over:.2%} of a rating"
