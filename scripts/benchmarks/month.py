"""A year of 40 members on standing orders: its disk, and its last window against its first.

A month is really traded. It is then aged to a year's size: the market's storage trie gets the
other months' slots, and each growing table gets copies of the month's rows, dated before block 0.

The members and their orders are those of `ieee33`. Its network is left out, since an approval
takes the same time on any day. Each timed window is the oracle's work, and the index's after it.
"""

import random
import shutil
import sqlite3
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

from eth_typing import Address

from ledger_ui.explorer.app import Source, create_app
from offchain import api
from offchain.chain.embedded import EmbeddedChain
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
REPEATS = 41
FUNDS = 10**10
SLOTS_A_WINDOW = 2
GROWING = {
    "chain.sqlite": "blocks transactions receipts logs accounts storage",
    "index.sqlite": "blocks transactions events windows results bids lines days",
}
PAGES = {
    "list of windows": "/windows",
    "window": "/windows/{newest}",
    "member": "/accounts/{member}",
    "statement": "/accounts/{member}/statement",
}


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

    def browse(self, path: str) -> None:
        newest = self.index.read(lambda view: view.window_count())
        if self.browser.get(path.format(newest=newest, member=self.member)).status_code != 200:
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
        copies = 1 if quick else -(-YEAR_WINDOWS // windows) - 1
        month = shutil.copytree(old, Path(name, "month"))
        _age(old, windows, copies)
        yield from _compare(young, month, old, (1 + copies) * windows)


def _compare(young: Path, month: Path, old: Path, windows: int) -> Iterator[Figure]:
    with ExitStack() as stack:
        first, later, last = (_Community(folder, stack) for folder in (young, month, old))
        what = f"A window of 40 members, at the size of {windows:,}"
        yield _growth(what, _Community.trade, first, last)
        for page, path in PAGES.items():
            browse = partial(_Community.browse, path=path)
            yield _growth(f"The explorer's {page} page by then", browse, first, last)
        # A statement has a row for each day of its month. These two have as many.
        later.trade(REPEATS)
        browse = partial(_Community.browse, path=PAGES["statement"])
        yield _growth("That page, with equal rows", browse, later, last, when="before ageing")


def _age(folder: Path, windows: int, copies: int) -> None:
    with open_ledger(Location(folder)) as ledger:
        market = Address(bytes.fromhex(ledger.market.address[2:]))
        first = ledger.market.status(2).opened_block  # Only windows are mined from here on.
    with closing(EmbeddedChain(folder / "chain.sqlite")) as chain, chain.mining() as draft:
        chance = random.Random(0)
        for _ in range(SLOTS_A_WINDOW * windows * copies):
            draft.state.set_storage(market, chance.getrandbits(256), windows)
    for file, tables in GROWING.items():
        with closing(sqlite3.connect(folder / file)) as db, db:
            for table, copy in product(tables.split(), range(1, copies + 1)):
                columns = [row[1] for row in db.execute(f"PRAGMA table_info({table})")]
                block = "block" if "block" in columns else "number"
                cells = ", ".join(_copied(column, copy) for column in columns)
                rows = f"SELECT {cells} FROM {table} WHERE {block} BETWEEN ? AND ?"
                db.execute(f"INSERT INTO {table} {rows}", (first, draft.number - 1))


def _copied(column: str, copy: int) -> str:
    """A copied row's cell, in SQL."""
    if column in ("block", "number", "window"):
        return f"{column} - {copy * 10**6}"
    if column == "day":
        return f"day - {copy * 366}"
    return "randomblob(32)" if column in ("hash", "transaction_hash", "topic1") else column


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


def _growth(
    what: str, work: Callable[[_Community], None], *both: _Community, when: str = "on the first day"
) -> Figure:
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
        f"{1000 * late:.1f} ms of CPU",
        f"{1000 * early:.1f} ms, {when}",
        f"{late / early:.2f} times",
        f"within {GROWTH_TARGET} times",
        late / early <= GROWTH_TARGET,
    )
