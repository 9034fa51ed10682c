"""What a bidding battery knows, and the `market` rule as its strategy.

Strategies are the user's code too, so power is in kW and prices are in the currency per kWh.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from contracts.limits import MAX_ORDER_STEPS
from offchain.community.batteries.fleet import Fleet
from offchain.community.batteries.worth import DAY_SECONDS, DAYS, Past, Worth, appraise, values
from offchain.market.battery import Battery
from offchain.market.types import Side
from offchain.units import MILLION

Steps = list[tuple[float, float]]


class PastWindow(NamedTuple):
    """A window as it was approved. `kw` is what the battery took, negative where it gave.

    `short_kw` is what the others drew less what they fed in. `peer_kw` went between peers, and
    `price` is the mean that their sellers got, if any did.
    """

    start: datetime
    retail_price: float
    feed_in_price: float
    tariff: float
    price: float | None
    short_kw: float
    peer_kw: float
    kw: float


@dataclass(frozen=True)
class BatteryState:
    """A battery before the window at `start`. `history` has up to two weeks of earlier windows.

    `can_buy_kw` and `can_sell_kw` keep it within its limits, whatever becomes of its open bids.
    """

    trader: str
    start: datetime
    minutes: float
    battery_kwh: float
    battery_kw: float
    efficiency: float
    wear: float
    stored_kwh: float
    can_buy_kw: float
    can_sell_kw: float
    retail_price: float
    feed_in_price: float
    tariff: float
    history: Sequence[PastWindow]


# Gives "buy" or "sell" with a list of (kW, price) steps, or `None` to sit out.
Strategy = Callable[[BatteryState], Any]


def market_strategy(state: BatteryState) -> tuple[Side, Steps] | None:
    """Bid what stored energy is worth, if the coming day is like those gone by.

    A trader bids on one side. It takes the one that gains more at the last window's price.
    """
    wear, hours = round(state.wear * MILLION), state.minutes / 60
    fleet = Fleet.of([Battery(state.battery_kwh, state.battery_kw, state.efficiency, wear)], hours)
    day = max(round(DAY_SECONDS / 60 / state.minutes), 1)
    past = _past(state, day)
    ends = range(len(past.price), day, -day) or [len(past.price)]
    days = [values(fleet, past.rows(0, end), 1, day) for end in ends]
    bids = _ladders(state, appraise(fleet, past, days, day))
    lowest = state.feed_in_price
    highest = max(state.retail_price - state.tariff, lowest)
    latest = _price(state.history[-1]) if state.history else lowest

    def gains(side: Side) -> list[float]:
        expected = min(max(latest, lowest), highest)
        return [_gain(state, side, bids[side], p) for p in (expected, lowest, highest)]

    side = max(bids, key=lambda side: (gains(side)[0], max(gains(side)), bool(bids[side])))
    return (side, _fewer(bids[side])) if bids[side] else None


def _fewer(steps: Steps) -> Steps:
    """As many steps as any window takes. One that matters least joins the more careful next."""
    while len(steps) > MAX_ORDER_STEPS:
        losses = [kw * abs(price - after) for (kw, price), (_, after) in pairwise(steps)]
        at = losses.index(min(losses))
        steps = [*steps[:at], (steps[at][0] + steps[at + 1][0], steps[at + 1][1]), *steps[at + 2 :]]
    return steps


def _price(window: PastWindow) -> float:
    """The sellers' price that there would have been without the battery."""
    if window.short_kw > 0:
        return max(window.retail_price - window.tariff, window.feed_in_price)
    return window.feed_in_price if window.short_kw or window.price is None else window.price


def _past(state: BatteryState, day: int) -> Past:
    """A row for each window since the first that was seen, and for this one."""
    hours = state.minutes / 60
    ago = {round((state.start - w.start).total_seconds() / 3600 / hours): w for w in state.history}
    rows = []
    for back in range(min(max(ago, default=0), DAYS * day), -1, -1):
        seen = ago.get(back) if back else None
        terms = seen or state
        prices = terms.retail_price, terms.feed_in_price, terms.tariff
        price = _price(seen) if seen else state.feed_in_price
        depth_kw = [0.0] * 3
        if seen:
            even_kw = 0 if seen.short_kw else seen.peer_kw
            depth_kw = [max(seen.short_kw, even_kw), max(-seen.short_kw, even_kw), state.battery_kw]
        rows.append(
            [round(p * MILLION) for p in (*prices, price)] + [kw * hours for kw in depth_kw]
        )
    retail, feed_in, tariff, price_seen, demand, supply, room = np.array(rows, float).T
    own = np.zeros((len(rows), 1))
    return Past(retail, feed_in, tariff, price_seen, demand, supply, own, room[:, None])


def _ladders(state: BatteryState, worth: Worth) -> dict[Side, Steps]:
    """Fill the empty slices from the bottom up, or sell the full ones from the top down."""
    hours, kept, tops_kwh = state.minutes / 60, state.efficiency, worth.tops_kwh[0]
    buying = np.clip((tops_kwh - state.stored_kwh) / kept / hours, 0, state.can_buy_kw)
    above_kwh = state.stored_kwh - np.append(0, tops_kwh[:-1])[::-1]
    selling = np.clip(above_kwh * kept / hours, 0, state.can_sell_kw)

    def steps(totals_kw: Any, prices: Any) -> Steps:
        reached = dict(zip((prices.round() / MILLION).tolist(), totals_kw.tolist(), strict=True))
        widths = np.diff(np.floor(np.array([0, *reached.values()]) * 1000 + 1e-6)) / 1000
        return [(kw, price) for kw, price in zip(widths.tolist(), reached, strict=True) if kw > 0]

    return {"buy": steps(buying, worth.bids[0, 0]), "sell": steps(selling, worth.asks[0, 0, ::-1])}


def _gain(state: BatteryState, side: Side, steps: Steps, price: float) -> float:
    if side == "buy":
        paid = min(price + state.tariff, state.retail_price)
        return sum(kw * max(limit - paid, 0) for kw, limit in steps)
    return sum(kw * max(price - limit, 0) for kw, limit in steps)
