"""The windows that a member's bid sat out because it could not cover them.

The ledger shows only who took part, and has no window at all where nobody could. So the agent
looks at each window as it closes, and keeps what it finds.
"""

from pathlib import Path
from typing import Literal, NamedTuple

from contracts.money import cover
from contracts.scheduled import Bid
from offchain.ledger.index import Index, View
from offchain.ledger.one_call import address_of
from offchain.ledger.timetable import Timetable
from offchain.parties.accounts import debts
from offchain.parties.orders import Order, logged_bid, logged_rules
from offchain.pilot.small_store import SmallStore

Cause = Literal["funds", "cap"]
_ONE_OFF_BIDS = 200  # A member may bid a day ahead, so an older one is for an earlier window.
_TABLE = """CREATE TABLE IF NOT EXISTS absences (
    account TEXT, start INT, end INT, windows INT, selling INT, cause TEXT, needed INT, had INT,
    PRIMARY KEY (account, start))"""


class Absence(NamedTuple):
    """Windows in a row. The last one `needed` more than the funds or the cap that it `had`."""

    start: int
    end: int
    windows: int
    selling: bool
    cause: Cause
    needed: int
    had: int


def placed_order(view: View, address: str) -> Order:
    """As it was set, with the cap of that time. A node would search its whole history for it."""
    for args in (event.args for event in view.newest_of(address, "OrderSet")):
        return Order(logged_rules(args), args["expires_at"], args["cap"])
    return Order([], 0, 0)


def _bid(view: View, address: str, terms: Timetable, start: int) -> Bid:
    for args in (event.args for event in view.newest_of(address, "BidOnce", _ONE_OFF_BIDS)):
        if args["start"] == start:
            return logged_bid(args)
    return placed_order(view, address).bid_at(terms, start)


class Absences:
    def __init__(self, index: Index, path: Path) -> None:
        self.index, self.market = index, index.client
        self._store = SmallStore(path, _TABLE, "the list of windows that members sat out")
        self._noted = 0  # The start of the last window that was looked at.

    def between(self, address: str, first: int, end: int, most: int) -> list[Absence]:
        """The newest of those that began in this time."""
        query = "SELECT * FROM absences WHERE account = ? AND start >= ? AND start < ?"
        with self._store.open() as db:
            rows = db.execute(f"{query} ORDER BY start DESC LIMIT ?", (address, first, end, most))
            return [Absence(*row[1:]) for row in rows]

    def note(self, now: int) -> None:
        """Look at the windows that have closed, and whose delivery is still to begin."""
        for start, terms in self.market.scheduled_from(max(now, self._noted) + 1):
            if now < terms.closes_at(start) or not self._note_window(terms, start):
                return
            self._noted = start

    def _note_window(self, terms: Timetable, start: int) -> bool:
        """False if it must be looked at again, as the window has just been opened or traded."""
        market, number = self.market, self.market.view("window_at", start)
        if number and market.status(number).opened_block > market.chain.head():
            return False
        live = () if number else map(address_of, market.live_bids(terms, start))
        absent = terms.members.keys() - (market.window(number).bids if number else live)
        bids = self.index.read(lambda view: {a: _bid(view, a, terms, start) for a in absent})
        found = {a: self._absence(a, bid, terms, start) for a, bid in bids.items() if bid.steps}
        if market.view("window_at", start) != number:
            return False
        for address, absence in found.items():
            if absence:
                self._keep(address, absence)
        return True

    def _absence(self, address: str, bid: Bid, terms: Timetable, start: int) -> Absence | None:
        """By the contract's own rule for which bids take part."""
        market, seconds = self.market, terms.schedule.seconds
        account, (_, cap) = market.account(address), market.view("order", address)
        price = terms.table(start).utility_price(terms.members[address], bid.selling)
        is_late = market.view("acted_at", address) >= terms.closes_at(start)
        if price is None or is_late or account.standing != "active":
            return None
        cost = cover(bid.max_w, -price if bid.selling else price, seconds)
        needed = cost + sum(debts(market, address).values())
        window = start, start + seconds, 1, bid.selling
        if needed > account.free:
            return Absence(*window, "funds", needed, account.free)
        return Absence(*window, "cap", cost, cap) if 0 < cap < cost else None

    def _keep(self, address: str, new: Absence) -> None:
        for last in self.between(address, 0, new.end, 1):
            if last.end > new.start:  # It was noted before a restart.
                return
            if (last.end, last.selling, last.cause) == (new.start, new.selling, new.cause):
                new = new._replace(start=last.start, windows=last.windows + 1)
        with self._store.open() as db:
            db.execute("REPLACE INTO absences VALUES (?, ?, ?, ?, ?, ?, ?, ?)", (address, *new))
