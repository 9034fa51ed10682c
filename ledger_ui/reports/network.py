"""The sections on stage 2: what curtailment does, and the two models side by side."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from ledger_ui.charts import Chart, Colour, Point, Series
from ledger_ui.reports.parts import Cell, Section, Table, compared, count, kw, real
from offchain.grid.flow import live_voltages
from offchain.grid.network import Bus
from offchain.market.approval import approve_all
from offchain.market.paper import PaperResult
from offchain.market.payments import scheduled_injections_w
from offchain.market.study import Study, curtailed_w
from offchain.market.types import Approval, Assessment, Clearing
from offchain.units import counted

_MOST_LIMITS = 6
_UTILITY = "(utility)"


class _Answer(NamedTuple):
    """An approval with its AC power flow, and what the model that chose it believed."""

    approval: Approval
    flow: Assessment
    seconds: float = 0.0
    paper: PaperResult | None = None


def curtailment(study: Study) -> Section:
    clearing, after = study.outcome.clearing, _ac(study)
    before = _Answer(approve_all(clearing), study.uncut) if study.uncut else None
    live = _live(study)

    def of_phases(flow: Assessment | None) -> dict[str, float]:
        return {name: flow.voltages_pu[name] for name in live} if flow else {}

    summary = compared(
        "network",
        "The network, by AC power flow",
        {"Before curtailment": before, "After": after},
        {
            **_decisions(clearing),
            "Lowest voltage (p.u.)": lambda a: real(min(a.flow.voltage_range_pu or ()), 4),
            "Highest voltage (p.u.)": lambda a: real(max(a.flow.voltage_range_pu or ()), 4),
            "Losses (kW)": lambda a: real(a.flow.loss_kw),
            "From the substation (kW)": lambda a: real(a.flow.substation_kw),
            "From the substation (kvar)": lambda a: real(a.flow.substation_kvar),
        },
    )
    profiles = _profiles(of_phases(study.uncut), of_phases(after.flow))
    broken = f"No approval was found that mends {_listed(after.flow.violated)}."
    return Section(
        "network",
        "Curtailment and the network",
        "Figs. 7 and 8",
        [_curtailment_finding(study)],
        [Chart("Voltage before and after curtailment", "Bus", "p.u.", profiles + _limits(study))],
        [summary, _capacitor_table(study), _voltage_table(study), _trade_table(study)],
        [broken] if after.flow.violated else [],
    )


def models(study: Study) -> Section:
    paper = _paper(study)
    theirs = _Answer(paper.approval, paper.assessment, study.paper_s, paper) if paper else None
    table = compared(
        "models",
        "The two approvals",
        {"ac": _ac(study), "paper": theirs},
        {
            **_decisions(study.outcome.clearing),
            "Objective": lambda a: real((a.paper or a.flow).objective, 3),
            "Time (s)": lambda a: real(a.seconds, 3),
            "Largest voltage error (p.u.)": lambda a: real(
                a.paper.voltage_error_pu if a.paper else 0, 6
            ),
            "Losses by the model (kW)": lambda a: real((a.paper or a.flow).loss_kw),
            "Losses by AC power flow (kW)": lambda a: real(a.flow.loss_kw),
        },
    )
    options = study.options
    findings = [
        "The ac model checks each answer with a full power flow. The paper's linearises once, "
        f"here with K = {options.segments} and phi = {options.phi_rad:g} rad."
    ]
    charts = []
    if paper:
        true_pu = paper.assessment.voltages_pu
        errors = [Point(bus, v - true_pu[bus]) for bus, v in paper.voltages_pu.items()]
        bars = [Series("Model less AC", errors, "bar", "purple")]
        charts.append(Chart("The paper's voltage, less the true one", "Bus", "p.u.", bars))
        findings.append(
            f"The paper's model is off by up to {real(paper.voltage_error_pu, 6)} p.u. in voltage, "
            f"and counts {real(paper.loss_kw)} kW of losses where there are "
            f"{real(paper.assessment.loss_kw)}."
        )
    cautions = paper.warnings if paper else str(study.paper).splitlines()
    return Section(
        "models", "The ac model against the paper's", "", findings, charts, [table], cautions
    )


def _live(study: Study) -> dict[str, Bus]:
    return live_voltages(study.grid.network_for("a study of voltages"))


def _ac(study: Study) -> _Answer:
    return _Answer(study.outcome.approval, study.outcome.assessment, study.outcome.approval_s)


def _paper(study: Study) -> PaperResult | None:
    return study.paper if isinstance(study.paper, PaperResult) else None


def _decisions(clearing: Clearing) -> dict[str, Callable[[_Answer], Cell]]:
    return {
        "Status": lambda a: a.flow.status,
        "Limits broken": lambda a: count(len(a.flow.violated)),
        "Trades cut": lambda a: count(_trades_cut(clearing, a.approval)),
        "Curtailed (kW)": lambda a: kw(curtailed_w(clearing, a.approval)),
        "Backup (kW)": lambda a: kw(sum(a.approval.backup_w.values())),
        "Unserved (kW)": lambda a: kw(_unserved_w(clearing, a.approval)),
        "Capacitor banks on": lambda a: count(len(a.approval.capacitors_on)),
    }


def _trades_cut(clearing: Clearing, approval: Approval) -> int:
    return sum(w < t.cleared_w for t, w in zip(clearing.trades, approval.approved_w, strict=True))


def _unserved_w(clearing: Clearing, approval: Approval) -> int:
    scheduled_w = scheduled_injections_w(clearing, approval)
    return sum(max(p.min_w - abs(scheduled_w[p.trader]), 0) for p in clearing.positions)


def _curtailment_finding(study: Study) -> str:
    clearing, approval = study.outcome.clearing, study.outcome.approval
    if study.uncut is None:
        cause = "The network cannot carry the cleared trades at all: they have no power flow."
    elif study.uncut.violated:
        cause = f"As cleared, the window breaks {_listed(study.uncut.violated)}."
    else:
        cause = "As cleared, the window breaks no limit."
    if not (cut := _trades_cut(clearing, approval)):
        return f"{cause} The utility cuts nothing."
    return (
        f"{cause} The utility cuts {cut:,} of {counted(len(clearing.trades), 'trade')}, by "
        f"{kw(curtailed_w(clearing, approval))} kW in all."
    )


def _listed(limits: tuple[str, ...]) -> str:
    more = f"; {len(limits) - _MOST_LIMITS:,} more" if len(limits) > _MOST_LIMITS else ""
    return f"{counted(len(limits), 'limit')} ({'; '.join(limits[:_MOST_LIMITS])}{more})"


def _profiles(before_pu: Mapping[str, float], after_pu: Mapping[str, float]) -> list[Series]:
    if before_pu == after_pu:
        return [_profile("Before and after", after_pu, "blue")]
    return [_profile("Before", before_pu, "orange"), _profile("After", after_pu, "blue")]


def _profile(name: str, voltages_pu: Mapping[str, float], colour: Colour) -> Series:
    return Series(name, [Point(*voltage) for voltage in voltages_pu.items()], "line", colour)


def _limits(study: Study) -> list[Series]:
    """A limit far from every voltage is left out, since it would flatten the profile."""
    flows = filter(None, (study.uncut, study.outcome.assessment))
    buses = _live(study)
    seen = [flow.voltages_pu[name] for flow in flows for name in buses]
    room = max(seen) - min(seen)
    limits = {
        "Upper limit": [(name, bus.v_max_pu) for name, bus in buses.items()],
        "Lower limit": [(name, bus.v_min_pu) for name, bus in buses.items()],
    }
    series = []
    for name, values in limits.items():
        near = [
            Point(b, v if min(seen) - room <= v <= max(seen) + room else None) for b, v in values
        ]
        if any(point.y is not None for point in near):
            series.append(Series(name, near, "line", "red", dashed=True))
    return series


def _voltage_table(study: Study) -> Table:
    paper, buses = _paper(study), _live(study)
    columns = {
        "Lower limit": {name: bus.v_min_pu for name, bus in buses.items()},
        "Upper limit": {n: bus.v_max_pu for n, bus in buses.items() if math.isfinite(bus.v_max_pu)},
        "Before curtailment": study.uncut.voltages_pu if study.uncut else {},
        "After": study.outcome.assessment.voltages_pu,
        "After the paper's, by its model": paper.voltages_pu if paper else {},
        "After the paper's, by AC": paper.assessment.voltages_pu if paper else {},
    }
    rows: list[list[Cell]] = [
        [name, *(real(c[name], 4) if name in c else None for c in columns.values())]
        for name in buses
    ]
    return Table("voltages", "Voltages (p.u.)", ["Bus", *columns], rows)


def _capacitor_table(study: Study) -> Table:
    def state(bank: str, approval: Approval) -> str:
        return "on" if bank in approval.capacitors_on else "off"

    paper = _paper(study)
    rows: list[list[Cell]] = [
        [
            bank.name,
            bank.bus,
            real(bank.kvar, 0),
            state(bank.name, study.outcome.approval),
            state(bank.name, paper.approval) if paper else None,
        ]
        for bank in study.grid.network_for("a study of capacitors").capacitors
    ]
    header = ["Bank", "Bus", "Size (kvar)", "State by ac", "State by paper"]
    return Table("capacitor_states", "Capacitor banks", header, rows, texts=2)


def _trade_table(study: Study) -> Table:
    paper = _paper(study)
    rows: list[list[Cell]] = [
        [
            trade.buyer or _UTILITY,
            trade.seller or _UTILITY,
            kw(trade.cleared_w),
            kw(study.outcome.approval.approved_w[number]),
            kw(paper.approval.approved_w[number]) if paper else None,
        ]
        for number, trade in enumerate(study.outcome.clearing.trades)
    ]
    rows.sort(key=lambda row: row[2] == row[3] and row[4] in (None, row[2]))
    header = ["Buyer", "Seller", "Cleared (kW)", "Approved by ac (kW)", "Approved by paper (kW)"]
    return Table("trades", "Trades, the cut ones first", header, rows, texts=2)
