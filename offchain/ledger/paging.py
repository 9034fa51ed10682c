"""The calls that post a window page by page, with their arguments in the contract's order."""

from bisect import bisect_left
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeVar

from eth_account.signers.local import LocalAccount

from contracts import money
from contracts.limits import BATCH_TRADERS, PAGE_SEATS, PAGE_TARIFF_WORDS
from offchain.ledger import packing
from offchain.ledger.client import MarketClient
from offchain.ledger.record import Page, WindowRecord, utility_pair
from offchain.ledger.terms import Phase, Seat, locks
from offchain.market.payments import payments
from offchain.market.types import Approval, Clearing, Pair, Position
from offchain.market.zones import ZoneTariffs

Item = TypeVar("Item")
_NO_ZONE = "\0"


class ListingPage(NamedTuple):
    window: int
    first_seat: int
    offers: list[tuple[str, int, bool]]
    tariffs: list[int]


class Claim(NamedTuple):
    trader: str
    price: int = 0
    total_w: int = 0
    min_w: int = 0
    commitment: bytes = bytes(32)
    steps: Sequence[int] = ()


class ClearingPage(NamedTuple):
    window: int
    first_seat: int
    claims: list[Claim]
    tariffs: list[int]
    trades: list[int]
    sellers_book: list[int]

    def matches(self, posted: Page) -> bool:
        """Whether a page on the chain says the same, so that a clearing can go on from it."""
        prices = [position["price"] for position in posted["positions"]]
        return (prices, posted["trades"]) == ([claim.price for claim in self.claims], self.trades)


class ApprovalPage(NamedTuple):
    window: int
    first_seat: int
    positions: list[tuple[str, int, int, int]]
    trades: list[int]
    approved_w: list[int]
    grants: list[int]
    sellers_book: list[int]
    report: bytes
    settling: Sequence[str] = ()

    def matches(self, posted: Page) -> bool:
        return (posted["approved_w"], posted["grants"]) == (self.approved_w, self.grants)


def batches(items: Sequence[Item]) -> Iterator[Sequence[Item]]:
    return (items[first : first + BATCH_TRADERS] for first in range(0, len(items), BATCH_TRADERS))


def post_pages(
    market: MarketClient,
    key: LocalAccount,
    function: str,
    due: Sequence[ClearingPage | ApprovalPage],
    posted: Collection[Page],
) -> None:
    """Go on from the pages that an earlier try posted, or begin again if those say otherwise."""
    if not all(page.matches(event) for page, event in zip(due, posted, strict=False)):
        market.send(key, "restart", due[0].window)
        posted = ()
    market.send_each(key, function, due[len(posted) :])


def seller_zones(seats: Sequence[Seat], tariffs: Mapping[Pair, int]) -> list[int]:
    """Each seller's zone by number, or nothing where tariffs go by pair."""
    if not isinstance(tariffs, ZoneTariffs):
        return []
    zones = [tariffs.sellers.get(seat.address) for seat in seats if seat.side == "sell"]
    numbers = {zone: number for number, zone in enumerate(dict.fromkeys(zones))}
    return [numbers[zone] for zone in zones]


def listing_pages(
    window: int, seats: Sequence[Seat], tariffs: Mapping[Pair, int], by_zone: bool = False
) -> Iterator[ListingPage]:
    """`seats` has the buyers first, and `tariffs` is keyed by the two addresses."""
    buyers: Mapping[str, str] = {seat.address: seat.address for seat in seats}
    columns = [seat.address for seat in seats if seat.side == "sell"]
    if by_zone and isinstance(tariffs, ZoneTariffs):
        columns = list(dict.fromkeys(tariffs.sellers.get(seller, _NO_ZONE) for seller in columns))
        buyers, tariffs = tariffs.buyers, tariffs.table
    buyers_a_page = 8 * PAGE_TARIFF_WORDS // max(len(columns), 1)
    first = 0
    while True:
        page = seats[first : first + PAGE_SEATS]
        if sum(seat.side == "buy" for seat in page) > buyers_a_page:
            page = page[:buyers_a_page]
        rows = (buyers.get(seat.address, _NO_ZONE) for seat in page if seat.side == "buy")
        listed = [tariffs.get((row, column)) for row in rows for column in columns]
        offers = [(seat.address, seat.utility_price, seat.full) for seat in page]
        yield ListingPage(window, first, offers, packing.tariff_words(listed))
        first += len(page)
        if first == len(seats):
            return


def clearing_pages(record: WindowRecord, clearing: Clearing) -> Iterator[ClearingPage]:
    by_name = {position.trader: position for position in clearing.positions}
    claims = [_claim(record, seat, by_name) for seat in record.seats]
    number = {(record.name(seat.address), seat.side): n for n, seat in enumerate(record.seats)}
    buyers = record.terms.buyers
    trades = sorted(
        (number[trade.buyer, "buy"], number[trade.seller, "sell"] - buyers, trade.cleared_w)
        for trade in clearing.trades
        if trade.buyer is not None and trade.seller is not None
    )
    book = _empty_book(record, [claim.price for claim in claims])
    for first, listed in record.listed.items():
        end = first + len(listed["offers"])
        own = trades[bisect_left(trades, (first,)) : bisect_left(trades, (end,))]
        words = [packing.trade_word(*trade) for trade in own]
        yield ClearingPage(
            record.number, first, claims[first:end], listed["tariffs"], words, book[:]
        )
        for _, place, power_w in own:
            book[place] += packing.book_sale(power_w)


def _claim(record: WindowRecord, seat: Seat, positions: Mapping[str, Position]) -> Claim:
    bid, position = record.live_bid(seat), positions.get(record.name(seat.address))
    if bid is None or position is None:
        return Claim(seat.address)
    claim = Claim(seat.address, position.price, position.cleared_w, bid.min_w)
    if bid.steps is None:
        return claim._replace(commitment=bid.commitment)
    return claim._replace(steps=packing.step_words(bid.steps))


def _empty_book(record: WindowRecord, prices: Sequence[int]) -> list[int]:
    return [
        packing.book_head(price if record.live_bid(seat) else None, seat.full)
        for seat, price in zip(record.seats, prices, strict=True)
        if seat.side == "sell"
    ]


def approval_pages(
    record: WindowRecord, clearing: Clearing, approval: Approval, report: bytes = b""
) -> Iterator[ApprovalPage]:
    """`clearing` is the record's own. The report goes with the last page."""
    approved_w = {
        (trade.buyer, trade.seller): power_w
        for trade, power_w in zip(clearing.trades, approval.approved_w, strict=True)
    }
    names = [record.name(seat.address) for seat in record.seats]
    grants = [
        packing.grant_word(
            approved_w.get(utility_pair(name, seat.side), 0), approval.backup_w.get(name, 0)
        )
        if record.live_bid(seat)
        else 0
        for seat, name in zip(record.seats, names, strict=True)
    ]
    prices = [each["price"] for page in record.cleared.values() for each in page["positions"]]
    book = _empty_book(record, prices)
    for first, page in record.cleared.items():
        book_before, powers_w = book[:], []
        for buyer, place, _ in map(packing.trade_of, page["trades"]):
            seller = record.terms.buyers + place
            power_w = approved_w[names[buyer], names[seller]]
            split = money.split(power_w, prices[buyer], prices[seller], record.terms.seconds)
            book[place] += packing.book_sale(power_w, split.seller_gets)
            powers_w.append(power_w)
        end = first + len(page["positions"])
        yield ApprovalPage(
            record.number,
            first,
            [(p["trader"], p["price"], p["min_w"], p["utility_w"]) for p in page["positions"]],
            page["trades"],
            powers_w,
            grants[first:end],
            book_before,
            report if end == len(names) else b"",
        )


def settlement_order(record: WindowRecord) -> list[str]:
    """The unsettled traders of an approved or cancelled window, in an order that cannot fail."""
    clearing, approval = record.clearing(), record.approval()
    if record.phase != Phase.APPROVED or clearing is None or approval is None:
        return record.unsettled
    return debits_first(record, clearing, approval)


def debits_first(record: WindowRecord, clearing: Clearing, approval: Approval) -> list[str]:
    """The unsettled traders, those who fill the window's pot before those who draw on it."""
    nets = payments(clearing, approval, record.terms.seconds).nets

    def drawn(address: str) -> int:
        bid = record.bids[address]
        return nets.get(record.name(address), 0) - locks(record.terms, bid.seat, bid.max_w).utility

    return sorted(record.unsettled, key=drawn)
