"""Batteries as arrays, and their physics.

`put` is the kWh that a battery takes in a window, negative where it gives. `stored` is the kWh
inside it. Both have a column for each battery.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from offchain.community.pool import Reals
from offchain.market.battery import Battery


@dataclass(frozen=True, eq=False)
class Fleet:
    """`step_kwh` is the most that each battery can take or give in one window."""

    energy_kwh: Reals
    step_kwh: Reals
    efficiency: Reals
    wear: Reals

    @classmethod
    def of(cls, batteries: Sequence[Battery], hours: float) -> "Fleet":
        rows = [(b.energy_kwh, b.power_kw * hours, b.efficiency, b.wear) for b in batteries]
        return cls(*np.array(rows, float).T.copy())

    def change(self, put: Reals) -> Reals:
        """How far the stored energy moves. Losses come off what goes in and what comes out."""
        moved: Reals = np.minimum(put * self.efficiency, put / self.efficiency)
        return moved

    def put(self, change: Reals) -> Reals:
        needed: Reals = np.maximum(change / self.efficiency, change * self.efficiency)
        return needed

    def follow(self, wished: Reals, stored: Reals | None = None) -> Reals:
        """As much of each window's wish as the limits allow, from `stored` or from empty."""
        changes = self.change(np.clip(wished, -self.step_kwh, self.step_kwh))
        levels = np.zeros((len(wished) + 1, len(self.energy_kwh)))
        if stored is not None:
            levels[0] = stored
        for before, change, after in zip(levels, changes, levels[1:], strict=False):
            np.minimum(np.maximum(before + change, 0), self.energy_kwh, out=after)
        return self.put(np.diff(levels, axis=0))

    def stored(self, put: Reals) -> Reals:
        """The energy inside at the end of each window."""
        levels: Reals = np.clip(self.change(put).cumsum(axis=0), 0, self.energy_kwh)
        return levels
