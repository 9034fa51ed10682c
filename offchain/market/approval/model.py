"""One pass of the approval as Pyomo states it: the curtailment MILP on the linearised flow.

`Program` solves the same problem by a faster road, and the tests hold the two together.
Power is in kW, and a limit's excess is in its tolerances.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from offchain.grid.equations import Complexes, Flags
from offchain.market.approval.problem import Point, Problem

# A rating in kVA or amperes is a circle. This many tangents overstate it by 4 parts in 100,000.
_TANGENTS = np.exp(2j * np.pi * np.arange(360) / 360)


def curtailment_model(problem: Problem, point: Point, soft: Flags) -> pyo.ConcreteModel:
    """Minimise `violation`, the summed excess of the `soft` limits, and then `cost`."""
    model = pyo.ConcreteModel()
    _add_trades(model, problem)
    _add_minimums(model, problem)
    _add_readings(model, problem, point)
    _add_limits(model, problem, soft)
    _add_cost(model, problem)
    return model


def _add_trades(model: pyo.ConcreteModel, problem: Problem) -> None:
    """A share of each trade is approved: 0 or 1 of a whole trade."""
    trades, traders = range(len(problem.trades)), range(len(problem.traders))
    model.share = pyo.Var(
        trades, domain=lambda _, n: pyo.Binary if problem.whole[n] else pyo.UnitInterval
    )
    model.approved_kw = pyo.Expression(
        trades, rule=lambda m, n: problem.trades[n].cleared_w / 1000 * m.share[n]
    )
    model.backup_kw = pyo.Var(traders, domain=pyo.NonNegativeReals)

    def scheduled_kw(m: Any, at: int) -> Any:
        own = problem.side_trade[problem.side_trader == at].tolist()
        return sum(m.approved_kw[n] for n in own) + m.backup_kw[at]

    model.scheduled_kw = pyo.Expression(traders, rule=scheduled_kw)


def _add_minimums(model: pyo.ConcreteModel, problem: Problem) -> None:
    """Backup lifts a trader to its minimum and no further. What is still missing is unserved."""
    traders = range(len(problem.traders))
    min_kw = (problem.min_w / 1000).tolist()
    cleared_kw = (problem.cleared_totals_w / 1000).tolist()
    model.unserved_kw = pyo.Var(traders, domain=pyo.NonNegativeReals)
    model.backed = pyo.Var(traders, domain=pyo.Binary)
    model.minimums = rules = pyo.ConstraintList()
    for at in traders:
        rules.add(model.scheduled_kw[at] + model.unserved_kw[at] >= min_kw[at])
        rules.add(model.backup_kw[at] <= min_kw[at] * model.backed[at])
        rules.add(model.scheduled_kw[at] <= min_kw[at] + cleared_kw[at] * (1 - model.backed[at]))


def _add_readings(model: pyo.ConcreteModel, problem: Problem, point: Point) -> None:
    """Each limit's reading is linear in the traders' schedules and the banks' states."""
    traders, banks = len(problem.traders), problem.banks
    model.bank_on = pyo.Var(range(banks), domain=pyo.Binary)
    decisions = [*model.scheduled_kw.values(), *model.bank_on.values()]
    at_zero = point.predict(np.zeros(traders), np.zeros(banks))
    units = np.eye(traders + banks)
    slopes = np.array([point.predict(unit[:traders], unit[traders:]) - at_zero for unit in units])

    def part(limit: int, direction: complex) -> Any:
        terms = zip((direction * slopes[:, limit]).real.tolist(), decisions, strict=True)
        return float((direction * at_zero[limit]).real) + sum(a * x for a, x in terms)

    limits = range(len(at_zero))
    model.real, model.imaginary = pyo.Var(limits), pyo.Var(limits)
    model.readings = pyo.ConstraintList()
    for limit in limits:
        model.readings.add(model.real[limit] == part(limit, 1))
        model.readings.add(model.imaginary[limit] == part(limit, -1j))


def _add_limits(model: pyo.ConcreteModel, problem: Problem, soft: Flags) -> None:
    """Voltages, lines, transformers and substations. Only a soft limit may be exceeded."""
    limits = problem.limits
    movable = np.flatnonzero(~limits.held).tolist()
    model.excess = pyo.Var(movable, bounds=lambda _, limit: (0, None if soft[limit] else 0))
    model.limits = pyo.ConstraintList()
    for limit in movable:
        directions: Complexes = _TANGENTS if limits.circular[limit] else _TANGENTS[:1]
        for direction in directions.tolist():
            reached = direction.real * model.real[limit] + direction.imag * model.imaginary[limit]
            model.limits.add(reached <= float(problem.bounds[limit]) + model.excess[limit])
    model.violation = pyo.Expression(expr=sum(model.excess.values()))


def _add_cost(model: pyo.ConcreteModel, problem: Problem) -> None:
    """Equation (14) of Liu, Wu and Li, with their penalties for a minimum that is not met."""
    curtailed = sum(
        weight * (trade.cleared_w / 1000 - model.approved_kw[n])
        for n, (trade, weight) in enumerate(
            zip(problem.trades, problem.weight.tolist(), strict=True)
        )
    )
    penalty = problem.grid.backup_penalty * sum(model.backup_kw.values())
    penalty += problem.grid.unserved_penalty * sum(model.unserved_kw.values())
    model.cost = pyo.Expression(expr=curtailed + problem.top_weight * penalty)
