"""The sections on batteries: what they do, who gains, and what size would pay."""

from dataclasses import replace

import numpy as np

from ledger_ui.charts import Chart, Point, Series
from ledger_ui.reports.community.wording import Grouping, cents, in_unit, priced, series
from ledger_ui.reports.parts import Cell, Section, Table, real
from offchain.community.batteries.running import Schedule
from offchain.community.batteries.sizing import Size, Sizing
from offchain.community.outcome import Outcome, Storage
from offchain.community.types import Community
from offchain.units import MILLION, counted

_RULES = {
    "own": "Each battery follows its own meter: it stores its home's surplus for its home's use.",
    "market": "Each battery bids in the community, and values its energy by the days before.",
    "best": "The batteries follow a plan that knows the future. That is a bound on what any rule "
    "could gain, and no real battery reaches it.",
}
_MOST_DAYS_DRAWN = 24
_WHOLE_YEAR = 0.99


def batteries(outcome: Outcome, storage: Storage) -> Section:
    community, planned, currency = outcome.community, storage.schedule, outcome.community.currency
    names = [community.members[column].name for column in planned.columns]
    gains = [storage.gains.get(name, 0) for name in names]
    everyone, wear = sum(storage.gains.values()), sum(planned.wear)
    findings = [
        _RULES[planned.rule],
        f"Against sharing with no batteries, the community {_gains(everyone, currency, 's')}. "
        f"The owners {_gains(sum(gains))}, and the other members "
        f"{_gains(everyone - sum(gains))}."
        + (f" Wear costs the owners a further {cents(wear)}." if wear else ""),
    ]
    if outcome.stress and storage.stress_without:
        now, was = (int(each.violated.sum()) for each in (outcome.stress, storage.stress_without))
        findings.append(
            f"With the batteries the grid is past a limit in {counted(now, 'window')}, and without "
            f"them in {was:,}. They follow prices and meters, and do not watch the grid."
        )
    fleet, hours = planned.fleet, community.windows.hours
    sizes = fleet.energy_kwh, fleet.step_kwh / hours, planned.cycles, planned.given_kwh
    rows: list[list[Cell]] = [
        [name, cents(gain), cents(worn), *(real(float(figure), 1) for figure in figures)]
        for name, gain, worn, *figures in zip(names, gains, planned.wear, *sizes, strict=True)
    ]
    money = in_unit("Owner gains", currency), in_unit("Wear", currency)
    header = ["Member", *money, "Size (kWh)", "Power (kW)", "Full cycles", "Gave (kWh)"]
    table = Table("", "Each battery", header, rows, main=True)
    cautions = []
    if losers := sum(gain <= -MILLION // 100 for gain in storage.gains.values()):
        cautions.append(f"{losers:,} of the members would save more with no batteries running")
    if min(gains) < 0 < everyone:
        cautions.append("an owner loses while the community gains, so agree on how to repay it")
    charts = _days(community, planned, names)
    return Section("batteries", "Batteries", "", findings, charts, [table], cautions)


def _gains(amount: int, currency: str = "", ending: str = "") -> str:
    return f"{'gain' if amount >= 0 else 'lose'}{ending} {priced(abs(amount), currency)}"


def _days(community: Community, planned: Schedule, names: list[str]) -> list[Chart]:
    """The mean day of each battery, largest first. Past a number, the rest are drawn as one."""
    clock = Grouping.by_time_of_day(community.windows)
    order = np.argsort(-planned.fleet.energy_kwh, kind="stable").tolist()
    groups = [(names[at], [at]) for at in order[:_MOST_DAYS_DRAWN]]
    if rest := order[_MOST_DAYS_DRAWN:]:
        groups.append((f"The other {len(rest):,} together", rest))
    stored, charts = planned.fleet.stored(planned.put), []
    for name, places in groups:
        power_kw = clock.means(planned.put[:, places].sum(axis=1)) / community.windows.hours
        level = series("Stored", clock.labels, clock.means(stored[:, places].sum(axis=1)))
        drawn = [
            series("Charging, or giving below 0", clock.labels, power_kw, "bar", "green"),
            replace(level, right=True),
        ]
        charts.append(Chart(f"{name}: a typical day", "Time of day", "kW", drawn, "kWh"))
    return charts


def sizes(sizing: Sizing, currency: str) -> Section:
    def line(name: str, gains: list[int]) -> Series:
        points = zip(sizing.sizes, gains, strict=True)
        drawn = (Point(size.energy_kwh, round(gain / MILLION, 2)) for size, gain in points)
        return Series(name, [Point(0, 0), *drawn])

    lines = [
        line("The whole community", [size.community_gain for size in sizing.sizes]),
        line("Its owner", [size.owner_gain for size in sizing.sizes]),
    ]
    findings = [
        f"What a battery at {sizing.member} would have gained in this period, after wear, against "
        f"none there. {_RULES[sizing.rule]}",
        "The payback is its price over its gain in a year, with no interest and no ageing. "
        + (
            "Give a price to see it."
            if sizing.price is None
            else f"A kWh of battery is taken to cost {priced(sizing.price, currency)}."
        ),
    ]
    header = ["Size (kWh)", "Owner gains", "All gain", "Full cycles"]
    cautions = []
    if sizing.price is not None:
        header += ["Owner's payback (years)", "Payback for all (years)"]
        if sizing.years < _WHOLE_YEAR:
            cautions.append(
                "the payback takes this period for the whole year, though seasons differ"
            )
    rows = [_size_row(sizing, size)[: len(header)] for size in sizing.sizes]
    chart = Chart("Gain against size", "Size (kWh)", currency or "Gain", lines)
    table = Table("", in_unit("Each size", currency), header, rows, texts=0)
    return Section("sizes", "What if we add a battery?", "", findings, [chart], [table], cautions)


def _size_row(sizing: Sizing, size: Size) -> list[Cell]:
    gains = size.owner_gain, size.community_gain
    paybacks = (sizing.payback_years(size, gain) for gain in gains)
    years = ("never" if each is None else real(each, 1) for each in paybacks)
    return [real(size.energy_kwh, 1), *map(cents, gains), real(size.cycles, 1), *years]
