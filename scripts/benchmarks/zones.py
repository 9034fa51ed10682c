"""Clearing the largest market by zone, against the same market with its pairs listed."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

from offchain.market.clearing import clear
from offchain.market.conditions import faults
from offchain.market.types import Clearing
from scripts.benchmarks.figure import Figure, median_seconds
from scripts.make_market import synthetic_market

ZONES = 10
TARGET = 20
TARGET_MB = 500


def measure(quick: bool) -> list[Figure]:
    size = (2_000, 100) if quick else (10_000, 500)
    # A process of its own, so that the peak is this work's alone.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        clearing, zones_s, peak_mb = pool.submit(_by_zone, *size).result()
        pairs_clearing, pairs_s = pool.submit(_by_pair, *size).result()
    if clearing != pairs_clearing:
        raise RuntimeError("zones and their pairs clear differently")
    ratio = pairs_s / zones_s
    return [
        Figure(
            f"Clearing {size[0]:,} buyers x {size[1]} sellers in {ZONES} zones",
            f"{zones_s:.2f} s",
            f"{pairs_s:.1f} s, pair by pair",
            f"{ratio:.0f} times faster",
            "" if quick else f"{TARGET} times faster",
            None if quick else ratio >= TARGET,
        ),
        Figure(
            "Its peak memory, with the proof and Python itself",
            f"{peak_mb:.0f} MB",
            target=f"under {TARGET_MB} MB",
            met=peak_mb < TARGET_MB,
        ),
    ]


def _by_zone(buyers: int, sellers: int) -> tuple[Clearing, float, float]:
    market = synthetic_market(buyers, sellers, zones=ZONES)
    seconds, clearing = median_seconds(lambda: clear(market), 3), clear(market)
    if broken := faults(market, clearing):
        raise RuntimeError(broken[0])
    return clearing, seconds, _peak_mb()


def _by_pair(buyers: int, sellers: int) -> tuple[Clearing, float]:
    market = synthetic_market(buyers, sellers, zones=ZONES)
    market = replace(market, tariffs=dict(market.tariffs.items()))
    began = time.perf_counter()
    return clear(market), time.perf_counter() - began


def _peak_mb() -> float:
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    # Linux's `ru_maxrss` starts from the parent's.
    status = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024e-6
