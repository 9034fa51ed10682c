"""The utility keeps its standing terms in step with its case."""

from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from typing import NamedTuple

from contracts.limits import MAX_START
from contracts.scheduled import DAY_SECONDS, Schedule, local_minute
from offchain.cases.case import Case, CaseWindow
from offchain.chain.times import moment
from offchain.errors import InputError
from offchain.ledger.tie_rule import TieRule
from offchain.ledger.timetable import Timetable
from offchain.parties import drafting
from offchain.parties.drafting import DoesNotFit, Draft
from offchain.parties.utility import Rules, Utility
from offchain.tables.findings import Warn, listed

# The time allowed for new terms to be mined, before bidding begins under them.
SENDING_SECONDS = 60


class Timing(NamedTuple):
    """Bidding closes `lead_seconds` before a window, and begins `bidding_seconds` before that."""

    lead_seconds: int
    bidding_seconds: int


class StandingTerms:
    """Terms cover the day ahead, and go on from day to day until they are replaced.

    `window_at` gives the window of a start time, or `None` where nothing may be traded.
    """

    def __init__(
        self,
        utility: Utility,
        window_at: Callable[[int], CaseWindow | None],
        case: Case,
        rules: Rules,
        timing: Timing,
    ) -> None:
        utility.market.require_version_2("Standing terms")
        self.utility, self.market = utility, utility.market
        self.window_at, self.rules, self.timing = window_at, rules, timing
        self.sample, self.timezone = case.windows[0], case.timezone
        self.misfit = ""  # Why the last draft could not cover a day.
        self._checked: tuple[Timetable, range, Mapping[str, str]] | None = None

    def ensure(self, start: int, addresses: Mapping[str, str]) -> bool:
        """See that the terms of the window at `start` are the case's. Gives whether it posted."""
        posted = self.market.timetable_at(start)
        if self._checked:
            timetable, starts, members = self._checked
            if timetable is posted and start in starts and members == addresses:
                return False
        clock = drafting.clock_of(self.timezone, datetime.fromtimestamp(start, UTC).year)
        window = self.sample
        draft, starts = self._draft(start, clock, addresses)
        turns = self.rules.always_turns or window.start is not None
        schedule = Schedule(
            start,
            window.market.seconds,
            *self.timing,
            self.rules.step_seconds,
            self.rules.challenge_seconds,
            draft.buy_zones,
            draft.sell_zones,
            TieRule(window.market.ties, turns).code,
            self.rules.oracle_approves,
        )
        rest = (
            self.utility.networks.put(draft.grid, self.utility.key),
            clock,
            [member.word() for member in draft.members],
            list(draft.tables),
            [word for table in draft.tables.values() for word in table],
        )
        is_new = posted is None or not _says(posted, schedule, rest)
        if is_new:
            self.market.send(self.utility.key, "post_terms", schedule, *rest)
        if posted := self.market.timetable_at(start):
            self._checked = posted, starts, dict(addresses)
        return is_new

    def _draft(
        self, start: int, clock: list[tuple[int, int]], addresses: Mapping[str, str]
    ) -> tuple[Draft, range]:
        """For the whole day, or else for this window alone. Gives the starts that it covers."""
        seconds = self.sample.market.seconds
        day = drafting.day_from(start, seconds, clock)
        windows = {minute: self.window_at(each) for minute, each in day.items()}
        try:
            draft, self.misfit = drafting.draft(windows, addresses, self.sample), ""
        except DoesNotFit as error:
            draft = drafting.draft({0: self.window_at(start)}, addresses, self.sample)
            self.misfit = f"{error} So the terms are those of one window."
            return draft, range(start, start + 1)
        return draft, range(start, max(day.values()) + 1, seconds)


class TermsKeeper:
    """A live utility's terms, kept to its case and to the traders that have been admitted."""

    def __init__(
        self, utility: Utility, case: Case, rules: Rules, timing: Timing, warn: Warn
    ) -> None:
        if not all(0 < seconds <= DAY_SECONDS for seconds in timing):
            raise InputError("Under standing terms, lead and bidding each last from 1 s to a day.")
        if utility.market.keeps_time and 2 * timing.lead_seconds < 5 * rules.challenge_seconds:
            raise InputError(
                "Under standing terms, the lead must be at least 2.5 times the challenge time, so "
                "that no sealed bid can make a window late."
            )
        self.market, self.case, self.timing, self.warn = utility.market, case, timing, warn
        self._terms = StandingTerms(utility, _by_time_of_day(case), case, rules, timing)
        self._looked_at = 0

    def post(self) -> tuple[int, bool]:
        """Post terms from the first window whose bidding has not begun, unless they hold already.

        Gives that window's start, and whether anything was posted.
        """
        start, addresses = self._next_start(), self.market.addresses()
        offered = {offer.trader for window in self.case.windows for offer in window.offers}
        is_new = self._terms.ensure(start, addresses)
        if is_new and (absent := sorted(offered - set(addresses))):
            self.warn((f"not admitted, and so given no seat: {listed(absent)}",))
        if is_new and self._terms.misfit:
            self.warn((f"{self._terms.misfit} Keep `utility schedule --standing` running.",))
        self._looked_at = start
        return start, is_new

    def act(self, now: int) -> str | None:
        if self._next_start() == self._looked_at:
            return None
        start, is_new = self.post()
        return f"posted the terms that hold from {moment(start)}" if is_new else None

    def _next_start(self) -> int:
        first, now, notice = self.case.windows[0], self.market.chain.now(), sum(self.timing)
        for posted in filter(None, map(self.market.timetable_at, (now, MAX_START))):
            notice = max(notice, posted.schedule.lead_seconds + posted.schedule.bidding_seconds)
        earliest = now + notice + SENDING_SECONDS
        phase = int(first.start.timestamp()) if first.start else 0
        return earliest + (phase - earliest) % first.market.seconds


def _says(posted: Timetable, schedule: Schedule, rest: tuple[object, ...]) -> bool:
    args, start = posted.event.args, schedule.first_start
    given = posted.network_hash, posted.clock, args["members"], args["minutes"], args["tables"]
    is_on_time = posted.next_start(start) == start
    return is_on_time and posted.schedule._replace(first_start=start) == schedule and given == rest


def _by_time_of_day(case: Case) -> Callable[[int], CaseWindow | None]:
    """A case's own window, or else its latest at that time of day. One with no times repeats."""
    first = case.windows[0]
    if first.start is None:
        return lambda _: first
    starts = {int(window.start.timestamp()): window for window in case.windows if window.start}
    if any((start - min(starts)) % first.market.seconds for start in starts):
        raise InputError("For standing terms, the case's windows must follow on from each other.")

    def minute(start: int) -> int:
        year = datetime.fromtimestamp(start, UTC).year
        return local_minute(start, drafting.clock_of(case.timezone, year))

    latest = {minute(start): window for start, window in starts.items()}
    return lambda start: starts.get(start) or latest.get(minute(start))
