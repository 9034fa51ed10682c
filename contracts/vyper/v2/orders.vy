# pragma version 0.4.3
"""
@title Orders
@notice Standing orders and one-off bids for scheduled windows, and each account's
        cap. They lock nothing. One that its account could not honour sits out.
"""

import accounts
import checks
import reasons
import sizes
import steps as stepping
from v2 import bounds
from v2 import delivery
from v2 import keys
from v2 import terms as standing
from v2 import typed

uses: accounts
uses: delivery
uses: keys
uses: standing


struct Rule:
    from_minute: uint256
    selling: bool
    min_w: uint256
    steps: DynArray[stepping.Step, bounds.MAX_ORDER_STEPS]


# What it takes of a window to find its bids.
struct Moment:
    start: uint256
    minute: uint256
    seconds: uint256
    utility: address


event OrderSet:
    account: indexed(address)
    rules: DynArray[Rule, bounds.MAX_RULES]
    expires_at: uint256
    cap: uint256


event CapSet:
    account: indexed(address)
    cap: uint256


event BidOnce:
    account: indexed(address)
    start: uint256
    selling: bool
    min_w: uint256
    steps: DynArray[stepping.Step, bounds.MAX_ORDER_STEPS]


RULE: constant(bytes32) = keccak256(
    "Rule(uint256 from_minute,bool selling,uint256 min_w,Step[] steps)"
    "Step(uint256 power_w,int256 price)"
)
SET_ORDER: constant(bytes32) = keccak256(
    "SetOrder(Rule[] rules,uint256 expires_at,uint256 cap,uint256 nonce,uint256 expiry)"
    "Rule(uint256 from_minute,bool selling,uint256 min_w,Step[] steps)"
    "Step(uint256 power_w,int256 price)"
)
SET_CAP: constant(bytes32) = keccak256("SetCap(uint256 cap,uint256 nonce,uint256 expiry)")
BID_ONCE: constant(bytes32) = keccak256(
    "BidOnce(uint256 start,bool selling,uint256 min_w,Step[] steps,uint256 nonce,uint256 expiry)"
    "Step(uint256 power_w,int256 price)"
)

# A bid is fields of 72 bits, three to a word, lowest first. The first is
# selling (4) | number of steps (4) | min_w (32) | max_w (32)
# and each of the others a step: biased price (40) | watts (32)
SELLING: constant(uint256) = 2**68
# Reading a word costs every window 2,100 gas. So a bid of three to five steps, under
# 2**20 W in all and at prices from 0 to 2**22 - 1, is stored in one word, not two:
# 1 | 0 | five steps of price (22) | watts (20) | selling (1) | steps (3) | min_w (20) | max_w (20)
NARROW: constant(uint256) = 2**255
NARROW_W: constant(uint256) = 2**20 - 1
NARROW_PRICE: constant(uint256) = 2**22 - 1
# A bid's place holds 160 bits of its account, and then a rule's number or ONCE | start.
ONCE: constant(uint256) = 2**40

# each rule's minute plus one (12 x 11) | last one-off start (37) | expiry (37) | cap (48)
heads: HashMap[address, uint256]
bids: HashMap[uint256, uint256[3]]


@external
def set_order(rules: DynArray[Rule, bounds.MAX_RULES], expires_at: uint256, cap: uint256):
    """
    @notice Replace the standing order, for windows that start before `expires_at`.
    """
    hashes: DynArray[bytes32, sizes.MAX_STEPS] = []
    for rule: Rule in rules:
        steps: bytes32 = typed._steps(rule.steps)
        hashes.append(
            keccak256(abi_encode(RULE, rule.from_minute, rule.selling, rule.min_w, steps))
        )
    account: address = keys._act(abi_encode(SET_ORDER, typed._list(hashes), expires_at, cap))
    self._set_cap(account, cap)
    checks.require(expires_at <= bounds.MAX_START, reasons.ORDER_BAD_EXPIRY)
    minutes: uint256 = 0
    following: uint256 = bounds.DAY_MINUTES
    for back: uint256 in range(len(rules), bound=bounds.MAX_RULES):
        minute: uint256 = rules[len(rules) - 1 - back].from_minute
        checks.require(minute < following, reasons.ORDER_BAD_MINUTES)
        minutes = minutes << 11 | unsafe_add(minute, 1)
        following = minute
    for place: uint256 in range(len(rules), bound=bounds.MAX_RULES):
        self._keep(account, place, rules[place].selling, rules[place].min_w, rules[place].steps)
    kept: uint256 = self.heads[account] & (bounds.MAX_START << 85 | bounds.MAX_CAP)
    self.heads[account] = minutes << 122 | expires_at << 48 | kept
    log OrderSet(account=account, rules=rules, expires_at=expires_at, cap=cap)


@external
def set_cap(cap: uint256):
    """
    @notice Set the most that any one window may cost, for all later bids and the standing order.
    """
    account: address = keys._act(abi_encode(SET_CAP, cap))
    self._set_cap(account, cap)
    log CapSet(account=account, cap=cap)


@external
def bid_once(
    start: uint256,
    selling: bool,
    min_w: uint256,
    steps: DynArray[stepping.Step, bounds.MAX_ORDER_STEPS],
):
    """
    @notice Bid in one scheduled window in place of the standing order. With no steps, sit it out.
    """
    account: address = keys._act(abi_encode(BID_ONCE, start, selling, min_w, typed._steps(steps)))
    terms: standing.Brief = standing._scheduled(start)
    head: uint256 = self.heads[account]
    if not delivery.rehearsal:
        earliest: uint256 = block.timestamp + terms.lead_seconds
        checks.require(earliest < start, reasons.ORDER_BIDDING_HAS_CLOSED)
        # Until bidding begins, the window's prices and length may still change.
        checks.require(
            earliest + standing.posted[terms.number].bidding_seconds >= start
            or head & bounds.MAX_CAP != 0
            or len(steps) == 0,
            reasons.ORDER_TOO_EARLY_WITHOUT_A_CAP,
        )
    self._keep(account, ONCE | start, selling, min_w, steps)
    if start > (head >> 85) & bounds.MAX_START:
        self.heads[account] = head & ~(bounds.MAX_START << 85) | start << 85
    keys._note_time(account)
    log BidOnce(account=account, start=start, selling=selling, min_w=min_w, steps=steps)


@external
@view
def order(account: address) -> (uint256, uint256):
    """
    @return When the standing order expires, and the cap, which is 0 until one is set.
    """
    head: uint256 = self.heads[account]
    return (head >> 48) & bounds.MAX_START, head & bounds.MAX_CAP


def _set_cap(account: address, cap: uint256):
    checks.require(cap > 0 and cap <= bounds.MAX_CAP, reasons.ORDER_BAD_CAP)
    self.heads[account] = self.heads[account] >> 48 << 48 | cap
    keys._note_time(account)


def _keep(
    account: address,
    key: uint256,
    selling: bool,
    min_w: uint256,
    steps: DynArray[stepping.Step, bounds.MAX_ORDER_STEPS],
):
    place: uint256 = convert(account, uint256) << 48 | key
    if len(steps) == 0:
        # Not zero, which says that there is no one-off bid.
        self.bids[place][0] = SELLING
        return
    packed: DynArray[int256, sizes.MAX_STEPS] = []
    max_w: uint256 = 0
    packed, max_w = stepping._pack(steps)
    word: uint256 = accounts.words[account]
    checks.require(word >> 248 == accounts.ACTIVE, reasons.ORDER_NOT_AN_ACTIVE_TRADER)
    checks.require(max_w <= (word >> 192) & (2**32 - 1), reasons.ORDER_OVER_THE_LIMIT)
    checks.require(min_w <= max_w, reasons.ORDER_MINIMUM_ABOVE_MAXIMUM)

    words: uint256[3] = [(SELLING if selling else 0) | len(steps) << 64 | min_w << 32 | max_w, 0, 0]
    narrow: uint256 = NARROW | (words[0] >> 68) << 43 | len(steps) << 40 | min_w << 20 | max_w
    is_narrow: bool = len(steps) in [3, 4, 5] and max_w <= NARROW_W
    field: uint256 = 0
    for step: int256 in packed:
        is_narrow = is_narrow and step >> 54 == 0
        if is_narrow:
            bits: uint256 = convert(step, uint256)
            narrow |= (bits >> 32 << 20 | bits & NARROW_W) << 44 + 42 * field
        field = unsafe_add(field, 1)
        words[field // 3] |= convert(unsafe_add(step, 2**71), uint256) << unsafe_mul(
            field % 3, 72
        )
    if is_narrow:
        self.bids[place][0] = narrow
        return
    for at: uint256 in range(unsafe_add(field // 3, 1), bound=3):
        self.bids[place][at] = words[at]


@view
def _live(member: uint256, buy_price: uint256, sell_price: uint256, moment: Moment) -> uint256[4]:
    """
    @notice The member's bid, if it has one and could pay for its worst outcome.
    @param buy_price The utility's, biased; 0 in a closed zone. `sell_price` likewise.
    @return The words of a live bid, and then zeros.
    """
    owner: address = convert(member & standing.ACCOUNT_MASK, address)
    head: uint256 = self.heads[owner]
    place: uint256 = convert(owner, uint256) << 48
    if (
        moment.start <= (head >> 85) & bounds.MAX_START
        and self.bids[place | ONCE | moment.start][0] != 0
    ):
        place |= ONCE | moment.start
    elif moment.start >= (head >> 48) & bounds.MAX_START or head >> 122 == 0:
        return empty(uint256[4])
    elif head >> 133 != 0:
        place |= self._rule_at(head >> 122, moment.minute)

    bid: uint256 = self.bids[place][0]
    second: uint256 = 0
    if bid >= NARROW:
        second = (
            (bid >> 128) & NARROW_W
            | (bid >> 116) & NARROW_PRICE << 32
            | (bid >> 98) & NARROW_W << 72
            | (bid >> 86) & NARROW_PRICE << 104
            | (bid >> 68) & NARROW_W << 144
            | (bid >> 56) & NARROW_PRICE << 176
            | (2**215 + 2**143 + 2**71) >> unsafe_mul(unsafe_sub(5, (bid >> 40) & 7), 72)
        )
        bid = (
            bid & NARROW_W
            | (bid << 12) & NARROW_W << 32
            | (bid << 24) & 7 << 64
            | (bid << 25) & SELLING
            | (bid << 28) & NARROW_W << 72
            | (bid << 40) & NARROW_PRICE << 104
            | (bid << 58) & NARROW_W << 144
            | (bid << 70) & NARROW_PRICE << 176
            | 2**215 + 2**143
        )
    elif (bid >> 64) & 15 > 2:
        second = self.bids[place][1]
    max_w: uint256 = bid & (2**32 - 1)
    price: uint256 = buy_price if bid & SELLING == 0 else sell_price
    if unsafe_mul(max_w, price) == 0:
        return empty(uint256[4])
    account: uint256 = accounts.words[owner]
    paid: uint256 = unsafe_sub(max(price, 2**39), 2**39 if bid & SELLING == 0 else price)
    cost: uint256 = unsafe_div(
        unsafe_add(unsafe_mul(unsafe_mul(max_w, paid), moment.seconds), 3_599_999), 3_600_000
    )
    if cost > head & bounds.MAX_CAP and head & bounds.MAX_CAP != 0:
        return empty(uint256[4])
    if account >> 224 != accounts.ACTIVE << 24:
        debt: uint256 = accounts.debts[owner][moment.utility]
        if account >> 224 != accounts.ACTIVE << 24 | 1 or debt == 0:
            return empty(uint256[4])
        cost += debt
    if cost > account & accounts.FUNDS_MASK or max_w > (account >> 192) & (2**32 - 1):
        return empty(uint256[4])
    return [price << 184 | member, bid, second, self.bids[place][2] if (bid >> 64) & 15 > 5 else 0]


@pure
def _rule_at(minutes: uint256, minute: uint256) -> uint256:
    # Before the day's first rule, the last one holds.
    is_early: bool = minutes & 2047 > unsafe_add(minute, 1)
    later: uint256 = minutes
    for rule: uint256 in range(bounds.MAX_RULES):
        later >>= 11
        if later == 0 or later & 2047 > unsafe_add(minute, 1) and not is_early:
            return rule
    raise
