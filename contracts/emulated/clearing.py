"""The oracle proposes and the contract proves.

Prices and quantities that meet these conditions maximise welfare, by LP duality:

1. no allowed pair's price gap exceeds its tariff, and a trade's equals it;
2. nobody's price is worse than the utility's, and a trade with the utility is at that price;
3. each total lies within the bid's bounds;
4. each total is the bid's best answer to its price.

For a sealed bid, condition 4 is left to its trader's challenge.
"""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from contracts.emulated.book import Book, Entry, Trade, check_entry
from contracts.emulated.contract import Row, require
from contracts.emulated.disputes import Disputes
from contracts.emulated.host import Host
from contracts.emulated.seats import Seat, State, buyers_on_page, tariff_rows
from contracts.emulated.steps import Step, digest, is_best_answer, steps_hash, steps_of
from contracts.emulated.storage import Numbers, fingerprint
from contracts.emulated.windows import Phase, Window, check_price

_MAY_CLEAR = (Phase.BIDDING, Phase.ANSWERING, Phase.CLEARING, Phase.CHALLENGED)


class Claim(NamedTuple):
    """A seat's result, with the bid that was placed: an open one's steps, or a commitment."""

    trader: int
    price: int
    total_w: int
    min_w: int
    commitment: bytes
    steps: list[int]


class Position(NamedTuple):
    trader: int
    price: int
    min_w: int
    utility_w: int


# Takes a buyer's seat, price and tariffs, and the page's trades that are left. Gives watts bought.
Buying = Callable[[Seat, int, list[int | None], deque[Trade]], int]


def check_gap(gap: int, tariff: int | None) -> None:
    require(tariff is None or gap <= tariff, "clear: gap above tariff")


def check_trade(power_w: int, gap: int, tariff: int | None) -> None:
    require(tariff is not None and power_w > 0, "clear: empty or barred trade")
    require(gap == tariff, "clear: gap below tariff")


def check_bounds(seat: Seat, min_w: int, price: int, total_w: int) -> None:
    check_price(price)
    no_worse = price >= seat.utility_price if seat.selling else price <= seat.utility_price
    require(no_worse, "clear: worse than the utility")
    require(min_w <= total_w <= seat.max_w, "clear: total out of bounds")


def check_answer(seat: Seat, steps: list[Step], min_w: int, price: int, total_w: int) -> None:
    is_best = is_best_answer(steps, seat.selling, min_w, price, total_w)
    require(is_best, "clear: not the best answer")


def _buy(
    book: list[Entry], seat: Seat, price: int, tariffs: list[int | None], trades: deque[Trade]
) -> int:
    """Check condition 1 for one buyer. Moves its trades into the book, and gives their watts."""
    bought_w = 0
    for seller, (entry, tariff) in enumerate(zip(book, tariffs, strict=True)):
        gap = price - entry.price
        check_gap(gap, tariff)
        if trades and trades[0].seller == seller and trades[0].buyer == seat.number:
            power_w = trades.popleft().power_w
            check_trade(power_w, gap, tariff)
            entry.sold_w += power_w
            bought_w += power_w
    return bought_w


def position_of(seat: Seat, claim: Claim, peer_w: int) -> Position:
    """Whatever of its total a trader does not trade with peers, it trades with the utility."""
    require(peer_w <= claim.total_w, "clear: trades exceed total")
    utility_w = claim.total_w - peer_w
    require(utility_w == 0 or claim.price == seat.utility_price, "clear: not the utility's price")
    return Position(claim.trader, claim.price, claim.min_w, utility_w)


class Clearing(Book, Disputes):
    def __init__(self, host: Host) -> None:
        super().__init__(host)
        self._cleared_pages = Numbers(host, "cleared pages")

    def clear(
        self,
        number: int,
        first: int,
        claims: list[Row],
        tariffs: list[int],
        trades: list[int],
        sellers_book: list[int],
    ) -> None:
        """Post and prove one page of the clearing, with a claim for every seat.

        `trades` holds the peer trades of the page's buyers, by buyer and then seller.
        """
        window = self._begin_clearing(number)
        book = self._open_book(window, first, sellers_book)
        is_listed = fingerprint(len(claims), tariffs) == self._listed_pages[number, first]
        require(is_listed, "clear: not the listed page")

        rows = tariff_rows(tariffs, buyers_on_page(window, len(claims)), self._columns(window))
        buy = self._buying(window, book)
        pending = deque(map(Trade.read, trades))
        positions = []
        for place, claim in enumerate(map(Claim._make, claims)):
            seat = self._numbered_seat(window, claim.trader, first + place)
            self._check_claim(window, seat, claim)
            if seat.selling:
                entry = book[seat.number - window.buyers]
                check_entry(entry, seat, claim.price)
                peer_w = entry.sold_w
            else:
                peer_w = buy(seat, claim.price, rows[place], pending) if seat.is_live else 0
            positions.append(position_of(seat, claim, peer_w))
        require(not pending, "clear: stray trade")

        self._cleared_pages[number, first] = fingerprint(positions, trades)
        self._emit("Cleared", window=number, first_seat=first, positions=positions, trades=trades)
        if self._close_book(window, len(claims), book):
            self._finish_clearing(window)

    def _buying(self, window: Window, book: list[Entry]) -> Buying:
        return partial(_buy, book)

    def _begin_clearing(self, number: int) -> Window:
        window = self._windows[number]
        require(window.phase in _MAY_CLEAR and not self._waiting(window), "clear: wrong phase")
        require(self.host.caller == window.oracle, "clear: not the oracle")
        if window.phase != Phase.CLEARING:
            self._advance(window, Phase.CLEARING)
        return window

    def _finish_clearing(self, window: Window) -> None:
        wait_seconds = window.challenge_seconds if window.has_sealed else 0
        window.has_sealed = False
        window.schedule(self.host.timestamp + wait_seconds)
        self._advance(window, Phase.CLEARED)

    def _check_claim(self, window: Window, seat: Seat, claim: Claim) -> None:
        """Check what of conditions 2 to 4 needs no other seat."""
        _, price, total_w, min_w, commitment, words = claim
        if not seat.is_live:
            require(price == total_w == min_w == 0, "clear: seat has no bid")
            return

        is_sealed = seat.state == State.SEALED
        content = int.from_bytes(commitment) if is_sealed else steps_hash(words)
        require(digest(min_w, content) == seat.digest, "clear: not the bid placed")
        check_bounds(seat, min_w, price, total_w)
        if is_sealed:
            result = self._results[window.number, claim.trader]
            result.price, result.total_w = price, total_w
            window.has_sealed = True
        else:
            check_answer(seat, steps_of(words), min_w, price, total_w)
