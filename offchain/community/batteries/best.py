"""The `best` rule: the least that the community could pay if it knew the future. It is a bound.

The problem is linear, except that a battery cannot charge and discharge at once, nor a meter draw
and feed. Doing both pays only at odd prices, such as negative ones, so a choice between the two
is added only for the windows in which a solution tries it.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler
from scipy.optimize import LinearConstraint, milp

from offchain.community.batteries.fleet import Fleet
from offchain.community.pool import Reals, total
from offchain.community.sharing import Columns, Terms
from offchain.errors import PeerwattError
from offchain.units import MILLION

_TIE_BREAK = 0.2  # millionths for each kWh, so that nothing moves without a gain
_BOTH_KWH = 1e-6
_MOST_ROUNDS = 4
_SECONDS_FOR_CHOICES = 30.0
# A longer period is planned four weeks at a time.
_WHOLE_DAYS, _KEPT_DAYS, _DAYS_AHEAD = 35, 28, 4


@dataclass(frozen=True, eq=False)
class Problem:
    """The battery members, in `columns`, have `net` kWh to add to what is in `drawn` and `fed`."""

    fleet: Fleet
    columns: Columns
    drawn: Reals
    fed: Reals
    net: Reals
    room: Reals
    terms: Terms
    stored: Reals

    def prices(self) -> tuple[Reals, Reals]:
        shape = self.drawn.shape
        return np.broadcast_to(self.terms.retail, shape), np.broadcast_to(self.terms.feed_in, shape)


def plan(problem: Problem) -> tuple[Reals, bool]:
    """The kWh put into each battery, and whether that is proven to be the best."""
    model, chosen = build_model(problem), np.zeros(len(problem.net), bool)
    for _ in range(_MOST_ROUNDS):
        proven = _solve(model, _SECONDS_FOR_CHOICES if chosen.any() else np.inf)
        charge, discharge, draw, feed = (
            np.array([v.value or 0.0 for v in each.values()]).reshape(problem.net.shape)
            for each in (model.charge, model.discharge, model.draw, model.feed)
        )
        both = np.maximum(np.minimum(charge, discharge), np.minimum(draw, feed)) > _BOTH_KWH
        new = both.any(axis=1) & ~chosen
        if not new.any() or not proven:
            break
        _add_choices(model, problem, np.flatnonzero(new).tolist())
        chosen |= new
    put = problem.fleet.follow(charge - discharge, problem.stored)
    return put, proven and not new.any()


def build_model(problem: Problem) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel()
    model.windows = pyo.RangeSet(0, len(problem.net) - 1)
    model.batteries = pyo.RangeSet(0, len(problem.columns) - 1)
    _add_batteries(model, problem)
    _add_meters(model, problem)
    saved = _add_sharing(model, problem)
    model.cost = pyo.Objective(expr=_utility_and_wear(model, problem) - saved)
    return model


def _cells(model: pyo.ConcreteModel, most: Reals) -> Any:
    limits = most.tolist()
    return pyo.Var(model.windows, model.batteries, bounds=lambda _, t, b: (0, limits[t][b]))


def _add_batteries(model: pyo.ConcreteModel, problem: Problem) -> None:
    kept, first = problem.fleet.efficiency.tolist(), problem.stored.tolist()
    model.charge, model.discharge = _cells(model, problem.room), _cells(model, problem.room)
    model.stored = _cells(model, np.broadcast_to(problem.fleet.energy_kwh, problem.room.shape))

    def carried(m: Any, t: int, b: int) -> Any:
        before = m.stored[t - 1, b] if t else first[b]
        return m.stored[t, b] == before + kept[b] * m.charge[t, b] - 1 / kept[b] * m.discharge[t, b]

    model.carried = pyo.Constraint(model.windows, model.batteries, rule=carried)


def _add_meters(model: pyo.ConcreteModel, problem: Problem) -> None:
    net = problem.net.tolist()
    model.draw = _cells(model, np.maximum(problem.room + problem.net, 0))
    model.feed = _cells(model, np.maximum(problem.room - problem.net, 0))

    def metered(m: Any, t: int, b: int) -> Any:
        return m.draw[t, b] - m.feed[t, b] == net[t][b] + m.charge[t, b] - m.discharge[t, b]

    model.metered = pyo.Constraint(model.windows, model.batteries, rule=metered)


def _utility_and_wear(model: pyo.ConcreteModel, problem: Problem) -> Any:
    retail, feed_in = (prices[:, problem.columns] for prices in problem.prices())
    costs = (
        (model.draw, retail + _TIE_BREAK),
        (model.feed, -feed_in),
        (model.discharge, np.broadcast_to(problem.fleet.wear + _TIE_BREAK, retail.shape)),
    )
    return pyo.quicksum(
        price * kwh
        for cells, prices in costs
        for kwh, price in zip(cells.values(), (prices / MILLION).ravel().tolist(), strict=True)
    )


def _add_sharing(model: pyo.ConcreteModel, problem: Problem) -> Any:
    """What sharing saves. Members that are alike in zone and price buy or sell as one."""
    terms, (retail, feed_in) = problem.terms, problem.prices()
    model.shared, model.sharing = pyo.VarList(bounds=(0, None)), pyo.ConstraintList()
    all_fed = _amounts(model.feed, problem.fed, np.arange(retail.shape[1]), problem.columns)
    pools: dict[tuple[int, int], list[Any]] = defaultdict(list)
    saved = []
    sides = (1, model.draw, problem.drawn, retail), (-1, model.feed, problem.fed, feed_in)
    for sign, cells, kwh, prices in sides:
        shares = terms.shares if sign > 0 else None
        for members, tariffs in _alike(terms, prices, apart=shares is not None):
            for t, amount in enumerate(_amounts(cells, kwh, members, problem.columns)):
                parts = []
                for pool, tariff in tariffs.items():
                    limit = float(prices[t, members[0]]) - (tariff if sign > 0 else 0)
                    if not isinstance(terms.price, int) or sign * (limit - terms.price) >= 0:
                        parts.append(part := model.shared.add())
                        pools[pool, t].append(sign * part)
                        saved.append(sign * limit / MILLION * part)
                if parts:
                    model.sharing.add(sum(parts) <= amount)
                if parts and shares is not None:
                    model.sharing.add(sum(parts) <= float(shares[members[0]]) * all_fed[t])
    for parts in pools.values():
        model.sharing.add(sum(parts) == 0)
    return pyo.quicksum(saved)


def _alike(terms: Terms, prices: Reals, apart: bool) -> Iterator[tuple[Columns, dict[int, int]]]:
    """Groups of members, each with the tariff of every pool that it may use."""
    zones = {at: n for n, zone in enumerate(terms.zones) for at in zone.members.tolist()}
    groups = defaultdict(list)
    for at, own in enumerate(prices.T):
        groups[zones.get(at), at if apart else own.tobytes()].append(at)
    for (zone, _), members in groups.items():
        tariffs = {} if zone is None else {zone: terms.zones[zone].tariff}
        yield np.array(members), tariffs if terms.tariff is None else tariffs | {-1: terms.tariff}


def _amounts(cells: Any, kwh: Reals, members: Columns, columns: Columns) -> list[Any]:
    """What these members draw, or feed in, in each window."""
    batteries = np.flatnonzero(np.isin(columns, members)).tolist()
    fixed = total(kwh[:, members]).ravel().tolist()
    return [sum((cells[t, b] for b in batteries), start) for t, start in enumerate(fixed)]


def _add_choices(model: pyo.ConcreteModel, problem: Problem, windows: list[int]) -> None:
    if not hasattr(model, "ways"):
        model.ways, model.one_way = pyo.VarList(domain=pyo.Binary), pyo.ConstraintList()
    rivals = (model.charge, model.discharge), (model.draw, model.feed)
    for cell in ((t, b) for t in windows for b in range(len(problem.columns))):
        for one, other in ((first[cell], second[cell]) for first, second in rivals):
            if one.ub and other.ub:
                way = model.ways.add()
                model.one_way.add(one <= one.ub * way)
                model.one_way.add(other <= other.ub * (1 - way))


def _solve(model: pyo.ConcreteModel, seconds: float) -> bool:
    """Load HiGHS's solution into the model. Matrices reach it far sooner than Pyomo's own link."""
    form = LinearStandardFormCompiler().write(model)
    most = np.array([np.inf if (top := each.ub) is None else top for each in form.columns])
    found = milp(
        form.c.toarray()[0],
        integrality=[each.is_binary() for each in form.columns],
        bounds=(0, most),
        constraints=LinearConstraint(form.A, ub=form.rhs),
        options={"time_limit": seconds, "mip_rel_gap": 1e-6},
    )
    if found.x is not None:
        for each, value in zip(form.columns, found.x.tolist(), strict=True):
            each.set_value(value, skip_validation=True)
    elif np.isinf(seconds):
        raise PeerwattError(f"HiGHS found no plan for the batteries: {found.message}")
    return bool(found.success)


def spans(count: int, day: int) -> Iterator[tuple[slice, int]]:
    """The rows to plan together, and how many of them to keep. The rest only look ahead."""
    start = 0
    while count - start > _WHOLE_DAYS * day:
        yield slice(start, start + (_KEPT_DAYS + _DAYS_AHEAD) * day), _KEPT_DAYS * day
        start += _KEPT_DAYS * day
    yield slice(start, count), count - start
