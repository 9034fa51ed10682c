"""The `market` rule: each battery bids what its energy is worth, and the window clears."""

from bisect import bisect_left
from operator import neg

import numpy as np

from offchain.community.batteries.fleet import Fleet
from offchain.community.batteries.worth import DAY_SECONDS, DAYS, Past, Worth, appraise, values
from offchain.community.pool import Reals

# Sellers' prices at which bids are added up, from the feed-in price to the most that buyers pay.
_RUNGS = np.linspace(0, 1, 13)


def trade(fleet: Fleet, past: Past, seconds: int) -> Reals:
    """The kWh put into each battery. A window sees itself and those before it, and none after."""
    day = max(DAY_SECONDS // seconds, 1)
    put, stored = np.zeros_like(past.own), np.zeros_like(fleet.energy_kwh)
    days: list[Reals] = []
    for start in range(0, len(put), day):
        today, known = past.rows(start, start + day), past.rows(start - DAYS * day, start + day)
        count = len(today.price)
        # The first day had no whole day behind it.
        earlier = days[: DAYS - 1] if start > day else []
        days = [values(fleet, known, count, day), *(each[:count] for each in earlier)]
        _clear_day(
            fleet, today, appraise(fleet, known, days, day), stored, put[start : start + day]
        )
    return put


def _clear_day(fleet: Fleet, today: Past, worth: Worth, stored: Reals, put: Reals) -> None:
    """Fill in `put`, and carry `stored` along."""
    retail, feed_in, tariff = (column[:, None] for column in today[:3])
    selling = feed_in + np.maximum(retail - tariff - feed_in, 0) * _RUNGS
    buying = np.minimum(selling + tariff, retail)
    least, most = (
        band.reshape(len(put), 2, len(_RUNGS), -1)
        for band in worth.band(np.hstack((buying, selling)))
    )
    balancing, rise, fall = (fleet.change(kwh) for kwh in (-today.own, today.room, -today.room))
    for row, short in enumerate((today.demand - today.supply).tolist()):
        # It would buy up to the first and sell down to the second. Between them it serves its home.
        bounds = np.minimum(np.maximum(stored, least[row]), most[row]) - stored
        change = np.minimum(np.maximum(balancing[row], bounds[0]), bounds[1])
        bids = fleet.put(np.minimum(np.maximum(change, fall[row]), rise[row]))
        put[row] = taken = _balanced(bids, short)
        stored += fleet.change(taken)


def _balanced(bids: Reals, short: float) -> Reals:
    """The bids at the price at which the community needs no utility, or else at the utility's."""
    totals = bids.sum(axis=1).tolist()
    rung = bisect_left(totals, short, key=neg)
    taken: Reals = bids[min(rung, len(totals) - 1)]
    if 0 < rung < len(totals):
        part = (-short - totals[rung]) / (totals[rung - 1] - totals[rung])
        taken = taken + part * (bids[rung - 1] - taken)
    return taken
