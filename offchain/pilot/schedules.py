"""What each member traded ahead, and was paid for it, window by window.

Decoding a month of windows is slow, so the finished ones are kept in a file that may be deleted.
Processes share it.
"""

import sqlite3
import threading
from collections.abc import Hashable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from offchain.community.pool import Reals
from offchain.community.types import Windows
from offchain.ledger.client import MarketClient
from offchain.ledger.grid_store import Report
from offchain.ledger.terms import Phase
from offchain.market.payments import payments, scheduled_injections_w
from offchain.parties.following import window_count

FILE = "schedules.sqlite"
_TABLES = """
CREATE TABLE IF NOT EXISTS windows (
    number INTEGER PRIMARY KEY, start INT, seconds INT, rows BLOB, is_violated INT,
    block INT, hash BLOB);
CREATE INDEX IF NOT EXISTS by_start ON windows (start);
CREATE INDEX IF NOT EXISTS by_block ON windows (block);
CREATE INDEX IF NOT EXISTS violations ON windows (start) WHERE is_violated;
"""
# How many windows are kept, and the newest block at which any was read.
_EXTENT = """SELECT (SELECT count(*) FROM windows), max(block),
    (SELECT hash FROM windows ORDER BY block DESC LIMIT 1) FROM windows"""
_WATT_SECONDS = 3_600_000


class Ahead(NamedTuple):
    """A row for each window and a column for each member: kWh, and millionths paid."""

    bought: Reals
    sold: Reals
    paid: Reals


class Schedules:
    def __init__(self, market: MarketClient, path: Path) -> None:
        self.market, self.path = market, path
        self._version: Hashable = None
        self._lock = threading.Lock()
        self._head = -1
        self._first_start: int | None = None

    def catch_up(self) -> Hashable:
        """Gives a value that changes when the finished windows do."""
        if self.market.chain.head() == self._head:
            return self._version
        with self._lock:
            if (head := self.market.chain.head()) != self._head:
                try:
                    self._read_up_to(head)
                except sqlite3.DatabaseError:
                    self.path.unlink(missing_ok=True)
                    self._read_up_to(head)
                self._head = head
            return self._version

    def _read_up_to(self, head: int) -> None:
        with closing(sqlite3.connect(self.path, timeout=60)) as db:
            db.executescript(_TABLES)
            _, block, block_hash = db.execute(_EXTENT).fetchone()
            if block is not None and self._hash(block) != block_hash:  # It may have been restored.
                with db:
                    db.execute("DELETE FROM windows")
            for number in _absent(db, window_count(self.market, head)):
                if self.market.status(number, head).phase >= Phase.APPROVED:
                    row = number, *self._window(number), head, self._hash(head)
                    with db:
                        db.execute("REPLACE INTO windows VALUES (?, ?, ?, ?, ?, ?, ?)", row)
            self._version = db.execute(_EXTENT).fetchone()

    def _hash(self, number: int) -> bytes | None:
        block = self.market.chain.block(number)
        return block.hash if block else None

    def _window(self, number: int) -> tuple[int, int, bytes, bool]:
        """Its rows give each trader's place in the order of admission, watts fed in, and net."""
        record, rows = self.market.window(number), []
        clearing, approval = record.clearing(), record.approval()
        if record.is_approved and clearing and approval:
            places = {name: place for place, name in enumerate(self.market.names(()).values())}
            nets = payments(clearing, approval, record.terms.seconds).nets
            injections = scheduled_injections_w(clearing, approval)
            rows = [(places[name], power_w, nets[name]) for name, power_w in injections.items()]
        report, data = Report.decode(record.report), np.array(rows, "<i8").tobytes()
        return record.terms.start, record.terms.seconds, data, bool(report and report.violated)

    def violated(self, since: int) -> list[tuple[int, int]]:
        """The number and start of windows approved with a limit broken, oldest first."""
        self.catch_up()
        query = "SELECT number, start FROM windows WHERE is_violated AND start >= ? ORDER BY start"
        return self._rows(query, since)

    def first_start(self) -> int | None:
        """That of the market's first window."""
        if self._first_start is None and self.market.view("window_count"):
            self._first_start = self.market.terms(1).start
        return self._first_start

    def on_windows(self, names: Sequence[str], windows: Windows) -> Ahead:
        """A traded window that spans several of these is spread over them."""
        self.catch_up()
        admitted, columns = self.market.names().values(), {n: at for at, n in enumerate(names)}
        places = np.array([columns.get(name, len(names)) for name in admitted], int)
        ahead = Ahead(*(np.zeros((windows.count, len(names) + 1)) for _ in Ahead._fields))
        size, end = windows.seconds, windows.start + windows.count * windows.seconds
        query = "SELECT start, seconds, rows FROM windows WHERE start BETWEEN ? AND ?"
        for start, seconds, data in self._rows(query, windows.start - 86_400, end - 1):
            place, power_w, net = np.frombuffer(data, "<i8").reshape(-1, 3).T
            first, last = max(start - windows.start, 0), min(start + seconds, end) - windows.start
            for row in range(first // size, -(-last // size)):
                part_s = min(last, (row + 1) * size) - max(first, row * size)
                kwh, cells = power_w * part_s / _WATT_SECONDS, (row, places[place])
                ahead.bought[cells] += np.maximum(-kwh, 0)
                ahead.sold[cells] += np.maximum(kwh, 0)
                ahead.paid[cells] -= net * (part_s / seconds)
        return Ahead(*(table[:, :-1] for table in ahead))

    def _rows(self, query: str, *values: int) -> list[Any]:
        with self._lock:
            if not self.path.exists():
                self._read_up_to(self.market.chain.head())
            with closing(sqlite3.connect(self.path, timeout=60)) as db:
                return db.execute(query, values).fetchall()


def _absent(db: sqlite3.Connection, count: int) -> Iterator[int]:
    """Those of the first `count` windows that are not kept. The newest are looked at first."""
    (left,) = db.execute("SELECT ? - count(*) FROM windows", (count,)).fetchone()
    for number in range(count, 0, -1):
        if left <= 0:
            return
        if not db.execute("SELECT 1 FROM windows WHERE number = ?", (number,)).fetchone():
            left -= 1
            yield number
