"""`share` from end to end: read a community, work it out, and write its report."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from ledger_ui.reports.community import batteries, energy, grid, savings
from ledger_ui.reports.community.wording import percent, period, priced
from ledger_ui.reports.files import PAGE, prepare, save
from ledger_ui.reports.page import Report
from ledger_ui.reports.parts import Tile
from offchain.community import results
from offchain.community.outcome import BatteryOptions, Outcome, work_out
from offchain.community.progress import Progress, silent
from offchain.community.reading import read_community
from offchain.community.settings import Options
from offchain.tables.findings import Warn
from offchain.units import MILLION, counted

_FILES = {"members.csv": results.write_members, "windows.csv": results.write_windows}
_FOOTER = (
    "Amounts are rounded for this page, and leave out the fees and VAT that bills add. The file "
    "members.csv has them exactly, and windows.csv has each member's energy in each window."
)


def share_community(
    sources: Sequence[str | Path],
    options: Options,
    battery_options: BatteryOptions,
    out: Path | None,
    warn: Warn,
    progress: Progress = silent,
) -> results.Json:
    notes: list[str] = []
    community = read_community(sources, options, notes.extend, progress)
    warn(tuple(notes))
    if out:
        prepare(out, (PAGE, *_FILES))
    outcome = work_out(community, battery_options, progress)
    warn(tuple(outcome.warnings))
    if out:
        with progress("Writing the report", 1):
            save(make_report(outcome, notes), out)
    return results.result_json(outcome)


def make_report(outcome: Outcome, notes: Sequence[str] = ()) -> Report:
    """`notes` are the warnings of the reading."""
    community = outcome.community
    sections = [savings.savings(outcome), energy.energy(outcome), savings.price_rules(outcome)]
    if outcome.storage:
        sections.append(batteries.batteries(outcome, outcome.storage))
    if outcome.sizing:
        sections.append(batteries.sizes(outcome.sizing, community.currency))
    if outcome.stress:
        sections.append(grid.grid(outcome, outcome.stress))
    sections.append(energy.data(outcome, notes))
    summary = (
        f"{counted(len(community.members), 'member')}, {period(community.windows)}, in windows of "
        f"{community.seconds // 60} minutes. Times are in {community.zone}."
    )
    files = {name: partial(write, outcome) for name, write in _FILES.items()}
    kind = "community report"
    return Report(community.name, summary, sections, kind, _FOOTER, _tiles(outcome), files)


def _tiles(outcome: Outcome) -> list[Tile]:
    sums, stress = results.summed(outcome.accounts.statements), outcome.stress
    saved = priced(sums["savings"], outcome.community.currency)
    tiles = [
        Tile("Saved", saved, "against everyone alone"),
        Tile("Shared", f"{sums['bought_kwh'] / MILLION:,.0f} kWh", "between members"),
        Tile(
            "Self-sufficiency",
            str(percent(sums["bought_kwh"], sums["import_kwh"]) or "none"),
            "of the energy drawn was shared",
        ),
    ]
    if stress is None:
        return [*tiles, Tile("Grid", "Not checked", "no network was given")]
    if broken := int(stress.violated.sum()):
        return [*tiles, Tile("Grid", counted(broken, "window"), "past a limit")]
    return [*tiles, Tile("Grid", "Within limits", "in every window")]
