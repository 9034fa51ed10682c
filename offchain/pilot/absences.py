"""The windows that a member's bid sat out because it could not cover them.

The ledger shows only who took part, and has no window at all where nobody could. So the agent
looks at each window as it closes, and keeps what it finds.
"""

from pathlib import Path
from typing import Literal, NamedTuple

from contracts.money import cover
from contracts.scheduled import Bid, Rule
from offchain.ledger.index import Index
from offchain.ledger.timetable import Timetable
from offchain.market.types import Step
from offchain.parties.accounts import debts
from offchain.parties.orders import Order
from offchain.pilot.small_store import SmallStore

Cause = Literal["funds", "cap"]
# The time that the utility has to trade a window, which spares looking at those who took part.
TRADING_SECONDS = 5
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


def order_of(index: Index, address: str) -> Order:
    """From the index, as a node would search its whole history for it."""
    placed = index.read(lambda view: view.newest_of(address, "OrderSet"))
    rules = [
        Rule(**rule | {"steps": [Step(**step) for step in rule["steps"]]})
        for event in placed
        for rule in event.args["rules"]
    ]
    return Order(rules, *index.client.view("order", address))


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
            if now < terms.closes_at(start):
                return
            present = self._present(start)
            if not present and now < terms.closes_at(start) + TRADING_SECONDS:
                return
            found = {a: self._absence(a, terms, start) for a in terms.members.keys() - present}
            present = present or self._present(start)  # It may have been traded meanwhile.
            for address, absence in found.items():
                if absence and address not in present:
                    self._keep(address, absence)
            self._noted = start

    def _present(self, start: int) -> set[str]:
        number = self.market.view("window_at", start)
        return set(self.market.window(number).bids) if number else set()

    def _absence(self, address: str, terms: Timetable, start: int) -> Absence | None:
        """By the contract's own rule for which bids take part."""
        market, seconds = self.market, terms.schedule.seconds
        order = order_of(self.index, address)
        bid = self._one_off(address, start) or order.bid_at(terms, start)
        if not bid.steps or market.view("acted_at", address) >= terms.closes_at(start):
            return None
        account = market.account(address)
        price = terms.table(start).utility_price(terms.members[address], bid.selling)
        if price is None or account.standing != "active":
            return None
        cost = cover(bid.max_w, -price if bid.selling else price, seconds)
        needed = cost + sum(debts(market, address).values())
        window = start, start + seconds, 1, bid.selling
        if needed > account.free:
            return Absence(*window, "funds", needed, account.free)
        return Absence(*window, "cap", cost, order.cap) if 0 < order.cap < cost else None

    def _one_off(self, address: str, start: int) -> Bid | None:
        placed = self.index.read(lambda view: view.newest_of(address, "BidOnce", _ONE_OFF_BIDS))
        for args in (event.args for event in placed if event.args["start"] == start):
            return Bid(args["selling"], args["min_w"], [Step(**step) for step in args["steps"]])
        return None

    def _keep(self, address: str, new: Absence) -> None:
        for last in self.between(address, 0, new.end, 1):
            if last.end > new.start:  # It was noted before a restart.
                return
            if (last.end, last.selling, last.cause) == (new.start, new.selling, new.cause):
                new = new._replace(start=last.start, windows=last.windows + 1)
        with self._store.open() as db:
            db.execute("REPLACE INTO absences VALUES (?, ?, ?, ?, ?, ?, ?, ?)", (address, *new))
