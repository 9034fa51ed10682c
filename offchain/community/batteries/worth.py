"""What stored energy is worth, if the coming day is like those gone by.

Each past day is a guess at the next. Played forward, it says which kWh would be used and at what
price. A kWh is worth the mean of those prices.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from offchain.community.batteries.fleet import Fleet
from offchain.community.pool import TRACE_KWH, Reals

DAY_SECONDS = 86_400
DAYS = 14
_FADING = 0.9  # a day's weight against that of the day after it
_DOUBT = 0.1  # the part of an expected gain that a battery does not pay for
_MOST_LEVELS = 8
# A millionth for each kWh settles a tie.
_MARGIN = 1.0
# Slices are thin at the bottom, where the little that a home needs for itself is kept.
_SLICES = 24
_EDGES = np.linspace(0, 1, _SLICES + 1) ** 2


class Past(NamedTuple):
    """A row for each window, leaving batteries out. Prices are in millionths per kWh.

    At the sellers' `price`, the kWh of `demand` could have been sold and those of `supply` bought.
    `own` is what each battery's home drew less what it fed in. `room` is the kWh that each could
    take or give, which is 0 where it takes no part.
    """

    retail: Reals
    feed_in: Reals
    tariff: Reals
    price: Reals
    demand: Reals
    supply: Reals
    own: Reals
    room: Reals

    def rows(self, start: int, end: int) -> "Past":
        return Past(*(column[max(start, 0) : end] for column in self))


@dataclass(frozen=True, eq=False)
class Worth:
    """A battery's room in slices, from the bottom up, as `[window, battery, slice]`.

    It fills a slice at a price below its bid, and empties it at one above its ask.
    """

    tops_kwh: Reals
    bids: Reals
    asks: Reals

    def band(self, prices: Reals) -> tuple[Reals, Reals]:
        """The least and the most that each would hold, as `[window, price, battery]`."""
        edges = np.pad(self.tops_kwh, ((0, 0), (1, 0)))

        def held(limits: Reals) -> Reals:
            # Sorted rows that lie end to end can be searched at once.
            rows = np.arange(limits[..., 0].size).reshape(limits.shape[:2])
            low = min(limits.min(), prices.min())
            apart = rows[..., None] * (max(limits.max(), prices.max()) - low + 1)
            found = np.searchsorted((apart - limits).ravel(), apart - prices[:, None])
            slices = found - rows[..., None] * _SLICES
            kwh: Reals = edges[np.arange(len(edges))[:, None], slices].swapaxes(1, 2)
            return kwh

        return held(self.bids), held(self.asks)


def appraise(fleet: Fleet, past: Past, days: Sequence[Reals], day: int) -> Worth:
    """The worth after each of the last windows, from their `values` and those of earlier days."""
    weights = _likeness(past.demand - past.supply, len(days[0]), len(days), day)
    value = np.einsum("dw,dwbs->wbs", weights, np.array(days))
    likely = value - _DOUBT * (value - value[..., -1:])
    bids = (likely - fleet.wear[:, None]) * fleet.efficiency[:, None] ** 2
    return Worth(fleet.energy_kwh[:, None] * _EDGES[1:], bids - _MARGIN, value - _MARGIN)


def _likeness(short: Reals, count: int, days: int, day: int) -> Reals:
    """Weights by day and window. A day counts more if it is recent, and its last hour was alike."""
    hour = np.arange(len(short) - count, len(short))[:, None] - np.arange(max(day // 24, 1))
    then = hour - day * np.arange(1, days + 1)[:, None, None]
    apart = np.where(then >= 0, short[np.maximum(hour, 0)] - short[np.maximum(then, 0)], 0)
    usual = np.abs(short[: len(short) - count + 1]).mean() + TRACE_KWH
    weights = _FADING ** np.arange(days)[:, None] / (np.abs(apart.mean(axis=2)) + usual / 3) ** 2
    return np.asarray(weights / weights.sum(axis=0))


def values(fleet: Fleet, past: Past, count: int, day: int) -> Reals:
    """What each slice would fetch after each of the last `count` windows, if a day repeats.

    Each sees only the `day` windows before it, and the prices of the first of the `count`.
    """
    past = past.rows(len(past.price) - count - day, len(past.price))
    known = past.rows(0, len(past.price) - count + 1)
    peers = np.maximum(known.retail - known.tariff, known.feed_in)
    levels = _some(np.concatenate((known.retail, peers, known.price[known.demand > 0])))[:, None]
    # Beyond a day's needs, energy is worth what it costs to replace, if it can ever be used.
    from_peers = np.minimum(known.feed_in + known.tariff, known.retail).min()
    cheapest = np.where((known.own < 0).any(axis=0), known.feed_in.min(), from_peers)
    floor = (cheapest + 2 * _MARGIN) / fleet.efficiency**2 + fleet.wear
    dearest = np.where((known.own > 0).any(axis=0), levels[-1], peers.max())
    floor = np.where(floor < dearest, floor, np.maximum(known.feed_in.min(), fleet.wear))
    levels = np.maximum(levels, floor)
    bids = (levels - fleet.wear) * fleet.efficiency**2 - _MARGIN
    needed = _needed(fleet, _net_use(fleet, past, levels, bids), count, day) / fleet.energy_kwh
    filled = np.clip((needed[..., None] - _EDGES[:-1]) / np.diff(_EDGES), 0, 1)
    rises = np.diff(levels, axis=0, prepend=floor[None])
    return np.asarray(floor[:, None] + np.einsum("wlbs,lb->wbs", filled, rises))


def _some(prices: Reals) -> Reals:
    """All the different prices, or a few that span them."""
    levels = np.unique(prices)
    if len(levels) > _MOST_LEVELS:
        levels = np.unique(np.quantile(prices, np.linspace(0, 0.97, _MOST_LEVELS), method="lower"))
    return levels


def _net_use(fleet: Fleet, past: Past, levels: Reals, bids: Reals) -> Reals:
    """The stored kWh that each window used at each level or above, less what it gave for less."""
    retail, feed_in, tariff, sale, demand, supply = (column[:, None, None] for column in past[:6])
    own, room = past.own[:, None], past.room[:, None]
    part, purchase = fleet.step_kwh / fleet.step_kwh.sum(), np.minimum(sale + tariff, retail)
    used = np.maximum(own * (purchase >= levels), part * demand * (sale >= levels))
    used = np.clip(np.maximum(used, room * (feed_in >= levels)), 0, room)
    cheap = np.maximum(-own * (sale < bids), part * supply * (purchase < bids))
    cheap = np.clip(np.maximum(cheap, room * (retail < bids)), 0, room)
    change: Reals = used / fleet.efficiency - cheap * fleet.efficiency
    return change


def _needed(fleet: Fleet, net_use: Reals, count: int, day: int) -> Reals:
    """Walk back through the day before each window, which stands for the day after it."""
    needed = np.zeros((count, *net_use.shape[1:]))
    unseen = max(day - 1 + count - len(net_use), 0)
    net_use = np.concatenate((np.zeros((unseen, *net_use.shape[1:])), net_use))
    first = len(net_use) - count
    for ago in range(1, day):
        needed += net_use[first - ago : first - ago + count]
        np.minimum(np.maximum(needed, 0, out=needed), fleet.energy_kwh, out=needed)
    return needed
