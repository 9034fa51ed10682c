# pragma version 0.4.3
"""
@title Zones
@notice Paged windows whose tariffs go by the seller's zone, and that name their
        rule for ties. Without zones, each seller is a zone of its own.
"""

import checks
import reasons
import seats
import sizes
import windows
from v2 import delivery

uses: delivery
uses: seats
uses: windows


event Ruled:
    window: indexed(uint256)
    ties: uint256
    seller_zones: DynArray[uint256, sizes.MAX_SELLERS]


# Both are keyed by a window's number, or by this plus the number of some terms.
OF_TERMS: constant(uint256) = 2**128

counts: HashMap[uint256, uint256]
words: HashMap[uint256, HashMap[uint256, uint256]]  # sixteen zones to a word


@external
def open_ruled(
    terms: windows.Terms,
    network_hash: bytes32,
    reference: bytes32,
    ties: uint256,
    seller_zones: DynArray[uint256, sizes.MAX_SELLERS],
):
    """
    @notice Open a window, naming its rule for ties and, if it has zones, each seller's.
    """
    window: uint256 = delivery._open(msg.sender, terms, network_hash, reference)
    checks.require(len(seller_zones) in [0, terms.sellers], reasons.OPEN_NOT_A_ZONE_A_SELLER)
    for zone: uint256 in seller_zones:
        checks.require(zone < sizes.MAX_SELLERS, reasons.OPEN_NO_SUCH_ZONE)
    self._keep(window, seller_zones)
    log Ruled(window=window, ties=ties, seller_zones=seller_zones)


@external
def list_seats(
    window: uint256,
    first_seat: uint256,
    offers: DynArray[seats.Offer, sizes.PAGE_SEATS],
    tariffs: DynArray[uint256, sizes.PAGE_TARIFF_WORDS],
):
    """
    @notice Post one page of offers, with each buyer's tariff for each zone of sellers.
    """
    checks.require(delivery._terms(window) == 0, reasons.LIST_WINDOW_IS_SCHEDULED)
    checks.require(windows.progress[window].phase == windows.LISTING, reasons.LIST_WRONG_PHASE)
    checks.require(msg.sender == windows.progress[window].utility, reasons.LIST_NOT_THE_UTILITY)
    checks.require(first_seat == windows.progress[window].cursor, reasons.LIST_WRONG_PAGE)
    buyers: uint256 = windows.terms[window].buyers
    end: uint256 = unsafe_add(first_seat, len(offers))
    checks.require(
        end <= unsafe_add(buyers, windows.terms[window].sellers), reasons.LIST_TOO_MANY_SEATS
    )
    rows: uint256 = unsafe_sub(min(end, buyers), min(first_seat, buyers))
    checks.require(
        len(tariffs) == unsafe_add(unsafe_mul(rows, self._columns(window)), 7) >> 3,
        reasons.LIST_TARIFFS_DO_NOT_FIT,
    )
    self._list_page(window, first_seat, offers, tariffs)
    if windows._turn_page(window, end):
        windows._advance(window, windows.BIDDING)


def _list_page(
    window: uint256,
    first_seat: uint256,
    offers: DynArray[seats.Offer, sizes.PAGE_SEATS],
    tariffs: DynArray[uint256, sizes.PAGE_TARIFF_WORDS],
):
    buyers: uint256 = windows.terms[window].buyers
    number: uint256 = first_seat
    for offer: seats.Offer in offers:
        seats._list(window, offer, number, number >= buyers)
        number = unsafe_add(number, 1)
    seats.listing_hashes[window][first_seat] = seats._listing_hash(len(offers), tariffs)
    log seats.Listed(window=window, first_seat=first_seat, offers=offers, tariffs=tariffs)


def _keep(key: uint256, zones: DynArray[uint256, sizes.MAX_SELLERS]):
    count: uint256 = 0
    word: uint256 = 0
    for place: uint256 in range(len(zones), bound=sizes.MAX_SELLERS):
        count = max(count, unsafe_add(zones[place], 1))
        word |= zones[place] << ((place & 15) << 4)
        if place & 15 == 15 or unsafe_add(place, 1) == len(zones):
            self.words[key][place >> 4] = word
            word = 0
    self.counts[key] = count


@view
def _zones(key: uint256, sellers: uint256) -> DynArray[uint256, sizes.MAX_SELLERS]:
    zones: DynArray[uint256, sizes.MAX_SELLERS] = []
    has_zones: bool = self.counts[key] != 0
    word: uint256 = 0
    for place: uint256 in range(sellers, bound=sizes.MAX_SELLERS):
        if has_zones:
            word = self.words[key][place >> 4] if place & 15 == 0 else word >> 16
        zones.append(word & 65535 if has_zones else place)
    return zones


@view
def _columns(window: uint256) -> uint256:
    """
    @return How many tariffs each buyer has.
    """
    count: uint256 = self.counts[window]
    return count if count != 0 else windows.terms[window].sellers
