"""The rule for a grid that no approval mends: the market makes it no worse."""

import numpy as np

from offchain.grid.equations import Flags, Reals
from offchain.grid.limits import VOLTAGE_TOLERANCE_PU
from offchain.market.approval.problem import Decision, Point, Problem, point_of
from offchain.market.types import Approval, Clearing, Grid

_LEEWAY_PU, _LEEWAY_SHARE = 0.001, 0.01
_EMERGENCY_PU, _EMERGENCY_SHARE = 0.05, 0.2


def ease(idle: Point, cleared: Point | None) -> Problem:
    """Move each bound out to where it stands with no market, and a little further.

    With no market, buyers still draw their minimums. Past the emergency band a bound moves no
    further, so that load is shed, unless shedding would hardly move that limit.
    """
    problem = idle.problem
    leeway = _margin(problem, _LEEWAY_PU, _LEEWAY_SHARE)
    emergency = _margin(problem, _EMERGENCY_PU, _EMERGENCY_SHARE)
    nothing = idle.decision
    minimums = Decision(nothing.approved_w, problem.min_w * ~problem.sells, nothing.banks_on)
    unaided = problem.try_point(minimums)
    if unaided is None:
        return problem.eased(np.where(idle.excess > 1, emergency, 0))
    moved = np.abs(unaided.excess - idle.excess)
    moved = np.maximum(moved, np.abs(cleared.excess - idle.excess) if cleared else np.inf)
    allowed = np.minimum(unaided.excess + leeway, np.where(moved <= leeway, np.inf, emergency))
    return problem.eased(np.where((unaided.excess > 1) & _may_give(idle), allowed, 0))


def _may_give(idle: Point) -> Flags:
    """A rating that the fixed load keeps stays firm. A feeder's voltages sag or swell as one."""
    limits, broken = idle.problem.limits, idle.excess > 1
    sides = np.sign(limits.bounds)
    return broken | limits.on_voltage & np.isin(sides, sides[broken & limits.on_voltage])


def as_judged(point: Point) -> Point:
    """The point against the bounds that its grid's rule sets for it."""
    problem = point.problem
    is_eased = problem.bounds is not problem.limits.bounds
    if is_eased or problem.grid.overloads != "hold" or (point.excess <= 1).all():
        return point
    idle = problem.try_point(problem.plain(0 * problem.cleared_w))
    if idle is None:
        return point
    return point.under(ease(idle, problem.try_point(problem.plain(problem.cleared_w))))


def worsened(clearing: Clearing, grid: Grid, approval: Approval) -> tuple[str, ...]:
    """The limits that a violated approval takes further than the rule allows."""
    point = as_judged(point_of(clearing, grid, approval))
    problem = point.problem
    idle = problem.try_point(problem.plain(0 * problem.cleared_w))
    if idle is None:
        return ()
    # Limits that the fixed load takes past even these bounds are weighed together.
    soft = idle.excess > 1
    rise = (np.maximum(point.excess, 0) - idle.excess)[soft].sum()
    is_worse = rise > soft.sum() + 1
    return problem.limits.named(
        np.where(soft, is_worse & (point.excess > idle.excess), point.excess > 1)
    )


def _margin(problem: Problem, voltage_pu: float, share: float) -> Reals:
    limits = problem.limits
    return np.where(limits.on_voltage, voltage_pu / VOLTAGE_TOLERANCE_PU, share * limits.bounds)
