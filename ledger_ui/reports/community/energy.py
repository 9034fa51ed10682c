"""The sections on energy: a typical day, self-sufficiency, and the readings that are missing."""

import re
from collections.abc import Sequence

import numpy as np

from ledger_ui.charts import Chart
from ledger_ui.reports.community.wording import Grouping, percent, series
from ledger_ui.reports.parts import Cell, Section, Table, count
from offchain.community.outcome import Outcome
from offchain.community.pool import fraction
from offchain.community.results import by_member, summed
from offchain.community.types import Community, Reading
from offchain.units import counted

_MOST_DAYS_DRAWN = 62


def energy(outcome: Outcome) -> Section:
    community, windows = outcome.community, outcome.community.windows
    flows = community.drawn, community.fed, outcome.accounts.bought
    drawn, fed, shared = (kwh.sum(axis=1) for kwh in flows)
    clock = Grouping.by_time_of_day(windows)
    day = [
        series("Drawn", clock.labels, clock.means(drawn) / windows.hours),
        series("Fed in", clock.labels, clock.means(fed) / windows.hours, colour="orange"),
        series("Shared", clock.labels, clock.means(shared) / windows.hours, colour="green"),
    ]
    step, spans = "day", Grouping.by_day(windows)
    if len(spans.labels) > _MOST_DAYS_DRAWN:
        step, spans = "month", Grouping.by_month(windows)
    of_drawn, of_fed = (100 * fraction(spans.sums(shared), spans.sums(kwh)) for kwh in (drawn, fed))
    parts = [
        series("Of energy drawn", spans.labels, of_drawn.round(1), "bar"),
        series("Of feed-in", spans.labels, of_fed.round(1), "bar", "orange"),
    ]
    finding = (
        f"Members supply {percent(shared.sum(), drawn.sum()) or 'none'} of the {drawn.sum():,.0f} "
        f"kWh that members draw, and use {percent(shared.sum(), fed.sum()) or 'none'} of the "
        f"{fed.sum():,.0f} kWh that they feed in. The rest goes through the utility. What a home "
        "uses of its own solar power never passes its meter, and is not counted."
    )
    charts = [
        Chart("A typical day: the mean of all days", "Time of day", "kW", day),
        Chart(f"The part that is shared, by {step}", "", "%", parts),
    ]
    return Section("energy", "A typical day, and self-sufficiency", "", [finding], charts, [])


def data(outcome: Outcome, notes: Sequence[str]) -> Section:
    community, everyone = outcome.community, summed(outcome.accounts.statements)
    due, missing, estimated = (everyone[key] for key in ("windows", "missing", "estimated"))
    finding = f"All {due:,} readings are there, and none is estimated."
    if missing or estimated:
        finding = (
            f"Of {counted(due, 'reading')}, {missing:,} ({percent(missing, due)}) are missing and "
            f"{estimated:,} are estimated. A missing reading takes its member out of that window, "
            "and nobody else. An estimate counts like any other reading."
        )
    rows: list[list[Cell]] = [
        [
            name,
            _longest_gap(community, column),
            count(sums["missing"]),
            percent(sums["missing"], sums["windows"]),
            count(sums["estimated"]),
        ]
        for column, (name, sums) in enumerate(by_member(outcome).items())
        if sums["missing"] or sums["estimated"]
    ]
    header = ["Member", "Longest gap", "Missing", "Of its readings", "Estimated"]
    days = Grouping.by_day(community.windows)
    gaps = days.sums((community.readings == Reading.MISSING).sum(axis=1))
    bars = series("Missing", days.labels, gaps, "bar", "red")
    chart = Chart("Missing readings, by day", "", "Readings", [bars])
    table = Table("", "Members with gaps or estimates", header, rows, texts=2)
    cautions = [_shown(note) for note in notes if not note.startswith("readings are missing")]
    return Section(
        "data",
        "Missing data, and other notes" if cautions else "Missing data",
        "",
        [finding],
        [chart],
        [table],
        cautions,
    )


def _shown(note: str) -> str:
    """The report goes to a meeting, so a file is named without the organiser's folders."""
    path = re.match(r"(?:[A-Z]:)?[^:']*[/\\](?=[^/\\:]+:)", note)
    return f"in {note[path.end() :]}" if path else note


def _longest_gap(community: Community, column: int) -> str | None:
    missing = community.readings[:, column] == Reading.MISSING
    edges = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2)
    if not len(edges):
        return None
    start, end = map(community.windows.local, edges[np.argmax(np.diff(edges))])
    return " to ".join(
        f"{each.day}\xa0{each:%b}\xa0{each:%Y}\xa0{each:%H:%M}" for each in (start, end)
    )
