# pragma version 0.4.3
"""
@title Standing terms
@notice When windows fall, who is in which zone, and the day's tables. Storage
        keeps hashes of the members and of each table. Whoever needs them sends
        them again. `contracts/scheduled.py` describes their words.
"""

import checks
import reasons
import register
import sizes
import windows
from v2 import bounds
from v2 import delivery
from v2 import zones as zoning

uses: delivery
uses: register
uses: windows
uses: zoning


struct Schedule:
    first_start: uint256
    seconds: uint256
    lead_seconds: uint256
    bidding_seconds: uint256
    step_seconds: uint256
    challenge_seconds: uint256
    buy_zones: uint256
    sell_zones: uint256
    ties: uint256
    oracle_approves: bool


struct Shift:
    since: uint256
    utc_offset: int256


# What every window needs of its terms. It is stored as one word, with the utility.
struct Brief:
    number: uint256
    utility: address
    oracle_approves: bool
    sell_zones: uint256
    buy_zones: uint256
    lead_seconds: uint256
    seconds: uint256
    first_start: uint256


struct Posted:
    # utility (160) | oracle approves (1) | sell zones (8) | buy zones (8) | lead (17) |
    # seconds (17) | first start (40), from bit 0
    brief: uint256
    bidding_seconds: uint256
    step_seconds: uint256
    challenge_seconds: uint256
    ties: uint256
    members: uint256
    members_hash: bytes32
    network_hash: bytes32
    posted_block: uint256


event TermsPosted:
    terms: indexed(uint256)
    utility: address
    schedule: Schedule
    network_hash: bytes32
    clock: DynArray[Shift, bounds.MAX_SHIFTS]
    members: DynArray[uint256, bounds.MAX_MEMBERS]
    minutes: DynArray[uint256, bounds.MAX_TABLES]
    tables: DynArray[uint256, bounds.TABLES_WORDS]


ACCOUNT_MASK: constant(uint256) = 2**160 - 1
FULL: constant(uint256) = 2**176

count: uint256
posted: HashMap[uint256, Posted]
# since (40) | offset plus a day (32)
shifts: HashMap[uint256, HashMap[uint256, uint256]]
# the table's hash (234) | its last minute, counted from its first (11) | first minute (11)
periods: HashMap[uint256, HashMap[uint256, uint256]]


@external
def post_terms(
    schedule: Schedule,
    network_hash: bytes32,
    clock: DynArray[Shift, bounds.MAX_SHIFTS],
    members: DynArray[uint256, bounds.MAX_MEMBERS],
    minutes: DynArray[uint256, bounds.MAX_TABLES],
    tables: DynArray[uint256, bounds.TABLES_WORDS],
):
    """
    @notice Replace all earlier terms from `first_start` on.
    @param minutes The local minute from which each table holds.
    """
    checks.require(msg.sender == register.utility, reasons.TERMS_NOT_THE_UTILITY)
    self._check_schedule(schedule)
    number: uint256 = unsafe_add(self.count, 1)
    self.count = number
    self.posted[number] = Posted(
        brief=self._packed(schedule),
        bidding_seconds=schedule.bidding_seconds,
        step_seconds=schedule.step_seconds,
        challenge_seconds=schedule.challenge_seconds,
        ties=schedule.ties,
        members=len(members),
        members_hash=keccak256(abi_encode(members)),
        network_hash=network_hash,
        posted_block=block.number,
    )
    if not delivery.rehearsal:
        self._check_timing(schedule)
    self._keep_clock(number, clock)
    self._keep_members(number, schedule, members)

    prices: uint256 = schedule.buy_zones + schedule.sell_zones
    size: uint256 = prices + (schedule.buy_zones * schedule.sell_zones + 7) // 8
    checks.require(
        len(tables) > 0 and len(tables) == size * len(minutes), reasons.TERMS_TABLES_DO_NOT_FIT
    )
    following: uint256 = bounds.DAY_MINUTES
    for back: uint256 in range(len(minutes), bound=bounds.MAX_TABLES):
        minute: uint256 = minutes[len(minutes) - 1 - back]
        checks.require(minute < following, reasons.TERMS_BAD_MINUTES)
        following = minute
    for place: uint256 in range(len(minutes), bound=bounds.MAX_TABLES):
        table: DynArray[uint256, bounds.TABLE_WORDS] = []
        for at: uint256 in range(size, bound=bounds.TABLE_WORDS):
            table.append(tables[place * size + at])
            checks.require(at >= prices or table[at] < 2**40, reasons.TERMS_PRICE_OUT_OF_RANGE)
        last: uint256 = minutes[(place + 1) % len(minutes)] + bounds.DAY_MINUTES - 1
        self.periods[number][place] = (
            convert(keccak256(abi_encode(table)), uint256) >> 22 << 22
            | ((last - minutes[place]) % bounds.DAY_MINUTES) << 11
            | minutes[place]
        )
    log TermsPosted(
        terms=number,
        utility=msg.sender,
        schedule=schedule,
        network_hash=network_hash,
        clock=clock,
        members=members,
        minutes=minutes,
        tables=tables,
    )


@external
@view
def terms_at(start: uint256) -> (uint256, uint256):
    """
    @return The number of the terms in force and the block of their event, or zeros.
    """
    number: uint256 = self._at(start).number
    return number, self.posted[number].posted_block


@pure
def _check_schedule(given: Schedule):
    checks.require(
        given.first_start <= bounds.MAX_START
        and unsafe_sub(given.seconds, 1) < sizes.MAX_WINDOW_SECONDS,
        reasons.TERMS_BAD_START_OR_LENGTH,
    )
    checks.require(
        min(given.lead_seconds, given.bidding_seconds) > 0
        and max(given.lead_seconds, given.bidding_seconds) <= bounds.DAY_SECONDS
        and max(given.step_seconds, given.challenge_seconds) <= sizes.MAX_WAIT_SECONDS,
        reasons.TERMS_BAD_PERIOD,
    )
    checks.require(
        min(given.buy_zones, given.sell_zones) > 0
        and max(given.buy_zones, given.sell_zones) <= bounds.MAX_ZONES,
        reasons.TERMS_BAD_NUMBER_OF_ZONES,
    )


@view
def _check_timing(new: Schedule):
    # One member can force a period for answers and one for challenges. The rest is for work.
    checks.require(2 * new.lead_seconds >= 5 * new.challenge_seconds, reasons.TERMS_LEAD_TOO_SHORT)
    # A cap holds for each window, so more windows would be a way around it.
    least: uint256 = min(self._brief(self.count - 1).seconds, bounds.SHORT_WINDOW_SECONDS)
    checks.require(new.seconds >= least, reasons.TERMS_WINDOWS_TOO_SHORT)
    # Bidding must not have begun for the first new window, nor for any that it displaces.
    first_start: uint256 = new.first_start
    for back: uint256 in range(self.count, bound=2**40):
        terms: Brief = self._brief(self.count - back)
        notice: uint256 = terms.lead_seconds + self.posted[terms.number].bidding_seconds
        checks.require(
            block.timestamp + notice < max(first_start, terms.first_start),
            reasons.TERMS_BIDDING_HAS_BEGUN,
        )
        if back > 0 and terms.first_start <= first_start:
            break


def _keep_clock(number: uint256, clock: DynArray[Shift, bounds.MAX_SHIFTS]):
    first: uint256 = 0
    for place: uint256 in range(len(clock), bound=bounds.MAX_SHIFTS):
        change: Shift = clock[place]
        checks.require(
            change.since >= first
            and change.since <= bounds.MAX_START
            and change.utc_offset > -86_400
            and change.utc_offset < 86_400,
            reasons.TERMS_BAD_CLOCK,
        )
        self.shifts[number][place] = change.since << 32 | convert(
            change.utc_offset + 86_400, uint256
        )
        first = unsafe_add(change.since, 1)


def _keep_members(
    number: uint256, schedule: Schedule, members: DynArray[uint256, bounds.MAX_MEMBERS]
):
    zones: DynArray[uint256, sizes.MAX_SELLERS] = []
    last: uint256 = 0
    for member: uint256 in members:
        checks.require(member & ACCOUNT_MASK > last, reasons.TERMS_MEMBERS_OUT_OF_ORDER)
        checks.require(
            (member >> 160) & 255 < schedule.buy_zones
            and (member >> 168) & 255 < schedule.sell_zones
            and member < 2 * FULL,
            reasons.TERMS_BAD_MEMBER,
        )
        last = member & ACCOUNT_MASK
        zones.append((member >> 168) & 255)
    zoning._keep(zoning.OF_TERMS | number, zones)


@view
def _packed(given: Schedule) -> uint256:
    word: uint256 = convert(msg.sender, uint256) << 1 | convert(given.oracle_approves, uint256)
    word = (word << 8 | given.sell_zones) << 8 | given.buy_zones
    return ((word << 17 | given.lead_seconds) << 17 | given.seconds) << 40 | given.first_start


@view
def _brief(number: uint256) -> Brief:
    word: uint256 = self.posted[number].brief
    return Brief(
        number=number,
        utility=convert(word >> 91, address),
        oracle_approves=(word >> 90) & 1 == 1,
        sell_zones=(word >> 82) & 255,
        buy_zones=(word >> 74) & 255,
        lead_seconds=(word >> 57) & (2**17 - 1),
        seconds=(word >> 40) & (2**17 - 1),
        first_start=word & (2**40 - 1),
    )


@view
def _at(start: uint256) -> Brief:
    """
    @notice Terms number 0 stand for none. A new utility is not bound by the old one's.
    """
    number: uint256 = self.count
    for _: uint256 in range(2**40):
        # This also holds for number 0.
        if self.posted[number].brief & (2**40 - 1) <= start:
            break
        number = unsafe_sub(number, 1)
    terms: Brief = self._brief(number)
    if terms.utility != register.utility:
        return empty(Brief)
    return terms


@view
def _scheduled(start: uint256) -> Brief:
    """
    @return The terms of a window that is on the schedule, and has been neither traded nor opened.
    """
    terms: Brief = self._at(start)
    checks.require(
        terms.number > 0
        and unsafe_sub(start, terms.first_start) % terms.seconds == 0
        and start <= bounds.MAX_START,
        reasons.SCHEDULE_NO_SUCH_WINDOW,
    )
    checks.require(windows.window_at[start] == 0, reasons.SCHEDULE_WINDOW_IS_TAKEN)
    return terms


@view
def _minute(
    number: uint256, start: uint256, period: uint256, members_hash: bytes32, table_hash: bytes32
) -> uint256:
    """
    @notice Check that these members and this table are the ones in force.
    @return The local minute of the day at `start`.
    """
    offset: uint256 = 0
    for place: uint256 in range(bounds.MAX_SHIFTS):
        change: uint256 = self.shifts[number][place]
        if change == 0 or change >> 32 > start:
            break
        offset = change & (2**32 - 1)
    minute: uint256 = unsafe_add(start, offset) % bounds.DAY_SECONDS // 60
    word: uint256 = self.periods[number][period]
    checks.require(
        members_hash == self.posted[number].members_hash, reasons.SCHEDULE_NOT_THE_MEMBERS
    )
    checks.require(convert(table_hash, uint256) >> 22 == word >> 22, reasons.SCHEDULE_NOT_THE_TABLE)
    since: uint256 = unsafe_sub(unsafe_add(minute, bounds.DAY_MINUTES), word & 2047)
    checks.require(
        since % bounds.DAY_MINUTES <= (word >> 11) & 2047, reasons.SCHEDULE_TABLE_NOT_IN_FORCE
    )
    return minute


@pure
def _account(member: uint256) -> address:
    return convert(member & ACCOUNT_MASK, address)
