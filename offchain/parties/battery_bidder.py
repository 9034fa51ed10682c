"""A battery that bids in a live market. All that it knows comes from the chain."""

from collections.abc import Sequence

from offchain.cases.case import Offer
from offchain.community.batteries.bidder import Bidder, Seats, seats_of
from offchain.community.batteries.strategy import Strategy, market_strategy
from offchain.errors import InputError
from offchain.ledger.record import WindowRecord
from offchain.ledger.terms import Phase
from offchain.market.battery import Battery
from offchain.market.results import trade_rows
from offchain.parties.trader import Trader
from offchain.units import kilowatts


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
        self._trader, self._battery, self._since = trader, battery, since
        self._sealed, self._strategy = sealed, strategy
        self._restart()

    def _restart(self) -> None:
        self._bidder = Bidder(self._trader.key.address, self._battery, self._strategy)
        self._read_to = self._since - 1
        self._unfinished: set[int] = set()
        self._tip = self._trader.market.chain.block(0)
        self._decided: object = None

    @property
    def stored_kwh(self) -> float:
        return self._bidder.stored_kwh

    def act(self, now: int) -> str | None:
        """Bid in the next window that is open, and bid again if an approval changes the bid."""
        chain = self._trader.market.chain
        tip = chain.block(chain.head())
        if self._tip is not None and chain.block(self._tip.number) != self._tip:
            self._restart()
        if tip == self._tip and self._decided == tip:
            return None
        self._tip, waiting = tip, self._catch_up()
        bidding = [each for each in waiting if each.phase == Phase.BIDDING and now < each.until]
        step = self._bid(bidding[0], waiting) if bidding else None
        self._decided = tip
        return step

    def _catch_up(self) -> list[WindowRecord]:
        """Note each window that has been approved, and give the others by their start."""
        market = self._trader.market
        count = market.view("window_count")
        self._unfinished.update(range(self._read_to + 1, count + 1))
        self._read_to, waiting = max(count, self._read_to), []
        for number in sorted(self._unfinished):
            record = market.window(number)
            if not record.is_approved and record.phase != Phase.CANCELLED:
                waiting.append(record)
                continue
            record.names = {}  # Addresses, unlike names, stay the same.
            seats, clearing, approval = self._seats(record), record.clearing(), record.approval()
            if seats and clearing and approval:
                self._bidder.note(seats, trade_rows(clearing, approval))
            self._unfinished.remove(number)
        return sorted(waiting, key=lambda record: record.terms.start)

    def _seats(self, record: WindowRecord) -> Seats | None:
        offers = [Offer(record.name(s.address), s.side, s.utility_price) for s in record.seats]
        name, terms = record.name(self._trader.key.address), record.terms
        return seats_of(name, terms.start, terms.seconds, offers, record.tariffs())

    def _bid(self, record: WindowRecord, waiting: Sequence[WindowRecord]) -> str | None:
        trader, seats = self._trader, self._seats(record)
        if seats is None:
            raise InputError(
                f"A battery needs a seat to buy and one to sell, and window {record.number} lacks "
                "one. Ask the utility to list you in its table batteries."
            )
        open_kwh = {"buy": 0.0, "sell": 0.0}
        for other in waiting:
            if other is not record and (placed := other.bids.get(trader.key.address)):
                open_kwh[placed.seat.side] += placed.max_w / 1000 * other.terms.seconds / 3600
        bid, earlier = (
            self._bidder.bid(seats, (open_kwh["buy"], open_kwh["sell"])),
            trader.own_bid(record),
        )
        if (
            bid
            and earlier
            and (bid.side, sorted(bid.steps)) == (earlier.side, sorted(earlier.steps))
        ):
            return None
        held = f"window {record.number}: with {self.stored_kwh:.3f} kWh stored,"
        if bid:
            trader.bid(record, bid.side, 0, bid.steps, self._sealed)
            return f"{held} bid to {bid.side} up to {kilowatts(bid.max_w)} kW"
        if trader.key.address not in record.bids:
            return None
        trader.market.send(trader.key, "cancel_bid", record.number)
        return f"{held} took the bid back"
