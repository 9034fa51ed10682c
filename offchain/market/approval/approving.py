"""The `ac` approval from end to end: which bounds hold, the least cuts, and who bears them."""

from dataclasses import dataclass

import numpy as np

from offchain.errors import Fault, InputError
from offchain.market.approval.assessment import approve_all
from offchain.market.approval.overloads import ease
from offchain.market.approval.problem import Point, Problem
from offchain.market.approval.search import Search
from offchain.market.approval.solver import Deadline
from offchain.market.types import Approval, Clearing, Grid

# The rest of the time is kept for sharing, and for giving back what an audit would call needless.
_EXPLORING_SHARE = 0.75
_NO_FLOW = Fault(
    "the network cannot carry its fixed load: the AC power flow has no solution",
    "Check the units of its loads and impedances, or lower load_scale.",
)


@dataclass(frozen=True)
class Found:
    """`least` is the objective before `cuts = "even"` levelled the cuts."""

    point: Point
    least: float = 0.0
    time_limited: bool = False

    @property
    def approval(self) -> Approval:
        return self.point.problem.approval(self.point.decision)


def approve(clearing: Clearing, grid: Grid, time_limit_s: float = 60.0) -> Approval:
    """The best approval found that the AC power flow accepts, or else one that is no worse."""
    if grid.network is None:
        return approve_all(clearing)
    return find(clearing, grid, time_limit_s).approval


def find(clearing: Clearing, grid: Grid, time_limit_s: float = 60.0) -> Found:
    exploring, finishing = Deadline(_EXPLORING_SHARE * time_limit_s), Deadline(time_limit_s)
    problem = Problem(clearing, grid)
    cleared = problem.try_point(problem.plain(problem.cleared_w))
    if cleared and _fits(cleared):
        return Found(cleared)
    idle = problem.try_point(problem.plain(np.zeros_like(problem.cleared_w)))
    if idle is None:
        raise InputError(_NO_FLOW)

    broken = idle.excess > 1
    if grid.overloads == "relieve" or not broken.any():
        return _finish(Search(idle, cleared, exploring), finishing, exploring)
    mending = Deadline(exploring.seconds_left / 2)
    if not broken[problem.limits.held].any():
        search = Search(idle, cleared, mending)
        if (search.best.excess <= 1).all():
            return _finish(search, finishing, mending)
    eased = ease(idle, cleared)
    cleared = cleared and cleared.under(eased)
    if cleared and _fits(cleared):
        return Found(cleared, time_limited=mending.has_passed)
    return _finish(Search(idle.under(eased), cleared, exploring), finishing, mending, exploring)


def _fits(point: Point) -> bool:
    return bool(((point.excess <= 1) | point.problem.limits.held).all())


def _finish(search: Search, deadline: Deadline, *earlier: Deadline) -> Found:
    grid = search.best.problem.grid
    search.tidy(deadline)
    if grid.ties == "shared":
        search.share()
        tying = Deadline(deadline.seconds_left / 2)
        search, earlier = search.with_equal_twins(tying), (*earlier, tying)
    least = search.best.objective
    if grid.cuts == "even":
        search.level()
    return Found(search.best, least, any(each.has_passed for each in (deadline, *earlier)))
