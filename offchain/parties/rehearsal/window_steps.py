"""Taking a case's window from wherever the chain has it to its settlement."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from offchain.cases.case import Case, CaseWindow
from offchain.chain.interface import ChainError, Reverted
from offchain.errors import InputError, PeerwattError
from offchain.ledger.client import Form
from offchain.ledger.grid_store import Networks
from offchain.ledger.location import Location
from offchain.ledger.record import WindowRecord
from offchain.ledger.terms import Phase, stakes
from offchain.market.models import Decision, Model
from offchain.market.types import Bid, Clearing, Grid
from offchain.parties.approver import Approver
from offchain.parties.keeper import Keeper
from offchain.parties.oracle import Oracle
from offchain.parties.rehearsal import pace
from offchain.parties.rehearsal.participants import Participants
from offchain.parties.trader import Trader
from offchain.parties.utility import Listing, Rules, Utility, post_readings

ATTEMPTS = 4
MOST_IDLE_LOOKS = 50


@dataclass(frozen=True)
class Script:
    """How to play. With no `form`, a ledger keeps the contracts it has."""

    model: Model
    sealed: bool = False
    again: bool = False
    allow_violation: bool = False
    form: Form | None = None
    funder: Path | None = None


class WindowSteps:
    def __init__(
        self, participants: Participants, location: Location, networks: Networks, script: Script
    ) -> None:
        self.participants, self.location, self.script = participants, location, script
        self.market, self.chain = participants.market, participants.market.chain
        self.utility = Utility(self.market, participants.utility, networks)
        self.oracle = Oracle(self.market, participants.oracle)
        self.approver = Approver(self.market, participants.oracle, networks, self._decide)
        self.keeper = Keeper(self.market, participants.oracle)
        self.decision: Decision | None = None
        self.oracle.publish_key()

    def listing(self, case: Case, window: CaseWindow) -> Listing:
        addresses = {o.trader: self.participants.trader(o.trader).address for o in window.offers}
        seconds = pace.round_seconds(self.chain, self.location, len(window.market.bids))
        rules = Rules(pace.STEP_SECONDS, challenge_seconds=2 * seconds, always_turns=False)
        return self.utility.listing(window, addresses, rules, case.reading_seconds)

    def earlier(self, window: CaseWindow, listing: Listing) -> int | None:
        """The window in which this one has been played before, if it is to be taken up."""
        if window.start is None:
            return self._earlier_untimed(window, listing)
        number: int = self.market.view("window_at", int(window.start.timestamp()))
        if not number:
            return None
        if self.market.opening(number).args["reference"] in self.utility.references(
            window, listing
        ):
            return number
        if self.market.status(number).phase == Phase.CANCELLED:
            return number
        raise InputError(
            f"Window {number} of this ledger starts at {window.start:%Y-%m-%d %H:%M} UTC too, but "
            "with other bids, prices or network. Use another start or another --ledger folder."
        )

    def _earlier_untimed(self, window: CaseWindow, listing: Listing) -> int | None:
        played = map(self.market.last_window_with, self.utility.references(window, listing))
        number = next(filter(None, played), None)
        if number and self.script.again:
            record = self.market.window(number)
            unread = any(record.name(address) in window.readings_w for address in record.unmetered)
            if record.phase == Phase.SETTLED and not unread:
                return None
        return number

    def play(self, window: CaseWindow, listing: Listing, number: int | None) -> WindowRecord:
        """Settle the window. One that was cancelled, as by an interruption, is opened anew."""
        self.decision = None
        for attempt in range(ATTEMPTS):
            number = number or self._open(window, listing, patience=2**attempt)
            record = self._drive(window, listing, number)
            if record.phase == Phase.SETTLED:
                return record
            number = None
        raise PeerwattError(
            f"Window {record.number} was cancelled, like the tries before it, and its locks were "
            "returned. The chain may be too slow or too busy; run the case again."
        )

    def _open(self, window: CaseWindow, listing: Listing, patience: int) -> int:
        seats = {(seat.address, seat.side): seat for seat in listing.seats}
        bids = window.market.bids
        locks = {
            b.trader: stakes(
                listing.terms, seats[self.participants.trader(b.trader).address, b.side], b.max_w
            )
            for b in bids
        }
        self.participants.prepare(
            {bid.trader: bid.max_w for bid in bids},
            {trader: lock.trader for trader, lock in locks.items()},
            sum(lock.utility for lock in locks.values()),
        )
        # One round each to open the window, to list its seats and to bid.
        seconds = 3 * patience * pace.round_seconds(self.chain, self.location, len(bids))
        closes_at = self.chain.now() + seconds
        if window.start is None:
            start = self.utility.next_free_start(closes_at, window.market.seconds)
        else:
            start = int(window.start.timestamp())
        return self.utility.open(listing, start, closes_at).number

    def _drive(self, window: CaseWindow, listing: Listing, number: int) -> WindowRecord:
        refusals = 0
        looks: Counter[int] = Counter()
        while True:
            now = self.chain.now()
            record = self.market.window(number)
            looks[len(record.events)] += 1
            if looks[len(record.events)] > MOST_IDLE_LOOKS:
                raise ChainError(
                    f"Window {number} does not move on, so the chain may have lost one of its "
                    "logs. Run `peerwatt audit`."
                )
            try:
                if self._step(window, listing, record, now):
                    refusals = 0
                    continue
            except Reverted:
                # On a node the state can move between reading it and acting on it.
                refusals += 1
                if refusals == ATTEMPTS:
                    raise
                self.chain.wait_until(now + 1)
                continue
            if record.phase in (Phase.SETTLED, Phase.CANCELLED):
                return record
            self.chain.wait_until(record.until)

    def _step(self, window: CaseWindow, listing: Listing, record: WindowRecord, now: int) -> bool:
        """Let whoever is due act. Gives whether anyone did."""
        is_waiting = now < record.until
        if record.phase in (Phase.LISTING, Phase.BIDDING):
            bids = window.market.bids
            missing = [
                b for b in bids if self.participants.trader(b.trader).address not in record.bids
            ]
            if missing or record.phase == Phase.LISTING:
                self._gather(listing, record, missing, is_waiting)
                return True
        if record.phase == Phase.SETTLED and is_waiting:
            return bool(
                post_readings(self.market, self.participants.utility, record, window.readings_w)
            )
        if is_waiting and record.phase != Phase.CANCELLED:
            return self._defend(record, now)
        return bool(
            self.oracle.act(record, now)
            or self._approve(record, now)
            or self.keeper.act(record, now)
        )

    def _gather(
        self, listing: Listing, record: WindowRecord, missing: list[Bid], is_open: bool
    ) -> None:
        """List the seats or place the bids, or give up a window that closed without them."""
        is_listing = record.phase == Phase.LISTING
        if not is_open:
            party = self.participants.utility if is_listing else self.participants.oracle
            self.market.send(party, "cancel_window", record.number)
        elif is_listing:
            self.utility.list_seats(record, listing)
        else:
            self.chain.send(
                [
                    self._trader(bid.trader).bid_call(
                        record, bid.side, bid.min_w, bid.steps, self.script.sealed
                    )
                    for bid in missing
                ]
            )

    def _trader(self, name: str) -> Trader:
        return Trader(self.market, self.participants.trader(name))

    def _defend(self, record: WindowRecord, now: int) -> bool:
        clearing = record.clearing()
        calls = (self._trader(record.name(a)).defence(record, clearing, now) for a in record.bids)
        return bool(self.chain.send([call for call in calls if call]))

    def _approve(self, record: WindowRecord, now: int) -> str | None:
        try:
            return self.approver.act(record, now)
        except _NoApproval as refusal:
            self.market.send(self.participants.oracle, "cancel_window", record.number)
            self.keeper.act(self.market.window(record.number), now)
            raise PeerwattError(
                f"{refusal}\nWindow {record.number} was cancelled and its locks were returned."
            ) from None

    def _decide(self, clearing: Clearing, grid: Grid) -> Decision:
        try:
            self.decision = decision = self.script.model.decide(clearing, grid)
        except PeerwattError as error:
            raise _NoApproval(error) from error
        if decision.paper and decision.assessment.violated and not self.script.allow_violation:
            raise _NoApproval(
                f"{decision.paper.warnings[-1]}. Give --allow-violation to settle it all the same."
            )
        return decision


class _NoApproval(Exception):
    """The model has no answer that may be settled."""
