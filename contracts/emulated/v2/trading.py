"""One call proves, approves and pays a scheduled window whose bids are all open.

The market finds the bids itself, and holds them to the very checks of `clear` and `approve`.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from contracts.emulated.approval import cut, outcome_of
from contracts.emulated.book import ABSENT, Entry, Trade
from contracts.emulated.clearing import (
    Claim,
    check_answer,
    check_bounds,
    check_gap,
    check_trade,
    position_of,
)
from contracts.emulated.contract import require
from contracts.emulated.seats import Seat, State
from contracts.emulated.steps import Step
from contracts.emulated.v2.orders import Orders
from contracts.emulated.v2.terms import Sheet
from contracts.scheduled import Deal, LiveBid, Result


@dataclass(slots=True)
class _Trader:
    """A live bid with its claim, and the sums of its peer trades."""

    live: LiveBid
    claim: Result
    seat: Seat = field(init=False)
    cleared_w: int = 0
    approved_w: int = 0
    amount: int = 0

    def __post_init__(self) -> None:
        member, utility_price, bid = self.live
        self.seat = Seat(State.OPEN, 0, bid.selling, member.full, utility_price, bid.max_w, 0)

    def add(self, deal: Deal, amount: int) -> None:
        self.cleared_w += deal.cleared_w
        self.approved_w += deal.approved_w
        self.amount += amount


def _claimed(bids: Iterable[LiveBid], claims: list[int]) -> list[_Trader]:
    """Each bid with its claim, checked for what needs no other bid."""
    traders: list[_Trader] = []
    for live in bids:
        require(len(traders) < len(claims), "trade: too few claims")
        trader, bid = _Trader(live, Result.read(claims[len(traders)])), live.bid
        result = bid.min_w, trader.claim.price, trader.claim.total_w
        check_bounds(trader.seat, *result)
        check_answer(trader.seat, [Step(*step) for step in bid.steps], *result)
        traders.append(trader)
    require(len(traders) == len(claims), "trade: too many claims")
    return traders


def _check_gaps(sheet: Sheet, traders: list[_Trader]) -> None:
    """Each zone's dearest buyer against each one's cheapest seller."""
    highest, lowest = [-ABSENT] * sheet.terms.buy_zones, [ABSENT] * sheet.terms.sell_zones
    for trader in traders:
        member, price = trader.live.member, trader.claim.price
        if trader.seat.selling:
            lowest[member.sell_zone] = min(lowest[member.sell_zone], price)
        else:
            highest[member.buy_zone] = max(highest[member.buy_zone], price)
    for high, tariffs in zip(highest, sheet.table.tariffs, strict=True):
        for low, tariff in zip(lowest, tariffs, strict=True):
            check_gap(high - low, tariff)


def _add_deals(sheet: Sheet, traders: list[_Trader], deals: list[Deal]) -> None:
    last = 0, 0
    for deal in deals:
        require(last < deal[:2] and max(deal[:2]) < len(traders), "trade: stray trade")
        last, buyer, seller = deal[:2], traders[deal.buyer], traders[deal.seller]
        require(seller.seat.selling and not buyer.seat.selling, "trade: wrong sides")
        tariff = sheet.table.tariffs[buyer.live.member.buy_zone][seller.live.member.sell_zone]
        price = buyer.claim.price
        check_trade(deal.cleared_w, price - seller.claim.price, tariff)
        entry = Entry(seller.claim.price, seller.seat.full, 0, 0)
        buyer.add(deal, cut(Trade(*deal[:3]), deal.approved_w, price, entry, sheet.terms.seconds))
        seller.add(deal, -entry.receipts if entry.price < 0 else entry.receipts)


def _net(trader: _Trader, seconds: int) -> int:
    seat, claim = trader.seat, trader.claim
    as_paged = Claim(0, claim.price, claim.total_w, trader.live.bid.min_w, b"", [])
    position = position_of(seat, as_paged, trader.cleared_w)
    grant = claim.backup_w << 32 | claim.utility_w
    return outcome_of(seat, position, grant, trader.approved_w, trader.amount, seconds).net


class Trading(Orders):
    def trade(
        self,
        start: int,
        period: int,
        members: list[int],
        table: list[int],
        left_out: int,
        claims: list[int],
        trades: list[int],
        report: bytes,
    ) -> None:
        """Settle a window, with a claim for each of `live_bids`."""
        sheet = self._sheet(self._scheduled(start), start, period, members, table)
        terms = sheet.terms
        approver = self.oracle() if terms.oracle_approves else terms.utility
        require(self.host.caller == approver, "trade: not the approver")
        if not self.rehearsal():
            require(self.host.timestamp + terms.lead_seconds >= start, "trade: bidding is open")
            require(self.host.timestamp < start, "trade: delivery has begun")
        number = self._numbers["windows"] = self._starts[start] = self.window_count() + 1
        self._take_span(number, start, terms.seconds).traded_block = self.host.block_number

        traders = _claimed(self._live_bids(sheet, left_out), claims)
        _check_gaps(sheet, traders)
        _add_deals(sheet, traders, list(map(Deal.read, trades)))
        results = self._pay(sheet, traders)
        self._emit(
            "Traded",
            window=number,
            terms=terms.number,
            start=start,
            period=period,
            utility=terms.utility,
            oracle=self.oracle(),
            bids=[word for trader in traders for word in trader.live.words()],
            results=[result.word() for result in results],
            trades=trades,
            report=report,
        )

    def live_bids(
        self, start: int, period: int, members: list[int], table: list[int], left_out: int
    ) -> tuple[list[int]]:
        sheet = self._sheet(self._scheduled(start), start, period, members, table)
        return ([word for bid in self._live_bids(sheet, left_out) for word in bid.words()],)

    def _live_bids(self, sheet: Sheet, left_out: int) -> Iterator[LiveBid]:
        """A member could spoil every `trade` by changing its bid or its funds just before it.

        So one that has made any call since the close may be left out, and nobody else.
        """
        for place, member in enumerate(sheet.members):
            if left_out >> place & 1:
                is_late = self._acted[member.account] + sheet.terms.lead_seconds >= sheet.start
                require(is_late, "trade: may not be left out")
            elif bid := self._live_bid(sheet, member):
                yield bid

    def _pay(self, sheet: Sheet, traders: list[_Trader]) -> list[Result]:
        results = []
        for trader in traders:
            owner, net = trader.live.member.account, _net(trader, sheet.terms.seconds)
            self._repay_from_free(owner, sheet.terms.utility)
            self._accounts[owner].free += net
            results.append(trader.claim._replace(net=net))
        utility, total = self._accounts[sheet.terms.utility], sum(each.net for each in results)
        require(total <= utility.free, "trade: utility lacks money")
        utility.free -= total
        return results
