# pragma version 0.4.3
"""
@title Seating
@notice A sealed bid needs time for a challenge, which one call cannot give. So a
        member may have a scheduled window opened as a paged one, in which the
        market itself seats every standing order.
"""

import accounts
import bidding
import checks
import reasons
import seats
import sizes
import steps as stepping
import windows
from v2 import bounds
from v2 import delivery
from v2 import funds
from v2 import keys
from v2 import orders
from v2 import placing
from v2 import terms as standing
from v2 import zones as zoning

uses: accounts
uses: delivery
uses: funds
uses: keys
uses: orders
uses: placing
uses: seats
uses: standing
uses: windows
uses: zoning

OPEN_SCHEDULED: constant(bytes32) = keccak256(
    "OpenScheduled(uint256 start,uint256 nonce,uint256 expiry)"
)


@external
def open_scheduled(start: uint256):
    """
    @notice Open a scheduled window for pages. `seat_members` then lists it.
    """
    account: address = keys._act(abi_encode(OPEN_SCHEDULED, start))
    brief: standing.Brief = standing._scheduled(start)
    checks.require(
        accounts.words[account] >> 248 == accounts.ACTIVE or account == brief.utility,
        reasons.OPEN_NOT_A_MEMBER,
    )
    posted: standing.Posted = standing.posted[brief.number]
    closes_at: uint256 = block.timestamp + posted.bidding_seconds
    if not delivery.rehearsal:
        checks.require(closes_at + brief.lead_seconds >= start, reasons.OPEN_BIDDING_HAS_NOT_BEGUN)
        closes_at = start - brief.lead_seconds
    terms: windows.Terms = windows.Terms(
        start=start,
        seconds=convert(brief.seconds, int256),
        closes_at=closes_at,
        step_seconds=posted.step_seconds,
        challenge_seconds=posted.challenge_seconds,
        reading_seconds=0,
        shortfall_price=0,
        surplus_price=0,
        buyers=posted.members,
        sellers=posted.members,
        oracle_approves=brief.oracle_approves,
    )
    window: uint256 = delivery._open(
        brief.utility, terms, posted.network_hash, convert(brief.number, bytes32)
    )
    delivery.spans[window] |= brief.number << delivery.TERMS_SHIFT
    zones: DynArray[uint256, sizes.MAX_SELLERS] = zoning._zones(
        zoning.OF_TERMS | brief.number, posted.members
    )
    zoning._keep(window, zones)
    log zoning.Ruled(window=window, ties=posted.ties, seller_zones=zones)


@external
def seat_members(
    window: uint256,
    period: uint256,
    members: DynArray[uint256, bounds.MAX_MEMBERS],
    table: DynArray[uint256, bounds.TABLE_WORDS],
):
    """
    @notice List the next page of a scheduled window, and place its members' bids. Anyone may.
    """
    terms: standing.Brief = standing._brief(delivery._terms(window))
    checks.require(
        terms.number > 0 and windows.progress[window].phase == windows.LISTING,
        reasons.SEAT_NOTHING_TO_LIST,
    )
    start: uint256 = windows.terms[window].start
    minute: uint256 = standing._minute(
        terms.number, start, period, keccak256(abi_encode(members)), keccak256(abi_encode(table))
    )
    moment: orders.Moment = orders.Moment(
        start=start, minute=minute, seconds=terms.seconds, utility=terms.utility
    )
    first: uint256 = windows.progress[window].cursor
    end: uint256 = min(first + sizes.PAGE_SEATS, 2 * len(members))
    columns: uint256 = zoning._columns(window)

    offers: DynArray[seats.Offer, sizes.PAGE_SEATS] = []
    tariffs: DynArray[uint256, sizes.PAGE_TARIFF_WORDS] = []
    to: uint256 = 0
    for number: uint256 in range(first, end, bound=sizes.PAGE_SEATS):
        member: uint256 = members[number % len(members)]
        if number >= len(members):
            zone: uint256 = unsafe_add(terms.buy_zones, (member >> 168) & 255)
            offers.append(self._offer(member, True, table[zone]))
            continue
        offers.append(self._offer(member, False, table[(member >> 160) & 255]))
        at: uint256 = unsafe_add(terms.buy_zones, terms.sell_zones) << 3
        at = unsafe_add(at, unsafe_mul((member >> 160) & 255, terms.sell_zones))
        for _: uint256 in range(columns, bound=bounds.MAX_ZONES):
            if to & 7 == 0:
                tariffs.append(0)
            listed: uint256 = (table[at >> 3] >> ((at & 7) << 5)) & (2**32 - 1)
            tariffs[to >> 3] |= listed << ((to & 7) << 5)
            at = unsafe_add(at, 1)
            to = unsafe_add(to, 1)
    zoning._list_page(window, first, offers, tariffs)

    for number: uint256 in range(first, end, bound=sizes.PAGE_SEATS):
        member: uint256 = members[number % len(members)]
        buy_price: uint256 = table[(member >> 160) & 255]
        sell_price: uint256 = table[unsafe_add(terms.buy_zones, (member >> 168) & 255)]
        live: uint256[4] = orders._live(member, buy_price, sell_price, moment)
        if live[0] != 0 and (live[1] & orders.SELLING == 0) == (number < len(members)):
            self._place(window, live, terms.utility)
    if windows._turn_page(window, end):
        windows._advance(window, windows.BIDDING)


@pure
def _offer(member: uint256, selling: bool, biased: uint256) -> seats.Offer:
    """
    @notice A seat needs a price, so one in a closed zone gets the worst there is.
    """
    price: int256 = seats._price(biased)
    if biased == 0:
        price = -sizes.MAX_PRICE if selling else sizes.MAX_PRICE
    return seats.Offer(
        trader=standing._account(member),
        utility_price=price,
        full=selling and member & standing.FULL != 0,
    )


def _place(window: uint256, live: uint256[4], utility: address):
    trader: address = standing._account(live[0])
    if seats.words[window][trader] >> seats.STATE_SHIFT > seats.EMPTY:
        return
    selling: bool = live[1] & orders.SELLING != 0
    width: uint256 = (live[1] & (2**32 - 1)) << 160
    own: int256 = 0
    utilitys: int256 = 0
    own, utilitys = seats._locks(
        (seats.SELLING if selling else 0) | live[0] >> 184 << 192 | width,
        windows.terms[window].seconds,
    )
    if convert(utilitys, uint256) > accounts._free(utility):
        return
    funds._repay_from_free(trader, utility)
    accounts._move(trader, 0, unsafe_sub(0, own))
    accounts._move(utility, 0, unsafe_sub(0, utilitys))

    words: DynArray[int256, sizes.MAX_STEPS] = []
    for field: uint256 in range(
        1, unsafe_add((live[1] >> 64) & 15, 1), bound=bounds.MAX_ORDER_STEPS
    ):
        step: uint256 = (live[1 + field // 3] >> unsafe_mul(field % 3, 72)) & (2**72 - 1)
        words.append(unsafe_sub(convert(step, int256), 2**71))
    min_w: uint256 = (live[1] >> 32) & (2**32 - 1)
    word: uint256 = placing._seat_on(window, trader, selling) | width
    seats._set_state(window, trader, word | seats._digest(min_w, stepping._hash(words)), seats.OPEN)
    log bidding.OpenBid(window=window, trader=trader, selling=selling, min_w=min_w, steps=words)
