"""Made-up meter readings that look like those of homes, a shop and solar roofs."""

import numpy as np

from offchain.community.pool import Reals
from offchain.community.types import Windows

_LATITUDE = np.radians(50)


def net_kwh(windows: Windows, load_kw: Reals, solar_kwp: Reals, seed: int = 0) -> Reals:
    """What each member draws less what it feeds in, to the watt-hour, from its mean load."""
    random, opens = np.random.default_rng(seed), windows.local(0)
    hours = opens.hour + opens.minute / 60 + (np.arange(windows.count) + 0.5) * windows.hours
    days = (hours // 24).astype(int)
    clear = random.uniform(0.25, 1.0, days[-1] + 1)[days]
    sun = clear * _sunshine(hours % 24, days + opens.timetuple().tm_yday)
    net = np.empty((windows.count, len(load_kw)), order="F")
    for column, (mean_kw, kwp) in enumerate(zip(load_kw, solar_kwp, strict=True)):
        habit = _habit((hours + random.uniform(-1, 1)) % 24)
        net[:, column] = mean_kw * habit * random.gamma(6, 1 / 6, windows.count) - kwp * sun
    net *= windows.hours
    return net.round(3, out=net)


def _habit(hour: Reals) -> Reals:
    """A day's load with peaks at breakfast, at noon and in the evening, and a mean of 1."""
    peaks = (0.6, 7.5, 1.2), (0.5, 12.5, 2.0), (1.2, 19.0, 2.0)
    base = 1 - sum(height * width for height, _, width in peaks) * np.sqrt(2 * np.pi) / 24
    bumps = [height * np.exp(-(((hour - at) / width) ** 2) / 2) for height, at, width in peaks]
    return np.asarray(base + np.sum(bumps, axis=0))


def _sunshine(hour: Reals, day_of_year: Reals) -> Reals:
    """The part of its rating that a roof gives under a clear sky."""
    tilt = np.radians(23.4) * np.sin(2 * np.pi * (day_of_year - 81) / 365)
    turn = np.cos(2 * np.pi * (hour - 13) / 24)
    height = np.sin(_LATITUDE) * np.sin(tilt) + np.cos(_LATITUDE) * np.cos(tilt) * turn
    return np.asarray(0.9 * np.maximum(height, 0))
