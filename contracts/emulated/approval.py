"""The approver can only cut.

Whether a cut was needed is not checked here: whoever holds the network audits that. Each bid is
left with its outcome, so that settlement needs nothing but addresses.
"""

from collections import deque

from contracts import money
from contracts.emulated.book import PRICE_BIAS, Entry, Trade, check_entry
from contracts.emulated.clearing import Clearing, Position
from contracts.emulated.contract import Row, require
from contracts.emulated.seats import Seat
from contracts.emulated.settlement import Outcome, Settlement
from contracts.emulated.storage import fingerprint
from contracts.emulated.windows import Phase, Window


def cut(trade: Trade, power_w: int, buyer_price: int, entry: Entry, seconds: int) -> int:
    """Approve `power_w` of a trade. Credits the seller's entry, and gives what the buyer pays."""
    require(power_w <= trade.power_w, "approve: above the cleared trade")
    require(entry.full % 2 == 0 or power_w in (0, trade.power_w), "approve: all or nothing")
    # Until its seat is reached an entry is the approver's word, so only a price's 40 bits count.
    seller_price = (entry.price + PRICE_BIAS) % 2**40 - PRICE_BIAS
    split = money.split(power_w, buyer_price, seller_price, seconds)
    entry.receipts += abs(split.seller_gets)
    entry.sold_w += power_w
    return split.buyer_pays


def outcome_of(
    seat: Seat, position: Position, grant: int, peer_w: int, peer_amount: int, seconds: int
) -> Outcome:
    """Add what the seat trades with the utility to what it trades with peers."""
    backup_w, utility_w = divmod(grant, 2**32)
    require(utility_w <= position.utility_w, "approve: above the utility trade")
    scheduled_w = peer_w + utility_w + backup_w
    require(backup_w == 0 or scheduled_w <= position.min_w, "approve: backup above minimum")
    amount = peer_amount + money.value(utility_w, seat.utility_price, seconds)
    amount += money.value(backup_w, seat.utility_price, seconds)
    return Outcome(amount if seat.selling else -amount, scheduled_w)


def _purchases(
    seat: Seat, price: int, cuts: deque[tuple[Trade, int]], book: list[Entry], seconds: int
) -> tuple[int, int]:
    """Take a buyer's trades off `cuts`, and give their approved watts and what it pays."""
    bought_w = paid = 0
    while cuts and cuts[0][0].buyer == seat.number:
        trade, power_w = cuts.popleft()
        paid += cut(trade, power_w, price, book[trade.seller], seconds)
        bought_w += power_w
    return bought_w, paid


def _sales(seat: Seat, price: int, entry: Entry) -> tuple[int, int]:
    """A seller's approved watts with peers, and what it gets for them."""
    check_entry(entry, seat, price)
    return entry.sold_w, -entry.receipts if price < 0 else entry.receipts


class Approval(Clearing, Settlement):
    def approve(
        self,
        number: int,
        first: int,
        positions: list[Row],
        trades: list[int],
        approved_w: list[int],
        grants: list[int],
        sellers_book: list[int],
        report: bytes,
        settling: list[int],
    ) -> None:
        """Approve one cleared page. After the last there is no way back.

        `approved_w` follows `trades`, and `grants` follows `positions`. The last page may name
        traders in `settling`, which costs less than a `settle` of its own.
        """
        window = self._windows[number]
        require(window.phase == Phase.CLEARED and not self._waiting(window), "approve: wrong phase")
        require(self.host.caller == window.approver, "approve: not the approver")
        book = self._open_book(window, first, sellers_book)
        is_cleared = fingerprint(positions, trades) == self._cleared_pages[number, first]
        require(is_cleared, "approve: not the cleared page")
        matched = len(approved_w) == len(trades) and len(grants) == len(positions)
        require(matched, "approve: lengths differ")

        cuts = deque(zip(map(Trade.read, trades), approved_w, strict=True))
        for place, position in enumerate(map(Position._make, positions)):
            seat = self._numbered_seat(window, position.trader, first + place)
            if seat.selling:
                peer_w, amount = _sales(seat, position.price, book[seat.number - window.buyers])
            else:
                peer_w, amount = _purchases(seat, position.price, cuts, book, window.seconds)
            outcome = outcome_of(seat, position, grants[place], peer_w, amount, window.seconds)
            if seat.has_bid:
                self._keep_outcome(window, position.trader, outcome)

        page = {"approved_w": approved_w, "grants": grants, "report": report}
        self._emit("Approved", window=number, first_seat=first, **page)
        if self._close_book(window, len(positions), book):
            self._advance(window, Phase.APPROVED if window.unsettled else Phase.SETTLED)
        if settling:
            self.settle(number, settling)

    def _keep_outcome(self, window: Window, trader: int, outcome: Outcome) -> None:
        kept = self._outcomes[window.number, trader]
        kept.net, kept.scheduled_w = outcome.net, outcome.scheduled_w
        window.unsettled += 1
