"""Taking a case's window from wherever the chain has it to its settlement."""

from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

from contracts.limits import MAX_START, READING_LIMITS
from offchain.cases.case import Case, CaseWindow
from offchain.chain.interface import ChainError, Reverted
from offchain.community.batteries.strategy import Strategy
from offchain.errors import InputError, PeerwattError
from offchain.ledger.client import Form
from offchain.ledger.grid_store import Networks
from offchain.ledger.record import WindowRecord
from offchain.ledger.terms import Phase, stakes
from offchain.market.models import Decision, Model
from offchain.market.types import Bid, Clearing, Grid
from offchain.market.zones import among
from offchain.parties.approver import Approver
from offchain.parties.keeper import Keeper
from offchain.parties.private.oracle import PrivateOracle
from offchain.parties.private.rehearsed import DirectLines
from offchain.parties.rehearsal import pace
from offchain.parties.rehearsal.participants import Participants
from offchain.parties.trader import Trader
from offchain.parties.utility import Listing, Rules, Utility, post_readings

ATTEMPTS = 4
MOST_IDLE_LOOKS = 50
MOST_WINDOWS_SEARCHED = 200


@dataclass(frozen=True)
class Script:
    """How to play. With no `form`, a ledger keeps the contracts it has."""

    model: Model
    sealed: bool = False
    again: bool = False
    allow_violation: bool = False
    form: Form | None = None
    funder: Path | None = None
    standing: bool = False
    private: bool = False
    strategy: Strategy | None = None


class WindowSteps:
    def __init__(self, participants: Participants, networks: Networks, script: Script) -> None:
        self.participants, self.location, self.script = participants, participants.location, script
        self.market, self.chain = participants.market, participants.market.chain
        self.utility = Utility(self.market, participants.utility, networks)
        lines = DirectLines(self.market, self._trader)
        self.oracle = PrivateOracle(self.market, participants.oracle, lines)
        self.approver = Approver(self.market, participants.oracle, networks, self._decide)
        self.keeper = Keeper(self.market, participants.oracle)
        self.decision: Decision | None = None
        self.oracle.publish_key()

    def listing(self, case: Case, window: CaseWindow) -> Listing:
        addresses = {o.trader: self.participants.trader(o.trader).address for o in window.offers}
        seconds = pace.round_seconds(self.chain, self.location, len(window.market.bids))
        rules = Rules(pace.STEP_SECONDS, challenge_seconds=2 * seconds, always_turns=False)
        return self.utility.listing(window, addresses, rules, case.reading_seconds)

    def earlier(self, case: Case, window: CaseWindow) -> int | None:
        """The window in which this one has been played before, if it is to be taken up."""
        if window.start is None:
            return self._earlier_untimed(case, window)
        number: int = self.market.view("window_at", int(window.start.timestamp()))
        if not number:
            return None
        opening = self.market.opening(number)
        if opening.name == "Traded":
            is_same = self._is_traded_as(number, window)
        else:
            references = self.utility.references(window, self.listing(case, window))
            is_same = opening.args["reference"] in references
        if is_same or self.market.status(number).phase == Phase.CANCELLED:
            return number
        raise InputError(
            f"Window {number} of this ledger starts at {window.start:%Y-%m-%d %H:%M} UTC too, but "
            "with other bids, prices or network. Use another start or another --ledger folder."
        )

    def _earlier_untimed(self, case: Case, window: CaseWindow) -> int | None:
        references = self.utility.references(window, self.listing(case, window))
        number = next(filter(None, map(self.market.last_window_with, references)), None)
        if self.script.again:
            record = self.market.window(number) if number else None
            unread = record and any(record.name(a) in window.readings_w for a in record.unmetered)
            return number if record and (record.phase != Phase.SETTLED or unread) else None
        newest = self.market.view("window_count") if self.market.timetable_at(MAX_START) else 0
        later = range(newest, max(number or 0, newest - MOST_WINDOWS_SEARCHED), -1)
        return next((n for n in later if self._is_traded_as(n, window)), number)

    def _is_traded_as(self, number: int, window: CaseWindow) -> bool:
        """Whether that window was this one, traded in one call. With no label, its bids tell."""
        record = self.market.window(number)
        secret = self.utility.networks.get(record.network_hash) if record.in_one_call else None
        if secret is None:
            return False
        found, wanted = record.market(), window.market
        buyers, sellers = ([b.trader for b in found.bids if b.side == s] for s in ("buy", "sell"))
        own = window.grid
        return (
            (found.seconds, found.ties, found.start) == (wanted.seconds, wanted.ties, wanted.start)
            and set(found.bids) == set(wanted.bids)
            and dict(found.tariffs) == dict(among(wanted.tariffs, buyers, sellers))
            and own.connections.items() <= secret.grid.connections.items()
            and own.pair_weights.items() <= secret.grid.pair_weights.items()
            and own
            == replace(secret.grid, connections=own.connections, pair_weights=own.pair_weights)
        )

    def play(self, window: CaseWindow, listing: Listing, number: int | None) -> WindowRecord:
        """Settle the window. One that was cancelled, as by an interruption, is opened anew."""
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
            {
                b.trader: max(
                    b.max_w, -(-abs(window.readings_w.get(b.trader, 0)) // READING_LIMITS)
                )
                for b in bids
            },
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
                        record,
                        bid.side,
                        bid.min_w,
                        bid.steps,
                        self.script.sealed,
                        self.script.private,
                    )
                    for bid in missing
                ]
            )

    def _trader(self, name: str) -> Trader:
        return Trader(self.market, self.participants.trader(name))

    def _defend(self, record: WindowRecord, now: int) -> bool:
        if all(bid.steps for bid in record.bids.values()):
            return False
        clearing = record.clearing()
        calls = (self._trader(record.name(a)).defence(record, clearing, now) for a in record.bids)
        return bool(self.chain.send([call for call in calls if call]))

    def _approve(self, record: WindowRecord, now: int) -> str | None:
        try:
            return self.approver.act(record, now)
        except NoApproval as refusal:
            self.market.send(self.participants.oracle, "cancel_window", record.number)
            self.keeper.act(self.market.window(record.number), now)
            raise PeerwattError(
                f"{refusal}\nWindow {record.number} was cancelled and its locks were returned."
            ) from None

    def _decide(self, clearing: Clearing, grid: Grid) -> Decision:
        try:
            self.decision = decision = self.script.model.decide(clearing, grid)
        except PeerwattError as error:
            raise NoApproval(error) from error
        if decision.paper and decision.assessment.violated and not self.script.allow_violation:
            raise NoApproval(
                f"{decision.paper.warnings[-1]}. Give --allow-violation to settle it all the same."
            )
        return decision


class NoApproval(Exception):
    """The model has no answer that may be settled."""
