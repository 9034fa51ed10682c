"""Standing orders and one-off bids for scheduled windows, and each account's cap.

They lock nothing. One that its account could not honour when the window comes sits out.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from itertools import count
from typing import Annotated

from contracts import limits
from contracts.emulated.accounts import Standing
from contracts.emulated.contract import Row, require
from contracts.emulated.host import Host
from contracts.emulated.steps import checked_steps
from contracts.emulated.storage import Bits, Numbers
from contracts.emulated.v2.terms import Sheet, StandingTerms, is_ascending
from contracts.money import cover
from contracts.scheduled import DAY_MINUTES, Bid, LiveBid, Member, in_force, pack, unpack

# Not stored as zero, which says that there is no one-off bid.
_NO_BID = Bid(True, 0, ())


@dataclass(slots=True)
class Order:
    expires_at: Annotated[int, Bits(37)]
    cap: Annotated[int, Bits(48)]  # 0 until one is set
    last_once: Annotated[int, Bits(37)]  # no one-off bid is for a later start
    minutes: Annotated[int, Bits(132)]  # each rule's, plus one


class Orders(StandingTerms):
    def __init__(self, host: Host) -> None:
        super().__init__(host)
        self._orders = self._table(Order)
        self._bid_words = Numbers(host, "bid words")

    def set_order(self, rules: list[Row], expires_at: int, cap: int) -> None:
        """Replace the standing order, for windows that start before `expires_at`."""
        account = self._act()
        self._set_cap(account, cap)
        require(expires_at <= limits.MAX_START, "order: bad expiry")
        minutes = [rule[0] for rule in rules]
        require(is_ascending(minutes, DAY_MINUTES), "order: bad minutes")
        for place, (_, *bid) in enumerate(rules):
            self._keep_bid(account, ("rule", place), *bid)
        order = self._orders[account]
        order.expires_at, order.minutes = expires_at, sum(pack([m + 1 for m in minutes], 11))
        self._emit("OrderSet", account=account, rules=rules, expires_at=expires_at, cap=cap)

    def set_cap(self, cap: int) -> None:
        """Set the most that any one window may cost, for all later bids and the standing order."""
        account = self._act()
        self._set_cap(account, cap)
        self._emit("CapSet", account=account, cap=cap)

    def bid_once(self, start: int, selling: bool, min_w: int, steps: list[Row]) -> None:
        """Bid in one scheduled window in place of the standing order. With no steps, sit it out."""
        account = self._act()
        terms, order = self._scheduled(start), self._orders[account]
        if not self.rehearsal():
            left_seconds = start - terms.lead_seconds - self.host.timestamp
            require(left_seconds > 0, "order: bidding has closed")
            # Until bidding begins, the window's prices and length may still change.
            is_safe = left_seconds <= terms.bidding_seconds or order.cap > 0 or not steps
            require(is_safe, "order: too early without a cap")
        self._keep_bid(account, ("once", start), selling, min_w, steps)
        order.last_once = max(order.last_once, start)
        self._note_time(account)
        bid = {"selling": selling, "min_w": min_w, "steps": steps}
        self._emit("BidOnce", account=account, start=start, **bid)

    def order(self, account: int) -> tuple[int, int]:
        order = self._orders[account]
        return order.expires_at, order.cap

    def _set_cap(self, account: int, cap: int) -> None:
        require(0 < cap <= limits.MAX_CAP, "order: bad cap")
        self._orders[account].cap = cap
        self._note_time(account)

    def _keep_bid(
        self, owner: int, key: Hashable, selling: bool, min_w: int, steps: list[Row]
    ) -> None:
        bid, account = _NO_BID, self._accounts[owner]
        if steps:
            bid = Bid(selling, min_w, checked_steps(steps))
            require(account.standing == Standing.ACTIVE, "order: not an active trader")
            require(bid.max_w <= account.limit_w, "order: over the limit")
            require(min_w <= bid.max_w, "order: minimum above maximum")
        for place, word in enumerate(bid.words()):
            self._bid_words[owner, key, place] = word

    def _bid_in(self, sheet: Sheet, owner: int) -> Bid:
        order, key = self._orders[owner], ("once", sheet.start)
        if sheet.start > order.last_once or not self._bid_words[owner, key, 0]:
            if sheet.start >= order.expires_at or not order.minutes:
                return _NO_BID
            minutes = [each - 1 for each in unpack([order.minutes], 11) if each]
            key = "rule", in_force(minutes, sheet.minute)
        return Bid.read(self._bid_words[owner, key, place] for place in count())

    def _live_bid(self, sheet: Sheet, member: Member) -> LiveBid | None:
        """The member's bid, if it has one and could pay for its worst outcome."""
        owner = member.account
        bid, account = self._bid_in(sheet, owner), self._accounts[owner]
        if account.standing != Standing.ACTIVE or not 0 < bid.max_w <= account.limit_w:
            return None
        price = sheet.table.utility_price(member, bid.selling)
        if price is None:
            return None
        cost = cover(bid.max_w, -price if bid.selling else price, sheet.terms.seconds)
        debt = self._debts[owner, sheet.terms.utility] if account.creditors else 0
        owes_others = account.creditors > bool(debt)
        if owes_others or cost + debt > account.free or 0 < self._orders[owner].cap < cost:
            return None
        return LiveBid(member, price, bid)
