"""A battery that bids in a live market. All that it knows comes from the chain."""

from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from functools import partial
from typing import NamedTuple

from contracts.money import WATT_SECONDS_PER_KWH
from offchain.cases.case import Offer
from offchain.community.batteries.bidder import Bidder, Seats, seats_of
from offchain.community.batteries.strategy import Strategy, market_strategy
from offchain.errors import InputError
from offchain.ledger.record import WindowRecord
from offchain.ledger.terms import Phase, Seat
from offchain.market.battery import Battery
from offchain.market.results import trade_rows
from offchain.market.types import Pair, Side, Step
from offchain.parties.orders import NO_BID
from offchain.parties.trader import Trader
from offchain.tables.times import time_text
from offchain.units import kilowatts

# With no new block, only the clock can bring a window up.
_LOOK_SECONDS = 2


class _Placed(NamedTuple):
    side: Side
    steps: list[Step]


class _Target(NamedTuple):
    """A window that takes bids. `seats` is `None` unless the battery may both buy and sell."""

    name: str
    seats: Seats | None
    bid: Callable[[Side, int, Sequence[Step], bool], object]
    cancel: Callable[[], object]


class BatteryBidder:
    """The battery held `battery.stored_kwh` before window `since`, and has done as approved."""

    def __init__(
        self,
        trader: Trader,
        battery: Battery,
        since: int = 1,
        sealed: bool = True,
        strategy: Strategy = market_strategy,
    ) -> None:
        self._trader, self._market, self._address = trader, trader.market, trader.address
        self._new_bidder = partial(Bidder, self._address, battery, strategy)
        self._since, self._sealed = since, sealed
        self._restart()

    def _restart(self) -> None:
        self._bidder = self._new_bidder()
        self._read_to, self._next_block = self._since - 1, self._market.deployed_block
        self._unfinished: set[int] = set()
        self._one_offs: dict[int, _Placed] = {}
        self._tip = self._market.chain.block(0)
        self._decided: object = None

    @property
    def stored_kwh(self) -> float:
        return self._bidder.stored_kwh

    def act(self, now: int) -> str | None:
        """Bid in the next window that takes bids, and again if an approval changes the bid."""
        chain = self._market.chain
        head = chain.head()
        tip = chain.block(head)
        if self._tip is not None and chain.block(self._tip.number) != self._tip:
            self._restart()
        if (look := (tip, now // _LOOK_SECONDS)) == self._decided:
            return None
        self._tip = tip
        self._read_one_offs(head, now)
        waiting = self._catch_up()
        targets = [self._opened(w) for w in waiting if w.phase == Phase.BIDDING and now < w.until]
        targets += self._scheduled(now)
        seated = [(target.seats, target) for target in targets if target.seats]
        if targets and not seated:
            raise InputError(
                f"A battery needs a seat to buy and one to sell, and {targets[0].name} lacks one. "
                "Ask the utility to list you in its table batteries."
            )
        step = self._bid(*min(seated, key=lambda each: each[0]), waiting) if seated else None
        self._decided = look
        return step

    def _read_one_offs(self, head: int, now: int) -> None:
        """Its bids in scheduled windows, which have no record until they are opened or traded."""
        if self._market.version > 1 and self._next_block <= head:
            own = int(self._address, 16)
            for event in self._market.events(self._next_block, head, "BidOnce", own):
                steps = sorted(Step(*step.values()) for step in event.args["steps"])
                side: Side = "sell" if event.args["selling"] else "buy"
                self._one_offs[event.args["start"]] = _Placed(side, steps)
            self._next_block = head + 1
        self._one_offs = {start: bid for start, bid in self._one_offs.items() if start > now}

    def _catch_up(self) -> list[WindowRecord]:
        """Note each window that has been approved, and give those that are still to be."""
        count, waiting = self._market.view("window_count"), []
        self._unfinished.update(range(self._read_to + 1, count + 1))
        self._read_to = max(count, self._read_to)
        for number in sorted(self._unfinished):
            record = self._market.window(number)
            if not record.is_approved and record.phase != Phase.CANCELLED:
                waiting.append(record)
                continue
            record.names = {}  # Addresses, unlike names, stay the same.
            seats, clearing, approval = self._seats_in(record), record.clearing(), record.approval()
            if seats and clearing and approval:
                self._bidder.note(seats, trade_rows(clearing, approval))
            self._one_offs.pop(record.terms.start, None)
            self._unfinished.remove(number)
        return waiting

    def _seats_in(self, record: WindowRecord) -> Seats | None:
        """A window that was traded in one call lists only the seats that held bids."""
        start, seconds = record.terms.start, record.terms.seconds
        if record.in_one_call and (timetable := self._market.timetable_at(start)):
            return self._seats(start, seconds, timetable.seats(start), timetable.tariffs(start, {}))
        return self._seats(start, seconds, record.open_seats, record.tariffs(), record.name)

    def _seats(
        self,
        start: int,
        seconds: int,
        seats: Sequence[Seat],
        tariffs: Mapping[Pair, int],
        name: Callable[[str], str] = str,
    ) -> Seats | None:
        offers = [Offer(name(seat.address), seat.side, seat.utility_price) for seat in seats]
        return seats_of(name(self._address), start, seconds, offers, tariffs)

    def _opened(self, record: WindowRecord) -> _Target:
        cancel = partial(self._market.act, self._trader.key, "cancel_bid", record.number)
        bid = partial(self._trader.bid, record)
        return _Target(f"window {record.number}", self._seats_in(record), bid, cancel)

    def _scheduled(self, now: int) -> list[_Target]:
        """The next window of the utility's standing terms, unless it has been opened."""
        coming = self._market.scheduled_from(now)
        start, timetable = next(((at, t) for at, t in coming if now < t.closes_at(at)), (0, None))
        if timetable is None or self._market.view("window_at", start):
            return []
        if self._sealed and now < timetable.bidding_begins(start):
            return []
        terms = timetable.schedule.seconds, timetable.seats(start), timetable.tariffs(start, {})
        bid = partial(self._trader.bid_scheduled, timetable, start)
        cancel = partial(self._market.act, self._trader.key, "bid_once", start, *NO_BID)
        name = f"the window at {time_text(datetime.fromtimestamp(start, UTC))}"
        return [_Target(name, self._seats(start, *terms), bid, cancel)]

    def _bid(self, seats: Seats, target: _Target, waiting: Sequence[WindowRecord]) -> str | None:
        placed = {start: bid for start, bid in self._one_offs.items() if bid.steps}
        for record in waiting:
            if own := self._trader.own_bid(record):
                placed[record.terms.start] = _Placed(own.side, sorted(own.steps))
        earlier, open_w = placed.pop(seats.start, None), {"buy": 0, "sell": 0}
        for side, steps in placed.values():
            open_w[side] += sum(step.power_w for step in steps)
        to_kwh = seats.seconds / WATT_SECONDS_PER_KWH
        bid = self._bidder.bid(seats, (open_w["buy"] * to_kwh, open_w["sell"] * to_kwh))
        if (bid and _Placed(bid.side, sorted(bid.steps))) == earlier:
            return None
        held = f"{target.name}: with {self.stored_kwh:.3f} kWh stored,"
        if bid is None:
            target.cancel()
            return f"{held} took the bid back"
        target.bid(bid.side, 0, bid.steps, self._sealed)
        return f"{held} bid to {bid.side} up to {kilowatts(bid.max_w)} kW"
