"""The `ac` approval: linearise, solve, run the true power flow, and repeat."""

from dataclasses import replace

import numpy as np

from offchain.errors import Fault, InputError
from offchain.grid.circuit import Flags
from offchain.market.approval.assessment import approve_all
from offchain.market.approval.goal import RELATIVE_GAP, Goal, Score
from offchain.market.approval.problem import Decision, Point, Problem
from offchain.market.approval.program import Plan, Program, choices_of
from offchain.market.approval.restoring import RESTORE_TOLERANCE_W, candidates, restore
from offchain.market.approval.solver import MIP_GAP, Deadline
from offchain.market.types import Approval, Clearing, Grid

# The rest of the time is kept for tidying, without which an audit may find needless cuts.
_EXPLORING_SHARE = 0.75
_MOST_CHOICES = 30
_FRUITLESS_CHOICES = 6
_MOST_PASSES = 40
_PATIENT_PASSES = 25
_ROUNDING_KW = 0.002
_RETREATS = (0.9999, 0.999, 0.99, 0.95, 0.8, 0.5)


def approve(clearing: Clearing, grid: Grid, time_limit_s: float = 60.0) -> Approval:
    """The best approval found that the AC power flow accepts, or else the least violation."""
    if grid.network is None:
        return approve_all(clearing)
    exploring, tidying = Deadline(_EXPLORING_SHARE * time_limit_s), Deadline(time_limit_s)
    problem = Problem(clearing, grid)
    idle = problem.try_point(problem.plain(np.zeros_like(problem.cleared_w)))
    if idle is None:
        raise InputError(
            Fault(
                "the network cannot carry its fixed load: the AC power flow has no solution",
                "Check the units of its loads and impedances, or lower load_scale.",
            )
        )
    goal = Goal(problem, idle)
    cleared = problem.try_point(problem.plain(problem.cleared_w))
    if cleared and (cleared.excess[goal.movable] <= 1).all():
        return problem.approval(cleared.decision)
    search = _Search(problem, goal, idle, exploring)
    search.explore(cleared if cleared and goal.is_in_reach(cleared) else idle)
    search.tidy(tidying)
    return problem.approval(search.best.decision)


class _Search:
    """`best` starts with every trade cut, and only ever passes to a point that scores better."""

    def __init__(self, problem: Problem, goal: Goal, idle: Point, deadline: Deadline) -> None:
        self._problem, self._goal, self._deadline = problem, goal, deadline
        self._program = Program(problem, goal, deadline)
        self.best = self._unsettled = idle
        self._tried: list[Flags] = []
        self._ends: list[Point] = []

    def explore(self, point: Point) -> None:
        """Choose whole trades and banks, settle the quantities, and choose again from there."""
        self._keep(point)
        self._unsettled = self.best
        fruitless = 0
        for _ in range(_MOST_CHOICES):
            if not self._deadline.seconds_left or fruitless == _FRUITLESS_CHOICES:
                return
            before = self.best
            chosen = self._choose(point)
            if chosen is None and point is self.best:
                return
            if chosen is None:
                point = self.best
                continue
            self._tried.append(choices_of(self._problem, chosen.decision))
            point = self._settle(chosen)
            self._ends.append(point)
            stuck = self.best is before and before is not self._unsettled
            fruitless = fruitless + 1 if stuck else 0

    def tidy(self, deadline: Deadline) -> None:
        """Give back what the audit would call a needless cut, and switch off idle banks."""
        for point in self._ends:
            self._retreat(point, deadline)
        before = None
        while self.best is not before:
            before = self.best
            self._switch_off_banks(deadline)
            self._restore_cuts(deadline)

    def _choose(self, point: Point) -> Point | None:
        """Where the MILP linearised at this point leads, if it promises better than the best."""
        problem, goal, program = self._problem, self._goal, self._program
        program.move_to(point, np.inf)
        rival = goal.score(self.best)
        # What the linearisation promises with no choice changed is its error, not a gain.
        is_settled = point is self.best and point is not self._unsettled
        if is_settled and (unchanged := program.adjust()):
            rival = min(rival, unchanged.score)
        cutoff = np.inf if rival.violation else rival.objective * (1 - MIP_GAP)
        own = choices_of(problem, self.best.decision)
        excluded = [choices for choices in self._tried if (choices != own).any()]
        while plan := program.choose(excluded, cutoff, thorough=bool(self._tried)):
            if not goal.improves(plan.score, rival, MIP_GAP):
                break
            if chosen := self._try(plan):
                return chosen
            radius_kw = self._distance_kw(point, plan.decision) / 2
            if radius_kw < _ROUNDING_KW:
                break
            program.move_to(point, radius_kw)
        return None

    def _settle(self, point: Point) -> Point:
        """Move the quantities alone to a local optimum, as far a step as the flow bears out."""
        problem, goal, program = self._problem, self._goal, self._program
        radius_kw = np.inf
        for passes in range(_MOST_PASSES):
            score = self._keep(point)
            if not self._deadline.seconds_left:
                break
            program.move_to(point, radius_kw)
            plan = program.adjust()
            if plan is None and radius_kw < problem.cleared_w.sum() / 1000:
                radius_kw *= 4
                continue
            if plan is None or not goal.improves(plan.score, score, RELATIVE_GAP):
                break
            step_kw = self._distance_kw(point, plan.decision)
            trial = self._try(plan)
            if trial is None:
                radius_kw = step_kw / 2
                continue
            if step_kw <= _ROUNDING_KW and goal.score(trial).violation <= plan.score.violation:
                self._keep(trial)
                return trial
            radius_kw = self._next_radius(point, plan, trial, step_kw, radius_kw)
            if step_kw <= _ROUNDING_KW or passes >= _PATIENT_PASSES:
                goal.leave_room(trial)
            point = trial
        return point

    def _next_radius(
        self, point: Point, plan: Plan, trial: Point, step_kw: float, radius_kw: float
    ) -> float:
        before = self._program.merit(point)
        promised, gained = before - plan.score.objective, before - self._program.merit(trial)
        if promised < RELATIVE_GAP * plan.score.objective:
            return max(step_kw / 4, _ROUNDING_KW)
        if gained < promised / 4:
            return max(step_kw / (2 if gained > -promised / 2 else 3), _ROUNDING_KW)
        return max(radius_kw, 2 * step_kw) if gained > promised * 3 / 4 else radius_kw

    def _try(self, plan: Plan) -> Point | None:
        point = self._problem.try_point(plan.decision)
        return point if point and self._goal.is_in_reach(point) else None

    def _keep(self, point: Point) -> Score:
        score = self._goal.score(point)
        if self._goal.improves(score, self._goal.score(self.best), 0):
            self.best = point
        return score

    def _distance_kw(self, point: Point, decision: Decision) -> float:
        scheduled_w = self._problem.totals_w(decision.approved_w) + decision.backup_w
        return float(np.abs(scheduled_w - point.scheduled_w).max(initial=0)) / 1000

    def _retreat(self, point: Point, deadline: Deadline) -> None:
        """Where time or passes ran out just past a limit, a little less of everything may do."""
        problem, decision = self._problem, point.decision
        if np.isfinite(self._keep(point).violation):
            return
        for share in _RETREATS:
            approved_w = np.where(problem.whole, 1, share) * decision.approved_w
            quantities_w = approved_w.astype(np.int64), (share * decision.backup_w).astype(np.int64)
            less = Decision(*quantities_w, decision.banks_on)
            if not deadline.seconds_left or problem.objective(less) >= self.best.objective:
                return
            if trial := problem.try_point(less):
                self._keep(trial)

    def _switch_off_banks(self, deadline: Deadline) -> None:
        for bank in np.flatnonzero(self.best.decision.banks_on):
            if not deadline.seconds_left:
                return
            banks_on = self.best.decision.banks_on.copy()
            banks_on[bank] = False
            trial = self._problem.try_point(replace(self.best.decision, banks_on=banks_on))
            if trial is None or np.isinf((score := self._goal.score(trial)).violation):
                continue
            if not self._goal.improves(self._goal.score(self.best), score):
                self.best = trial

    def _restore_cuts(self, deadline: Deadline) -> None:
        problem = self._problem
        for trade in candidates(problem, self.best, RESTORE_TOLERANCE_W):
            if not deadline.seconds_left:
                return
            self.best = restore(problem, self.best, trade, RESTORE_TOLERANCE_W) or self.best
