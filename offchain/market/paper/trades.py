"""The market's half of the paper's model: (14) and (21) to (30), in kW.

Every trade and every curtailment is a positive quantity, so one variable serves for the paper's
three kinds of curtailment.
"""

from collections import defaultdict

import pyomo.environ as pyo

from offchain.market.approval.problem import is_whole
from offchain.market.paper.costs import Costs
from offchain.market.types import Clearing, Grid, Position


def schedules(model: pyo.ConcreteModel, clearing: Clearing) -> None:
    """(21) to (25): a trader's power is its trades less their curtailment, and its backup."""
    trades, traders = clearing.trades, [position.trader for position in clearing.positions]
    model.cut = pyo.Var(range(len(trades)), bounds=lambda _, t: (0, trades[t].cleared_w / 1000))
    model.backup = pyo.Var(traders, within=pyo.NonNegativeReals)
    kept = defaultdict(list)
    for number, trade in enumerate(trades):
        for trader in (trade.buyer, trade.seller):
            kept[trader].append(trade.cleared_w / 1000 - model.cut[number])
    model.traded = pyo.Expression(traders, rule=lambda _, trader: sum(kept[trader]))
    model.power = pyo.Expression(traders, rule=lambda m, t: m.traded[t] + m.backup[t])


def whole_trades(model: pyo.ConcreteModel, clearing: Clearing, grid: Grid) -> None:
    """(26): a `full` seller's peer trades are each kept or cut whole."""
    whole = {
        number: trade.cleared_w / 1000
        for number, trade in enumerate(clearing.trades)
        if is_whole(trade, grid)
    }
    model.kept = pyo.Var(list(whole), within=pyo.Binary)
    model.whole = pyo.Constraint(
        list(whole), rule=lambda m, t: m.cut[t] == whole[t] * (1 - m.kept[t])
    )


def minimums(model: pyo.ConcreteModel, clearing: Clearing) -> None:
    """(27) and (28), with the paper's two remedies: backup from the utility, and slack.

    Backup may only lift a trader to its minimum. The second row is the convex hull of that
    either-or, which keeps a trader's power within what it cleared; `cap_backup` makes it exact.
    """
    model.unserved = pyo.Var(model.backup.index_set(), within=pyo.NonNegativeReals)
    model.minimums = pyo.ConstraintList()
    model.backed = pyo.VarList(within=pyo.Binary)
    for position in clearing.positions:
        trader, min_kw = position.trader, position.min_w / 1000
        model.minimums.add(model.power[trader] + model.unserved[trader] >= min_kw)
        share = position.min_w / max(position.cleared_w, 1)
        model.minimums.add(model.backup[trader] + share * model.traded[trader] <= min_kw)


def cap_backup(model: pyo.ConcreteModel, position: Position) -> None:
    """Either this trader has no backup, or it ends at its minimum or below."""
    backed, min_kw = model.backed.add(), position.min_w / 1000
    room_kw = position.cleared_w / 1000 - min_kw
    model.minimums.add(model.backup[position.trader] <= min_kw * backed)
    model.minimums.add(model.power[position.trader] <= min_kw + room_kw * (1 - backed))


def reactive_power(model: pyo.ConcreteModel, grid: Grid) -> None:
    """(29) and (30)."""
    model.reactive = pyo.Expression(
        model.power.index_set(),
        rule=lambda m, t: grid.connections[t].kvar_per_kw * m.power[t],
    )


def objective(model: pyo.ConcreteModel, costs: Costs, budget: float) -> None:
    """(14), with the penalties on backup and slack. `curtailment` leaves out the banks' cost."""
    model.curtailment = pyo.Expression(
        expr=sum(cost * model.cut[number] for number, cost in enumerate(costs.cuts))
        + costs.backup * sum(model.backup.values())
        + costs.unserved * sum(model.unserved.values())
    )
    total = model.curtailment + costs.bank * sum(model.bank_on.values())
    model.cost = pyo.Var(bounds=(0, budget))
    model.costing = pyo.Constraint(expr=model.cost == total)
    model.objective = pyo.Objective(expr=model.cost)
