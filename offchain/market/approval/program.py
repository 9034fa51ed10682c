"""The curtailment program on the linearised flow, as matrices for HiGHS.

`model.py` states the same program whole. Here a trader gets the binary of its backup, like a
limit its row, only once a solution has needed it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from offchain.grid.equations import Flags, Indices, Reals
from offchain.market.approval.goal import Goal, Score
from offchain.market.approval.problem import Decision, Point, Problem
from offchain.market.approval.rounding import Core, branch, dive
from offchain.market.approval.solver import MIP_GAP, WHOLE, Deadline, Solution, Solver
from offchain.market.approval.tangents import PLANNED_EXCESS, Tangents

# Costs are shares of the largest weight. With none at zero, nothing is cut or bought for nothing.
LEAST_COST = 1e-6
BANK_COST = 1e-3

_MOST_ROUNDS = 100
_MOST_BRANCHINGS = 3
_CORE_TRADES = 1200
_HALF_WATT_KW = 5e-4


@dataclass(frozen=True)
class Plan:
    """A solution in whole watts, and the score that the linearised flow gave it unrounded."""

    decision: Decision
    score: Score


@dataclass(frozen=True)
class Prices:
    """What a tolerance of room in some limits is worth, and a kW off each trader's minimum."""

    limits: Indices
    of_limits: Reals
    minimums: Reals


class _Adjusted(NamedTuple):
    """What came of adjusting a point with no bound on the step. No choice costs under `floor`."""

    point: Point
    plan: Plan
    prices: Prices
    floor: float


def unit_costs(problem: Problem) -> tuple[Reals, float, float]:
    """Of a kW cut from each trade, of backup, and unserved."""
    grid = problem.grid
    weight = np.maximum(problem.weight / problem.top_weight, LEAST_COST)
    return weight, max(grid.backup_penalty, LEAST_COST), max(grid.unserved_penalty, LEAST_COST)


class Program:
    def __init__(self, problem: Problem, goal: Goal, deadline: Deadline) -> None:
        self._problem, self._goal = problem, goal
        self._solver = solver = Solver(deadline)
        cleared_kw = problem.cleared_w / 1000
        self._min_kw = problem.min_w / 1000
        self._most_kw = np.maximum(problem.cleared_totals_w, problem.min_w) / 1000
        # A whole trade is cut by a share, and any other by kW.
        self._unit_kw = np.where(problem.whole, cleared_kw, 1)
        weight, backup, unserved = unit_costs(problem)

        most_cut = np.where(problem.whole, 1, cleared_kw)
        self._cut = solver.add_columns(most_cut, weight * self._unit_kw)
        self._scheduled = solver.add_columns(self._most_kw)
        self._backup = solver.add_columns(self._min_kw, backup)
        self._unserved = solver.add_columns(self._min_kw, unserved)
        self._banks = solver.add_columns(np.ones(problem.banks), BANK_COST)
        self._violation = solver.add_columns(np.zeros(1))
        self._choices = np.concatenate((self._cut[problem.whole], self._banks))
        self._modes: Indices = np.zeros(0, np.intp)
        self._mode_traders: Indices = np.zeros(0, np.intp)
        self._balance_traders()
        self._charge_whole_cuts()
        physical = np.concatenate((self._scheduled, self._banks, self._violation))
        self._tangents = Tangents(problem, goal, solver, physical)
        self.is_large = len(problem.trades) > 2 * _CORE_TRADES
        self._frozen = False
        self._allowed = 0.0
        self._adjusted: _Adjusted | None = None

    def allow_until(self, deadline: Deadline) -> None:
        self._solver.deadline = deadline

    def tie(self, trades: Indices) -> None:
        """Cut the trades in each column of this table by one fraction."""
        first, others = np.tile(trades[0], len(trades) - 1), trades[1:].ravel()
        each, cleared_w = np.arange(len(others)), self._problem.cleared_w
        scaled = each, self._cut[first], -cleared_w[others] / cleared_w[first]
        self._solver.add_rows(
            0, np.zeros(len(each)), (each, self._cut[others], np.ones(len(each))), scaled
        )

    def move_to(self, point: Point, radius_kw: float) -> None:
        """Linearise here, and let no trader's schedule move more than `radius_kw`."""
        self._point, self._radius_kw = point, radius_kw
        self._tangents.move_to(point)
        now_kw = point.scheduled_w / 1000
        lower, upper = np.maximum(now_kw - radius_kw, 0), now_kw + radius_kw
        self._solver.bound(self._scheduled, lower, np.minimum(upper, self._most_kw))

    def adjust(self) -> Plan | None:
        """The best plan with the point's own whole trades and banks."""
        self._freeze(True)
        plan = self._solve(self._relax, may_break=True)
        if plan is not None:
            by_limit = self._tangents.note_prices()
            if np.isinf(self._radius_kw):
                limits, minimums = np.flatnonzero(by_limit), self._minimum_prices()
                prices = Prices(limits, by_limit[limits], minimums)
                self._adjusted = _Adjusted(self._point, plan, prices, self._floor(plan))
        return plan

    def prices(self, point: Point) -> Prices | None:
        """Those of the program linearised at this point, with its whole trades and banks."""
        if self._adjusted is None or self._adjusted.point is not point:
            self._adjusted = None
            self.move_to(point, np.inf)
            self.adjust()
        return self._adjusted.prices if self._adjusted else None

    def unchanged(self) -> Plan | None:
        """As `adjust` with no bound on the step, unless that was just done at this point."""
        if self._adjusted and self._adjusted.point is self._point:
            return self._adjusted.plan
        return self.adjust()

    def cannot_beat(self, point: Point, cutoff: float) -> bool:
        """Whether the last adjustment, if it was of this point, rules out every other choice."""
        adjusted = self._adjusted
        return adjusted is not None and adjusted.point is point and adjusted.floor >= cutoff

    def choose(self, excluded: list[Flags], cutoff: float, thorough: bool) -> Plan | None:
        """A plan that makes none of these choices, unless none can cost less than `cutoff`."""
        self._freeze(False)
        taken = np.array(excluded, bool).reshape(len(excluded), len(self._choices))
        rows = self._solver.add_dense_rows(self._choices, 2.0 * taken - 1, taken.sum(axis=1) - 1.0)
        share = cutoff / self._problem.top_weight
        plan = self._solve(lambda: self._make_whole(share, thorough), np.isinf(cutoff))
        self._solver.remove_rows(rows)
        return plan

    def merit(self, point: Point) -> float:
        """The objective with each true excess charged at the last adjustment's price for it."""
        charge = self._tangents.charge(point, self._allowed)
        return point.objective + self._problem.top_weight * charge

    def _solve(self, optimise: Callable[[], Solution | None], may_break: bool) -> Plan | None:
        """Break no limit if that can be done, and otherwise as little as can be."""
        self._allow(0)
        if solution := optimise():
            return self._plan(solution, 0)
        if not (may_break and self._goal.soft.any()):
            return None
        self._allow(np.inf)
        with self._solver.minimising(self._violation):
            least = optimise()
        if least is None:
            return None
        violation = self._tangents.violation(least.values)
        self._allow(violation * (1 + 1e-6) + 4 * PLANNED_EXCESS)
        return self._plan(optimise() or least, violation if violation > 0.5 else 0)

    def _floor(self, plan: Plan) -> float:
        """The plan's cost, less the most that its reduced costs promise for changing choices."""
        if self._allowed:
            return -np.inf
        slopes = self._solver.reduced_costs()[self._binaries] * (1 - 2 * self._point_binaries)
        return plan.score.objective + self._problem.top_weight * float(np.minimum(slopes, 0).sum())

    def _allow(self, violation: float) -> None:
        self._allowed = violation
        self._solver.bound(self._violation, 0, violation)

    def _relax(self, cutoff: float = np.inf) -> Solution | None:
        """More rows only raise the cost, so none is added once it has reached `cutoff`."""
        for _ in range(_MOST_ROUNDS):
            solution = self._solver.relax()
            if solution is None or solution.objective >= cutoff or not self._tighten(solution):
                return solution
        return self._solver.relax()

    def _make_whole(self, cutoff: float, thorough: bool) -> Solution | None:
        """Round the relaxation, and branch only if that leaves a gap."""
        relaxed = self._relax(cutoff)
        if relaxed is None or relaxed.objective >= cutoff:
            return None
        doubt = -np.abs(self._solver.reduced_costs())
        if self.is_large and relaxed.fractions(self._binaries).any():
            return self._round_large(relaxed, doubt, thorough)
        best = self._dive(relaxed)
        for _ in range(_MOST_BRANCHINGS):
            if best and (not thorough or best.objective <= relaxed.objective * (1 + MIP_GAP)):
                break
            branched = branch(self._solver, self._binaries, relaxed, doubt, best)
            if branched is None or (best and branched.objective >= best.objective * (1 - 1e-6)):
                break
            if not self._tighten(branched):
                return branched
            mended = self._mend(branched)
            if mended and (best is None or mended.objective < best.objective):
                best = mended
        return best

    def _dive(self, solution: Solution | None) -> Solution | None:
        solution = dive(solution, lambda: self._binaries, self._fix)
        self._freeze(False)
        return solution

    def _mend(self, whole: Solution) -> Solution | None:
        """It may break limits that had no rows yet, but its choices may still be good."""
        binaries = self._binaries[self._binaries < len(whole.values)]
        return self._dive(self._fix(binaries, whole.values[binaries].round()))

    def _round_large(self, relaxed: Solution, doubt: Reals, thorough: bool) -> Solution | None:
        """Dive in a core the first time, and then branch in one from the point's own choices."""
        own = self._dive(self._fix(self._binaries, self._point_binaries)) if thorough else None
        if own is None:
            rough = self._core(relaxed, relaxed, doubt).dive()
            return (rough and self._mend(rough)) or self._dive(self._relax())
        if own.objective <= relaxed.objective * (1 + MIP_GAP):
            return own
        branched = self._core(own, relaxed, doubt).branch(own)
        mended = branched and self._mend(branched)
        return mended if mended and mended.objective < own.objective else own

    def _core(self, held: Solution, relaxed: Solution, doubt: Reals) -> Core:
        """The trades that the relaxation was least sure of, or has otherwise than `held`."""
        problem = self._problem
        per_kw = doubt[self._cut] / self._unit_kw
        kinds = np.flatnonzero(problem.whole), np.flatnonzero(~problem.whole)
        ranked = (kind[np.argsort(-per_kw[kind], kind="stable")] for kind in kinds)
        fractional = kinds[0][relaxed.fractions(self._cut[problem.whole]) > 0]
        moved = np.flatnonzero(np.abs(held.values[self._cut] - relaxed.values[self._cut]) > WHOLE)
        trades = np.concatenate(
            (fractional, moved, *(each[: _CORE_TRADES // 2] for each in ranked))
        )
        traders = np.union1d(
            problem.side_trader[np.isin(problem.side_trade, trades)], self._mode_traders
        )
        own = (columns[traders] for columns in (self._scheduled, self._backup, self._unserved))
        core = np.unique(np.concatenate((self._cut[trades], *own, self._banks, self._modes)))
        return Core(self._solver, held, core, self._binaries)

    def _fix(self, binaries: Indices, values: Reals | float) -> Solution | None:
        self._solver.bound(binaries, values, values)
        return self._relax()

    @property
    def _binaries(self) -> Indices:
        return np.concatenate((self._choices, self._modes))

    @property
    def _point_binaries(self) -> Reals:
        backed = (self._point.scheduled_w <= self._problem.min_w)[self._mode_traders]
        return np.concatenate(
            (choices_of(self._problem, self._point.decision), backed), dtype=float
        )

    def _freeze(self, frozen: bool) -> None:
        """Hold every binary where the point has it, or let them all go."""
        self._frozen = frozen
        bounds = (self._point_binaries,) * 2 if frozen else (0, 1)
        self._solver.bound(self._binaries, *bounds)

    def _tighten(self, solution: Solution) -> bool:
        if len(traders := self._overshooting(solution)):
            self._add_modes(traders)
        return self._tangents.tighten(solution.values) or len(traders) > 0

    def _overshooting(self, solution: Solution) -> Indices:
        """The traders whom backup lifts past their minimum, and who have no binary against it."""
        found = solution.values[self._backup] > _HALF_WATT_KW
        if found.any():
            found &= solution.values[self._scheduled] > self._min_kw + _HALF_WATT_KW
            found[self._mode_traders] = False
            _, trades, traders = self._shortfalls
            found[traders[solution.fractions(self._cut[trades]) > 0]] = False
        return found.nonzero()[0]

    def _balance_traders(self) -> None:
        """scheduled = cleared - cut + backup, and scheduled + unserved >= minimum."""
        problem = self._problem
        each, ones = np.arange(len(problem.traders)), np.ones(len(problem.traders))
        cleared_kw = problem.cleared_totals_w / 1000
        cuts = problem.side_trader, self._cut[problem.side_trade], self._unit_kw[problem.side_trade]
        scheduled = each, self._scheduled, ones
        self._solver.add_rows(cleared_kw, cleared_kw, scheduled, cuts, (each, self._backup, -ones))
        unserved = each, self._unserved, ones
        self._minimums = self._solver.add_rows(self._min_kw, np.inf * ones, scheduled, unserved)

    def _charge_whole_cuts(self) -> None:
        """A share of a whole cut costs that share of the shortfall that all of it would leave.

        Whole solutions keep this anyway. Without it, the relaxation cuts each just to a minimum.
        """
        problem = self._problem
        spare_w = problem.cleared_totals_w - problem.min_w
        short_w = problem.cleared_w[problem.side_trade] - spare_w[problem.side_trader]
        sides = np.flatnonzero(problem.whole[problem.side_trade] & (short_w > 0))
        trades, traders = problem.side_trade[sides], problem.side_trader[sides]
        each, ones = np.arange(len(sides)), np.ones(len(sides))
        rows = self._solver.add_rows(
            0,
            np.inf * ones,
            (each, self._backup[traders], ones),
            (each, self._unserved[traders], ones),
            (each, self._cut[trades], -short_w[sides] / 1000),
        )
        self._shortfalls = rows, trades, traders

    def _minimum_prices(self) -> Reals:
        rows, trades, traders = self._shortfalls
        prices = -self._solver.prices(np.concatenate((self._minimums, rows)))
        own, shared = prices[: len(self._minimums)], prices[len(self._minimums) :]
        np.add.at(own, traders, shared * (self._point.cut_w[trades] > 0))
        return own

    def _add_modes(self, traders: Indices) -> None:
        """Either a trader has no backup, or it is scheduled no more than its minimum."""
        solver, min_kw, most_kw = self._solver, self._min_kw[traders], self._most_kw[traders]
        each, ones = np.arange(len(traders)), np.ones(len(traders))
        modes = solver.add_columns(ones)
        backup, scheduled = self._backup[traders], self._scheduled[traders]
        solver.add_rows(-np.inf, 0 * ones, (each, backup, ones), (each, modes, -min_kw))
        solver.add_rows(-np.inf, most_kw, (each, scheduled, ones), (each, modes, most_kw - min_kw))
        self._modes = np.concatenate((self._modes, modes))
        self._mode_traders = np.concatenate((self._mode_traders, traders))
        if self._frozen:
            self._freeze(True)

    def _plan(self, solution: Solution, violation: float) -> Plan:
        problem, values = self._problem, solution.values
        cuts = np.where(problem.whole, values[self._cut].round(), values[self._cut])
        cut_w = np.rint(cuts * self._unit_kw * 1000).astype(np.int64)
        approved_w = problem.cleared_w - np.minimum(np.maximum(cut_w, 0), problem.cleared_w)
        # Backup takes up the rounding, since a watt unserved costs as much as a kilowatt cut.
        unserved_w = np.rint(values[self._unserved] * 1000).astype(np.int64)
        cost = self._solver.cost(solution) - BANK_COST * float(values[self._banks].sum())
        decision = problem.backed(approved_w, unserved_w, values[self._banks] > 0.5)
        return Plan(decision, Score(violation, cost * problem.top_weight))


def choices_of(problem: Problem, decision: Decision) -> Flags:
    """Which whole trades are cut, and then which banks are on."""
    return np.concatenate((decision.approved_w[problem.whole] == 0, decision.banks_on))
