"""The sections on all the windows of a case: side by side, and added up."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import tzinfo

from ledger_ui.charts import Chart, Point, Series
from ledger_ui.reports import market, tariff
from ledger_ui.reports.comparison import Comparison, mean
from ledger_ui.reports.parts import (
    Cell,
    Number,
    Section,
    Table,
    amount,
    kwh,
    plotted,
    price,
    real,
)
from offchain.market.study import Outcome, curtailed_w
from offchain.tables.times import local_text
from offchain.units import counted


def sections(
    outcomes: Mapping[str, Outcome], total: Comparison, zone: tzinfo, currency: str
) -> list[Section]:
    """`outcomes` is by each window's start, in UTC."""
    added = (part(total, currency) for part in (market.markets, tariff.sweep, tariff.revenue))
    return [_overview(outcomes, total, zone, currency), *map(_of_all, added)]


def _of_all(section: Section) -> Section:
    return replace(
        section,
        anchor=f"total-{section.anchor}",
        title=f"All windows: {section.title[0].lower()}{section.title[1:]}",
        tables=[replace(table, name=f"total_{table.name}") for table in section.tables],
    )


def _paid_peers(outcome: Outcome) -> Number | None:
    """What buyers paid their peers per kWh. Where none traded there is no price."""
    trades = zip(outcome.clearing.trades, outcome.approval.approved_w, strict=True)
    return price(mean([(t.buyer_price, power_w) for t, power_w in trades if t.buyer and t.seller]))


def _voltage(end: int) -> Callable[[Outcome], Number | None]:
    return lambda o: real(span[end], 4) if (span := o.assessment.voltage_range_pu) else None


def _ticks(starts: list[str]) -> list[str]:
    """Local times, with their day and their zone only where those vary."""
    days, _, zones = (len({start.split()[part] for start in starts}) for part in range(3))
    return [" ".join(start.split()[days == 1 : 2 + (zones > 1)]) for start in starts]


def _overview(
    outcomes: Mapping[str, Outcome], total: Comparison, zone: tzinfo, currency: str
) -> Section:
    seconds, unit = total.seconds, f"{currency}/kWh"
    voltages = {"Lowest": _voltage(0), "Highest": _voltage(1)}
    energies: dict[str, Callable[[Outcome], Number]] = {
        "Between peers": lambda o: kwh(o.approved.peer_w, seconds),
        "From the utility": lambda o: kwh(o.approved.utility_sells_w, seconds),
        "To the utility": lambda o: kwh(o.approved.utility_buys_w, seconds),
        "Curtailed": lambda o: kwh(curtailed_w(o.clearing, o.approval), seconds),
    }
    sums: dict[str, Callable[[Outcome], Number]] = {
        "Welfare": lambda o: amount(o.approved.welfare),
        "Tariff income": lambda o: amount(o.approved.tariff_income),
        "Cost of losses": lambda o: amount(o.losses.cost),
        "Savings": lambda o: amount(sum(o.savings.values())),
    }
    header = [
        "Window",
        "Status",
        *(f"{e} (kWh)" for e in energies),
        *(f"{s} ({currency})" for s in sums),
        f"Average price ({unit})",
        *(f"{end} voltage (p.u.)" for end in voltages),
        "Local time",
    ]
    measures = *energies.values(), *sums.values(), _paid_peers, *voltages.values()
    rows: list[list[Cell]] = [
        [start, o.assessment.status, *(measure(o) for measure in measures), local_text(start, zone)]
        for start, o in outcomes.items()
    ]
    ticks = _ticks([local_text(start, zone) for start in outcomes])

    def series(name: str, measure: Callable[[Outcome], Number | None]) -> Series:
        points = zip(ticks, outcomes.values(), strict=True)
        return Series(name, [Point(tick, plotted(measure(o))) for tick, o in points])

    played = outcomes.values()
    cut_w = sum(curtailed_w(o.clearing, o.approval) for o in played)
    finding = (
        f"Over {counted(len(played), 'window')}, peers trade "
        f"{kwh(sum(o.approved.peer_w for o in played), seconds)} kWh, after "
        f"{kwh(cut_w, seconds)} kWh are curtailed. "
        f"Traders save {amount(sum(total.savings.values()))} {currency} against the utility alone. "
        f"The tariff brings in {amount(sum(o.approved.tariff_income for o in played))} {currency}, "
        f"and losses cost {amount(sum(o.losses.cost for o in played))}."
    )
    money = [series(name, sums[name]) for name in ("Tariff income", "Cost of losses")]
    paid = series("Average price", _paid_peers)
    axis = f"Window's start ({zone})"
    return Section(
        "windows",
        "All windows",
        "",
        [finding],
        [
            Chart("Energy, after approval", axis, "kWh", [series(*e) for e in energies.items()]),
            Chart("Average price that buyers paid their peers", axis, unit, [paid]),
            Chart("Tariff income and the cost of losses", axis, currency, money),
            Chart("Voltages, after approval", axis, "p.u.", [series(*v) for v in voltages.items()]),
        ],
        [Table("windows", "Each window, after approval", header, rows, texts=2)],
    )
