"""What the search is after, and what it has learnt of the limits on the way."""

from typing import NamedTuple

import numpy as np

from offchain.grid.equations import Flags, Reals
from offchain.grid.limits import VOLTAGE_TOLERANCE_PU
from offchain.market.approval.problem import Point, Problem

# Short of a whole tolerance, so that another power flow program agrees on the status.
_ACCEPTED_EXCESS = 0.95
RELATIVE_GAP = 1e-4
_LEAST_GAIN_KW = 5e-4
_REACH_PU = 0.1


class Score(NamedTuple):
    """`violation` is summed over the limits in their tolerances, and 0 where all hold."""

    violation: float
    objective: float


class Goal:
    """The least violation, and then the least objective.

    A limit that the fixed load keeps is firm. Only one that it breaks is `soft`, and counts
    towards the violation.
    """

    def __init__(self, problem: Problem, idle: Point) -> None:
        self._least_gain = _LEAST_GAIN_KW * problem.top_weight
        self.movable: Flags = ~problem.limits.held
        self.soft: Flags = self.movable & (idle.excess > 1)
        self._floors = np.where(self.soft, -np.inf, idle.excess)
        self.ceilings = np.where(self.movable, np.maximum(self._floors, _ACCEPTED_EXCESS), np.inf)
        # The excess that the linear program may plan for, at which cutting everything is feasible.
        self.aims: Reals = np.where(self.movable, np.maximum(self._floors, 0), np.inf)
        reach = np.maximum(idle.excess, 0) + _REACH_PU / VOLTAGE_TOLERANCE_PU
        self._reach = np.where(problem.limits.on_voltage, reach, np.inf)

    def is_in_reach(self, point: Point) -> bool:
        """Near voltage collapse, a linearisation no longer shows the way back."""
        return bool((point.excess <= self._reach).all())

    def score(self, point: Point) -> Score:
        broken = (point.excess > self.ceilings).nonzero()[0]
        if not len(broken):
            return Score(0.0, point.objective)
        if not self.soft[broken].all():
            return Score(np.inf, point.objective)
        return Score(float(np.maximum(point.excess[self.soft], 0).sum()), point.objective)

    def improves(self, new: Score, old: Score, gap: float = RELATIVE_GAP) -> bool:
        """Violations that differ by about one tolerance are equal."""
        if np.isinf(new.violation) or np.isinf(old.violation):
            return new.violation < old.violation
        least, most = sorted((new.violation, old.violation))
        if most > 0 and (least == 0 or most - least > 1 + RELATIVE_GAP * least):
            return new.violation < old.violation
        return new.objective < old.objective * (1 - gap) - self._least_gain

    def leave_room(self, point: Point) -> None:
        """Aim inside the limits that rounding to whole watts has broken."""
        broken = point.excess > self.ceilings
        self.aims[broken] = np.maximum(self.aims - point.excess, self._floors)[broken]
