"""`cuts = "even"`: all who load a binding limit lose the same fraction of their power."""

import numpy as np

from offchain.grid.equations import Flags, Indices, Reals
from offchain.market.approval.correcting import corrected, in_whole_watts
from offchain.market.approval.goal import Goal
from offchain.market.approval.problem import Decision, Point
from offchain.market.approval.solver import Deadline

# Every trade moves every limit a little, through losses. It loads one from this share of the mean.
LOADING_SHARE = 0.05
_FAINTEST_SHARE = 1e-4
_SWEEPS = 4
_HALVINGS = 28
_MOST_LEVEL = 2.0


def levelled(least: Point, limits: Indices, goal: Goal, deadline: Deadline) -> Point:
    """Whole trades, banks and what is served of each minimum stay as they are in `least`."""
    if not least.cut_w[~least.problem.whole].any():
        return least
    even = corrected(least, _Levels(least).step, limits, goal, deadline)
    return even if even and not goal.improves(goal.score(least), goal.score(even), 1) else least


class _Loading:
    """What one limit cuts at each level. Above 1, the level reaches those who barely load it."""

    def __init__(self, least: Point, slopes: Reals, room_kw: Reals) -> None:
        problem = least.problem
        self._cleared_kw = cleared_kw = problem.cleared_w / 1000
        self.loaders = loaders = problem.loaders(slopes)
        net = np.maximum(problem.by_end(slopes).sum(axis=1), 0)
        net *= ~problem.whole & (room_kw[loaders] > 0)
        mean = (cleared_kw * net * net).sum() / max((cleared_kw * net).sum(), 1e-12)
        loads = net > LOADING_SHARE * mean
        self._faint = ~loads & (net > _FAINTEST_SHARE * mean)
        # A trader's fraction is of all its power, and falls on those of its trades that help.
        total_kw = problem.by_trader(cleared_kw)[loaders]
        loading_kw = np.bincount(loaders, cleared_kw * loads, len(slopes))[loaders]
        helping_kw = np.where(loads, loading_kw, total_kw)
        self._rate = loads * total_kw / helping_kw
        self._most = np.minimum(room_kw[loaders] / helping_kw, 1)
        self.level = 0.0

    def cut_kw(self, level: float) -> Reals:
        fractions = self._rate * level + self._faint * max(level - 1, 0)
        cut_kw: Reals = self._cleared_kw * np.minimum(fractions, self._most)
        return cut_kw


class _Levels:
    """A trade is cut by the highest level among the limits that it loads."""

    def __init__(self, least: Point) -> None:
        self._least = least
        self._problem = problem = least.problem
        self._whole_kw = least.cut_w * problem.whole / 1000
        self._total_kw = problem.cleared_totals_w / 1000
        self._floor_kw = (problem.min_w - least.unserved_w) / 1000
        left_kw = self._total_kw - problem.by_trader(self._whole_kw)
        self._room_kw = np.maximum(left_kw - self._floor_kw, 0)
        self._loadings: list[_Loading] = []

    def step(self, point: Point, limits: Indices, room: Reals) -> tuple[Decision, Flags] | None:
        problem, least, loadings = self._problem, self._least, self._loadings
        slopes = [point.slopes(limit) for limit in limits.tolist()]
        loadings += [_Loading(least, each, self._room_kw) for each in slopes[len(loadings) :]]
        for _ in range(_SWEEPS):
            for loading, each, left in zip(loadings, slopes, room.tolist(), strict=True):
                loading.level = 0
                most = left + float(each @ point.scheduled_w) / 1000
                loading.level = self._lowest(loading, each, most)
        loaders = loadings[0].loaders if loadings else problem.loaders(self._room_kw)
        spare_w = problem.cleared_totals_w - problem.min_w + least.unserved_w
        approved_w = in_whole_watts(problem, self._cut_kw(), loaders, spare_w)
        filled = np.array([loading.level > 0 for loading in loadings], bool)
        return problem.backed(approved_w, least.unserved_w, least.decision.banks_on), filled

    def _cut_kw(self) -> Reals:
        cuts_kw = [each.cut_kw(each.level) for each in self._loadings if each.level]
        highest_kw: Reals = np.max([self._whole_kw, *cuts_kw], axis=0)
        return highest_kw

    def _lowest(self, loading: _Loading, slopes: Reals, most: float) -> float:
        """The least level at which `slopes @ schedule` is at most so much, given the others."""
        others_kw = self._cut_kw()

        def fits(level: float) -> bool:
            cut_kw = self._problem.by_trader(np.maximum(others_kw, loading.cut_kw(level)))
            return bool(slopes @ np.maximum(self._total_kw - cut_kw, self._floor_kw) <= most + 0.02)

        if fits(0):
            return 0
        low, high = 0.0, _MOST_LEVEL
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (low, middle) if fits(middle) else (middle, high)
        return high
