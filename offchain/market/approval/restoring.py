"""Finding cuts that the network does not need."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from offchain.grid.circuit import Complexes, Flags, Reals
from offchain.market.approval.problem import Decision, Point, Problem
from offchain.market.types import Approval, Clearing, Grid, Trade

RESTORE_TOLERANCE_W = 100

_EXCESS_STEP = 0.02
# The linearised flow only picks what the true flow is asked about, so it errs towards asking.
_BENEFIT_OF_DOUBT = 0.7
_SCREENING_LIMITS = 24


@dataclass(frozen=True)
class Restorable:
    """A trade that an AC power flow accepts with `power_w` more than was approved."""

    trade: Trade
    power_w: int


def restorable(
    clearing: Clearing, grid: Grid, approval: Approval, tolerance_w: int = RESTORE_TOLERANCE_W
) -> tuple[Restorable, ...]:
    """The cuts of which more than `tolerance_w` could be given back, each on its own.

    Giving back must take no limit past its bound, nor a broken one further. It displaces the two
    traders' backup, and leaves every other trade and the capacitor banks as they are.
    """
    if grid.network is None:
        cuts = zip(clearing.trades, approval.approved_w, strict=True)
        return tuple(Restorable(t, t.cleared_w - w) for t, w in cuts if w < t.cleared_w)
    problem = Problem(clearing, grid)
    point = Point(problem, problem.decision(approval))
    found = []
    for trade in sorted(candidates(problem, point, tolerance_w)):
        if restored := restore(problem, point, trade, tolerance_w):
            gained_w = restored.decision.approved_w[trade] - point.decision.approved_w[trade]
            found.append(Restorable(problem.trades[trade], int(gained_w)))
    return tuple(found)


def candidates(problem: Problem, point: Point, tolerance_w: int) -> list[int]:
    """The cut trades that the tightest limits do not rule out, the costliest cut first."""
    cut_w = problem.cleared_w - point.decision.approved_w
    possible = cut_w > tolerance_w
    if not possible.any():
        return []
    for _, blocked in obstacles(problem, point, tolerance_w):
        possible &= ~blocked
    trades = np.flatnonzero(possible)
    return [int(n) for n in trades[np.argsort(-(problem.weight * cut_w)[trades], kind="stable")]]


def obstacles(problem: Problem, point: Point, tolerance_w: int) -> Iterator[tuple[int, Flags]]:
    """The tightest limits in turn, each with the trades that it has no room to raise."""
    cut_w = problem.cleared_w - point.decision.approved_w
    step_w = np.where(problem.whole, cut_w, tolerance_w + 1)[problem.side_trade]
    rise_kw = np.maximum(step_w - point.decision.backup_w[problem.side_trader], 0) / 1000
    rise_kva = rise_kw * problem.kva_per_kw[problem.side_trader]
    room = np.where(problem.limits.held, np.inf, _ceilings(point) - point.excess)
    directions = problem.limits.directions(point.readings)
    for limit in np.argsort(room, kind="stable")[:_SCREENING_LIMITS, None]:
        slopes = point.sensitivity.gradient(limit, directions[limit])
        by_side = (slopes[problem.bus[problem.side_trader]].conj() * rise_kva).real
        # Where a trade's two sides nearly cancel, what is left may be the linearisation's error.
        doubt = (1 - _BENEFIT_OF_DOUBT) * np.abs(by_side) * problem.whole[problem.side_trade]
        rise = np.bincount(problem.side_trade, by_side - doubt, len(cut_w))
        yield int(limit[0]), rise > room[limit]


def restore(problem: Problem, point: Point, trade: int, tolerance_w: int) -> Point | None:
    """The point with much of one cut given back, if the true power flow allows that."""
    ceilings = _ceilings(point)
    for power_w in _amounts_w(problem, point, trade, tolerance_w + 1):
        trial = problem.try_point(_raised(problem, point.decision, trade, power_w))
        if trial and (trial.excess <= ceilings).all():
            return trial
    return None


def predict_restored(problem: Problem, point: Point, trade: int, power_w: int) -> Complexes:
    raised = _raised(problem, point.decision, trade, power_w)
    scheduled_w = problem.totals_w(raised.approved_w) + raised.backup_w
    return point.predict(scheduled_w / 1000, raised.banks_on)


def _amounts_w(problem: Problem, point: Point, trade: int, least_w: int) -> Iterator[int]:
    """What to try, from what the linearised flow has room for down to the least that counts."""
    cut_w = int(problem.cleared_w[trade] - point.decision.approved_w[trade])
    if problem.whole[trade]:
        yield cut_w
        return
    ceilings = _ceilings(point)
    fits_w, fails_w, power_w = least_w, cut_w + 1, cut_w
    while fails_w - fits_w > 1:
        excess = problem.limits.excess(predict_restored(problem, point, trade, power_w))
        fits_w, fails_w = (power_w, fails_w) if (excess <= ceilings).all() else (fits_w, power_w)
        power_w = (fits_w + fails_w) // 2
    for share in (1, 0.9, 0.5, 0.1):
        if share * fits_w > least_w:
            yield int(share * fits_w)
    yield least_w


def _raised(problem: Problem, decision: Decision, trade: int, power_w: int) -> Decision:
    approved_w = decision.approved_w.copy()
    approved_w[trade] += power_w
    backup_w = decision.backup_w.copy()
    traders = problem.side_trader[problem.side_trade == trade]
    backup_w[traders] = np.maximum(backup_w[traders] - power_w, 0)
    return Decision(approved_w, backup_w, decision.banks_on)


def _ceilings(point: Point) -> Reals:
    """Room for the power flow's noise, in fixed steps so that many restorings cannot add it up."""
    return (np.rint(np.maximum(point.excess, 0) / _EXCESS_STEP) + 0.5) * _EXCESS_STEP
