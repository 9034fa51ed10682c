"""The utility's standing terms: when windows fall, who is in which zone, and the day's tables.

Storage keeps hashes of the members and of each table. Whoever needs them sends them again.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, pairwise, takewhile
from typing import Annotated, NamedTuple

from contracts import limits
from contracts.emulated.contract import Row, require
from contracts.emulated.host import Host
from contracts.emulated.storage import Bits, fingerprint
from contracts.emulated.v2.zones import Zones
from contracts.scheduled import DAY_MINUTES, DAY_SECONDS, Member, Schedule, Table, local_minute


@dataclass(slots=True)
class Posted:
    first_start: Annotated[int, Bits(37)]
    seconds: Annotated[int, Bits(17)]
    lead_seconds: Annotated[int, Bits(17)]
    bidding_seconds: Annotated[int, Bits(17)]
    step_seconds: Annotated[int, Bits(23)]
    challenge_seconds: Annotated[int, Bits(23)]
    buy_zones: Annotated[int, Bits(8)]
    sell_zones: Annotated[int, Bits(8)]
    oracle_approves: Annotated[bool, Bits(1)]
    members: Annotated[int, Bits(16)]
    number: Annotated[int, Bits(40)]
    block: Annotated[int, Bits(64)]
    utility: Annotated[int, Bits(160)]
    ties: Annotated[int, Bits(256)]
    members_hash: Annotated[int, Bits(256)]
    network_hash: Annotated[int, Bits(256)]


@dataclass(slots=True)
class Period:
    from_minute: Annotated[int, Bits(11)]
    to_minute: Annotated[int, Bits(11)]
    table_hash: Annotated[int, Bits(234)]

    def holds_at(self, minute: int) -> bool:
        since = (minute - self.from_minute) % DAY_MINUTES
        return since <= (self.to_minute - self.from_minute - 1) % DAY_MINUTES


@dataclass(slots=True)
class Shift:
    is_set: Annotated[bool, Bits(1)]
    since: Annotated[int, Bits(37)]
    offset: Annotated[int, Bits(18, signed=True)]


class Sheet(NamedTuple):
    """The terms of one window."""

    terms: Posted
    start: int
    minute: int
    members: list[Member]
    table: Table


def is_ascending(values: list[int], limit: int) -> bool:
    return all(low < high for low, high in pairwise([*values, limit]))


def _check_schedule(given: Schedule) -> None:
    fits = given.first_start <= limits.MAX_START and 0 < given.seconds <= limits.MAX_WINDOW_SECONDS
    require(fits, "terms: bad start or length")
    is_near = all(0 < each <= DAY_SECONDS for each in (given.lead_seconds, given.bidding_seconds))
    longest = max(given.step_seconds, given.challenge_seconds)
    require(is_near and longest <= limits.MAX_WAIT_SECONDS, "terms: bad period")
    are_few = all(0 < zones <= limits.MAX_ZONES for zones in (given.buy_zones, given.sell_zones))
    require(are_few, "terms: bad number of zones")


class StandingTerms(Zones):
    def __init__(self, host: Host) -> None:
        super().__init__(host)
        self._posted = self._table(Posted)
        self._periods = self._table(Period)
        self._shifts = self._table(Shift)

    def post_terms(
        self,
        given: Row,
        network_hash: bytes,
        clock: list[Row],
        members: list[int],
        minutes: list[int],
        tables: list[int],
    ) -> None:
        """Replace all earlier terms from `first_start` on."""
        schedule, utility = Schedule(*given), self.utility()
        require(self.host.caller == utility, "terms: not the utility")
        _check_schedule(schedule)
        number = self._numbers["terms"] = self._numbers["terms"] + 1
        terms = self._posted[number]
        for name, value in schedule._asdict().items():
            setattr(terms, name, value)
        terms.number, terms.block, terms.utility = number, self.host.block_number, utility
        terms.network_hash = int.from_bytes(network_hash)
        if not self.rehearsal():
            self._check_timing(terms)
        self._keep_clock(number, clock)
        self._keep_members(terms, members)
        self._keep_tables(number, schedule, minutes, tables)
        self._emit(
            "TermsPosted",
            terms=number,
            utility=utility,
            schedule=schedule,
            network_hash=network_hash,
            clock=clock,
            members=members,
            minutes=minutes,
            tables=tables,
        )

    def terms_at(self, start: int) -> tuple[int, int]:
        terms = self._terms_at(start)
        return terms.number, terms.block

    def _newest_first(self) -> Iterator[Posted]:
        return (self._posted[number] for number in range(self._numbers["terms"], 0, -1))

    def _terms_at(self, start: int) -> Posted:
        """Terms number 0 stand for none. A new utility is not bound by the old one's."""
        none = self._posted[0]
        found = next((each for each in self._newest_first() if each.first_start <= start), none)
        return found if found.utility == self.utility() else none

    def _check_timing(self, new: Posted) -> None:
        # One member can force a period for answers and one for challenges. The rest is for work.
        require(2 * new.lead_seconds >= 5 * new.challenge_seconds, "terms: lead too short")
        # A cap holds for each window, so more windows would be a way around it.
        least = min(self._posted[new.number - 1].seconds, limits.SHORT_WINDOW_SECONDS)
        require(new.seconds >= least, "terms: windows too short")
        # Bidding must not have begun for the first new window, nor for any that it displaces.
        first_start = new.first_start
        for place, terms in enumerate(self._newest_first()):
            notice = terms.lead_seconds + terms.bidding_seconds
            first = max(first_start, terms.first_start)
            require(self.host.timestamp + notice < first, "terms: bidding has begun")
            if place and terms.first_start <= first_start:
                break

    def _keep_clock(self, number: int, clock: list[Row]) -> None:
        in_order = is_ascending([since for since, _ in clock], limits.MAX_START + 1)
        require(in_order and all(abs(by) < DAY_SECONDS for _, by in clock), "terms: bad clock")
        for place, (since, offset) in enumerate(clock):
            shift = self._shifts[number, place]
            shift.is_set, shift.since, shift.offset = True, since, offset

    def _keep_members(self, terms: Posted, words: list[int]) -> None:
        members, last = list(map(Member.read, words)), 0
        for word, member in zip(words, members, strict=True):
            require(member.account > last, "terms: members out of order")
            in_zones = member.buy_zone < terms.buy_zones and member.sell_zone < terms.sell_zones
            require(in_zones and word == member.word(), "terms: bad member")
            last = member.account
        terms.members, terms.members_hash = len(words), fingerprint(words)
        self._keep_zones(("terms", terms.number), [member.sell_zone for member in members])

    def _keep_tables(
        self, number: int, schedule: Schedule, minutes: list[int], tables: list[int]
    ) -> None:
        size, prices = schedule.table_words, schedule.buy_zones + schedule.sell_zones
        require(0 < len(tables) == size * len(minutes), "terms: tables do not fit")
        require(is_ascending(minutes, DAY_MINUTES), "terms: bad minutes")
        for place, bounds in enumerate(pairwise([*minutes, *minutes[:1]])):
            table, period = tables[place * size : (place + 1) * size], self._periods[number, place]
            require(all(word < 2**40 for word in table[:prices]), "terms: price out of range")
            period.from_minute, period.to_minute = bounds
            period.table_hash = fingerprint(table) >> 22

    def _scheduled(self, start: int) -> Posted:
        """The terms of a window that is on the schedule, and has been neither traded nor opened."""
        terms = self._terms_at(start)
        is_timed = terms.number > 0 and (start - terms.first_start) % terms.seconds == 0
        require(is_timed and start <= limits.MAX_START, "schedule: no such window")
        require(self._starts[start] == 0, "schedule: window is taken")
        return terms

    def _sheet(
        self, terms: Posted, start: int, place: int, members: list[int], table: list[int]
    ) -> Sheet:
        shifts = takewhile(lambda s: s.is_set, (self._shifts[terms.number, n] for n in count()))
        minute = local_minute(start, ((shift.since, shift.offset) for shift in shifts))
        period = self._periods[terms.number, place]
        require(fingerprint(members) == terms.members_hash, "schedule: not the members")
        require(fingerprint(table) >> 22 == period.table_hash, "schedule: not the table")
        require(period.holds_at(minute), "schedule: table not in force")
        read = Table.read(table, terms.buy_zones, terms.sell_zones)
        return Sheet(terms, start, minute, list(map(Member.read, members)), read)
