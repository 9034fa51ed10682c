"""Seats: the utility's offer to one trader on one side of a window, and then that trader's bid.

Buyers' seats are numbered before sellers'. A trader may have one on each side, and bids on one.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Annotated, NamedTuple

from contracts.emulated.contract import Row, require
from contracts.emulated.host import Host
from contracts.emulated.storage import Bits, Numbers, fingerprint
from contracts.emulated.windows import Phase, Window, Windows, check_price
from contracts.money import cover

_TARIFF_BITS = 32
_TARIFFS_A_WORD = 8


class State(IntEnum):
    UNLISTED = 0
    EMPTY = 1
    OPEN = 2
    SEALED = 3
    UNREADABLE = 4
    UNMETERED = 5  # settled, with its collateral still locked
    DONE = 6


class Stakes(NamedTuple):
    trader: int
    utility: int


@dataclass(slots=True)
class Seat:
    state: Annotated[State, Bits(3)]
    number: Annotated[int, Bits(16)]
    selling: Annotated[bool, Bits(1)]
    full: Annotated[bool, Bits(1)]  # a seller whose trades are approved whole or not at all
    utility_price: Annotated[int, Bits(40, signed=True)]
    max_w: Annotated[int, Bits(32)]
    digest: Annotated[int, Bits(160)]

    @property
    def has_bid(self) -> bool:
        return self.state > State.EMPTY

    @property
    def is_live(self) -> bool:
        return self.state in (State.OPEN, State.SEALED)

    def locks(self, window: Window) -> Stakes:
        """What covers the worst outcome of the bid, until it is settled."""
        cost = -self.utility_price if self.selling else self.utility_price
        return self._cover(window, cost, -cost)

    def collateral(self, window: Window) -> Stakes:
        """What covers a deviation as large as the bid, until its meter is read."""
        if not window.reading_seconds:
            return Stakes(0, 0)
        shortfall, surplus = window.shortfall_price, window.surplus_price
        return self._cover(window, max(shortfall, -surplus), max(surplus, -shortfall))

    def _cover(self, window: Window, trader_pays: int, utility_pays: int) -> Stakes:
        return Stakes(
            cover(self.max_w, trader_pays, window.seconds),
            cover(self.max_w, utility_pays, window.seconds),
        )


def tariff_rows(words: list[int], buyers: int, sellers: int) -> list[list[int | None]]:
    """Each buyer's tariff with each seller, or `None` where the pair may not trade."""
    shifts = range(0, 256, _TARIFF_BITS)
    listed = ((word >> shift) % 2**_TARIFF_BITS for word in words for shift in shifts)
    tariffs = [each - 1 if each else None for each in listed]
    return [tariffs[row * sellers : (row + 1) * sellers] for row in range(buyers)]


def buyers_on_page(window: Window, seats: int) -> int:
    """How many of the next so many seats are buyers'."""
    return max(0, min(seats, window.buyers - window.cursor))


class Seats(Windows):
    def __init__(self, host: Host) -> None:
        super().__init__(host)
        self._listed_pages = Numbers(host, "listed pages")
        self._seats = self._table(Seat)

    def list_seats(self, number: int, first: int, offers: list[Row], tariffs: list[int]) -> None:
        """Post one page of offers. Clearing and approval use the same pages."""
        window = self._windows[number]
        require(window.phase == Phase.LISTING, "list: wrong phase")
        require(self.host.caller == window.utility, "list: not the utility")
        require(first == window.cursor, "list: wrong page")
        require(first + len(offers) <= window.buyers + window.sellers, "list: too many seats")
        pairs = buyers_on_page(window, len(offers)) * self._columns(window)
        require(len(tariffs) == -(-pairs // _TARIFFS_A_WORD), "list: tariffs do not fit")
        self._list_page(window, offers, tariffs)
        self._turn_listed_page(window, len(offers))

    def _columns(self, window: Window) -> int:
        """How many tariffs each buyer has."""
        return window.sellers

    def _list_page(self, window: Window, offers: list[Row], tariffs: list[int]) -> None:
        number, first = window.number, window.cursor
        for seat_number, (trader, utility_price, full) in enumerate(offers, first):
            check_price(utility_price)
            selling = seat_number >= window.buyers
            seat = self._seats[number, trader, selling]
            require(seat.state == State.UNLISTED, "list: trader listed twice")
            seat.state, seat.number, seat.utility_price = State.EMPTY, seat_number, utility_price
            seat.selling, seat.full = selling, selling and full
        self._listed_pages[number, first] = fingerprint(len(offers), tariffs)
        self._emit("Listed", window=number, first_seat=first, offers=offers, tariffs=tariffs)

    def _turn_listed_page(self, window: Window, seats: int) -> None:
        if window.turn_page(seats):
            self._advance(window, Phase.BIDDING)

    def _numbered_seat(self, window: Window, trader: int, seat_number: int) -> Seat:
        seat = self._seats[window.number, trader, seat_number >= window.buyers]
        require(seat.state != State.UNLISTED and seat.number == seat_number, "seat: wrong trader")
        return seat

    def _bid_seat(self, window: Window, trader: int) -> Seat:
        """The seat that holds the trader's bid; where it has none, a seat that holds none."""
        seat = self._seats[window.number, trader, False]
        return seat if seat.has_bid else self._seats[window.number, trader, True]
