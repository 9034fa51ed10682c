# pragma version 0.4.3
"""
@title Trading
@notice One call proves, approves and pays a scheduled window whose bids are all
        open. The market finds the bids itself, and holds them to the conditions
        of `clear` and `approve`. `contracts/scheduled.py` describes the words.
"""

import accounts
import book as books
import checks
import money
import reasons
import register
import seats
import sizes
from v2 import bounds
from v2 import delivery
from v2 import funds
from v2 import keys
from v2 import orders
from v2 import proving
from v2 import terms as standing

uses: accounts
uses: delivery
uses: funds
uses: keys
uses: orders
uses: register
uses: standing


event Traded:
    window: indexed(uint256)
    terms: uint256
    start: uint256
    period: uint256
    utility: address
    oracle: address
    bids: DynArray[uint256, bounds.BIDS_WORDS]
    results: DynArray[uint256, bounds.MAX_MEMBERS]
    trades: DynArray[uint256, bounds.MAX_MEMBERS]
    report: Bytes[sizes.REPORT_BYTES]


WATTS: constant(uint256) = 2**32 - 1
PRICE: constant(uint256) = 2**40 - 1
PRICE_BIAS: constant(uint256) = 2**39
# A seat is the first word of a live bid, with its minimum (32) on top, and this:
SELLING: constant(uint256) = 2**177


@external
def trade(
    start: uint256,
    period: uint256,
    members: DynArray[uint256, bounds.MAX_MEMBERS],
    table: DynArray[uint256, bounds.TABLE_WORDS],
    left_out: uint256,
    claims: DynArray[uint256, bounds.MAX_MEMBERS],
    trades: DynArray[uint256, bounds.MAX_MEMBERS],
    report: Bytes[sizes.REPORT_BYTES],
):
    """
    @notice Settle a window, with a claim for each of `live_bids`.
    @dev Every member pays for each line of this in every window. So it is one
         function, whose arrays are never copied, and it calls little.
    """
    terms: standing.Brief = standing._scheduled(start)
    minute: uint256 = standing._minute(
        terms.number, start, period, keccak256(abi_encode(members)), keccak256(abi_encode(table))
    )
    window: uint256 = self._begin(terms, start)
    moment: orders.Moment = orders.Moment(
        start=start, minute=minute, seconds=terms.seconds, utility=terms.utility
    )

    # Each bid on its own. Sellers' prices count down from ABSENT, so that 0 is nobody.
    highest: uint256[bounds.MAX_ZONES] = empty(uint256[bounds.MAX_ZONES])
    cheapest: uint256[bounds.MAX_ZONES] = empty(uint256[bounds.MAX_ZONES])
    seated: uint256[bounds.MAX_MEMBERS] = empty(uint256[bounds.MAX_MEMBERS])
    bids: DynArray[uint256, bounds.BIDS_WORDS] = []
    count: uint256 = 0
    late: uint256 = left_out
    for member: uint256 in members:
        if late != 0:
            is_left_out: bool = late & 1 == 1
            late >>= 1
            if is_left_out:
                self._check_late(member, terms.lead_seconds, start)
                continue
        live: uint256[4] = orders._live(
            member,
            table[(member >> 160) & 255],
            table[unsafe_add(terms.buy_zones, (member >> 168) & 255)],
            moment,
        )
        if live[0] == 0:
            continue
        if count == len(claims):
            checks.refuse(reasons.TRADE_TOO_FEW_CLAIMS)
        price: uint256 = self._check_claim(live, claims[count])
        seat: uint256 = live[1] >> 32 << 224 | live[0]
        if live[1] & orders.SELLING == 0:
            highest[(member >> 160) & 255] = max(highest[(member >> 160) & 255], price)
        else:
            seat |= SELLING
            zone: uint256 = (member >> 168) & 255
            cheapest[zone] = max(cheapest[zone], unsafe_sub(books.ABSENT, price))
        seated[count] = seat
        count = unsafe_add(count, 1)
        bids.append(live[0])
        bids.append(live[1])
        if live[2] != 0:
            bids.append(live[2])
            if live[3] != 0:
                bids.append(live[3])
    checks.require(count == len(claims), reasons.TRADE_TOO_MANY_CLAIMS)

    # Each zone's dearest buyer against each one's cheapest seller. A listed tariff
    # carries an added one, so that of a barred pair wraps around, beyond any gap.
    first_tariff: uint256 = unsafe_add(terms.buy_zones, terms.sell_zones) << 8
    for column: uint256 in range(terms.sell_zones, bound=bounds.MAX_ZONES):
        low: uint256 = unsafe_sub(books.ABSENT, cheapest[column])
        bit: uint256 = unsafe_add(first_tariff, column << 5)
        for row: uint256 in range(terms.buy_zones, bound=bounds.MAX_ZONES):
            if highest[row] > unsafe_add(
                low, unsafe_sub((table[bit >> 8] >> (bit & 255)) & WATTS, 1) & (2**64 - 1)
            ):
                checks.refuse(reasons.CLEAR_GAP_ABOVE_TARIFF)
            bit = unsafe_add(bit, terms.sell_zones << 5)

    # With peers: the size of a bid's payments (128) | watts approved (64) | watts cleared (64)
    sums: uint256[bounds.MAX_MEMBERS] = empty(uint256[bounds.MAX_MEMBERS])
    last: uint256 = 0
    for deal: uint256 in trades:
        buyer: uint256 = deal >> 80
        seller: uint256 = (deal >> 64) & 65535
        if deal >> 64 <= last or max(buyer, seller) >= count:
            checks.refuse(reasons.TRADE_STRAY_TRADE)
        last = deal >> 64
        buying: uint256 = seated[buyer]
        selling: uint256 = seated[seller]
        if ~buying & selling & SELLING == 0:
            checks.refuse(reasons.TRADE_WRONG_SIDES)
        bit: uint256 = unsafe_add(
            unsafe_mul((buying >> 160) & 255, terms.sell_zones), (selling >> 168) & 255
        )
        bit = unsafe_add(first_tariff, bit << 5)
        amounts: uint256 = self._deal(
            deal,
            (claims[buyer] >> 96) & PRICE,
            (claims[seller] >> 96) & PRICE,
            (table[bit >> 8] >> (bit & 255)) & WATTS,
            selling,
            terms.seconds,
        )
        watts: uint256 = (deal & WATTS) << 64 | (deal >> 32) & WATTS
        sums[buyer] = unsafe_add(sums[buyer], amounts >> 128 << 128 | watts)
        sums[seller] = unsafe_add(sums[seller], amounts << 128 | watts)

    results: DynArray[uint256, bounds.MAX_MEMBERS] = []
    total: uint256 = 0
    for claim: uint256 in claims:
        net: uint256 = self._pay(seated[len(results)], claim, sums[len(results)], moment)
        total = unsafe_add(total, net)
        results.append(unsafe_add(net, 2**79) << 136 | claim & (2**136 - 1))
    owed: int256 = convert(convert(total, bytes32), int256)
    checks.require(
        owed <= convert(accounts._free(terms.utility), int256), reasons.TRADE_UTILITY_LACKS_MONEY
    )
    accounts._move(terms.utility, unsafe_sub(0, owed), 0)
    log Traded(
        window=window,
        terms=terms.number,
        start=start,
        period=period,
        utility=terms.utility,
        oracle=register.oracle,
        bids=bids,
        results=results,
        trades=trades,
        report=report,
    )


@external
@view
def live_bids(
    start: uint256,
    period: uint256,
    members: DynArray[uint256, bounds.MAX_MEMBERS],
    table: DynArray[uint256, bounds.TABLE_WORDS],
    left_out: uint256,
) -> DynArray[uint256, bounds.BIDS_WORDS]:
    """
    @return The bids that `trade` would find now.
    """
    terms: standing.Brief = standing._scheduled(start)
    minute: uint256 = standing._minute(
        terms.number, start, period, keccak256(abi_encode(members)), keccak256(abi_encode(table))
    )
    moment: orders.Moment = orders.Moment(
        start=start, minute=minute, seconds=terms.seconds, utility=terms.utility
    )
    bids: DynArray[uint256, bounds.BIDS_WORDS] = []
    for place: uint256 in range(len(members), bound=bounds.MAX_MEMBERS):
        member: uint256 = members[place]
        if (left_out >> place) & 1 == 1:
            self._check_late(member, terms.lead_seconds, start)
            continue
        buy_price: uint256 = table[(member >> 160) & 255]
        sell_price: uint256 = table[unsafe_add(terms.buy_zones, (member >> 168) & 255)]
        live: uint256[4] = orders._live(member, buy_price, sell_price, moment)
        for word: uint256 in live:
            if word != 0:
                bids.append(word)
    return bids


def _begin(terms: standing.Brief, start: uint256) -> uint256:
    approver: address = register.oracle if terms.oracle_approves else terms.utility
    checks.require(msg.sender == approver, reasons.TRADE_NOT_THE_APPROVER)
    if not delivery.rehearsal:
        checks.require(block.timestamp + terms.lead_seconds >= start, reasons.TRADE_BIDDING_IS_OPEN)
        checks.require(block.timestamp < start, reasons.TRADE_DELIVERY_HAS_BEGUN)
    return delivery._take_span(start, terms.seconds, block.number)


@view
def _check_late(member: uint256, lead_seconds: uint256, start: uint256):
    """
    @notice A member could spoil every `trade` by changing its bid or its funds just before
            it. So one that has made any call since the close may be left out, and nobody else.
    """
    acted_at: uint256 = keys._acted_at(standing._account(member))
    checks.require(acted_at + lead_seconds >= start, reasons.TRADE_MAY_NOT_BE_LEFT_OUT)


@pure
def _check_claim(live: uint256[4], claim: uint256) -> uint256:
    """
    @notice What of conditions 2 to 4 needs no other bid.
    @return The claim's price, biased.
    """
    price: uint256 = (claim >> 96) & PRICE
    total_w: uint256 = (claim >> 64) & WATTS
    min_w: uint256 = (live[1] >> 32) & WATTS
    # With its bits flipped, a seller's price is better the higher it is, as a buyer's.
    flip: uint256 = 0 if live[1] & orders.SELLING == 0 else PRICE
    if price == 0:
        checks.refuse(reasons.PRICE_OUT_OF_RANGE)
    if price ^ flip > (live[0] >> 184) ^ flip:
        checks.refuse(reasons.CLEAR_WORSE_THAN_THE_UTILITY)
    if total_w < min_w or total_w > live[1] & WATTS:
        checks.refuse(reasons.CLEAR_TOTAL_OUT_OF_BOUNDS)

    equal: uint256 = (price ^ flip) << 32
    flip <<= 32
    # The watts of steps that are better than the price (128) | of those that are no worse
    filled: uint256 = self._filled(live[1] >> 72, flip, equal)
    if live[2] != 0:
        filled = unsafe_add(filled, self._filled(live[2], flip, equal))
        if live[3] != 0:
            filled = unsafe_add(filled, self._filled(live[3], flip, equal))
    if total_w < filled >> 128 or total_w > max(min_w, filled & (2**128 - 1)):
        checks.refuse(reasons.CLEAR_NOT_THE_BEST_ANSWER)
    return price


@pure
def _filled(steps: uint256, flip: uint256, equal: uint256) -> uint256:
    """
    @param steps Three, of which any that is missing has no watts.
    """
    first: uint256 = (steps ^ flip) & (2**72 - 1)
    second: uint256 = (steps >> 72 ^ flip) & (2**72 - 1)
    third: uint256 = steps >> 144 ^ flip
    return unsafe_add(
        unsafe_add(
            unsafe_mul(
                first & WATTS,
                convert(first > equal | WATTS, uint256) << 128 | convert(first > equal, uint256),
            ),
            unsafe_mul(
                second & WATTS,
                convert(second > equal | WATTS, uint256) << 128 | convert(second > equal, uint256),
            ),
        ),
        unsafe_mul(
            third & WATTS,
            convert(third > equal | WATTS, uint256) << 128 | convert(third > equal, uint256),
        ),
    )


@pure
def _deal(
    deal: uint256,
    buyer_price: uint256,
    seller_price: uint256,
    listed: uint256,
    seller: uint256,
    seconds: uint256,
) -> uint256:
    """
    @return The size of what the buyer pays (128) | of what the seller gets (128).
            Each has the sign of its price.
    """
    cleared_w: uint256 = (deal >> 32) & WATTS
    power_w: uint256 = deal & WATTS
    proving._check_trade(cleared_w, buyer_price, seller_price, listed)
    if power_w != cleared_w:
        checks.require(power_w < cleared_w, reasons.APPROVE_ABOVE_THE_CLEARED_TRADE)
        checks.require(seller & standing.FULL == 0 or power_w == 0, reasons.APPROVE_ALL_OR_NOTHING)
    # As `money.split`.
    energy: uint256 = unsafe_mul(power_w, seconds)
    tariff: uint256 = unsafe_div(unsafe_mul(energy, unsafe_sub(listed, 1)), 3_600_000)
    paid: uint256 = unsafe_div(unsafe_mul(energy, unsafe_sub(buyer_price, PRICE_BIAS)), 3_600_000)
    if seller_price >= PRICE_BIAS:
        return paid << 128 | unsafe_sub(paid, tariff)
    got: uint256 = unsafe_div(unsafe_mul(energy, unsafe_sub(PRICE_BIAS, seller_price)), 3_600_000)
    return (paid if buyer_price > PRICE_BIAS else unsafe_sub(got, tariff)) << 128 | got


def _pay(seat: uint256, claim: uint256, sum: uint256, moment: orders.Moment) -> uint256:
    """
    @return What the trader receives from peers and the utility, in two's complement.
    """
    net: uint256 = sum >> 128
    if (claim >> 96) & PRICE < PRICE_BIAS:
        net = unsafe_sub(0, net)
    if (claim >> 64) & WATTS != sum & (2**64 - 1) or claim & (2**64 - 1) != 0:
        net = unsafe_add(net, self._with_utility(seat, claim, sum, moment.seconds))
    if seat & SELLING == 0:
        net = unsafe_sub(0, net)

    owner: address = convert(seat & standing.ACCOUNT_MASK, address)
    word: uint256 = accounts.words[owner]
    if (word >> 224) & (2**24 - 1) != 0:
        funds._repay_from_free(owner, moment.utility)
        word = accounts.words[owner]
    # The conversion reverts rather than let free funds borrow from the next field.
    free: uint96 = convert(unsafe_add(word & accounts.FUNDS_MASK, net), uint96)
    accounts.words[owner] = word >> 96 << 96 | convert(free, uint256)
    return net


@pure
def _with_utility(seat: uint256, claim: uint256, sum: uint256, seconds: uint256) -> uint256:
    """
    @return What the approved trade with the utility and the backup are worth, in two's complement.
    """
    cleared_w: uint256 = proving._with_utility(
        seat << 8, (claim >> 96) & PRICE, (claim >> 64) & WATTS, sum & (2**64 - 1)
    )
    utility_w: uint256 = claim & WATTS
    backup_w: uint256 = (claim >> 32) & WATTS
    checks.require(utility_w <= cleared_w, reasons.APPROVE_ABOVE_THE_UTILITY_TRADE)
    checks.require(
        backup_w == 0 or ((sum >> 64) & (2**64 - 1)) + utility_w + backup_w <= seat >> 224,
        reasons.APPROVE_BACKUP_ABOVE_MINIMUM,
    )
    price: int256 = seats._price(seat >> 184)
    length: int256 = convert(seconds, int256)
    amount: int256 = money.value(convert(utility_w, int256), price, length)
    amount += money.value(convert(backup_w, int256), price, length)
    return convert(convert(amount, bytes32), uint256)
