"""What stored energy is worth, if the coming day is like the day gone by."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from offchain.community.batteries.fleet import Fleet
from offchain.community.pool import Reals

DAY_SECONDS = 86_400
_MOST_LEVELS = 8
# A millionth for each kWh settles a tie: a battery moves only for a gain.
_MARGIN = 1.0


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
    """`needed[window, level, battery]` is the stored kWh that will fetch `levels` or more.

    A battery buys up to that much below the level's `bids`, and keeps it below its `asks`.
    """

    bids: Reals
    asks: Reals
    needed: Reals

    def band(self, prices: Reals) -> tuple[Reals, Reals]:
        """The least and the most that each would hold, at each window's row of prices."""
        padded = np.concatenate((self.needed, np.zeros_like(self.needed[:, :1])), axis=1)
        windows = np.arange(len(prices))[:, None, None]
        batteries = np.arange(self.bids.shape[1])

        def held(limits: Reals) -> Reals:
            passed = np.stack([np.searchsorted(own, prices, "right") for own in limits.T], axis=2)
            kwh: Reals = padded[windows, passed, batteries]
            return kwh

        return held(self.bids), held(self.asks)


def appraise(fleet: Fleet, past: Past, count: int, day: int) -> Worth:
    """The worth at the end of each of the last `count` windows, where a day has `day` windows.

    Each sees only the windows before it, and the prices of the first of the `count`.
    """
    known = past.rows(0, len(past.price) - count + 1)
    peers = np.maximum(known.retail - known.tariff, known.feed_in)
    levels = _some(np.concatenate((known.retail, peers, known.price[known.demand > 0])))[:, None]
    # Beyond a day's needs, energy is worth what it costs to replace, if it can ever be used.
    from_peers = np.minimum(known.feed_in + known.tariff, known.retail).min()
    cheapest = np.where((known.own < 0).any(axis=0), known.feed_in.min(), from_peers)
    floor = (cheapest + _MARGIN) / fleet.efficiency**2 + fleet.wear + 2 * _MARGIN
    dearest = np.where((known.own > 0).any(axis=0), levels[-1], peers.max())
    floor = np.where(floor < dearest, floor, -np.inf)
    levels = np.vstack((np.where(np.isinf(floor), levels[0], floor), np.maximum(levels, floor)))
    bids = (levels - fleet.wear) * fleet.efficiency**2 - _MARGIN
    needed = _needed(fleet, _net_use(fleet, past, levels, bids), count, day)
    return Worth(bids, levels - _MARGIN, np.where(levels <= floor, fleet.energy_kwh, needed))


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
