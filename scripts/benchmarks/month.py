"""A month of 40 members on standing orders: its disk, and its last window against its first.

The members and their orders are those of `ieee33`. Its network is left out, since an approval
takes the same time on any day. Each timed window is the oracle's work, and the index's after it.
"""

import shutil
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from ledger_ui.explorer.app import Source, create_app
from offchain import api
from offchain.chain.keys import load_key
from offchain.ledger.index import Index
from offchain.ledger.location import Location
from offchain.ledger.opening import open_ledger
from offchain.market.models import Model
from offchain.parties.approver import Approver
from offchain.parties.rehearsal.participants import rehearsing
from offchain.parties.rehearsal.running import run_case
from offchain.parties.rehearsal.window_steps import Script
from offchain.parties.scheduled_windows import ScheduledWindows
from scripts.benchmarks.figure import Figure

YEAR_WINDOWS = 35_040
YOUNG_WINDOWS = 24  # Enough to fill every page.
GROWTH_TARGET = 1.3
YEAR_TARGET_MB = 1000
REPEATS = 15
FUNDS = 10**10


class _Community:
    """An oracle and an explorer on one ledger."""

    def __init__(self, folder: Path, stack: ExitStack) -> None:
        ledger = stack.enter_context(open_ledger(Location(folder)))
        self.market = market = ledger.market
        key = load_key(folder / "keys" / "oracle.json")
        self.oracle = ScheduledWindows(Approver(market, key, ledger.networks(), Model().decide))
        self.index = stack.enter_context(closing(Index(market, ledger.index_path)))
        self.browser = create_app(lambda: Source(self.index, ledger.networks())).test_client()
        self.starts = market.scheduled_from(market.terms(market.view("window_count")).start + 1)
        self.member = next(iter(market.names()))

    def trade(self, windows: int = 1) -> None:
        for _, (start, timetable) in zip(range(windows), self.starts, strict=False):
            if len(bids := self.market.live_bids(timetable, start)) != len(timetable.members):
                raise RuntimeError("An order sat out.")
            self.oracle.settle(timetable, start, bids)
        self.index.read(lambda view: view.tip)

    def browse(self) -> None:
        newest, own = self.market.view("window_count"), f"/accounts/{self.member}"
        for path in ("/windows", f"/windows/{newest}", own, f"{own}/statement"):
            if self.browser.get(path).status_code != 200:
                raise RuntimeError(f"{path} cannot be shown.")


def measure(quick: bool) -> Iterator[Figure]:
    windows = 192 if quick else 30 * 96
    with tempfile.TemporaryDirectory() as name:
        young, old = Path(name, "young"), Path(name, "old")
        _found(young)
        with ExitStack() as stack:
            _Community(young, stack).trade(YOUNG_WINDOWS - 1)
        shutil.copytree(young, old)
        with ExitStack() as stack:
            _Community(old, stack).trade(windows - YOUNG_WINDOWS)
        yield _disk(young, old, windows)
        with ExitStack() as stack:
            both = _Community(young, stack), _Community(old, stack)
            yield _growth(f"Window {windows:,} of 40 members", _Community.trade, *both)
            yield _growth("Four of the explorer's pages by then", _Community.browse, *both)


def _found(folder: Path) -> None:
    case = api.read_case("ieee33")
    (window,) = case.windows
    case = replace(case, windows=(replace(window, grid=replace(window.grid, network=None)),))
    run_case(case, Location(folder), Script(Model(), standing=True), lambda _: None)
    with rehearsing(Location(folder), None, case.currency, None, lambda _: None) as participants:
        limits_w = {bid.trader: bid.max_w for bid in window.market.bids}
        participants.prepare(limits_w, dict.fromkeys(limits_w, FUNDS), FUNDS)


def _disk(young: Path, old: Path, windows: int) -> Figure:
    chain, index = (
        ((old / file).stat().st_size - (young / file).stat().st_size) / (windows - YOUNG_WINDOWS)
        for file in ("chain.sqlite", "index.sqlite")
    )
    year_mb = (chain + index) * YEAR_WINDOWS / 1e6
    return Figure(
        f"Disk for a year of 40 members on standing orders, from {windows:,} windows",
        f"{year_mb:,.0f} MB: {chain / 1000:.1f} kB a window, and {index / 1000:.1f} kB of index",
        target=f"{YEAR_TARGET_MB:,} MB",
        met=year_mb < YEAR_TARGET_MB,
    )


def _growth(what: str, work: Callable[[_Community], None], *both: _Community) -> Figure:
    """They take turns, so that the machine's pace falls on both."""
    times: list[list[float]] = [[], []]
    for _ in range(REPEATS):
        for community, taken in zip(both, times, strict=True):
            began = time.process_time()
            work(community)
            taken.append(time.process_time() - began)
    early, late = map(statistics.median, times)
    return Figure(
        what,
        f"{late:.3f} s of CPU",
        f"{early:.3f} s, on the first day",
        f"{late / early:.2f} times",
        f"within {GROWTH_TARGET} times",
        late / early <= GROWTH_TARGET,
    )
