"""The questions that an index answers. None costs more as the ledger grows."""

import operator
import sqlite3
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeVar

from offchain.ledger.client import MarketClient
from offchain.ledger.events import Event, LostLog
from offchain.ledger.index.figures import Figures, Outcome, outcomes
from offchain.ledger.index.statement import Line, Sums
from offchain.ledger.index.store import (
    FIGURES,
    KINDS,
    SUMS,
    AccountTable,
    Damaged,
    unpack,
)
from offchain.ledger.one_call import traded_record
from offchain.ledger.record import Reading, WindowRecord
from offchain.ledger.terms import Phase, Terms
from offchain.ledger.timetable import Timetable
from offchain.market.types import Step

Row = TypeVar("Row")
_LAST = 2**63 - 1
_OWN = "account = (SELECT number FROM accounts WHERE address = ?)"


def _standing(mark: str) -> str:
    """An account's line number, figures and sums at a row of `days`. Before line 1 all are 0."""
    figures = (f"{mark}.{name}" for name in FIGURES.split(", "))
    sums = (
        f"CASE {mark}.line WHEN 0 THEN 0 ELSE {mark}_line.{name} END" for name in SUMS.split(", ")
    )
    return ", ".join((f"{mark}.line", *figures, *sums))


_RUNS = f"""
SELECT a.day, {_standing("a")}, {_standing("b")} FROM days a
LEFT JOIN days b ON b.account = a.account AND b.number = a.number + 1
LEFT JOIN lines a_line ON a_line.account = a.account AND a_line.number = a.line
LEFT JOIN lines b_line ON b_line.account = a.account AND b_line.number = b.line
WHERE a.{_OWN} AND a.day BETWEEN ? AND ? ORDER BY a.day, a.number"""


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


class Run(NamedTuple):
    """Consecutive lines of an account's statement that belong to one day, and their sums.

    A day has several runs if lines of another came in between, such as a late meter reading.
    """

    day: int
    lines: range
    figures: Figures
    sums: Sums


class View:
    """The index as of one block. Lists take the numbers of their first and last rows, from 1."""

    def __init__(self, db: sqlite3.Connection, client: MarketClient) -> None:
        self._db = db
        self._client = client

    @property
    def tip(self) -> tuple[int, bytes]:
        """The newest block read, and its hash."""
        number, block_hash = self._one("SELECT * FROM tip") or (-1, b"")
        return number, block_hash

    def count(self, table: Literal["blocks", "transactions", "traders", "results"]) -> int:
        if table == "results":
            return self.totals().windows
        return int(self._one(f"SELECT coalesce(max(number), 0) FROM {table}")[0])

    def account_number(self, account: str) -> int | None:
        row = self._one("SELECT number FROM accounts WHERE address = ?", account)
        return None if row is None else int(row[0])

    def count_of(self, account: str, table: AccountTable) -> int:
        query = f"SELECT max(number) FROM {table} WHERE {_OWN}"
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

    def events_of(self, account: str, name: str) -> list[Event]:
        """An account's events of a kind that belongs to no window, such as its bills."""
        return self._events("account = ? AND name = ? AND window IS NULL", account, name)

    def newest_of(self, account: str, name: str, most: int = 1) -> list[Event]:
        """The newest of `events_of`, newest first."""
        where = "account = ? AND name = ? AND window IS NULL"
        return self._events(where, account, name, most, order="rowid DESC LIMIT ?")

    def billed_period(self, block: int, transaction: bytes) -> tuple[int, int]:
        where = "block = ? AND hash = ? AND +name = 'Billed'"
        for bill in self._events(where, block, transaction, order="position LIMIT 1"):
            return bill.args["start"], bill.args["end"]
        raise Damaged(f"the index has lost the bills of block {block}")

    def event_of(self, account: str, name: str, window: int) -> Event | None:
        found = self._events("account = ? AND name = ? AND window = ?", account, name, window)
        return found[-1] if found else None

    def readings(self, account: str, window: int) -> list[Event]:
        """The first reading, and then its corrections."""
        where = "account = ? AND name IN ('Metered', 'Corrected') AND window = ?"
        return self._events(where, account, window)

    def reading(self, account: str, window: int) -> Reading | None:
        """The reading as corrected, with all that it has moved."""
        posted = [event.args for event in self.readings(account, window)]
        paid, owed = (sum(args[part] for args in posted) for part in ("paid", "owed"))
        return Reading(posted[-1]["injected_w"], paid, owed) if posted else None

    def window_count(self) -> int:
        return int(self._one("SELECT max(window) FROM events")[0] or 0)

    def record(self, window: int) -> WindowRecord:
        """The window with no names, so that its clearing is keyed by address."""
        events = self._events("window = ?", window)
        try:
            if events and events[0].name == "Traded":
                traded = self._client.event_in(events[0].block, "Traded", window)
                return traded_record(traded, self.timetable(traded.args["terms"]))
            return WindowRecord(events)
        except LostLog as error:
            raise Damaged(str(error)) from error  # The index may have lost it, and not the chain.

    def timetable(self, number: int) -> Timetable:
        if not (posted := self.events_of(str(number), "TermsPosted")):
            raise LostLog(f"the utility's terms number {number}")
        return Timetable(posted[0])

    def utility_of(self, window: int) -> str:
        if (row := self._one("SELECT utility FROM windows WHERE window = ?", window)) is None:
            raise LostLog(f"window {window}")
        return str(row[0])

    def windows(self, first: int, last: int) -> list[WindowRow]:
        rows = self._all(
            "SELECT window, terms, (SELECT args FROM events WHERE name = 'Advanced' AND window ="
            " windows.window ORDER BY rowid DESC LIMIT 1), (SELECT figures FROM results WHERE"
            " window = windows.window ORDER BY number DESC LIMIT 1)"
            " FROM windows WHERE window BETWEEN ? AND ? ORDER BY window",
            first,
            last,
        )
        return [_window_row(*row) for row in rows]

    def results(self, first: int, last: int) -> list[Result]:
        """The approved windows among these."""
        query = "SELECT window, start, figures FROM results WHERE window BETWEEN ? AND ?"
        rows = {row[0]: row for row in self._all(f"{query} ORDER BY window, number", first, last)}
        return [Result(w, start, _made(Figures, text)) for w, start, text in rows.values()]

    def totals(self) -> Figures:
        """The figures of every approved window, added up."""
        row = self._one("SELECT totals FROM results ORDER BY number DESC LIMIT 1")
        return _made(Figures, row[0]) if row else Figures()

    def totals_of(self, account: str) -> Figures:
        return Figures(*self._latest("totals", FIGURES, account))

    def windows_of(self, account: str, first: int, last: int) -> list[int]:
        """The windows in which a trader has bid, in the order of its first bid in each."""
        return [window for (window,) in self._between("bids", "window", first, last, account)]

    def outcome(self, account: str, window: int) -> Outcome | None:
        """What became of a bid, once its window is approved. Its savings count its reading."""
        query = "SELECT outcome FROM outcomes WHERE account = ? AND window = ?"
        row = self._one(f"{query} ORDER BY number DESC LIMIT 1", account, window)
        if row is None and self._one(
            "SELECT 1 FROM events WHERE name = 'Traded' AND window = ?", window
        ):
            return outcomes(self.record(window)).get(account)
        return _made(_outcome, row[0]) if row else None

    def sums(self, account: str) -> Sums:
        return Sums(*self._latest("lines", SUMS, account))

    def debt(self, debtor: str, creditor: str) -> int:
        query = "SELECT amount FROM debts WHERE debtor = ? AND creditor = ?"
        row = self._one(f"{query} ORDER BY number DESC LIMIT 1", debtor, creditor)
        return _amounts(row or [0])[0]

    def statement(self, account: str, first: int = 1, last: int = _LAST) -> list[Line]:
        """Oldest first. All its amounts add up to the account's free and locked funds."""
        sent = "(SELECT hash FROM transactions WHERE number = sent)"
        columns = f"number, block, {sent}, window, scheduled_w, kind, amount, {SUMS}"
        lines = []
        for number, block, sent, window, scheduled_w, *rest in self._between(
            "lines", columns, first, last, account
        ):
            kind, amount, *sums = _amounts(rest)
            when = block, self.timestamp(block), sent
            lines.append(Line(number, *when, KINDS[kind], window, amount, Sums(*sums), scheduled_w))
        return lines

    def day_range(self, account: str) -> range:
        """From the first day on which anything of the account's counts, to the last."""
        first, last = (
            self._one(f"SELECT {end}(day) FROM days WHERE {_OWN}", account)[0]
            for end in ("min", "max")
        )
        return range(0) if first is None else range(first, last + 1)

    def days_around(self, account: str, days: range) -> tuple[int | None, int | None]:
        """The nearest day with anything of the account's before these days, and after them."""
        query = f"SELECT day FROM days WHERE {_OWN} AND day"
        before = self._one(f"{query} < ? ORDER BY day DESC LIMIT 1", account, days.start)
        after = self._one(f"{query} >= ? ORDER BY day LIMIT 1", account, days.stop)
        return before and before[0], after and after[0]

    def current_day(self, account: str) -> int | None:
        return next(iter(self._latest("days", "day", account)), None)

    def runs(self, account: str, days: range) -> list[Run]:
        """By day, and then in the ledger's order."""
        runs = []
        for day, *cells in self._all(_RUNS, account, days.start, days.stop - 1):
            began, ended = cells[: len(cells) // 2], cells[len(cells) // 2 :]
            if ended[0] is None:  # The account's newest run is still growing.
                figures, sums = vars(self.totals_of(account)), vars(self.sums(account))
                ended = [self.count_of(account, "lines"), *figures.values(), *sums.values()]
            began, ended = _amounts(began), _amounts(ended)
            _, *gained = map(operator.sub, ended, began)
            lines, split = range(began[0] + 1, ended[0] + 1), len(FIGURES.split())
            runs.append(Run(day, lines, Figures(*gained[:split]), Sums(*gained[split:])))
        return runs

    def _latest(self, table: AccountTable, columns: str, account: str) -> list[int]:
        query = f"SELECT {columns} FROM {table} WHERE {_OWN} ORDER BY number DESC LIMIT 1"
        return _amounts(self._one(query, account) or ())

    def _between(self, table: str, columns: str, first: int, last: int, *account: str) -> list[Any]:
        where = "number BETWEEN ? AND ?" + f" AND {_OWN}" * len(account)
        query = f"SELECT {columns} FROM {table} WHERE {where} ORDER BY number"
        return self._all(query, first, last, *account)

    def _events(self, where: str, *values: object, order: str = "rowid") -> list[Event]:
        query = f"SELECT name, args, block, hash, position FROM events WHERE {where}"
        query += f" ORDER BY {order}"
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


def _amounts(values: Iterable[Any]) -> list[int]:
    try:
        return [int(value) for value in values]
    except (TypeError, ValueError) as error:
        raise Damaged("an amount in the index is not a number") from error


def _outcome(steps: list[list[int]] | None, **fields: Any) -> Outcome:
    return Outcome(steps=None if steps is None else tuple(Step(*s) for s in steps), **fields)


def _window_row(number: int, given: str, advanced: str | None, figures: str | None) -> WindowRow:
    terms, phase, until, deadline = _made(Terms, given), Phase.SETTLED, 0, 0
    if advanced is not None:  # A window of one call has no phases.
        phase, until, deadline = _made(
            lambda window, phase, until, deadline: (Phase(phase), until, deadline), advanced
        )
    made = None if figures is None else _made(Figures, figures)
    return WindowRow(number, terms, phase, until, deadline, made)
