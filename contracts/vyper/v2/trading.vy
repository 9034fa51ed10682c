# pragma version 0.4.3
"""
@title Trading
@notice One call proves, approves and pays a scheduled window whose bids are all
        open. The market finds the bids itself, and holds them to the conditions
        of `clear` and `approve`. `contracts/scheduled.py` describes the words.
"""

import accounts
import approval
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
    @dev One function, since passing its arrays on would copy them, at a price in gas.
    """
    terms: standing.Brief = standing._scheduled(start)
    minute: uint256 = standing._minute(
        terms.number, start, period, keccak256(abi_encode(members)), keccak256(abi_encode(table))
    )
    window: uint256 = self._begin(terms, start)

    # For each live bid: where it is in `bids` (16) | its size of payments (112) |
    # watts approved with peers (64) | watts cleared with peers (64)
    sums: DynArray[uint256, bounds.MAX_MEMBERS] = []
    bids: DynArray[uint256, bounds.BIDS_WORDS] = []
    late: uint256 = left_out
    for member: uint256 in members:
        owner: address = convert(member & standing.ACCOUNT_MASK, address)
        if late & 1 == 1:
            self._check_late(owner, terms.lead_seconds, start)
        else:
            head: uint256 = orders.heads[owner]
            bid: uint256[3] = orders._bid(member, head, start, minute)
            price: uint256 = table[orders._price_at(member, bid[0], terms.buy_zones)]
            if orders._is_live(owner, head, bid[0], price, terms.seconds, terms.utility):
                sums.append(len(bids) << 240)
                bids.append(price << 184 | member)
                for word: uint256 in bid:
                    if word == 0:
                        break
                    bids.append(word)
        late >>= 1
    checks.require(len(claims) == len(sums), reasons.TRADE_NOT_A_CLAIM_A_BID)

    # Each bid on its own. A zone with no seller has 0, so sellers' prices count down.
    highest: uint256[bounds.MAX_ZONES] = empty(uint256[bounds.MAX_ZONES])
    cheapest: uint256[bounds.MAX_ZONES] = empty(uint256[bounds.MAX_ZONES])
    place: uint256 = 0
    for claim: uint256 in claims:
        at: uint256 = sums[place] >> 240
        seat: uint256 = bids[at]
        first: uint256 = bids[unsafe_add(at, 1)]
        steps: uint256 = (first >> 64) & 15
        second: uint256 = bids[unsafe_add(at, 2)] if steps > 2 else 0
        third: uint256 = bids[unsafe_add(at, 3)] if steps > 5 else 0
        price: uint256 = (claim >> 96) & PRICE
        self._check_claim(seat >> 184, [first, second, third], price, (claim >> 64) & WATTS)
        if first & orders.SELLING == 0:
            zone: uint256 = (seat >> 160) & 255
            highest[zone] = max(highest[zone], price)
        else:
            zone: uint256 = (seat >> 168) & 255
            cheapest[zone] = max(cheapest[zone], unsafe_sub(books.ABSENT, price))
        place = unsafe_add(place, 1)
    # Each zone's dearest buyer against each one's cheapest seller.
    first_tariff: uint256 = unsafe_add(terms.buy_zones, terms.sell_zones) << 3
    for column: uint256 in range(terms.sell_zones, bound=bounds.MAX_ZONES):
        low: uint256 = unsafe_sub(books.ABSENT, cheapest[column])
        at: uint256 = unsafe_add(first_tariff, column)
        for row: uint256 in range(terms.buy_zones, bound=bounds.MAX_ZONES):
            if highest[row] > low:
                listed: uint256 = (table[at >> 3] >> ((at & 7) << 5)) & WATTS
                if listed != 0 and unsafe_add(low, listed) <= highest[row]:
                    checks.refuse(reasons.CLEAR_GAP_ABOVE_TARIFF)
            at = unsafe_add(at, terms.sell_zones)
    seconds: int256 = convert(terms.seconds, int256)
    last: uint256 = 0
    for deal: uint256 in trades:
        buyer: uint256 = deal >> 80
        seller: uint256 = (deal >> 64) & 65535
        if deal >> 64 <= last or max(buyer, seller) >= len(sums):
            checks.refuse(reasons.TRADE_STRAY_TRADE)
        last = deal >> 64
        buying: uint256 = sums[buyer] >> 240
        selling: uint256 = sums[seller] >> 240
        if ~bids[unsafe_add(buying, 1)] & bids[unsafe_add(selling, 1)] & orders.SELLING == 0:
            checks.refuse(reasons.TRADE_WRONG_SIDES)
        at: uint256 = unsafe_mul((bids[buying] >> 160) & 255, terms.sell_zones)
        at = unsafe_add(unsafe_add(first_tariff, at), (bids[selling] >> 168) & 255)
        added: uint256[2] = self._deal(
            deal,
            (claims[buyer] >> 96) & PRICE,
            (claims[seller] >> 96) & PRICE,
            (table[at >> 3] >> ((at & 7) << 5)) & WATTS,
            bids[selling] & standing.FULL != 0,
            seconds,
        )
        sums[buyer] = unsafe_add(sums[buyer], added[0])
        sums[seller] = unsafe_add(sums[seller], added[1])

    total: int256 = 0
    place = 0
    for claim: uint256 in claims:
        sum: uint256 = sums[place]
        seat: uint256 = bids[sum >> 240]
        net: int256 = self._net(seat >> 184, bids[unsafe_add(sum >> 240, 1)], claim, sum, seconds)
        self._pay(convert(seat & standing.ACCOUNT_MASK, address), net, terms.utility)
        total = unsafe_add(total, net)
        # From here on it holds the results.
        sums[place] = convert(unsafe_add(net, 2**79), uint256) << 136 | claim & (2**136 - 1)
        place = unsafe_add(place, 1)
    checks.require(
        total <= convert(accounts._free(terms.utility), int256), reasons.TRADE_UTILITY_LACKS_MONEY
    )
    accounts._move(terms.utility, unsafe_sub(0, total), 0)
    log Traded(
        window=window,
        terms=terms.number,
        start=start,
        period=period,
        utility=terms.utility,
        oracle=register.oracle,
        bids=bids,
        results=sums,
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
    bids: DynArray[uint256, bounds.BIDS_WORDS] = []
    for place: uint256 in range(len(members), bound=bounds.MAX_MEMBERS):
        member: uint256 = members[place]
        owner: address = standing._account(member)
        if (left_out >> place) & 1 == 1:
            self._check_late(owner, terms.lead_seconds, start)
            continue
        head: uint256 = orders.heads[owner]
        bid: uint256[3] = orders._bid(member, head, start, minute)
        price: uint256 = table[orders._price_at(member, bid[0], terms.buy_zones)]
        if orders._is_live(owner, head, bid[0], price, terms.seconds, terms.utility):
            bids.append(price << 184 | member)
            for word: uint256 in bid:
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
def _check_late(owner: address, lead_seconds: uint256, start: uint256):
    """
    @notice A member could spoil every `trade` by changing its bid or its funds just before
            it. So one that has made any call since the close may be left out, and nobody else.
    """
    checks.require(keys.acted_at[owner] + lead_seconds >= start, reasons.TRADE_MAY_NOT_BE_LEFT_OUT)


@pure
def _check_claim(utility_price: uint256, bid: uint256[3], price: uint256, total_w: uint256):
    """
    @notice What of conditions 2 to 4 needs no other bid. Prices are biased.
    """
    selling: bool = bid[0] & orders.SELLING != 0
    min_w: uint256 = (bid[0] >> 32) & WATTS
    if price == 0:
        checks.refuse(reasons.PRICE_OUT_OF_RANGE)
    if price < utility_price if selling else price > utility_price:
        checks.refuse(reasons.CLEAR_WORSE_THAN_THE_UTILITY)
    if total_w < min_w or total_w > bid[0] & WATTS:
        checks.refuse(reasons.CLEAR_TOTAL_OUT_OF_BOUNDS)

    better_w: uint256 = 0
    equal_w: uint256 = 0
    steps: uint256 = bid[0] >> 72
    following: uint256 = 1
    for _: uint256 in range((bid[0] >> 64) & 15, bound=bounds.MAX_ORDER_STEPS):
        if steps == 0:
            steps = bid[following]
            following = 2
        asked: uint256 = (steps >> 32) & PRICE
        if asked == price:
            equal_w = unsafe_add(equal_w, steps & WATTS)
        elif (asked < price) == selling:
            better_w = unsafe_add(better_w, steps & WATTS)
        steps >>= 72
    if total_w < better_w or total_w > max(min_w, unsafe_add(better_w, equal_w)):
        checks.refuse(reasons.CLEAR_NOT_THE_BEST_ANSWER)


@pure
def _deal(
    deal: uint256,
    buyer_price: uint256,
    seller_price: uint256,
    listed: uint256,
    is_full: bool,
    seconds: int256,
) -> uint256[2]:
    """
    @return What the trade adds to its buyer's sums and to its seller's. Each one's
            payment has the sign of its price, so its size is enough.
    """
    cleared_w: uint256 = (deal >> 32) & WATTS
    proving._check_trade(cleared_w, buyer_price, seller_price, listed)
    paid: int256 = 0
    entry: uint256 = seller_price << books.PRICE_SHIFT | (books.FULL if is_full else 0)
    paid, entry = approval._cut(cleared_w, deal & WATTS, seats._price(buyer_price), entry, seconds)
    return [
        convert(abs(paid), uint256) << 128 | (deal & WATTS) << 64 | cleared_w,
        (entry & (books.FULL - 1)) << 64 | cleared_w,
    ]


@pure
def _net(
    utility_price: uint256, bid: uint256, claim: uint256, sum: uint256, seconds: int256
) -> int256:
    """
    @return What the trader receives, from peers and the utility.
    """
    price: uint256 = (claim >> 96) & PRICE
    cleared_w: uint256 = proving._with_utility(
        utility_price << 192, price, (claim >> 64) & WATTS, sum & (2**64 - 1)
    )
    amount: int256 = convert((sum >> 128) & (2**112 - 1), int256)
    if price < 2**39:
        amount = unsafe_sub(0, amount)
    if claim & (2**64 - 1) != 0:
        utility_w: uint256 = claim & WATTS
        backup_w: uint256 = (claim >> 32) & WATTS
        if utility_w > cleared_w:
            checks.refuse(reasons.APPROVE_ABOVE_THE_UTILITY_TRADE)
        scheduled_w: uint256 = unsafe_add((sum >> 64) & (2**64 - 1), utility_w)
        if backup_w != 0 and unsafe_add(scheduled_w, backup_w) > (bid >> 32) & WATTS:
            checks.refuse(reasons.APPROVE_BACKUP_ABOVE_MINIMUM)
        rate: int256 = seats._price(utility_price)
        amount += money.value(convert(utility_w, int256), rate, seconds)
        amount += money.value(convert(backup_w, int256), rate, seconds)
    return unsafe_sub(0, amount) if bid & orders.SELLING == 0 else amount


def _pay(owner: address, net: int256, utility: address):
    word: uint256 = accounts.words[owner]
    if (word >> 224) & (2**24 - 1) != 0:
        funds._repay_from_free(owner, utility)
        word = accounts.words[owner]
    free: int256 = unsafe_add(convert(word & accounts.FUNDS_MASK, int256), net)
    accounts.words[owner] = word >> 96 << 96 | convert(convert(free, uint96), uint256)
