"""A battery in a market: it bids by a strategy, and carries on from what was approved."""

import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from decimal import Decimal
from statistics import fmean
from typing import Any, NamedTuple

from contracts.limits import MAX_POWER_W, MAX_PRICE, MAX_STEPS
from offchain.cases.case import Offer
from offchain.community.batteries.strategy import BatteryState, PastWindow, Strategy
from offchain.community.batteries.worth import DAY_SECONDS, DAYS
from offchain.errors import Fault, InputError
from offchain.market.battery import Battery
from offchain.market.types import Bid, Pair, Side, Step
from offchain.tables.findings import quoted
from offchain.units import MILLION

_FORM = 'Give None, or a side and steps of kW and price, such as ("buy", [(5, 0.12)]).'


class Seats(NamedTuple):
    """A battery's terms in one window. `tariff` is the mean with those that it may trade with."""

    start: int
    seconds: int
    retail_price: int
    feed_in_price: int
    tariff: int


def seats_of(
    name: str, start: int, seconds: int, offers: Sequence[Offer], tariffs: Mapping[Pair, int]
) -> Seats | None:
    """`None` unless it may both buy and sell."""
    prices = {offer.side: offer.utility_price for offer in offers if offer.trader == name}
    if len(prices) < 2:
        return None
    pairs = ((o.trader, name) if o.side == "buy" else (name, o.trader) for o in offers)
    own = [tariffs[pair] for pair in pairs if pair in tariffs]
    return Seats(start, seconds, prices["buy"], prices["sell"], round(fmean(own or [0])))


class Bidder:
    def __init__(self, name: str, battery: Battery, strategy: Strategy) -> None:
        self.name, self.battery, self._strategy = name, battery, strategy
        self.stored_kwh = battery.stored_kwh
        self.taken_kwh = self.given_kwh = 0.0
        self._history: deque[PastWindow] = deque()

    def bid(self, seats: Seats, open_kwh: tuple[float, float] = (0, 0)) -> Bid | None:
        """`open_kwh` is what its bids in windows not yet approved could still buy and sell."""
        state = self._state(seats, *open_kwh)
        answer = self._strategy(state)
        if answer is None:
            return None
        side, steps = self._read(answer)
        limit_kw = state.can_buy_kw if side == "buy" else state.can_sell_kw
        left_w, kept = min(_watts(limit_kw), MAX_POWER_W), []
        for step in sorted(steps, key=lambda step: step.price, reverse=side == "buy"):
            if power_w := min(step.power_w, left_w):
                kept.append(Step(power_w, step.price))
                left_w -= power_w
        price = seats.retail_price if side == "buy" else seats.feed_in_price
        return Bid(self.name, side, price, 0, tuple(kept)) if kept else None

    def _state(self, seats: Seats, buying_kwh: float, selling_kwh: float) -> BatteryState:
        battery, hours, kept = self.battery, seats.seconds / 3600, self.battery.efficiency
        room_kwh = (battery.energy_kwh - self.stored_kwh) / kept - buying_kwh
        left_kwh = self.stored_kwh * kept - selling_kwh
        return BatteryState(
            trader=self.name,
            start=datetime.fromtimestamp(seats.start, UTC),
            minutes=seats.seconds / 60,
            battery_kwh=battery.energy_kwh,
            battery_kw=battery.power_kw,
            efficiency=kept,
            wear=battery.wear / MILLION,
            stored_kwh=self.stored_kwh,
            can_buy_kw=min(max(room_kwh / hours, 0), battery.power_kw),
            can_sell_kw=min(max(left_kwh / hours, 0), battery.power_kw),
            retail_price=seats.retail_price / MILLION,
            feed_in_price=seats.feed_in_price / MILLION,
            tariff=seats.tariff / MILLION,
            history=tuple(self._history),
        )

    def _read(self, answer: Any) -> tuple[Side, list[Step]]:
        try:
            side, given = answer
            steps = [Step(_watts(float(kw)), round(float(price) * MILLION)) for kw, price in given]
            fits = all(step.power_w >= 0 and abs(step.price) <= MAX_PRICE for step in steps)
            if side in ("buy", "sell") and fits and len(steps) <= MAX_STEPS:
                return side, steps
        except (TypeError, ValueError, OverflowError):
            pass
        problem = f"the strategy of {quoted(self.name)} gave {quoted(answer)}"
        raise InputError(Fault(problem, f"{_FORM} A bid has up to {MAX_STEPS} steps."))

    def note(self, seats: Seats, trades: Iterable[Mapping[str, Any]]) -> float:
        """Take in a window's approved trades, as the JSON has them. Gives the kW that it took."""
        own_w = utility_w = peer_w = 0
        paid = Decimal(0)
        for trade in trades:
            power_w, buyer, seller = (
                round(trade["approved_kw"] * 1000),
                trade["buyer"],
                trade["seller"],
            )
            own_w += power_w * ((buyer == self.name) - (seller == self.name))
            utility_w += power_w * ((seller is None) - (buyer is None))
            if buyer is not None and seller is not None:
                peer_w += power_w
                paid += power_w * Decimal(trade["seller_price"])
        self._move(own_w / 1000 * seats.seconds / 3600)
        start, prices = datetime.fromtimestamp(seats.start, UTC), (p / MILLION for p in seats[2:])
        price = float(paid / peer_w) if peer_w else None
        powers_kw = (utility_w - own_w) / 1000, peer_w / 1000, own_w / 1000
        self._history.append(PastWindow._make((start, *prices, price, *powers_kw)))
        while (start - self._history[0].start).total_seconds() >= DAYS * DAY_SECONDS:
            self._history.popleft()
        return own_w / 1000

    def _move(self, put_kwh: float) -> None:
        kept = self.battery.efficiency
        moved_kwh = min(put_kwh * kept, put_kwh / kept)
        self.stored_kwh = min(max(self.stored_kwh + moved_kwh, 0), self.battery.energy_kwh)
        self.taken_kwh += max(put_kwh, 0)
        self.given_kwh += max(-put_kwh, 0)


def _watts(kw: float) -> int:
    """Down, so that no limit is passed, but past the noise of floating point."""
    return math.floor(kw * 1000 + 1e-6)
