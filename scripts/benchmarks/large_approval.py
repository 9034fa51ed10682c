"""Approval of 10,000 buyers in zones, against its own time at a tenth of the size.

The feeder grows with the market, and so does the number of limits that bind.
"""

import statistics
import time
from collections.abc import Iterator

from offchain.market.approval import approve, assess, restorable
from scripts.benchmarks.approval import TIME_LIMIT_S, Window, synthetic_window
from scripts.benchmarks.figure import Figure

TARGET = 12
ZONES = 10


def measure(quick: bool) -> Iterator[Figure]:
    buyers, sellers, seeds = (3_000, 150, 1) if quick else (10_000, 500, 3)
    large_s, large_text = _time(buyers, sellers, seeds)
    small_s, small_text = _time(buyers // 10, sellers // 10, 3 * seeds)
    ratio = large_s / small_s
    yield Figure(
        f"Approval of {buyers:,} buyers x {sellers} sellers in zones, on {buyers + 1:,} buses",
        large_text,
        f"a tenth of the size: {small_text}",
        f"{ratio:.1f} times as long",
        "" if quick else f"at most {TARGET} times",
        None if quick else ratio <= TARGET,
    )


def _time(buyers: int, sellers: int, seeds: int) -> tuple[float, str]:
    runs = [_run(synthetic_window(buyers, sellers, seed, ZONES)) for seed in range(seeds)]
    seconds, binding = map(statistics.mean, zip(*runs, strict=True))
    return seconds, f"{seconds:.2f} s with {binding:.0f} limits binding"


def _run(window: Window) -> tuple[float, int]:
    began = time.process_time()
    approval = approve(*window, TIME_LIMIT_S)
    seconds = time.process_time() - began
    assessment = assess(*window, approval)
    if assessment.violated or restorable(*window, approval):
        raise RuntimeError("the approval breaks a limit, or cuts more than it must")
    return seconds, len(assessment.binding)
