"""The search for the least cuts: linearise, solve, run the true power flow, and repeat."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from offchain.grid.equations import Flags
from offchain.market.approval.goal import RELATIVE_GAP, Goal, Score
from offchain.market.approval.levelling import levelled
from offchain.market.approval.problem import Decision, Point
from offchain.market.approval.program import Plan, Program, choices_of
from offchain.market.approval.restoring import candidates, restore
from offchain.market.approval.sharing import MOST_COST, shared
from offchain.market.approval.solver import MIP_GAP, Deadline
from offchain.market.approval.turns import take_turns
from offchain.market.approval.twins import Twins, averaged, twin_sets, unequal

_MOST_CHOICES = 30
_FRUITLESS_CHOICES = 6
_CHOICES_WHEN_LARGE = 2
_MOST_PASSES = 40
_PATIENT_PASSES = 25
_ROUNDING_KW = 0.002
_RETREATS = (0.9999, 0.999, 0.99, 0.95, 0.8, 0.5)


class Search:
    """`best` starts with every trade cut, and only ever passes to a point that scores better."""

    def __init__(
        self, idle: Point, cleared: Point | None, deadline: Deadline, ties_twins: bool = False
    ) -> None:
        self._problem, self._deadline, self._starts = idle.problem, deadline, (idle, cleared)
        self._goal = goal = Goal(idle.problem, idle)
        self._program = Program(idle.problem, goal, deadline)
        for _, trades in self._twins if ties_twins else ():
            self._program.tie(trades)
        self.best = self._unsettled = idle
        self._tried: list[Flags] = []
        self._ends: list[Point] = []
        self._explore(cleared if cleared and goal.is_in_reach(cleared) else idle)

    @cached_property
    def _twins(self) -> Twins:
        return twin_sets(self._problem)

    def _explore(self, point: Point) -> None:
        """Choose whole trades and banks, settle the quantities, and choose again from there."""
        self._keep(point)
        self._unsettled = self.best
        fruitless = 0
        for _ in range(_MOST_CHOICES):
            if not self._deadline.seconds_left or fruitless == _FRUITLESS_CHOICES:
                return
            before = self.best
            is_enough = self._program.is_large and len(self._tried) >= _CHOICES_WHEN_LARGE
            if is_enough and before is not self._unsettled:
                return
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
        self._deadline = deadline
        self._program.allow_until(deadline)
        for point in self._ends:
            self._retreat(point)
        self._give_back()

    def share(self) -> None:
        """Let like whole trades take turns, and spread the other cuts over all that tie."""
        before = self.best
        self.best = take_turns(self.best, self._as_good)
        has_choice = (~self._problem.whole).sum() > 1 and self.best.cut_w.any()
        if has_choice and (prices := self._program.prices(self.best)):
            self.best = shared(self.best, prices, self._goal, self._deadline)
        if self.best is not before:
            self._give_back()
        self._even_out_twins()

    def with_equal_twins(self, exploring: Deadline) -> "Search":
        """Search again with twins tied, if the least cuts take one to its backup and not another.

        Equal treatment comes before the objective, but after mending a limit.
        """
        if not self._deadline.seconds_left or not self._parts_twins(self.best):
            return self
        tied = Search(*self._starts, exploring, ties_twins=True)
        if exploring.has_passed:
            return self
        tied.tidy(self._deadline)
        tied.share()
        before, after = (self._goal.score(each.best) for each in (self, tied))
        return self if after.violation and not before.violation else tied

    def level(self) -> None:
        """Cut all who load a limit by one fraction, whatever that costs, unless it parts twins."""
        least = self.best
        if prices := self._program.prices(least):
            self.best = levelled(least, prices.limits, self._goal, self._deadline)
            self._give_back()
            self._even_out_twins()
            if self._parts_twins(self.best) and not self._parts_twins(least):
                self.best = least

    def _parts_twins(self, point: Point) -> bool:
        return bool(unequal(self._problem, self._twins, point.cut_w))

    def _even_out_twins(self) -> None:
        """Prices can miss a tie where the flow curves, and cuts are given back one by one."""
        goal, best = self._goal, self.best
        decision = averaged(best, self._twins) if self._deadline.seconds_left else None
        trial = decision and self._problem.try_point(decision)
        if trial and not goal.improves(goal.score(best), goal.score(trial), MOST_COST):
            self.best = trial
            self._give_back()

    def _give_back(self) -> None:
        before = None
        while self.best is not before:
            before = self.best
            self._switch_off_banks()
            self._restore_cuts()

    def _as_good(self, decision: Decision) -> Point | None:
        """The decision with its quantities settled, if that is no worse than the best."""
        goal, best = self._goal, self.best
        trial = self._problem.try_point(decision) if self._deadline.seconds_left else None
        if trial is None:
            return None
        if goal.improves(goal.score(best), goal.score(trial), MIP_GAP):
            trial = self._settle(trial)
            self.best = best
        return None if goal.improves(goal.score(best), goal.score(trial), MIP_GAP) else trial

    def _choose(self, point: Point) -> Point | None:
        """Where the MILP linearised at this point leads, if it promises better than the best."""
        problem, goal, program = self._problem, self._goal, self._program
        rival = goal.score(self.best)
        if not rival.violation and program.cannot_beat(point, rival.objective * (1 - MIP_GAP)):
            return None
        program.move_to(point, np.inf)
        # What the linearisation promises with no choice changed is its error, not a gain.
        is_settled = point is self.best and point is not self._unsettled
        if is_settled and (unchanged := program.unchanged()):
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
        if point is not self.best and self._goal.improves(score, self._goal.score(self.best), 0):
            self.best = point
        return score

    def _distance_kw(self, point: Point, decision: Decision) -> float:
        scheduled_w = self._problem.totals_w(decision.approved_w) + decision.backup_w
        return float(np.abs(scheduled_w - point.scheduled_w).max(initial=0)) / 1000

    def _retreat(self, point: Point) -> None:
        """Where time or passes ran out just past a limit, a little less of everything may do."""
        problem, decision = self._problem, point.decision
        if np.isfinite(self._keep(point).violation):
            return
        for share in _RETREATS:
            approved_w = np.where(problem.whole, 1, share) * decision.approved_w
            quantities_w = approved_w.astype(np.int64), (share * decision.backup_w).astype(np.int64)
            less = Decision(*quantities_w, decision.banks_on)
            if not self._deadline.seconds_left or problem.objective(less) >= self.best.objective:
                return
            if trial := problem.try_point(less):
                self._keep(trial)

    def _switch_off_banks(self) -> None:
        for bank in np.flatnonzero(self.best.decision.banks_on):
            if not self._deadline.seconds_left:
                return
            banks_on = self.best.decision.banks_on.copy()
            banks_on[bank] = False
            trial = self._problem.try_point(replace(self.best.decision, banks_on=banks_on))
            if trial is None or np.isinf((score := self._goal.score(trial)).violation):
                continue
            if not self._goal.improves(self._goal.score(self.best), score):
                self.best = trial

    def _restore_cuts(self) -> None:
        start = self.best
        for trade in candidates(start):
            if not self._deadline.seconds_left:
                return
            restored = restore(self.best, trade)
            if restored is None and self.best is not start:
                return  # The room may be used up, so the candidates are drawn anew.
            self.best = restored or self.best
