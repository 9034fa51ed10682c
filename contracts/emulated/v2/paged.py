"""Bids in paged windows, under their account's cap, and scheduled windows that take to pages.

A sealed bid needs time for a challenge, which one call cannot give. So a member may have a
scheduled window opened as a paged one, in which the market itself seats every standing order.
"""

from contracts.emulated.accounts import Standing
from contracts.emulated.contract import Row, require
from contracts.emulated.host import Host
from contracts.emulated.seats import Seat, State
from contracts.emulated.steps import Step, digest, step_words, steps_hash
from contracts.emulated.storage import Numbers
from contracts.emulated.v2.terms import Sheet
from contracts.emulated.v2.trading import Trading
from contracts.emulated.windows import Phase, Terms, Window
from contracts.limits import MAX_PRICE, PAGE_SEATS
from contracts.scheduled import Member, pack_tariffs


def _offer(sheet: Sheet, member: Member, selling: bool) -> Row:
    """A seat needs a price, so one in a closed zone gets the worst there is."""
    price = sheet.table.utility_price(member, selling)
    if price is None:
        price = -MAX_PRICE if selling else MAX_PRICE
    return member.account, price, selling and member.full


class Paged(Trading):
    def __init__(self, host: Host) -> None:
        super().__init__(host)
        # One more than the most that a reading may charge; 0 for a bid with no cap.
        self._rooms = Numbers(host, "rooms")

    def bid(self, number: int, selling: bool, min_w: int, given: list[Row]) -> None:
        self._act()
        super().bid(number, selling, min_w, given)

    def bid_sealed(
        self, number: int, selling: bool, min_w: int, max_w: int, commitment: bytes, envelope: bytes
    ) -> None:
        self._act()
        super().bid_sealed(number, selling, min_w, max_w, commitment, envelope)

    def cancel_bid(self, number: int) -> None:
        self._act()
        super().cancel_bid(number)

    def answer(self, number: int, min_w: int, steps: list[Row], salt: bytes) -> None:
        self._act()
        super().answer(number, min_w, steps, salt)

    def challenge(self, number: int, min_w: int, steps: list[Row], salt: bytes) -> None:
        self._act()
        super().challenge(number, min_w, steps, salt)

    def open_scheduled(self, start: int) -> None:
        """Open a scheduled window for pages. `seat_members` then lists it."""
        account, terms, now = self._act(), self._scheduled(start), self.host.timestamp
        is_member = self._accounts[account].standing == Standing.ACTIVE
        require(is_member or account == terms.utility, "open: not a member")
        closes_at = now + terms.bidding_seconds
        if not self.rehearsal():
            require(closes_at + terms.lead_seconds >= start, "open: bidding has not begun")
            closes_at = start - terms.lead_seconds
        periods = terms.step_seconds, terms.challenge_seconds
        seats = terms.members, terms.members
        given = Terms(
            start, terms.seconds, closes_at, *periods, 0, 0, 0, *seats, terms.oracle_approves
        )
        hashes = terms.network_hash.to_bytes(32), terms.number.to_bytes(32)
        zones = self._zones(("terms", terms.number), terms.members)
        self._stand_in_for(terms.utility)
        self.open_ruled(given, *hashes, terms.ties, zones)
        self._spans[self.window_count()].terms = terms.number

    def list_seats(self, number: int, first: int, offers: list[Row], tariffs: list[int]) -> None:
        require(self._spans[number].terms == 0, "list: window is scheduled")
        super().list_seats(number, first, offers, tariffs)

    def seat_members(self, number: int, period: int, members: list[int], table: list[int]) -> None:
        """List the next page of a scheduled window, and place its members' bids. Anyone may."""
        window, span = self._windows[number], self._spans[number]
        require(span.terms > 0 and window.phase == Phase.LISTING, "seat: nothing to list")
        sheet = self._sheet(self._posted[span.terms], span.start, period, members, table)
        seats = [(member, selling) for selling in (False, True) for member in sheet.members]
        page, columns = seats[window.cursor : window.cursor + PAGE_SEATS], self._columns(window)
        offers = [_offer(sheet, member, selling) for member, selling in page]
        rows = (sheet.table.tariffs[member.buy_zone] for member, selling in page if not selling)
        self._list_page(window, offers, pack_tariffs(t for row in rows for t in row[:columns]))
        for member, selling in page:
            self._seat_order(window, sheet, member, selling)
        self._turn_listed_page(window, len(page))

    def _seat_order(self, window: Window, sheet: Sheet, member: Member, selling: bool) -> None:
        live, trader = self._live_bid(sheet, member), member.account
        if not live or live.bid.selling != selling or self._bid_seat(window, trader).has_bid:
            return
        seat, utility = self._seats[window.number, trader, selling], self._accounts[window.utility]
        seat.max_w = live.bid.max_w
        locks = seat.locks(window)
        if locks.utility > utility.free:
            seat.max_w = 0
            return
        self._repay_from_free(trader, window.utility)
        self._accounts[trader].lock(locks.trader)
        utility.lock(locks.utility)
        min_w, words = live.bid.min_w, step_words(Step(*step) for step in live.bid.steps)
        seat.state, seat.digest = State.OPEN, digest(min_w, steps_hash(words))
        bid = {"selling": selling, "min_w": min_w, "steps": words}
        self._emit("OpenBid", window=window.number, trader=trader, **bid)

    def _take_seat(self, number: int, selling: bool, min_w: int, max_w: int) -> Seat:
        window, trader = self._windows[number], self.host.caller
        self._repay_from_free(trader, window.utility)
        seat = super()._take_seat(number, selling, min_w, max_w)
        if cap := self._orders[trader].cap:
            room = cap - seat.locks(window).trader
            require(seat.collateral(window).trader <= room, "bid: above the cap")
            if window.reading_seconds:
                self._rooms[number, trader] = room + 1
        return seat
