"""What each member traded ahead, and was paid for it, window by window.

Decoding a month of windows is slow, so the finished ones are kept in a file that may be deleted.
"""

import sqlite3
import threading
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from offchain.community.pool import Reals
from offchain.community.types import Windows
from offchain.ledger.client import MarketClient
from offchain.ledger.terms import Phase
from offchain.market.payments import payments, scheduled_injections_w
from offchain.parties.following import window_count

FILE = "schedules.sqlite"
_TABLES = """
CREATE TABLE IF NOT EXISTS windows (
    number INTEGER PRIMARY KEY, start INT, seconds INT, rows BLOB, block INT, hash BLOB);
CREATE INDEX IF NOT EXISTS by_start ON windows (start);
CREATE INDEX IF NOT EXISTS by_block ON windows (block);
"""
_WATT_SECONDS = 3_600_000


class Ahead(NamedTuple):
    """A row for each window and a column for each member: kWh, and millionths paid."""

    bought: Reals
    sold: Reals
    paid: Reals


class Schedules:
    def __init__(self, market: MarketClient, path: Path) -> None:
        self.market, self.path = market, path
        self.version = 0  # Rises when a window is found finished.
        self._lock = threading.Lock()
        self._head = -1
        self._first_start: int | None = None
        self._done: set[int] | None = None

    def catch_up(self) -> int:
        if self.market.chain.head() == self._head:
            return self.version
        with self._lock:
            if (head := self.market.chain.head()) != self._head:
                try:
                    self._read_up_to(head)
                except sqlite3.DatabaseError:
                    self.path.unlink(missing_ok=True)
                    self._done = None
                    self._read_up_to(head)
                self._head = head
            return self.version

    def _read_up_to(self, head: int) -> None:
        with closing(sqlite3.connect(self.path, timeout=60)) as db:
            db.executescript(_TABLES)
            tip = db.execute(
                "SELECT block, hash FROM windows ORDER BY block DESC LIMIT 1"
            ).fetchone()
            if tip is None or self._hash(tip[0]) != tip[1]:  # The chain may have been restored.
                with db:
                    self.version += db.execute("DELETE FROM windows").rowcount
                self._done = None
            if self._done is None:
                self._done = {number for (number,) in db.execute("SELECT number FROM windows")}
            for number in sorted(set(range(1, window_count(self.market, head) + 1)) - self._done):
                if self.market.status(number, head).phase >= Phase.APPROVED:
                    row = number, *self._window(number), head, self._hash(head)
                    with db:
                        db.execute("INSERT OR REPLACE INTO windows VALUES (?, ?, ?, ?, ?, ?)", row)
                    self._done.add(number)
                    self.version += 1

    def _hash(self, number: int) -> bytes | None:
        block = self.market.chain.block(number)
        return block.hash if block else None

    def _window(self, number: int) -> tuple[int, int, bytes]:
        """Each trader's place in the order of admission, its watts fed in, and its net."""
        record, rows = self.market.window(number), []
        clearing, approval = record.clearing(), record.approval()
        if record.is_approved and clearing and approval:
            places = {name: place for place, name in enumerate(self.market.names(()).values())}
            nets = payments(clearing, approval, record.terms.seconds).nets
            injections = scheduled_injections_w(clearing, approval)
            rows = [(places[name], power_w, nets[name]) for name, power_w in injections.items()]
        return record.terms.start, record.terms.seconds, np.array(rows, "<i8").tobytes()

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
