"""The matrices handed to HiGHS against the Pyomo statement of the same pass."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from offchain.cases import read_case
from offchain.market.approval import program, tangents
from offchain.market.approval.goal import Goal
from offchain.market.approval.model import curtailment_model
from offchain.market.approval.problem import Point, Problem
from offchain.market.approval.program import Program
from offchain.market.approval.solver import MIP_GAP, Deadline
from offchain.market.clearing import clear
from scripts.make_market import make_market
from tests.market.approval.checks import approved
from tests.market.approval.windows import bundled, random_window


def both_optima(clearing, grid):
    """The violation and the cost of the pass linearised at the cleared trades, each way."""
    problem = Problem(clearing, grid)
    goal = Goal(problem, Point(problem, problem.plain(0 * problem.cleared_w)))
    point = Point(problem, problem.plain(problem.cleared_w))
    program = Program(problem, goal, Deadline(600))
    program.move_to(point, np.inf)
    plan = program.choose([], np.inf, thorough=True)

    model = curtailment_model(problem, point, goal.soft)
    violation = minimum(model, model.violation) if goal.soft.any() else 0
    model.least = pyo.Constraint(expr=model.violation <= violation + 0.2)
    return plan.score, (violation, minimum(model, model.cost))


def minimum(model, expression):
    model.del_component("objective")
    model.objective = pyo.Objective(expr=expression)
    solver = pyo.SolverFactory("highs")
    pyo.assert_optimal_termination(solver.solve(model, options={"mip_rel_gap": 1e-6}))
    return pyo.value(expression)


@pytest.mark.parametrize("name", ["tiny", "ieee33", "sagging", "congested"])
def test_a_bundled_case_has_one_optimum_both_ways(name):
    matrix, stated = both_optima(*bundled(name))
    assert matrix.objective > 0
    assert matrix == pytest.approx(stated, rel=MIP_GAP)


@pytest.mark.parametrize("seed", [1, 2, 6, 8, 9, 10])
def test_a_random_window_has_one_optimum_both_ways(seed):
    matrix, stated = both_optima(*random_window(seed))
    assert matrix.objective > 0
    assert matrix == pytest.approx(stated, rel=MIP_GAP)


def test_an_overloaded_feeder_has_one_least_violation_both_ways():
    clearing, grid = bundled("sagging")
    buses = tuple(replace(bus, load_kw=160, load_kvar=80) for bus in grid.network.buses)
    matrix, stated = both_optima(
        clearing, replace(grid, network=replace(grid.network, buses=buses))
    )
    assert matrix.violation > 0
    assert matrix == pytest.approx(stated, rel=MIP_GAP)


def test_many_whole_trades_are_packed_as_well_as_the_milp_solved_to_optimality(tmp_path):
    window = read_case(make_market(tmp_path, 50, 6, seed=1)).windows[0]
    connections = {name: replace(each, full=True) for name, each in window.grid.connections.items()}
    clearing, grid = clear(window.market), replace(window.grid, connections=connections)
    approval, assessment = approved(clearing, grid)
    problem = Problem(clearing, grid)
    point = Point(problem, problem.decision(approval))
    model = curtailment_model(problem, point, point.excess > 1)
    assert 0 < assessment.objective <= 1.005 * minimum(model, model.cost)


@pytest.mark.parametrize("seed", [1, 2])
def test_the_short_cuts_for_a_large_market_cost_little(seed, tmp_path, monkeypatch):
    window = read_case(make_market(tmp_path, 600, 30, seed, zones=10)).windows[0]
    clearing = clear(window.market)
    monkeypatch.setattr(tangents, "_FAINT", 0)
    exact = approved(clearing, window.grid)[1].objective
    monkeypatch.undo()
    monkeypatch.setattr(program, "_CORE_TRADES", 200)
    assert 0 < approved(clearing, window.grid)[1].objective <= 1.01 * exact
