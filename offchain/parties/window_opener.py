"""A live utility's windows: which one is next, and opening it."""

from datetime import UTC, datetime

from contracts.limits import MAX_WAIT_SECONDS
from offchain.cases.case import Case, CaseWindow
from offchain.errors import InputError
from offchain.ledger.record import WindowRecord
from offchain.ledger.terms import Phase, stakes
from offchain.parties.accounts import spelled
from offchain.parties.utility import Listing, Rules, Utility
from offchain.tables.findings import Warn, listed


class WindowOpener:
    """A case with times gives its own windows; one without repeats in every slot."""

    def __init__(self, utility: Utility, case: Case, rules: Rules, warn: Warn) -> None:
        self.utility, self.case, self.rules, self.warn = utility, case, rules, warn
        self.market = utility.market
        self.market.require_currency(case.currency)

    def next_start(self, earliest: int) -> int | None:
        """The first start from `earliest` on that still needs opening, if the case has one."""
        if unfinished := self._half_listed():
            return unfinished.terms.start
        first = self.case.windows[0]
        if first.start is None:
            return self.utility.free_slot(earliest, first.market.seconds)
        starts = (int(window.start.timestamp()) for window in self.case.windows if window.start)
        return next((s for s in starts if s >= earliest and not self.utility.window_at(s)), None)

    def open(self, start: int, closes_at: int) -> WindowRecord:
        """Open the window and list its seats, or finish a listing that was cut short."""
        if self.market.keeps_time and closes_at >= start:
            raise InputError(
                "Bidding must close before delivery begins. Give a later start, or less time."
            )
        window, record = self._window(start), self._half_listed()
        if record is None or record.terms.start != start:
            self._check_free(start)
        listing = self._listing(window, start - closes_at)
        if record and (record.terms.start, record.reference) != (start, listing.reference):
            self.market.send(self.utility.key, "cancel_window", record.number)
            record = None
        if record is None:
            record = self.utility.open(listing, start, closes_at)
        self.utility.list_seats(record, listing)
        self._check_funds(record.number, listing)
        return self.market.window(record.number)

    def _check_funds(self, number: int, listing: Listing) -> None:
        """A bid is refused if the utility cannot lock its own side of it."""
        account = self.market.account
        most = sum(
            stakes(listing.terms, seat, account(seat.address).limit_w).utility
            for seat in listing.seats
        )
        if most > (free := account(self.utility.key.address).free):
            shortage = (
                f"window {number}: bids may lock up to {spelled(self.market, most)} of the "
                f"utility's, and {spelled(self.market, free)} is free. Bids beyond that are "
                "refused until `peerwatt utility deposit`."
            )
            self.warn((shortage,))

    def _check_free(self, start: int) -> None:
        if (named := self.market.view("utility")) != self.utility.key.address:
            raise InputError(f"The operator has named another utility, {named}.")
        if number := self.utility.window_at(start):
            raise InputError(f"Window {number} already starts at that time.")
        if not any(self.market.view("encryption_keys", self.market.view("oracle"))):
            raise InputError("The oracle has not published its key. Start `peerwatt oracle serve`.")

    def _half_listed(self) -> WindowRecord | None:
        newest = self.market.view("window_count")
        status = self.market.status(newest)
        if status.phase != Phase.LISTING or self.market.chain.now() >= status.until:
            return None
        record = self.market.window(newest)
        is_scheduled = int.from_bytes(record.reference) < 2**40  # The number of its terms.
        return record if record.utility == self.utility.key.address and not is_scheduled else None

    def _window(self, start: int) -> CaseWindow:
        wanted = datetime.fromtimestamp(start, UTC)
        for window in self.case.windows:
            if window.start is None and start % (seconds := window.market.seconds):
                raise InputError(
                    f"A window of {seconds} s starts at a whole multiple of that in UTC, so that "
                    "no two overlap. For other times, give the case a window column."
                )
            if window.start in (None, wanted):
                return window
        raise InputError(f"The case has no window that starts at {wanted:%Y-%m-%d %H:%M} UTC.")

    def _listing(self, window: CaseWindow, lead_seconds: int) -> Listing:
        addresses = self.market.addresses()
        if absent := sorted({offer.trader for offer in window.offers} - set(addresses)):
            self.warn((f"not admitted, and so given no seat: {listed(absent)}",))
        # The contract counts from settlement, but a meter is read only once its window is over.
        reading_seconds = self.case.reading_seconds + max(lead_seconds + window.market.seconds, 0)
        reading_seconds = min(reading_seconds, MAX_WAIT_SECONDS)
        return self.utility.listing(window, addresses, self.rules, reading_seconds)
