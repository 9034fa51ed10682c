"""The paper's approval in whole watts, and what a full AC power flow makes of it."""

from collections.abc import Mapping
from dataclasses import dataclass

import pyomo.environ as pyo

from offchain.grid.flow import NoPowerFlow
from offchain.grid.network import Network
from offchain.market.approval import assess
from offchain.market.paper.feeder import check_expressible
from offchain.market.paper.lines import MRAD_PER_RAD
from offchain.market.paper.model import PaperOptions
from offchain.market.paper.solving import NoPaperApproval, solve
from offchain.market.payments import approved_totals_w
from offchain.market.types import Approval, Assessment, Clearing, Grid

_MOST_NAMED = 5


@dataclass(frozen=True)
class PaperResult:
    """`objective`, `voltages_pu` and `loss_kw` are the model's own; `assessment` is AC's.

    Where optimality is not `proven`, the optimum lies between `bound` and `objective`. `at_phi`
    names the lines whose angle is the largest that the model allows.
    """

    approval: Approval
    objective: float
    proven: bool
    bound: float
    voltages_pu: Mapping[str, float]
    loss_kw: float
    at_phi: tuple[str, ...]
    assessment: Assessment

    @property
    def voltage_error_pu(self) -> float:
        true_pu = self.assessment.voltages_pu
        return max(abs(voltage - true_pu[bus]) for bus, voltage in self.voltages_pu.items())

    @property
    def warnings(self) -> tuple[str, ...]:
        """What whoever uses this approval must be told."""
        found = []
        if not self.proven:
            found.append(
                "the paper's model ran out of time, so its approval is not proven optimal: "
                f"its objective is {self.objective:.3f}, and none is below {self.bound:.3f}"
            )
        if self.at_phi:
            found.append(
                f"the angle across {self.at_phi[0]} has reached phi, so the paper's model may cut "
                "more than the network needs. Raise phi"
            )
        if self.assessment.violated:
            found.append(
                "AC power flow finds that the paper's approval breaks "
                + _limits(self.assessment.violated)
            )
        return tuple(found)


def approve_paper(
    clearing: Clearing, grid: Grid, options: PaperOptions | None = None
) -> PaperResult:
    """Raises `InputError` for a network beyond the model, and `NoPaperApproval` for no answer."""
    check_expressible(grid.network_for("the paper's model"))
    options = options or PaperOptions()
    solved = solve(clearing, grid, options)
    if solved is None:
        raise NoPaperApproval(_why_infeasible(clearing, grid))
    model = solved.model
    approval = _whole_watts(model, clearing)
    try:
        assessment = assess(clearing, grid, approval)
    except NoPowerFlow as error:
        raise NoPaperApproval(
            "the network cannot carry what the paper's model approves: it has no AC power flow. "
            "Use the ac model"
        ) from error
    return PaperResult(
        approval=approval,
        objective=max(pyo.value(model.curtailment), 0.0),
        proven=solved.proven,
        bound=solved.bound,
        voltages_pu={bus: voltage.value for bus, voltage in model.v.items()},
        loss_kw=sum(line.p[0].value + line.p[1].value for line in model.line.values()),
        at_phi=_at_phi(model, grid.network_for("the paper's model"), options.phi_rad),
        assessment=assessment,
    )


def _at_phi(model: pyo.ConcreteModel, network: Network, phi_rad: float) -> tuple[str, ...]:
    return tuple(
        f"{branch.kind} {branch.name}"
        for branch, line in zip(network.branches, model.line.values(), strict=True)
        if abs(pyo.value(line.angle)) / MRAD_PER_RAD > phi_rad * (1 - 1e-5)
    )


def _whole_watts(model: pyo.ConcreteModel, clearing: Clearing) -> Approval:
    approved_w = tuple(
        trade.cleared_w * round(model.kept[number].value)
        if number in model.kept
        else min(max(trade.cleared_w - round(model.cut[number].value * 1000), 0), trade.cleared_w)
        for number, trade in enumerate(clearing.trades)
    )
    totals_w = approved_totals_w(clearing, Approval(approved_w))
    backup_w = {}
    for position in clearing.positions:
        # Backup takes up the rounding, which must not leave a served trader a watt short.
        served_w = min(round(pyo.value(model.power[position.trader]) * 1000), position.min_w)
        needed = served_w == position.min_w or model.backup[position.trader].value > 0.0005
        if needed and served_w > totals_w[position.trader]:
            backup_w[position.trader] = served_w - totals_w[position.trader]
    banks = tuple(name for name, on in model.bank_on.items() if (on.value or 0) > 0.5)
    return Approval(approved_w, backup_w, banks)


def _why_infeasible(clearing: Clearing, grid: Grid) -> str:
    broken = assess(clearing, grid, Approval((0,) * len(clearing.trades))).violated
    if broken:
        return (
            f"the paper's model is infeasible: the fixed load alone breaks {_limits(broken)}, and "
            "no approval mends that. The ac model approves the least violation"
        )
    return (
        "the paper's model is infeasible: no approval keeps its linearised flows within the "
        "limits and every angle within phi. Raise phi, or use the ac model"
    )


def _limits(names: tuple[str, ...]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    count = "a limit" if len(names) == 1 else f"{len(names)} limits"
    return f"{count} ({', '.join(names[:_MOST_NAMED])}{more})"
