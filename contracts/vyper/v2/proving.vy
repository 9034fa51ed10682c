# pragma version 0.4.3
"""
@title Proving
@notice `clear`, by zones. Condition 1 holds for a whole zone if it holds for the
        zone's cheapest seller. The other conditions are those of `clearing.vy`.
"""

import book as books
import checks
import clearing
import reasons
import seats
import sizes
import windows
from v2 import delivery
from v2 import zones as zoning

uses: books
uses: clearing
uses: delivery
uses: seats
uses: windows
uses: zoning


@external
def clear(
    window: uint256,
    first_seat: uint256,
    claims: DynArray[clearing.Claim, sizes.PAGE_SEATS],
    tariffs: DynArray[uint256, sizes.PAGE_TARIFF_WORDS],
    trades: DynArray[uint256, sizes.PAGE_TRADES],
    sellers_book: DynArray[uint256, sizes.MAX_SELLERS],
):
    """
    @notice Post and prove one page of the clearing, with a claim for every seat.
    @param trades The page's peer trades, by buyer and then seller:
           buyer's seat (16) | seller's place among the sellers (16) | watts (32)
    """
    clearing._begin(window)
    checks.require(not delivery._has_begun(window), reasons.CLEAR_DELIVERY_HAS_BEGUN)
    books._check(window, first_seat, sellers_book)
    checks.require(
        seats._listing_hash(len(claims), tariffs) == seats.listing_hashes[window][first_seat],
        reasons.CLEAR_NOT_THE_LISTED_PAGE,
    )

    book: DynArray[uint256, sizes.MAX_SELLERS] = sellers_book
    zones: DynArray[uint256, sizes.MAX_SELLERS] = zoning._zones(window, len(book))
    lowest: DynArray[uint256, sizes.MAX_SELLERS] = []
    for _: uint256 in range(zoning._columns(window), bound=sizes.MAX_SELLERS):
        lowest.append(books.ABSENT)
    for seller: uint256 in range(len(book), bound=sizes.MAX_SELLERS):
        lowest[zones[seller]] = min(lowest[zones[seller]], book[seller] >> books.PRICE_SHIFT)

    buyers: uint256 = windows.terms[window].buyers
    positions: DynArray[clearing.Position, sizes.PAGE_SEATS] = []
    number: uint256 = first_seat
    used: uint256 = 0
    for claim: clearing.Claim in claims:
        seat: uint256 = seats._numbered(window, claim.trader, number)
        price: uint256 = clearing._check_claim(window, seat, claim)
        peer_w: uint256 = 0
        if number >= buyers:
            entry: uint256 = book[unsafe_sub(number, buyers)]
            books._check_head(entry, seat, price)
            peer_w = entry & books.POWER_MASK
        elif price != books.ABSENT:
            row: uint256 = unsafe_mul(unsafe_sub(number, first_seat), len(lowest))
            at: uint256 = row
            for low: uint256 in lowest:
                listed: uint256 = (tariffs[at >> 3] >> ((at & 7) << 5)) & (2**32 - 1)
                # A listed tariff carries an added one. Run so often, this is spared a call.
                if listed != 0 and unsafe_add(low, listed) <= price:
                    checks.refuse(reasons.CLEAR_GAP_ABOVE_TARIFF)
                at = unsafe_add(at, 1)
            first: uint256 = 0
            for _: uint256 in range(sizes.MAX_SELLERS):
                trade: uint256 = trades[used] if used < len(trades) else clearing.NO_TRADE
                seller: uint256 = (trade >> 32) & 65535
                if trade >> 48 != number or seller < first or seller >= len(book):
                    break
                at = unsafe_add(row, zones[seller])
                listed: uint256 = (tariffs[at >> 3] >> ((at & 7) << 5)) & (2**32 - 1)
                power_w: uint256 = trade & (2**32 - 1)
                self._check_trade(power_w, price, book[seller] >> books.PRICE_SHIFT, listed)
                peer_w = unsafe_add(peer_w, power_w)
                book[seller] = unsafe_add(book[seller], power_w)
                used = unsafe_add(used, 1)
                first = unsafe_add(seller, 1)
        positions.append(
            clearing.Position(
                trader=claim.trader,
                price=claim.price,
                min_w=claim.min_w,
                utility_w=self._with_utility(seat, price, claim.total_w, peer_w),
            )
        )
        number = unsafe_add(number, 1)
    checks.require(used == len(trades), reasons.CLEAR_STRAY_TRADE)

    clearing.page_hashes[window][first_seat] = clearing._page_hash(positions, trades)
    log clearing.Cleared(window=window, first_seat=first_seat, positions=positions, trades=trades)
    if books._turn_page(window, number, book):
        clearing._finish(window)


@pure
def _check_trade(power_w: uint256, buyer_price: uint256, seller_price: uint256, listed: uint256):
    """
    @param listed The tariff plus one, or zero for a barred pair. Prices are biased.
    """
    if listed == 0 or power_w == 0:
        checks.refuse(reasons.CLEAR_EMPTY_OR_BARRED_TRADE)
    if unsafe_add(seller_price, listed) != unsafe_add(buyer_price, 1):
        checks.refuse(reasons.CLEAR_GAP_BELOW_TARIFF)


@pure
def _with_utility(seat: uint256, price: uint256, total_w: uint256, peer_w: uint256) -> uint256:
    """
    @return What of its total a trader does not trade with peers.
    """
    if peer_w > total_w:
        checks.refuse(reasons.CLEAR_TRADES_EXCEED_TOTAL)
    if peer_w != total_w and price != (seat >> 192) & (2**40 - 1):
        checks.refuse(reasons.CLEAR_NOT_THE_UTILITYS_PRICE)
    return unsafe_sub(total_w, peer_w)
