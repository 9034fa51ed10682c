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

    `short` is what the community drew less what it fed in, and `own` the same at each battery's
    meter. `room` is the kWh that each could take or give, which is 0 where it takes no part.
    """

    retail: Reals
    feed_in: Reals
    tariff: Reals
    short: Reals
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
    known = past.rows(0, len(past.short) - count + 1)
    peers = np.maximum(known.retail - known.tariff, known.feed_in)
    floor = known.feed_in.min() / fleet.efficiency**2 + fleet.wear + 2 * _MARGIN
    levels = _some(np.concatenate((known.retail, peers)))
    levels = np.maximum(levels[:, None], floor - 2 * _MARGIN)
    bids = (levels - fleet.wear) * fleet.efficiency**2 - _MARGIN
    needed = _needed(fleet, _net_use(fleet, past, levels, bids), count, day)
    # Beyond a day's needs, energy is worth the lowest feed-in price, if it can ever be used.
    spare = np.broadcast_to(fleet.energy_kwh * (floor < levels[-1]), needed[:, :1].shape)
    least_bid = np.minimum(known.feed_in.min() + _MARGIN, bids[0])
    return Worth(
        np.vstack((least_bid, bids)),
        np.vstack((np.minimum(floor, levels[0]), levels)) - _MARGIN,
        np.concatenate((spare, needed * (floor < levels)), axis=1),
    )


def _some(prices: Reals) -> Reals:
    """All the different prices, or a few that span them."""
    levels = np.unique(prices)
    if len(levels) > _MOST_LEVELS:
        levels = np.unique(np.quantile(prices, np.linspace(0, 0.97, _MOST_LEVELS), method="lower"))
    return levels


def _net_use(fleet: Fleet, past: Past, levels: Reals, bids: Reals) -> Reals:
    """The stored kWh that each window used at each level or above, less what it gave for less."""
    retail, feed_in, tariff, short = (column[:, None, None] for column in past[:4])
    own, room = past.own[:, None], past.room[:, None]
    part = np.abs(short) * fleet.step_kwh / fleet.step_kwh.sum()
    sale = np.where(short > 0, np.maximum(retail - tariff, feed_in), feed_in)
    purchase = np.where(short > 0, retail, np.minimum(feed_in + tariff, retail))
    used = np.maximum(own * (purchase >= levels), part * (short > 0) * (sale >= levels))
    used = np.clip(np.maximum(used, room * (feed_in >= levels)), 0, room)
    cheap = np.maximum(-own * (sale < bids), part * (short < 0) * (purchase < bids))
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
