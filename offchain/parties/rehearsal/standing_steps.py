"""Playing a case's windows on standing terms and orders, each in one call."""

from collections import defaultdict
from collections.abc import Mapping

from contracts import limits
from contracts.money import cover
from contracts.scheduled import Bid, LiveBid, Rule
from offchain.cases.case import Case, CaseWindow
from offchain.chain.interface import Call
from offchain.errors import PeerwattError
from offchain.ledger import one_call
from offchain.ledger.record import WindowRecord
from offchain.ledger.timetable import Timetable
from offchain.market.outcomes import Meters
from offchain.market.types import Bid as MarketBid
from offchain.parties import billing
from offchain.parties.drafting import DoesNotFit
from offchain.parties.orders import NO_BID
from offchain.parties.rehearsal import pace
from offchain.parties.rehearsal.window_steps import NoApproval, WindowSteps
from offchain.parties.scheduled_windows import ScheduledWindows
from offchain.parties.standing_terms import StandingTerms, Timing
from offchain.parties.utility import Rules

_RULES = Rules(pace.STEP_SECONDS, pace.SCRIPTED_SECONDS, always_turns=False)
_TIMING = Timing(lead_seconds=300, bidding_seconds=600)
_FOR_GOOD = limits.MAX_START, limits.MAX_CAP  # An order's end and its cap.


def _bid(bid: MarketBid) -> Bid:
    return Bid(bid.side == "sell", bid.min_w, list(bid.steps))


def _bids(window: CaseWindow) -> dict[str, Bid]:
    return {bid.trader: _bid(bid) for bid in window.market.bids}


class StandingSteps:
    def __init__(self, steps: WindowSteps, case: Case) -> None:
        self.steps, self.case = steps, case
        self.participants, self.market = steps.participants, steps.market
        self._starts = {int(w.start.timestamp()): w for w in case.windows if w.start}
        self._next = dict(zip(self._starts, case.windows[1:], strict=False))
        window_at = self._starts.get if self._starts else lambda _: case.windows[0]
        self.terms = StandingTerms(steps.utility, window_at, case, _RULES, _TIMING)
        self.windows = ScheduledWindows(steps.approver)
        self.windows.stopwatch = steps.oracle.stopwatch
        names = {offer.trader for window in case.windows for offer in window.offers}
        self._addresses = {name: self.participants.trader(name).address for name in sorted(names)}
        self._largest_w: dict[str, int] = defaultdict(int)
        for bid in (bid for window in case.windows for bid in window.market.bids):
            self._largest_w[bid.trader] = max(self._largest_w[bid.trader], bid.max_w)
        self._planned: set[str] = set()

    def play(self, window: CaseWindow) -> WindowRecord:
        """Raises `DoesNotFit`, before any order is placed, where the window needs pages."""
        if any(len(bid.steps) > limits.MAX_ORDER_STEPS for bid in window.market.bids):
            raise DoesNotFit(f"A standing order has at most {limits.MAX_ORDER_STEPS} steps.")
        start = self._start(window)
        self.terms.ensure(start, self._addresses)
        timetable = self.market.timetable_at(start)
        assert timetable is not None
        wanted, bids = _bids(window), self.market.live_bids(timetable, start)
        if self._placed(bids) != wanted or self._is_utility_short(window):
            self._fund(window)
            for step in (self._set_orders, self._bid_once):
                placed = self._placed(self.market.live_bids(timetable, start))
                names = [n for n in self._addresses if placed.get(n) != wanted.get(n)]
                self.market.chain.send([step(n, wanted, timetable, start) for n in names])
            bids = self.market.live_bids(timetable, start)
        if self._placed(bids) != wanted:
            raise PeerwattError("The ledger does not take the case's bids. Use another --ledger.")
        try:
            self.windows.settle(timetable, start, bids)
        except NoApproval as refusal:
            raise PeerwattError(f"{refusal}\nNothing was traded in that window.") from None
        return self.market.window(self.market.view("window_at", start))

    def _start(self, window: CaseWindow) -> int:
        if window.start is None:
            seconds = window.market.seconds
            start = self.steps.utility.next_free_start(self.market.chain.now(), seconds)
            while self.market.view("window_at", start):
                start += seconds
            return start
        return int(window.start.timestamp())

    def _placed(self, bids: list[LiveBid]) -> dict[str, Bid]:
        names = self.market.names(map(one_call.address_of, bids))
        return {names[one_call.address_of(live)]: live.bid for live in bids}

    def _worst(self, window: CaseWindow, for_utility: bool) -> dict[str, int]:
        return {
            bid.trader: cover(
                bid.max_w,
                bid.utility_price * (1 if (bid.side == "buy") != for_utility else -1),
                window.market.seconds,
            )
            for bid in window.market.bids
        }

    def _is_utility_short(self, window: CaseWindow) -> bool:
        free = self.market.account(self.participants.utility.address).free
        return free < sum(self._worst(window, for_utility=True).values())

    def _fund(self, window: CaseWindow) -> None:
        worst = self._worst(window, for_utility=False)
        limits_w = {b.trader: max(b.max_w, self._largest_w[b.trader]) for b in window.market.bids}
        self.participants.prepare(limits_w, worst, sum(self._worst(window, True).values()))

    def _set_orders(
        self, name: str, wanted: Mapping[str, Bid], timetable: Timetable, start: int
    ) -> Call:
        """One order for the whole case if that will do, or else one for a bid that repeats."""
        bid, key = wanted.get(name, NO_BID), self.participants.trader(name)
        rules = None if name in self._planned or not bid.steps else self._daily(name, timetable)
        if bid.steps:
            self._planned.add(name)
        if rules is None:
            following = self._next.get(start)
            is_last = following is None and len(self._starts) > 1
            if is_last or (following and _bids(following).get(name, NO_BID) != bid):
                return self._bid_once(name, wanted, timetable, start)
            rules = [Rule(0, *bid)] if bid.steps else []
        return self.market.call(key, "set_order", rules, *_FOR_GOOD)

    def _bid_once(self, name: str, wanted: Mapping[str, Bid], _: Timetable, start: int) -> Call:
        key = self.participants.trader(name)
        return self.market.call(key, "bid_once", start, *wanted.get(name, NO_BID))

    def _daily(self, name: str, timetable: Timetable) -> list[Rule] | None:
        """The trader's bids as rules by time of day, if every day is the same and they fit."""
        day: dict[int, Bid] = {}
        for start, window in self._starts.items():
            bid = next((_bid(b) for b in window.market.bids if b.trader == name), NO_BID)
            is_long = len(bid.steps) > limits.MAX_ORDER_STEPS
            if is_long or day.setdefault(timetable.minute(start), bid) != bid:
                return None
        rules: list[Rule] = []
        for minute in sorted(day):
            if not rules or Bid(*rules[-1][1:]) != day[minute]:
                rules.append(Rule(minute, *day[minute]))
        return rules if 0 < len(rules) <= limits.MAX_RULES else None


def bill_deviations(
    steps: WindowSteps, played: list[tuple[WindowRecord, Meters]], end: int
) -> None:
    """Bill one day's one-call windows, from the first of them."""
    if charges := billing.deviation_charges(played):
        start = played[0][0].terms.start
        postings = steps.participants.bill(start, end, charges)
        assert steps.location.folder is not None
        billing.write_receipts(
            postings, steps.location.folder / "receipts", billing.period_name(start)
        )
