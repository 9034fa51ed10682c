"""What a full AC power flow makes of an approval, whoever made it."""

import numpy as np

from offchain.grid.equations import Flags
from offchain.grid.flow import Flow
from offchain.grid.model import model_of
from offchain.grid.network import Network
from offchain.market.approval.levelling import LOADING_SHARE
from offchain.market.approval.overloads import as_judged
from offchain.market.approval.problem import Point, grid_model, point_of
from offchain.market.approval.reasons import explain, shares_of
from offchain.market.approval.restoring import blocked_by, in_the_way, obstacles
from offchain.market.payments import scheduled_injections_w
from offchain.market.types import Approval, Assessment, Clearing, Grid

_BINDING_TOLERANCES = 5


def approve_all(clearing: Clearing) -> Approval:
    return Approval(tuple(trade.cleared_w for trade in clearing.trades))


def limit_names(source: Grid | Network | None) -> tuple[str, ...]:
    """Every label that an assessment may hold. A grid adds those between a trader's two phases."""
    if source is None or (isinstance(source, Grid) and source.network is None):
        return ()
    model = grid_model(source) if isinstance(source, Grid) else model_of(source)
    return tuple(dict.fromkeys(model.limits.names))


def flow_of(clearing: Clearing, grid: Grid, approval: Approval) -> Flow:
    """Raises `NoPowerFlow` where the network cannot carry the approval."""
    point = point_of(clearing, grid, approval)
    return point.problem.model.flow(point.state)


def assess(clearing: Clearing, grid: Grid, approval: Approval) -> Assessment:
    """Raises `NoPowerFlow` where the network cannot carry the approval."""
    if grid.network is None:
        return _unchecked(clearing, approval)
    return assess_point(point_of(clearing, grid, approval))


def assess_point(point: Point) -> Assessment:
    limits = point.problem.limits
    flow = point.problem.model.summary(point.state)
    broken = limits.excess(point.readings) > 1
    judged = as_judged(point) if point.cut_w.any() else point
    binding, stoppers = _binding(judged)
    return Assessment(
        "violated" if broken.any() else "secure",
        round(point.objective, 6),
        flow.loss_kw,
        flow.substation_kva.real,
        flow.substation_kva.imag,
        flow.voltages_pu,
        limits.named(broken | binding),
        limits.named(broken),
        *explain(judged, binding, broken, stoppers),
        phases=point.problem.model.network.phases,
        voltage_range_pu=limits.voltage_range_pu(point.readings),
    )


def _unchecked(clearing: Clearing, approval: Approval) -> Assessment:
    """With no network, the substation supplies the traders' balance and nothing is lost."""
    substation_kw = -sum(scheduled_injections_w(clearing, approval).values()) / 1000
    return Assessment("unchecked", 0.0, 0.0, substation_kw, 0.0, {}, (), ())


def _binding(point: Point) -> tuple[Flags, dict[int, int]]:
    """The limits reached, and those with too little room to give back a cut.

    Beside them is the limit of each whole trade that needed a search of its own.
    """
    stoppers: dict[int, int] = {}
    problem = point.problem
    binding = (point.excess > -_BINDING_TOLERANCES) & ~problem.limits.held
    if not point.cut_w.any():
        return binding, stoppers
    for limit, _ in obstacles(point, (point.cut_w > 0) & ~problem.whole):
        binding[limit] = True
    unexplained = (point.cut_w > 0) & problem.whole
    tightest = np.flatnonzero(binding)[np.argsort(-point.excess[binding], kind="stable")]
    for limit in tightest.tolist() if unexplained.any() else ():
        unexplained &= ~_stopped_by(point, limit)
        if not unexplained.any():
            break
    for trade in np.flatnonzero(unexplained).tolist():
        if unexplained[trade] and (obstacle := in_the_way(point, (trade,))) is not None:
            binding[obstacle], stoppers[trade] = True, obstacle
            unexplained &= ~_stopped_by(point, obstacle)
    return binding, stoppers


def _stopped_by(point: Point, limit: int) -> Flags:
    """A whole trade is large enough to break a full limit through losses alone. Those aside."""
    return blocked_by(point, limit, doubt=0) & (shares_of(point, limit) > LOADING_SHARE)
