"""Solving the paper's model to proven optimality, as printed or reduced.

The reduced form searches under a rising budget for the objective. A budget bounds how far the
injections can move from the cleared ones, and so the angles. Those bounds cut off no point within
the budget, so the first budget that admits a solution gives the printed form's optimum.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass

import pyomo.environ as pyo
from pyomo.contrib.solver.common.results import TerminationCondition as Ending
from pyomo.contrib.solver.solvers.highs import Highs

from offchain.errors import PeerwattError
from offchain.market.paper.angles import Angles, Reach
from offchain.market.paper.costs import costs_of
from offchain.market.paper.model import PaperOptions, build_model
from offchain.market.paper.trades import cap_backup
from offchain.market.types import Clearing, Grid

_BUDGET_SHARES = (0, 1 / 64, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1)  # of cutting every trade
_MOST_FACTORS = 20_000_000  # the bounds take several dense arrays of this many floats
_NOISE_KW = 1e-4


class NoPaperApproval(PeerwattError):
    """The paper's model gave no approval."""


class OutOfTime(NoPaperApproval):
    """The time limit came before any solution."""


@dataclass(frozen=True)
class Solved:
    """A model that holds its solution. No approval has an objective below `bound`."""

    model: pyo.ConcreteModel
    proven: bool
    bound: float


def solve(clearing: Clearing, grid: Grid, options: PaperOptions) -> Solved | None:
    """The best solution found in the time allowed, or `None` where there is none to find."""
    deadline = time.monotonic() + options.time_limit_s
    for budget, reaches in _attempts(clearing, grid, options):
        model = build_model(clearing, grid, options, reaches, budget)
        if solved := _optimum(model, clearing, deadline, options):
            return solved
    return None


def _attempts(
    clearing: Clearing, grid: Grid, options: PaperOptions
) -> Iterator[tuple[float, list[Reach]]]:
    branches = grid.network_for("the paper's model").branches
    if options.printed or not branches:
        yield math.inf, [Reach(-options.phi_rad, options.phi_rad)] * len(branches)
        return
    if len(branches) * (len(branches) + len(clearing.trades)) > _MOST_FACTORS:
        raise NoPaperApproval(
            f"{len(branches):,} lines and {len(clearing.trades):,} trades are too many for the "
            "paper's model. Use the ac model"
        )
    costs = costs_of(clearing, grid)
    angles = Angles(clearing, grid, costs)
    everything = sum(
        c * t.cleared_w / 1000 for c, t in zip(costs.cuts, clearing.trades, strict=True)
    )
    for budget in sorted({share * everything for share in _BUDGET_SHARES} | {math.inf}):
        reaches = angles.reaches(budget, options.phi_rad, options.segments)
        beyond = [b for b, r in zip(branches, reaches, strict=True) if r.low_rad > r.high_rad]
        if not beyond:
            yield budget, reaches
        elif budget == math.inf:
            raise NoPaperApproval(
                "the paper's model is infeasible: whatever is approved, the angle across "
                f"{beyond[0].kind} {beyond[0].name} is over phi, {options.phi_rad:g} rad. "
                "Raise phi, or use the ac model"
            )


def _optimum(
    model: pyo.ConcreteModel, clearing: Clearing, deadline: float, options: PaperOptions
) -> Solved | None:
    """Solve, giving backup its binary only for the traders whose backup overshoots."""
    uncapped = {position.trader: position for position in clearing.positions}
    while (left_s := deadline - time.monotonic()) > 0:
        result = Highs().solve(
            model,
            time_limit=left_s,
            rel_gap=0,
            abs_gap=1e-6,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
        )
        ending = result.termination_condition
        if ending in (Ending.provenInfeasible, Ending.infeasibleOrUnbounded):
            return None
        if ending not in (Ending.convergenceCriteriaSatisfied, Ending.maxTimeLimit):
            raise NoPaperApproval(f"HiGHS failed on the paper's model ({ending.name})")
        if result.incumbent_objective is None:
            break
        result.solution_loader.load_vars()
        overshooting = [
            trader
            for trader, position in uncapped.items()
            if model.backup[trader].value > _NOISE_KW
            and pyo.value(model.power[trader]) > position.min_w / 1000 + _NOISE_KW
        ]
        if not overshooting:
            proven = ending == Ending.convergenceCriteriaSatisfied
            return Solved(model, proven, max(result.objective_bound or 0.0, 0.0))
        for trader in overshooting:
            cap_backup(model, uncapped.pop(trader))
    raise OutOfTime(
        f"the paper's model found no approval in {options.time_limit_s:g} s. "
        "Allow it more time, or use the ac model"
    )
