"""Bringing a rule for sharing cuts, which sees only slopes, onto the limits of the true flow."""

from collections.abc import Callable

import numpy as np

from offchain.grid.equations import Flags, Indices, Reals
from offchain.market.approval.goal import Goal
from offchain.market.approval.problem import Decision, Point, Problem, Watts
from offchain.market.approval.solver import Deadline
from offchain.market.approval.tangents import worth_a_row

# Given a point, some limits and the room in each: a decision, and which of them it fills.
Rule = Callable[[Point, Indices, Reals], tuple[Decision, Flags] | None]

_MOST_PASSES = 25
_PATIENT_PASSES = 8
_LIMITS_A_PASS = 12
_ROUNDING_W = 2
_ON_AIM = 0.05


def corrected(
    start: Point, rule: Rule, limits: Indices, goal: Goal, deadline: Deadline
) -> Point | None:
    """Apply the rule at each new flow, watching every limit that one of them has broken.

    The result breaks no limit that `start` keeps, and none further than `start` does.
    """
    problem, point, found = start.problem, start, None
    is_past = start.excess > goal.ceilings
    aims = np.where(is_past, start.excess, goal.aims)
    ceilings = np.where(is_past, start.excess + 0.5, goal.ceilings)
    for passes in range(_MOST_PASSES):
        step = rule(point, limits, (aims - point.excess)[limits]) if deadline.seconds_left else None
        if step is None:
            break
        decision, filled = step
        moves_w = decision.approved_w - point.decision.approved_w
        moved_w = max(np.abs(moves_w).max(), abs(moves_w.sum()))
        if moved_w <= _ROUNDING_W and (point is start or point is found):
            return point
        if (trial := problem.try_point(decision)) is None:
            break
        point, overshoot = trial, trial.excess - aims
        broken = np.flatnonzero(point.excess > ceilings)
        if not len(broken):
            found = point
            is_on_aim = (np.abs(overshoot[limits[filled]]) < _ON_AIM).all()
            if is_on_aim or moved_w <= _ROUNDING_W or passes >= _PATIENT_PASSES:
                break
        watched = np.isin(broken, limits)
        if moved_w <= _ROUNDING_W or passes >= _PATIENT_PASSES:
            aims[broken[watched]] -= overshoot[broken[watched]]
        most = _LIMITS_A_PASS * (passes + 1)
        limits = np.concatenate((limits, worth_a_row(problem, broken[~watched], overshoot, most)))
    return found


def in_whole_watts(problem: Problem, cut_kw: Reals, loaders: Indices, spare_w: Watts) -> Watts:
    """What is approved after these cuts, rounded so that the errors at one place cancel.

    Rounding alone takes no trader's cuts past its `spare_w`, and so below its minimum.
    """
    exact_w = np.clip((1000 * cut_kw).round(2), 0, problem.cleared_w)
    cut_w = np.floor(exact_w).astype(np.int64)
    uneven = np.flatnonzero(exact_w > cut_w).tolist()
    uneven.sort(key=lambda trade: (str(problem.places[loaders[trade]]), loaders[trade]))
    carried_w = np.floor(np.cumsum((exact_w - cut_w)[uneven]) + 0.5).astype(np.int64)
    room_w = np.append(spare_w - problem.totals_w(cut_w), len(uneven)).tolist()
    added_w = 0
    for trade, due_w in zip(uneven, carried_w.tolist(), strict=True):
        buyer, seller = problem.ends[trade].tolist()
        if added_w < due_w and room_w[buyer] and room_w[seller]:
            cut_w[trade] += 1
            added_w += 1
            room_w[buyer] -= 1
            room_w[seller] -= 1
    return problem.cleared_w - cut_w
