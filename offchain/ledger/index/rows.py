"""The rows that one transaction's events add to an index."""

import sqlite3
from collections import defaultdict

from offchain.ledger.events import Event
from offchain.ledger.index import store
from offchain.ledger.index.figures import (
    Figures,
    Outcome,
    market_figures,
    outcomes,
    own_figures,
    with_reading,
)
from offchain.ledger.index.statement import Change, Movements, day_of
from offchain.ledger.index.store import insert, pack
from offchain.ledger.index.view import View
from offchain.ledger.one_call import traded_record
from offchain.ledger.record import WindowRecord
from offchain.ledger.terms import Phase

_ACCOUNT_ARGUMENTS = ("trader", "account", "debtor", "owner", "signer")
_FINAL = Phase.APPROVED, Phase.SETTLED


class Rows:
    def __init__(self, db: sqlite3.Connection, view: View, block: int) -> None:
        self._db, self._view, self._block = db, view, block
        self._days: dict[str, int] = {}
        self._window_days: dict[int, int] = {}
        self._bids: dict[int, dict[str, Outcome]] = {}

    def add(self, transaction: bytes, events: list[Event]) -> None:
        number = self.append("transactions", transaction)
        read = defaultdict(list)
        for event in events:
            self._add_event(event)
            if event.name in ("Metered", "Corrected"):
                read[event.args["window"]].append(event.args["trader"])
        for window, traders in read.items():
            self._add_readings(window, traders)
        self._add_lines(number, events)

    def append(self, table: str, *values: object) -> int:
        """Add a row to a table that is numbered, and give its number."""
        query = f"SELECT coalesce(max(number), 0) + 1 FROM {table}"
        number: int = self._db.execute(query).fetchone()[0]
        insert(self._db, table, number, self._block, *values)
        return number

    def _append_for(self, account: str, table: store.AccountTable, *values: object) -> None:
        number = self._view.count_of(account, table) + 1
        owner = self._view.account_number(account) or self.append("accounts", account)
        insert(self._db, table, owner, number, self._block, *values)
        if table == "totals":
            oldest = owner, number - store.KEPT_TOTALS
            self._db.execute("DELETE FROM totals WHERE account = ? AND number = ?", oldest)

    def _add_event(self, event: Event) -> None:
        args, window = event.args, event.args.get("window", 0)
        account = next((args[key] for key in _ACCOUNT_ARGUMENTS if key in args), "")
        if event.name in ("OpenBid", "SealedBid"):
            earlier = (self._view.event_of(account, n, window) for n in ("OpenBid", "SealedBid"))
            if not any(earlier):
                self._append_for(account, "bids", window)
        if event.name == "TermsPosted":
            account = str(args["terms"])  # By which they are found.
        kept = {"window": window} if event.name == "Traded" else args
        at = event.block, event.index, event.transaction
        insert(self._db, "events", *at, event.name, window or None, account, pack(kept))
        if event.name == "Admitted" and self._view.name(account) is None:
            self.append("traders", account, args["name"], args["name"].casefold())
        elif event.name == "Opened":
            insert(self._db, "windows", window, self._block, args["utility"], pack(args["terms"]))
        elif event.name == "Traded":
            self._add_traded(traded_record(event, self._view.timetable(args["terms"])))
        elif args.get("phase") in _FINAL and not self._view.results(window, window):
            self._add_result(self._view.record(window))

    def _add_traded(self, record: WindowRecord) -> None:
        terms = pack(record.terms._asdict())
        insert(self._db, "windows", record.number, self._block, record.utility, terms)
        for account in record.bids:
            self._append_for(account, "bids", record.number)
        self._add_result(record)

    def _add_result(self, record: WindowRecord) -> None:
        bids = self._bids[record.number] = outcomes(record)
        figures = market_figures(record, bids)
        self._add_figures(record.number, record.terms.start, figures, figures)
        for account, outcome in bids.items():
            self._add_totals(account, record.number, own_figures(outcome, record.terms.seconds))
            if not record.in_one_call:  # That one is small enough to be worked out again.
                self.append("outcomes", account, record.number, pack(outcome))

    def _add_figures(self, window: int, start: int, figures: Figures, more: Figures) -> None:
        self.append("results", window, start, pack(figures), pack(self._view.totals() + more))

    def _add_totals(self, account: str, window: int, more: Figures) -> None:
        self._turn_to(account, self._day_of_window(window))
        self._append_for(account, "totals", *vars(self._view.totals_of(account) + more).values())

    def _turn_to(self, account: str, day: int) -> None:
        view = self._view
        if self._days.get(account) != day and view.current_day(account) != day:
            totals = vars(view.totals_of(account)).values()
            self._append_for(account, "days", day, view.count_of(account, "lines"), *totals)
        self._days[account] = day

    def _day_of_window(self, window: int) -> int:
        if window not in self._window_days:
            terms = self._view.windows(window, window)[0].terms
            self._window_days[window] = day_of(terms.start, terms.start + terms.seconds)
        return self._window_days[window]

    def _day_of(self, change: Change, events: list[Event]) -> int:
        if change.window:
            return self._day_of_window(change.window)
        if change.kind == "bill":
            bill = next(event.args for event in events if event.name == "Billed")
            return day_of(bill["start"], bill["end"])
        now = self._view.timestamp(self._block)
        return day_of(now, now)

    def _scheduled_w(self, change: Change) -> int | None:
        if change.kind != "settlement" or not change.window:
            return None
        account, bids = change.account, self._bids.get(change.window)
        bid = self._view.outcome(account, change.window) if bids is None else bids.get(account)
        return bid.scheduled_w if bid else None

    def _add_readings(self, window: int, traders: list[str]) -> None:
        """A reading changes its trader's savings, and so the window's and the market's."""
        view, change = self._view, Figures()
        (row,) = view.windows(window, window)
        for trader in traders:
            if (before := view.outcome(trader, window)) is not None:
                after = with_reading(before, view.reading(trader, window), row.terms)
                more = Figures(savings=after.savings - before.savings)
                self._add_totals(trader, window, more)
                self.append("outcomes", trader, window, pack(after))
                change += more
        if row.figures is not None:
            self._add_figures(window, row.terms.start, row.figures + change, change)

    def _add_lines(self, transaction: int, events: list[Event]) -> None:
        view = self._view
        movements = Movements(view.utility_of, view.debt)
        for change in movements.changes(events):
            sums = vars(change.added_to(view.sums(change.account))).values()
            kind = store.KINDS.index(change.kind)
            self._turn_to(change.account, self._day_of(change, events))
            what = transaction, kind, change.window, self._scheduled_w(change)
            self._append_for(change.account, "lines", *what, change.amount, *sums)
        for (debtor, creditor), amount in movements.debts.items():
            self.append("debts", debtor, creditor, amount)
