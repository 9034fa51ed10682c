"""The network's half of the paper's model: (15) to (20) and (31) to (46).

Power is in kW and kvar, voltage in p.u. and angle in milliradians. In radians, the angle across
a short line would be smaller than the solver's tolerances.
"""

from collections import defaultdict
from typing import Any

import pyomo.environ as pyo

from offchain.grid.network import BASE_KVA, Branch, Network
from offchain.market.paper.angles import Reach
from offchain.market.paper.feeder import admittance_pu, highest_pu
from offchain.market.types import Clearing, Grid

MRAD_PER_RAD = 1000


def voltages(model: pyo.ConcreteModel, network: Network) -> None:
    """(44) to (46)."""
    limits = {bus.name: (bus.v_min_pu, highest_pu(bus)) for bus in network.buses}
    source = network.sources[0]
    model.v = pyo.Var(list(limits), bounds=limits)
    model.theta = pyo.Var(list(limits))
    model.reference = pyo.Constraint(expr=model.theta[source.bus] == 0)
    model.held = pyo.Constraint(expr=model.v[source.bus] == source.voltage_pu)


def substation(model: pyo.ConcreteModel, network: Network) -> None:
    """(19) and (20)."""
    model.substation_kw = pyo.Var(bounds=_either_way(network.sources[0].limit_kw))
    model.substation_kvar = pyo.Var(bounds=_either_way(network.sources[0].limit_kvar))


def capacitors(model: pyo.ConcreteModel, network: Network) -> None:
    """(31) and (32), with the smallest M that cuts nothing off."""
    names = [capacitor.name for capacitor in network.capacitors]
    model.bank_on = pyo.Var(names, within=pyo.Binary)
    model.bank_kvar = pyo.Var(names, within=pyo.NonNegativeReals)
    model.banks = pyo.ConstraintList()
    for bank in network.capacitors:
        on, kvar, v = model.bank_on[bank.name], model.bank_kvar[bank.name], model.v[bank.bus]
        big = bank.kvar * max(2 * v.ub - 1, 1 - 2 * v.lb)
        model.banks.add(kvar >= bank.kvar * (2 * v - 1) - big * (1 - on))
        model.banks.add(kvar <= bank.kvar * (2 * v - 1) + big * (1 - on))
        model.banks.add(kvar <= big * on)


def angle_size(line: pyo.Block, angle: Any, reach: Reach) -> None:
    """(35), (37) and (38): the angle's absolute value. A known sign needs no binary."""
    line.angle = pyo.Expression(expr=angle)
    if reach.low_rad >= 0 or reach.high_rad <= 0:
        line.size = pyo.Expression(expr=angle if reach.low_rad >= 0 else -angle)
        return
    line.positive = pyo.Var(within=pyo.NonNegativeReals)
    line.negative = pyo.Var(within=pyo.NonNegativeReals)
    line.z = pyo.Var(within=pyo.Binary)
    line.signs = pyo.ConstraintList()
    line.signs.add(angle == line.positive - line.negative)
    line.signs.add(line.positive <= reach.high_rad * MRAD_PER_RAD * line.z)
    line.signs.add(line.negative <= -reach.low_rad * MRAD_PER_RAD * (1 - line.z))
    line.size = pyo.Expression(expr=line.positive + line.negative)


def angle_square(line: pyo.Block, segments: range, width_rad: float) -> None:
    """(36) and (39) to (42): the angle's square, from segments that must fill in order."""
    width = width_rad * MRAD_PER_RAD
    full = (segments.start - 1) * width
    line.alpha = pyo.Var(segments, bounds=(0, width))
    line.y = pyo.Var(segments[:-1], within=pyo.Binary)
    line.filled = pyo.Constraint(expr=full + sum(line.alpha.values()) == line.size)
    line.order = pyo.ConstraintList()
    for k in segments[:-1]:
        line.order.add(line.alpha[k + 1] <= line.alpha[k])
        line.order.add(width - line.alpha[k] <= width * line.y[k])
        line.order.add(line.alpha[k + 1] <= width * (1 - line.y[k]))
    rest = sum((2 * k - 1) * width * line.alpha[k] for k in segments)
    line.square = pyo.Expression(expr=full**2 + rest)


def line_flows(line: pyo.Block, branch: Branch, drop_pu: Any) -> None:
    """(33), (34) and (43) for the flow that leaves each end, so that each bears half the loss."""
    y = admittance_pu(branch) * BASE_KVA
    g, b = y.real, y.imag
    angle, square = line.angle / MRAD_PER_RAD, line.square / MRAD_PER_RAD**2
    line.p = pyo.Var(range(2), bounds=_either_way(branch.limit_kw))
    line.q = pyo.Var(range(2))
    line.flows = pyo.ConstraintList()
    for end, sign in enumerate((1, -1)):
        line.flows.add(line.p[end] == sign * (g * drop_pu - b * angle) + g / 2 * square)
        line.flows.add(line.q[end] == sign * (-b * drop_pu - g * angle) - b / 2 * square)


def balances(model: pyo.ConcreteModel, clearing: Clearing, grid: Grid) -> None:
    """(15) to (18): what is fed in at a bus covers its fixed load and the flows that leave it."""
    network = grid.network_for("the paper's model")
    kw, kvar = defaultdict(list), defaultdict(list)
    kw[network.sources[0].bus].append(model.substation_kw)
    kvar[network.sources[0].bus].append(model.substation_kvar)
    for position in clearing.positions:
        bus, sign = grid.connections[position.trader].bus, 1 if position.side == "sell" else -1
        kw[bus].append(sign * model.power[position.trader])
        kvar[bus].append(sign * model.reactive[position.trader])
    for bank in network.capacitors:
        kvar[bank.bus].append(model.bank_kvar[bank.name])
    for branch, line in zip(network.branches, model.line.values(), strict=True):
        for end, bus in enumerate((branch.from_bus, branch.to_bus)):
            kw[bus].append(-line.p[end])
            kvar[bus].append(-line.q[end])
    model.balances = pyo.ConstraintList()
    for node in network.buses:
        model.balances.add(sum(kw[node.name]) == node.load_kw)
        model.balances.add(sum(kvar[node.name]) == node.load_kvar)


def _either_way(limit: float | None) -> tuple[float | None, float | None]:
    return (None, None) if limit is None else (-limit, limit)
