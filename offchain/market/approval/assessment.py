"""What a full AC power flow makes of an approval, whoever made it."""

import numpy as np

from offchain.grid.circuit import Circuit, Flags
from offchain.grid.flow import Flow, describe
from offchain.grid.limits import Limits
from offchain.grid.network import Network
from offchain.market.approval.problem import Point, Problem
from offchain.market.approval.restoring import RESTORE_TOLERANCE_W, obstacles, predict_restored
from offchain.market.payments import scheduled_injections_w
from offchain.market.types import Approval, Assessment, Clearing, Grid

_BINDING_TOLERANCES = 5


def approve_all(clearing: Clearing) -> Approval:
    return Approval(tuple(trade.cleared_w for trade in clearing.trades))


def limit_names(network: Network | None) -> tuple[str, ...]:
    """Every label that an assessment on this network may hold."""
    return tuple(dict.fromkeys(Limits(Circuit(network)).names)) if network else ()


def flow_of(clearing: Clearing, grid: Grid, approval: Approval) -> Flow:
    """Raises `NoPowerFlow` where the network cannot carry the approval."""
    problem = Problem(clearing, grid)
    return describe(problem.circuit, Point(problem, problem.decision(approval)).state)


def assess(clearing: Clearing, grid: Grid, approval: Approval) -> Assessment:
    """Raises `NoPowerFlow` where the network cannot carry the approval."""
    if grid.network is None:
        return _unchecked(clearing, approval)
    problem = Problem(clearing, grid)
    point = Point(problem, problem.decision(approval))
    flow = describe(problem.circuit, point.state)
    broken = point.excess > 1
    return Assessment(
        "violated" if broken.any() else "secure",
        round(point.objective, 6),
        flow.loss_kw,
        flow.substation_kva.real,
        flow.substation_kva.imag,
        flow.voltages_pu,
        problem.limits.named(broken | _binding(problem, point)),
        problem.limits.named(broken),
    )


def _unchecked(clearing: Clearing, approval: Approval) -> Assessment:
    """With no network, the substation supplies the traders' balance and nothing is lost."""
    substation_kw = -sum(scheduled_injections_w(clearing, approval).values()) / 1000
    return Assessment("unchecked", 0.0, 0.0, substation_kw, 0.0, {}, (), ())


def _binding(problem: Problem, point: Point) -> Flags:
    """The limits reached, and those with too little room to give back a cut."""
    limits = problem.limits
    binding = (point.excess > -_BINDING_TOLERANCES) & ~limits.held
    cut_w = problem.cleared_w - point.decision.approved_w
    unexplained = cut_w > 0
    if not unexplained.any():
        return binding
    for limit, blocked in obstacles(problem, point, RESTORE_TOLERANCE_W):
        binding[limit] |= (blocked & unexplained & ~problem.whole).any()
        unexplained &= ~(blocked & binding[limit])
    for trade in np.flatnonzero(problem.whole & unexplained).tolist():
        excess = limits.excess(predict_restored(problem, point, trade, int(cut_w[trade])))
        in_the_way = excess > np.maximum(point.excess, 0) + 1
        if in_the_way.any() and not (in_the_way & binding).any():
            binding[np.argmax(np.where(in_the_way, excess, 0))] = True
    return binding
