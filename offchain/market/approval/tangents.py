"""The network's limits as rows of the program: tangents to the AC power flow.

A limit gets a row only once a solution has broken it. The row stays after the search has moved
on, for as long as it is of use and does not overstate the true flow. Where a limit curves
towards the trades, as losses do, the old tangents then close in on it and the search cannot zigzag.
"""

from dataclasses import dataclass

import numpy as np

from offchain.grid.equations import Complexes, Indices, Reals
from offchain.market.approval.goal import Goal
from offchain.market.approval.problem import Point, Problem
from offchain.market.approval.solver import Solver

PLANNED_EXCESS = 0.05
_ROWS_A_ROUND = 12
_IDLE_PASSES = 3
_TRADERS_A_ROW = 500
_MANY_TRADERS = 500
_FAINT = 2e-3


@dataclass
class _Tangent:
    """The summed excess of `limits` is `slopes @ columns - upper`, less the violation if soft."""

    row: int
    limits: Indices
    directions: Complexes
    slopes: Reals
    upper: float
    idle: int = 0
    withdrawn: bool = False


def worth_a_row(
    problem: Problem, broken: Indices, overshoot: Reals, most: int = _ROWS_A_ROUND
) -> Indices:
    """The worst of these limits. Of many, also a spread, as the worst lie side by side."""
    if len(broken) < 2:
        return broken
    ranked = broken[np.argsort(-overshoot[broken], kind="stable")]
    more = len(problem.traders) // _TRADERS_A_ROW
    rest = ranked[most:] if more else ranked[:0]
    on_voltage = problem.limits.on_voltage[rest]
    ratings, voltages = rest[~on_voltage], rest[on_voltage]
    spread = (
        ratings[:: len(ratings) // (8 * more + 1) + 1],
        voltages[:: len(voltages) // (more + 1) + 1],
    )
    return np.concatenate((ranked[:most], *spread))


def without_faint(slopes: Reals) -> Reals:
    """In a large market, drop what traders do to a far limit through losses, for sparse rows."""
    if slopes.shape[1] < _MANY_TRADERS:
        return slopes
    sizes = np.abs(slopes)
    return np.where(sizes < _FAINT * sizes.max(axis=1, keepdims=True), 0, slopes)


class Tangents:
    """`columns` are the traders' schedules, the banks and, last, the violation allowed."""

    def __init__(self, problem: Problem, goal: Goal, solver: Solver, columns: Indices) -> None:
        self._problem, self._goal, self._solver, self._columns = problem, goal, solver, columns
        self._tangents: list[_Tangent] = []
        self._priced: list[tuple[_Tangent, float]] = []

    def move_to(self, point: Point) -> None:
        """Renew the rows that this point shows to be wrong."""
        self._point = point
        self._now = np.concatenate((point.scheduled_w / 1000, point.decision.banks_on, [0]))
        spent = [each.row for each in self._tangents if each.idle >= _IDLE_PASSES]
        self._solver.remove_rows(np.array(spent, np.intp))
        self._tangents = [each for each in self._tangents if each.idle < _IDLE_PASSES]
        renew = np.zeros_like(self._goal.soft)
        for each in self._tangents:
            error = (each.slopes * self._now).sum() - each.upper - self._excess(each, point)
            if not each.withdrawn and error > PLANNED_EXCESS:
                each.withdrawn = True
                self._solver.cap_row(each.row, np.inf)
            if each.idle == 0 and len(each.limits) == 1:
                renew[each.limits] |= each.withdrawn or point.excess[each.limits] > PLANNED_EXCESS
        limits = renew.nonzero()[0]
        if not self._tangents and len(self._now) < _MANY_TRADERS and not point.cut_w.any():
            # The first solution would be this very point. Large markets solve no sooner for it.
            overshoot = point.excess - self._goal.aims
            limits = worth_a_row(
                self._problem, (overshoot > PLANNED_EXCESS).nonzero()[0], overshoot
            )
        self._add(list(limits[:, None]), point.readings, self._now)

    def tighten(self, values: Reals) -> bool:
        """Add rows for what these values break in the linearised flow, if they break anything."""
        readings, soft = self._predict(values), self._goal.soft
        overshoot = self._problem.excess(readings) - self._goal.aims
        allowed = values[self._columns[-1]]
        broken = np.flatnonzero(overshoot > PLANNED_EXCESS + soft * allowed)
        groups = list(worth_a_row(self._problem, broken, overshoot)[:, None])
        if allowed > 0:
            summed = np.flatnonzero(soft & (overshoot > 0))
            if overshoot[summed].sum() > allowed + PLANNED_EXCESS:
                groups.append(summed)
        self._add(groups, readings, values[self._columns])
        return bool(groups)

    def violation(self, values: Reals) -> float:
        overshoot = self._problem.excess(self._predict(values)) - self._goal.aims
        return float(np.maximum(overshoot[self._goal.soft], 0).sum())

    def note_prices(self) -> Reals:
        """Keep the duals of the relaxation just solved, and give their sum for each limit."""
        prices = self._solver.prices(np.array([each.row for each in self._tangents], np.intp))
        self._priced = []
        by_limit = np.zeros(len(self._goal.soft))
        for each, price in zip(self._tangents, prices.tolist(), strict=True):
            each.idle = 0 if price > 0 else each.idle + (_IDLE_PASSES if each.withdrawn else 1)
            if price > 0:
                self._priced.append((each, price))
                by_limit[each.limits] += price
        return by_limit

    def charge(self, point: Point, allowed: float) -> float:
        """The cost of the point's true excesses at those duals."""
        soft = self._goal.soft
        return sum(
            price * (self._excess(each, point) - allowed * soft[each.limits[0]])
            for each, price in self._priced
        )

    def _excess(self, tangent: _Tangent, point: Point) -> float:
        limits = tangent.limits
        reached = (tangent.directions * point.readings[limits]).real
        return float((reached - self._problem.bounds[limits] - self._goal.aims[limits]).sum())

    def _predict(self, values: Reals) -> Complexes:
        traders = len(self._problem.traders)
        values = values[self._columns]
        return self._point.predict(values[:traders], values[traders:-1])

    def _add(self, groups: list[Indices], readings: Complexes, values: Reals) -> None:
        """One row for each group of limits, exact at these values, which give `readings`."""
        if not groups:
            return
        problem, point, goal = self._problem, self._point, self._goal
        directions = problem.limits.directions(readings)
        room = problem.bounds + goal.aims - (directions * readings).real
        by_bus = np.array([point.gradient(each, directions[each]) for each in groups])
        slopes = np.concatenate(
            (
                without_faint(problem.per_trader_kw(by_bus)),
                problem.model.bank_sites.gather(by_bus).imag * point.bank_kvar,
                [[-float(goal.soft[each[0]])] for each in groups],
            ),
            axis=1,
        )
        upper = slopes[:, :-1] @ values[:-1] + [room[each].sum() for each in groups]
        rows = self._solver.add_dense_rows(self._columns, slopes, upper)
        self._tangents += [
            _Tangent(rows[at], each, directions[each], slopes[at], upper[at])
            for at, each in enumerate(groups)
        ]
