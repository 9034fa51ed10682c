"""What a bidding battery knows, and the `market` rule as its strategy.

Strategies are the user's code too, so power is in kW and prices are in the currency per kWh.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from offchain.community.batteries.fleet import Fleet
from offchain.community.batteries.worth import DAY_SECONDS, Past, Worth, appraise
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
    """A battery before the window at `start`. `history` has up to a week of earlier windows.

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
    """Bid what stored energy is worth, if the coming day is like the day gone by.

    A trader bids on one side. It takes the one that gains more at the last window's price.
    """
    wear, hours = round(state.wear * MILLION), state.minutes / 60
    fleet = Fleet.of([Battery(state.battery_kwh, state.battery_kw, state.efficiency, wear)], hours)
    day = max(round(DAY_SECONDS / 60 / state.minutes), 1)
    past = _past(state, day)
    bids = _ladders(state, appraise(fleet, past, 1, day))
    lowest = state.feed_in_price
    highest = max(state.retail_price - state.tariff, lowest)
    latest = _price(state.history[-1]) if state.history else lowest

    def gains(side: Side) -> list[float]:
        expected = min(max(latest, lowest), highest)
        return [_gain(state, side, bids[side], p) for p in (expected, lowest, highest)]

    side = max(bids, key=lambda side: (gains(side)[0], max(gains(side)), bool(bids[side])))
    return (side, bids[side]) if bids[side] else None


def _price(window: PastWindow) -> float:
    """The sellers' price that there would have been without the battery."""
    if window.short_kw > 0:
        return max(window.retail_price - window.tariff, window.feed_in_price)
    return window.feed_in_price if window.short_kw or window.price is None else window.price


def _past(state: BatteryState, day: int) -> Past:
    """A row for each window of the last day since the first that was seen, and for this one."""
    hours = state.minutes / 60
    ago = {round((state.start - w.start).total_seconds() / 3600 / hours): w for w in state.history}
    rows = []
    for back in range(min(max(ago, default=0), day), -1, -1):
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
    """Buy up to each level's need, dearest level first, and sell down to it, cheapest first."""
    hours, kept = state.minutes / 60, state.efficiency
    needed, bids, asks = worth.needed[0, :, 0], worth.bids[:, 0], worth.asks[:, 0]
    buying = np.clip((needed - state.stored_kwh)[::-1] / kept / hours, 0, state.can_buy_kw)
    left = state.stored_kwh - np.append(needed[1:], 0)
    selling = np.clip(left * kept / hours, 0, state.can_sell_kw)

    def steps(totals_kw: Any, prices: Any) -> Steps:
        widths = np.diff(totals_kw, prepend=0).tolist()
        return [(kw, p / MILLION) for kw, p in zip(widths, prices.tolist(), strict=True) if kw > 0]

    return {"buy": steps(buying, bids[::-1]), "sell": steps(selling, asks)}


def _gain(state: BatteryState, side: Side, steps: Steps, price: float) -> float:
    if side == "buy":
        paid = min(price + state.tariff, state.retail_price)
        return sum(kw * max(limit - paid, 0) for kw, limit in steps)
    return sum(kw * max(price - limit, 0) for kw, limit in steps)
