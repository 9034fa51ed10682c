"""The questions that an index answers. None costs more as the ledger grows."""

import sqlite3
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeVar

from offchain.ledger.events import LostLog
from offchain.ledger.index.figures import Figures, Outcome
from offchain.ledger.index.statement import Line, Sums
from offchain.ledger.index.store import Damaged, unpack
from offchain.ledger.record import Event, WindowRecord
from offchain.ledger.terms import Phase, Terms
from offchain.market.types import Step

Row = TypeVar("Row")
_LAST = 2**63 - 1


class BlockRow(NamedTuple):
    number: int
    hash: bytes
    timestamp: int
    transactions: int
    gas_used: int


class Result(NamedTuple):
    window: int
    start: int
    figures: Figures


@dataclass(frozen=True)
class WindowRow:
    """A window in brief. It has `figures` once it is approved."""

    number: int
    terms: Terms
    phase: Phase
    until: int
    deadline: int
    figures: Figures | None


class View:
    """The index as of one block. Lists take the numbers of their first and last rows, from 1."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    @property
    def tip(self) -> tuple[int, bytes]:
        """The newest block read, and its hash."""
        number, block_hash = self._one("SELECT * FROM tip") or (-1, b"")
        return number, block_hash

    def count(self, table: Literal["blocks", "transactions", "traders", "results"]) -> int:
        return int(self._one(f"SELECT coalesce(max(number), 0) FROM {table}")[0])

    def count_of(self, account: str, table: Literal["bids", "lines", "outcomes"]) -> int:
        query = f"SELECT max(number) FROM {table} WHERE account = ?"
        return int(self._one(query, account)[0] or 0)

    def blocks(self, first: int, last: int) -> list[BlockRow]:
        rows = self._between(
            "blocks", "block, hash, timestamp, transactions, gas_used", first, last
        )
        return [BlockRow(*row) for row in rows]

    def block_with(self, block_hash: bytes) -> int | None:
        row = self._one("SELECT block FROM blocks WHERE hash = ?", block_hash)
        return None if row is None else int(row[0])

    def activity(self, block: int) -> list[tuple[str, int | None, int]]:
        """Each kind of event in a block, with its window and how often it occurs."""
        query = "SELECT name, window, count(*) FROM events WHERE block = ? GROUP BY name, window"
        return self._all(f"{query} ORDER BY min(position)", block)

    def timestamp(self, block: int) -> int:
        """The time of a block that has a row."""
        row = self._one("SELECT timestamp FROM blocks WHERE block = ?", block)
        if row is None:
            raise Damaged(f"the index has lost block {block}")
        return int(row[0])

    def transactions(self, first: int, last: int) -> list[tuple[int, bytes]]:
        """Each transaction's block and hash."""
        return self._between("transactions", "block, hash", first, last)

    def traders(self, first: int, last: int) -> list[str]:
        """Addresses, in the order of admission."""
        return [account for (account,) in self._between("traders", "account", first, last)]

    def name(self, account: str) -> str | None:
        row = self._one("SELECT name FROM traders WHERE account = ?", account)
        return None if row is None else str(row[0])

    def traders_like(self, text: str, limit: int) -> list[str]:
        """Traders whose name holds the text, in any case; those whose name it is come first."""
        query = "SELECT account FROM traders WHERE instr(folded, ?1) ORDER BY folded != ?1, number"
        return [account for (account,) in self._all(f"{query} LIMIT ?2", text.casefold(), limit)]

    def events(self, name: str) -> list[Event]:
        """Every event of a kind that belongs to no window."""
        return self._events("name = ? AND window IS NULL", name)

    def event_of(self, account: str, name: str, window: int) -> Event | None:
        found = self._events("account = ? AND name = ? AND window = ?", account, name, window)
        return found[-1] if found else None

    def window_count(self) -> int:
        return int(self._one("SELECT max(window) FROM events")[0] or 0)

    def record(self, window: int) -> WindowRecord:
        """The window with no names, so that its clearing is keyed by address."""
        return WindowRecord(self._events("window = ?", window))

    def opened(self, window: int) -> dict[str, Any]:
        """The arguments of the window's `Opened` event."""
        query = "SELECT args FROM events WHERE name = 'Opened' AND window = ?"
        if (row := self._one(query, window)) is None:
            raise LostLog(f"window {window}")
        return _made(dict, row[0])

    def windows(self, first: int, last: int) -> list[WindowRow]:
        rows = self._all(
            "SELECT window, args, (SELECT args FROM events WHERE name = 'Advanced' AND window ="
            " opened.window ORDER BY rowid DESC LIMIT 1), figures"
            " FROM events AS opened LEFT JOIN results USING (window)"
            " WHERE name = 'Opened' AND window BETWEEN ? AND ? ORDER BY window",
            first,
            last,
        )
        return [_window_row(*row) for row in rows]

    def results(self, first: int, last: int) -> list[Result]:
        """The approved windows among these."""
        query = "SELECT window, start, figures FROM results WHERE window BETWEEN ? AND ?"
        rows = self._all(f"{query} ORDER BY window", first, last)
        return [Result(window, start, _made(Figures, text)) for window, start, text in rows]

    def totals(self) -> Figures:
        """The figures of every approved window, added up."""
        row = self._one("SELECT totals FROM results ORDER BY number DESC LIMIT 1")
        return _made(Figures, row[0]) if row else Figures()

    def totals_of(self, account: str) -> Figures:
        return self._latest("outcomes", "totals", account, Figures)

    def windows_of(self, account: str, first: int, last: int) -> list[int]:
        """The windows in which a trader has bid, in the order of its first bid in each."""
        return [window for (window,) in self._between("bids", "window", first, last, account)]

    def outcome(self, account: str, window: int) -> Outcome | None:
        """What became of a bid, once its window is approved."""
        query = "SELECT outcome FROM outcomes WHERE account = ? AND window = ?"
        row = self._one(query, account, window)
        return _made(_outcome, row[0]) if row else None

    def sums(self, account: str) -> Sums:
        return self._latest("lines", "sums", account, Sums)

    def statement(self, account: str, first: int = 1, last: int = _LAST) -> list[Line]:
        """Oldest first. All its amounts add up to the account's free and locked funds."""
        columns = "number, block, hash, kind, window, amount, sums"
        return [
            Line(n, block, self.timestamp(block), sent, kind, w, unpack(amount), _made(Sums, sums))
            for n, block, sent, kind, w, amount, sums in self._between(
                "lines", columns, first, last, account
            )
        ]

    def _latest(self, table: str, column: str, account: str, make: Callable[..., Row]) -> Row:
        query = f"SELECT {column} FROM {table} WHERE account = ? ORDER BY number DESC LIMIT 1"
        row = self._one(query, account)
        return _made(make, row[0]) if row else make()

    def _between(self, table: str, columns: str, first: int, last: int, *account: str) -> list[Any]:
        where = "number BETWEEN ? AND ?" + " AND account = ?" * len(account)
        query = f"SELECT {columns} FROM {table} WHERE {where} ORDER BY number"
        return self._all(query, first, last, *account)

    def _events(self, where: str, *values: object) -> list[Event]:
        query = f"SELECT name, args, block, hash, position FROM events WHERE {where} ORDER BY rowid"
        return [Event(name, unpack(args), *at) for name, args, *at in self._all(query, *values)]

    def _one(self, query: str, *values: object) -> Any:
        return self._db.execute(query, values).fetchone()

    def _all(self, query: str, *values: object) -> list[Any]:
        return self._db.execute(query, values).fetchall()


def _made(make: Callable[..., Row], text: str) -> Row:
    try:
        return make(**unpack(text))
    except (TypeError, ValueError, KeyError) as error:
        raise Damaged("a row of the index has the wrong fields") from error


def _outcome(steps: list[list[int]] | None, **fields: Any) -> Outcome:
    return Outcome(steps=None if steps is None else tuple(Step(*s) for s in steps), **fields)


def _window_row(number: int, opened: str, advanced: str, figures: str | None) -> WindowRow:
    terms = _made(lambda terms, **_: Terms(**terms), opened)
    phase, until, deadline = _made(
        lambda window, phase, until, deadline: (Phase(phase), until, deadline), advanced
    )
    made = None if figures is None else _made(Figures, figures)
    return WindowRow(number, terms, phase, until, deadline, made)
