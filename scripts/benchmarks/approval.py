"""Approval of a large synthetic market, against its own time at a tenth of the size.

Each time is the mean over several seeds, because the work depends on which limits a draw breaks.
"""

import statistics
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from offchain.cases import read_case
from offchain.market.approval import approve, approve_all, assess, restorable
from offchain.market.clearing import clear
from offchain.market.types import Clearing, Grid
from scripts.benchmarks.figure import Figure, median_seconds
from scripts.make_market import make_market

Window = tuple[Clearing, Grid]

TARGET = 30
TIME_LIMIT_S = 600


def measure(quick: bool) -> Iterator[Figure]:
    buyers, sellers, seeds = (420, 50, 1) if quick else (850, 100, 3)
    large = [synthetic_window(buyers, sellers, seed) for seed in range(seeds)]
    small = [synthetic_window(buyers // 10, sellers // 10, seed) for seed in range(seeds)]
    work = f"Approval of {buyers} buyers x {sellers} sellers on {buyers + 1} buses"
    yield _compare(work, large, small, quick)
    large, small = ([_throttled(*window) for window in size] for size in (large, small))
    yield _compare("The same with the substation limited to half its flow", large, small, quick)


def synthetic_window(buyers: int, sellers: int, seed: int, zones: int = 0) -> Window:
    with tempfile.TemporaryDirectory() as folder:
        window = read_case(make_market(Path(folder), buyers, sellers, seed, zones)).windows[0]
    return clear(window.market), window.grid


def _throttled(clearing: Clearing, grid: Grid) -> Window:
    """A limit on which every trade and every loss bears."""
    flow_kw = assess(clearing, grid, approve(clearing, grid)).substation_kw
    network = grid.network_for("a substation limit")
    sources = tuple(replace(each, limit_kw=abs(flow_kw) / 2) for each in network.sources)
    return clearing, replace(grid, network=replace(network, sources=sources))


def _compare(work: str, large: list[Window], small: list[Window], quick: bool) -> Figure:
    (large_s, large_text), (small_s, small_text) = _time(large), _time(small)
    ratio = large_s / small_s
    return Figure(
        work,
        large_text,
        f"a tenth of the size: {small_text}",
        f"{ratio:.1f} times as long",
        "" if quick else f"at most {TARGET} times",
        None if quick else ratio <= TARGET,
    )


def _time(windows: list[Window]) -> tuple[float, str]:
    binding = statistics.mean(_binding_limits(*window) for window in windows)
    seconds = statistics.mean(
        median_seconds(partial(approve, *window, TIME_LIMIT_S), 3) for window in windows
    )
    return seconds, f"{seconds:.3f} s with {binding:.0f} limits binding"


def _binding_limits(clearing: Clearing, grid: Grid) -> int:
    """A time counts only for an approval that had work to do and would pass an audit."""
    if not assess(clearing, grid, approve_all(clearing)).violated:
        raise RuntimeError("the cleared trades break no limit")
    approval = approve(clearing, grid, TIME_LIMIT_S)
    assessment = assess(clearing, grid, approval)
    if assessment.violated or restorable(clearing, grid, approval):
        raise RuntimeError("the approval breaks a limit, or cuts more than it must")
    return len(assessment.binding)
