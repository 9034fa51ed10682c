"""Window 1,000 on one embedded ledger, against window 10.

The windows are those of `tiny`, which have so little work of their own that anything that grows
with history stands out. Each timed window is a new round of `run`, from opening the file to
reading the result back.
"""

import itertools
import statistics
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

from offchain import api
from offchain.ledger.location import Location
from offchain.market.models import Model
from offchain.parties.rehearsal.running import run_case
from offchain.parties.rehearsal.window_steps import Script
from scripts.benchmarks.figure import Figure, median_seconds
from scripts.processes import in_fresh_process, peak_mb

GROWTH_TARGET = 1.3
YOUNG_WINDOW = 10
EITHER_SIDE = 7


def measure(quick: bool) -> Iterator[Figure]:
    old_window = 100 if quick else 1000
    with tempfile.TemporaryDirectory() as name:
        young, old = Path(name, "young"), Path(name, "old")
        _grow(young, YOUNG_WINDOW - EITHER_SIDE - 1)
        peaks_mb = in_fresh_process(_grow, old, old_window)
        young_s, old_s = _time_rounds(young, old)
    for what, form, early, late in (
        ("time", "{:.3f} s", young_s, old_s),
        ("peak memory of the run", "{:.0f} MB", peaks_mb[YOUNG_WINDOW - 1], peaks_mb[-1]),
    ):
        yield Figure(
            f"Window {old_window:,} of `tiny` on one ledger: {what}",
            form.format(late),
            f"{form.format(early)}, window {YOUNG_WINDOW}",
            f"{late / early:.2f} times",
            f"within {GROWTH_TARGET} times",
            late / early <= GROWTH_TARGET,
        )


def _grow(folder: Path, windows: int) -> list[float]:
    """Play the windows in one run. Gives the peak memory after each."""
    case, first = api.read_case("tiny"), datetime(2026, 1, 1, tzinfo=UTC)
    starts = (first + timedelta(minutes=15 * number) for number in range(windows))
    case = replace(case, windows=tuple(replace(case.windows[0], start=start) for start in starts))
    peaks_mb: list[float] = []
    script = Script(Model())
    run_case(case, Location(folder), script, lambda _: None, lambda: peaks_mb.append(peak_mb()))
    return peaks_mb


def _time_rounds(*folders: Path) -> list[float]:
    """The median round on each ledger. They take turns, so the machine's pace falls on all."""
    village = api.read_case("tiny")
    times: dict[Path, list[float]] = {folder: [] for folder in folders}
    for number, folder in itertools.product(range(2 * EITHER_SIDE + 1), folders):
        case = api.with_bid(village, "solar-farm", [(100 - number, "0.21")])
        times[folder].append(median_seconds(partial(api.run, case, folder), 1))
    return [statistics.median(each) for each in times.values()]
