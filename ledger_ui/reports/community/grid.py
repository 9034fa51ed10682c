"""The section on where and when the grid is stressed."""

from dataclasses import replace

import numpy as np

from ledger_ui.charts import Chart
from ledger_ui.reports.community.wording import Grouping, percent, series
from ledger_ui.reports.parts import Cell, Section, Table, count, real
from offchain.community.outcome import Outcome
from offchain.community.stress import Cuts, Stress
from offchain.community.types import Reading, Windows
from offchain.units import counted


def grid(outcome: Outcome, stress: Stress) -> Section:
    windows, broken = outcome.community.windows, int(stress.violated.sum())
    findings = [
        f"An AC power flow was run for each of the {counted(windows.count, 'window')}. "
        + (f"A limit is broken in {broken:,} of them." if broken else "None breaks a limit.")
        + _extremes(stress, windows),
        "Sharing moves money, not power: the grid carries the same with or without it.",
    ]
    if broken and outcome.cuts:
        findings.insert(1, _cuts(outcome.cuts, broken))
    cautions = []
    if unsolved := int(stress.unsolved.sum()):
        cautions.append(
            f"in {counted(unsolved, 'window')} the network cannot carry the readings at all, which "
            "counts as broken. Check the network's data and the members' buses"
        )
    if (outcome.community.readings == Reading.MISSING).any():
        cautions.append("a missing reading puts no load on the grid, so stress may be understated")
    rows: list[list[Cell]] = [
        [name, count(times), real(times * windows.hours, 2)]
        for name, times in stress.limits.items()
    ]
    table = Table("", "Where: the limits that break", ["Limit", "Windows", "Hours"], rows)
    return Section("grid", "The grid", "", findings, _charts(stress, windows), [table], cautions)


def _extremes(stress: Stress, windows: Windows) -> str:
    text = ""
    if np.isfinite(stress.lowest_pu).any():
        low, high = np.nanmin(stress.lowest_pu), np.nanmax(stress.highest_pu)
        text += f" Voltages run from {percent(low, 1)} to {percent(high, 1)} of their rated value."
    if (stress.loading > 0).any():
        worst = int(np.nanargmax(stress.loading))
        text += (
            f" The heaviest load is {percent(stress.loading[worst], 1)} of a rating, on "
            f"{windows.local(worst):%Y-%m-%d at %H:%M}."
        )
    return text


def _cuts(cuts: Cuts, broken: int) -> str:
    if cuts.approved == broken:
        amounts = f"{cuts.fed_kwh:,.1f} kWh of feed-in and {cuts.drawn_kwh:,.1f} kWh of load."
    else:
        fed, drawn = (f"{float(f'{kwh:.2g}'):,.10g}" for kwh in (cuts.fed_kwh, cuts.drawn_kwh))
        amounts = (
            f"about {fed} kWh of feed-in and {drawn} kWh of load. That is an estimate from "
            f"{cuts.approved} of those windows."
        )
    return f"A utility that approved each window beforehand would have cut {amounts}"


def _charts(stress: Stress, windows: Windows) -> list[Chart]:
    days, hours = Grouping.by_day(windows), Grouping.by_time_of_day(windows, 3600)
    spans = days if len(days.labels) > 1 else Grouping.by_time_of_day(windows)
    each, labels = "day" if spans is days else "window", spans.labels
    load = [series("Heaviest load", labels, 100 * spans.highest(stress.loading))]
    if (stress.loading > 0).any():
        load.append(
            replace(series("Rating", labels, [100] * len(labels), colour="red"), dashed=True)
        )
    volts = [
        series("Highest", labels, 100 * spans.highest(stress.highest_pu), colour="orange"),
        series("Lowest", labels, -100 * spans.highest(-stress.lowest_pu)),
    ]

    def when(title: str, groups: Grouping) -> Chart:
        bars = series("Past a limit", groups.labels, groups.sums(stress.violated), "bar", "red")
        return Chart(f"When: windows past a limit, by {title}", "", "Windows", [bars])

    months = Grouping.by_month(windows)
    return [
        Chart(f"The heaviest load of each {each}", "", "% of its rating", load),
        Chart(f"The voltages of each {each}", "", "% of rated voltage", volts),
        when("month", months) if len(months.labels) > 2 else when("day", days),
        when("hour", hours),
    ]
