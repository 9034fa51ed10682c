"""The approver of scheduled windows: clears the standing orders, and settles them in one call."""

from collections.abc import Sequence

from contracts.scheduled import LiveBid
from offchain.chain.interface import Reverted
from offchain.errors import PeerwattError
from offchain.ledger import one_call
from offchain.ledger.timetable import Timetable
from offchain.market.clearing import clear
from offchain.market.types import Clearing, Market
from offchain.parties.approver import Approver
from offchain.stopwatch import Stopwatch


class ScheduledWindows:
    def __init__(self, approver: Approver) -> None:
        self.approver, self.market, self.key = approver, approver.market, approver.key
        self.stopwatch = Stopwatch()
        self._without_bids: set[int] = set()

    def act(self, now: int) -> str | None:
        """Trade the first window whose bidding has closed and whose delivery has not begun."""
        self._without_bids = {start for start in self._without_bids if start > now}
        failure = None
        for start, timetable in self.market.scheduled_from(now + 1):
            if timetable.closes_at(start) > now:
                break
            if start in self._without_bids or not self._is_due(timetable, start):
                continue
            try:
                if step := self.trade(timetable, start):
                    return step
                self._without_bids.add(start)
            except PeerwattError as error:
                # Another process may have taken the step first.
                failure = failure or (error if self._is_due(timetable, start) else None)
        if failure:
            raise failure
        return None

    def _is_due(self, timetable: Timetable, start: int) -> bool:
        is_oracles = timetable.schedule.oracle_approves
        approver = self.market.view("oracle") if is_oracles else timetable.utility
        return approver == self.key.address and not self.market.view("window_at", start)

    def trade(self, timetable: Timetable, start: int) -> str | None:
        """Settle the window, and say how. With no bids there is no window."""
        bids = self.market.live_bids(timetable, start)
        if not bids:
            return None
        try:
            return self.settle(timetable, start, bids)
        except Reverted:
            if self.market.live_bids(timetable, start) == bids:
                raise
        # A member has changed its bid or its funds since. It cannot do so a second time.
        closes_at = timetable.closes_at(start)
        left_out = sum(
            1 << number
            for number, address in enumerate(timetable.members)
            if self.market.view("acted_at", address) >= closes_at
        )
        bids = self.market.live_bids(timetable, start, left_out)
        return self.settle(timetable, start, bids, left_out)

    def solve(self, market: Market) -> Clearing:
        return clear(market)

    def settle(
        self, timetable: Timetable, start: int, bids: Sequence[LiveBid], left_out: int = 0
    ) -> str:
        names = self.market.names(map(one_call.address_of, bids))
        record = one_call.bidding_record(timetable, start, bids, names)
        with self.stopwatch:
            clearing = self.solve(record.market())
        approval, report, told = self.approver.approval(record, clearing)
        words = one_call.claims_and_deals(bids, names, clearing, approval)
        mined = self.market.send(
            self.key, "trade", start, *timetable.sheet(start), left_out, *words, report
        )
        number = self.market.events_of(mined)[-1].args["window"]
        return (
            f"window {number}: cleared {len(bids)} bids into {len(clearing.trades)} trades, {told}"
        )
