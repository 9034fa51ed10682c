"""A report as one HTML page that loads nothing."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, tzinfo
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

from markupsafe import Markup

from ledger_ui import charts
from ledger_ui.reports.parts import Section, Table, Tile
from offchain.tables.times import local_text
from offchain.units import counted

if TYPE_CHECKING:
    from ledger_ui.reports.comparison import Comparison
    from offchain.market.study import Outcome, Study

HERE = Path(__file__).parent
_STUDY_FOOTER = (
    "The paper is Y. Liu, L. Wu and J. Li, “A Two-stage Peer-to-peer Energy Trading Model for "
    "Distribution Systems with Participation of Utility”, doi:10.17775/CSEEJPES.2020.06450. The "
    "bids of Peerwatt's bundled cases are synthetic, so their figures do not reproduce the "
    "paper's. The CSV files hold the figures to more decimals."
)


@dataclass(frozen=True)
class Report:
    """`files` go beside the page, each with the function that writes it."""

    name: str
    summary: str
    sections: Sequence[Section]
    kind: str
    footer: str
    tiles: Sequence[Tile] = ()
    files: Mapping[str, Callable[[Path], object]] = field(default_factory=dict)

    @property
    def tables(self) -> list[Table]:
        """Those that have a file of their own."""
        return [table for section in self.sections for table in section.tables if table.name]


def make_report(
    name: str,
    currency: str,
    study: "Study",
    start: str,
    outcomes: Mapping[str, "Outcome"],
    total: "Comparison | None" = None,
    zone: tzinfo = UTC,
) -> Report:
    """`study` is of the window at `start`. `outcomes` and `total` are of every window, or none."""
    # These bring in Pyomo, which a community's report can do without.
    from ledger_ui.reports import comparison, frameworks, market, network, tariff, windows

    compared = comparison.of_study(study)
    sections = [
        market.markets(compared, currency),
        market.prices(study, currency),
        tariff.sweep(compared, currency),
        tariff.revenue(compared, currency),
    ]
    where = ""
    if study.grid.network is not None:
        sections.insert(-1, network.curtailment(study))
        sections += [tariff.losses(study, currency), network.models(study)]
        buses = len(study.grid.network.buses)
        where = f" on {buses:,} bus{'' if buses == 1 else 'es'}"
    sections.append(frameworks.frameworks(study.market, currency))
    sides = [bid.side for bid in study.market.bids if bid.max_w]
    when = start and f" from {local_text(start, zone)}"
    summary = (
        f"A window of {study.market.seconds / 60:g} minutes{when}, with "
        f"{counted(sides.count('buy'), 'buyer')} and {counted(sides.count('sell'), 'seller')}"
        f"{where}."
    )
    if total is not None:
        summary = (
            f"{counted(len(outcomes), 'window')} from {local_text(min(outcomes), zone)}, side "
            "by side and added up. Then the one in which peers clear most is studied closely. "
            f"It is a{summary[1:]}"
        )
        sections = [
            *windows.sections(outcomes, total, zone, currency),
            *(
                replace(s, title=f"Busiest window: {s.title[0].lower()}{s.title[1:]}")
                for s in sections
            ),
        ]
    return Report(name, summary, sections, "study", _STUDY_FOOTER)


def html(report: Report) -> str:
    from jinja2 import Environment, StrictUndefined

    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string((HERE / "report.html").read_text(encoding="utf-8"))
    return template.render(
        report=report,
        sections=[_drawable(section) for section in report.sections],
        version=version("peerwatt"),
        figure=charts.figure,
        styles=Markup(charts.styles() + (HERE / "report.css").read_text(encoding="utf-8")),
        script=Markup(charts.script()),
    )


def _drawable(section: Section) -> Section:
    """Leave out each series with no value, and each chart with nothing but zeros."""
    pruned = (
        replace(chart, series=[s for s in chart.series if any(p.y is not None for p in s.points)])
        for chart in section.charts
    )
    kept = [chart for chart in pruned if any(p.y for s in chart.series for p in s.points)]
    return replace(section, charts=kept)
