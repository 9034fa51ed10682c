"""Finding cuts that the network does not need."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from offchain.grid.equations import Flags, Reals
from offchain.market.approval.overloads import as_judged
from offchain.market.approval.problem import Decision, Point, point_of
from offchain.market.types import Approval, Clearing, Grid, Trade

RESTORE_TOLERANCE_W = 100

_EXCESS_STEP = 0.02
# The linearised flow only picks what the true flow is asked about, so it errs towards asking.
_DOUBT = 0.3
_MOST_HALVINGS = 12


@dataclass(frozen=True)
class Restorable:
    """A trade that an AC power flow accepts with `power_w` more than was approved."""

    trade: Trade
    power_w: int


def restorable(
    clearing: Clearing, grid: Grid, approval: Approval, tolerance_w: int = RESTORE_TOLERANCE_W
) -> tuple[Restorable, ...]:
    """The cuts of which more than `tolerance_w` could be given back, each on its own.

    Giving back must take no limit past its bound, nor a broken one further than the grid's rule
    allows. It displaces the two traders' backup, and leaves all else as it is.
    """
    cuts = zip(clearing.trades, approval.approved_w, strict=True)
    every = tuple(
        Restorable(t, t.cleared_w - power_w) for t, power_w in cuts if power_w < t.cleared_w
    )
    if grid.network is None or not every:
        return every
    point = as_judged(point_of(clearing, grid, approval))
    found = []
    for trade in sorted(candidates(point, tolerance_w)):
        if restored := restore(point, trade, tolerance_w):
            gained_w = point.cut_w[trade] - restored.cut_w[trade]
            found.append(Restorable(point.problem.trades[trade], int(gained_w)))
    return tuple(found)


def candidates(point: Point, tolerance_w: int = RESTORE_TOLERANCE_W) -> list[int]:
    """The cut trades that the linearised flow does not rule out, the costliest cut first."""
    possible = point.cut_w > tolerance_w
    if (partial := possible & ~point.problem.whole).any():
        # The fullest limit is the likeliest obstacle, and takes no prediction to find.
        fullest = int(np.where(point.problem.limits.held, -np.inf, point.excess).argmax())
        possible &= ~(partial & blocked_by(point, fullest, tolerance_w))
    for _, blocked in obstacles(point, possible, tolerance_w):
        possible &= ~blocked
    trades = np.flatnonzero(possible)
    cost = (point.problem.weight * point.cut_w)[trades]
    return [int(n) for n in trades[np.argsort(-cost, kind="stable")]]


def obstacles(
    point: Point, trades: Flags, tolerance_w: int = RESTORE_TOLERANCE_W
) -> Iterator[tuple[int, Flags]]:
    """Limits that stand in the way of these trades, each with all that it has no room to raise."""
    trades, ceilings = trades.copy(), _ceilings(point.excess)
    for trade in np.flatnonzero(trades).tolist():
        if not trades[trade]:
            continue
        step_w = int(point.cut_w[trade]) if point.problem.whole[trade] else tolerance_w + 1
        overshoot = _predicted(point, _raised(point, point.decision, trade, step_w)) - ceilings
        if overshoot.max(initial=0) > 0:
            limit = int(np.argmax(overshoot))
            blocked = blocked_by(point, limit, tolerance_w)
            trades &= ~blocked
            yield limit, blocked


def blocked_by(
    point: Point, limit: int, tolerance_w: int = RESTORE_TOLERANCE_W, doubt: float = _DOUBT
) -> Flags:
    """The trades that this limit has no room to raise by more than the tolerance."""
    problem = point.problem
    step_w = np.where(problem.whole, point.cut_w, tolerance_w + 1)[problem.side_trade]
    rise_kw = np.maximum(step_w - point.decision.backup_w[problem.side_trader], 0) / 1000
    by_side = point.slopes(limit)[problem.side_trader] * rise_kw
    # Where a trade's two sides nearly cancel, what is left may be the linearisation's error.
    by_side -= doubt * np.abs(by_side) * problem.whole[problem.side_trade]
    excess = point.excess[limit : limit + 1]
    return (
        np.bincount(problem.side_trade, by_side, len(problem.trades)) > _ceilings(excess) - excess
    )


def in_the_way(point: Point, trades: Sequence[int]) -> int | None:
    """The limit that giving these whole trades back would break most."""
    for excess in _given_back(point, trades):
        broken = excess > np.maximum(point.excess, 0) + 1
        if broken.any():
            return int(np.argmax(np.where(broken, excess, 0)))
    return None


def _given_back(point: Point, trades: Sequence[int]) -> Iterator[Reals]:
    """The excesses as predicted, and then in the true flow of as much as has one."""
    for halvings in range(_MOST_HALVINGS):
        decision = point.decision
        for trade in trades:
            decision = _raised(point, decision, trade, int(point.cut_w[trade]) >> halvings)
        if not halvings:
            yield _predicted(point, decision)
        if trial := point.problem.try_point(decision):
            yield trial.excess
            return


def restore(point: Point, trade: int, tolerance_w: int = RESTORE_TOLERANCE_W) -> Point | None:
    """The point with much of one cut given back, if the true power flow allows that."""
    ceilings = _ceilings(point.excess)
    for power_w in _amounts_w(point, trade, tolerance_w + 1):
        trial = point.problem.try_point(_raised(point, point.decision, trade, power_w))
        if trial and (trial.excess <= ceilings).all():
            return trial
    return None


def _predicted(point: Point, decision: Decision) -> Reals:
    scheduled_w = point.problem.totals_w(decision.approved_w) + decision.backup_w
    return point.problem.excess(point.predict(scheduled_w / 1000, decision.banks_on))


def _amounts_w(point: Point, trade: int, least_w: int) -> Iterator[int]:
    """What to try, from what the linearised flow has room for down to the least that counts."""
    cut_w = int(point.cut_w[trade])
    if point.problem.whole[trade]:
        yield cut_w
        return
    ceilings = _ceilings(point.excess)
    fits_w, fails_w, power_w = least_w, cut_w + 1, cut_w
    while fails_w - fits_w > 1:
        excess = _predicted(point, _raised(point, point.decision, trade, power_w))
        fits_w, fails_w = (power_w, fails_w) if (excess <= ceilings).all() else (fits_w, power_w)
        power_w = (fits_w + fails_w) // 2
    for share in (1, 0.9, 0.5, 0.1):
        if share * fits_w > least_w:
            yield int(share * fits_w)
    yield least_w


def _raised(point: Point, decision: Decision, trade: int, power_w: int) -> Decision:
    approved_w = decision.approved_w.copy()
    approved_w[trade] += power_w
    backup_w = decision.backup_w.copy()
    traders = [at for at in point.problem.ends[trade].tolist() if at < len(backup_w)]
    backup_w[traders] = np.maximum(backup_w[traders] - power_w, 0)
    return Decision(approved_w, backup_w, decision.banks_on)


def _ceilings(excess: Reals) -> Reals:
    """Room for the power flow's noise, in fixed steps so that many restorings cannot add it up."""
    return (np.rint(np.maximum(excess, 0) / _EXCESS_STEP) + 0.5) * _EXCESS_STEP
