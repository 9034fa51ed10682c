"""Reading a case, or its network alone, with every fault reported together."""

import os
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from offchain.cases.batteries import add_batteries
from offchain.cases.case import Case, CaseWindow
from offchain.cases.entries import Entries, read_entries
from offchain.cases.feeder import Feeder, read_feeder, read_lone_network
from offchain.cases.metering import read_metering, warn_of_readings, with_readings
from offchain.cases.plausibility import warn_of_doubts
from offchain.cases.settings import Settings, read_settings
from offchain.cases.window_times import DEFAULT_SECONDS, check_size, window_starts
from offchain.cases.windows import Assembly
from offchain.errors import Fault, InputError
from offchain.grid.network import Network
from offchain.market.tariffs import ANCILLARY_RATES, Rates
from offchain.market.types import Grid
from offchain.tables.files import files_in
from offchain.tables.findings import Report, Warn, quoted, suggestion
from offchain.tables.frames import kind_of
from offchain.tables.table import Folder
from offchain.tables.times import in_window

BUNDLED = Path(__file__).parent / "bundled"
_DEFAULT_CURRENCY = "USD"
_DEFAULT_READING_SECONDS = 86_400
_NO_NETWORK = Network((), (), ())


def bundled_cases() -> list[str]:
    return sorted(path.parent.name for path in BUNDLED.glob("*/case.toml"))


def case_folder(case: str | os.PathLike[str]) -> Path:
    """The folder of that name or of that `case.toml`, or else the bundled case."""
    if not isinstance(case, str | os.PathLike):
        remedy = "Give a folder or the name of a bundled case, or build one from tables."
        raise InputError(Fault(f"the case is {kind_of(case)}", remedy))
    path = Path(case)
    # Unlike those of `Path`, these tests take a name that the system refuses for absent.
    if os.path.isdir(case):  # noqa: PTH112
        return path
    if str(case) in bundled_cases():
        return BUNDLED / case
    if not os.path.exists(case):  # noqa: PTH110
        remedy = f"Give a folder, or a bundled case: {', '.join(bundled_cases())}."
        near = suggestion(str(case), bundled_cases(), "")
        raise InputError(Fault(f"there is no {quoted(case)}", f"{near} {remedy}".strip()))
    if path.name.lower() == "case.toml":
        return path.parent
    remedy = "Give the folder that holds the tables, or make one with `peerwatt new`."
    raise InputError(Fault("this is a file, and a case is a folder", remedy, str(case)))


def _open(case: str | os.PathLike[str], report: Report) -> tuple[Folder, Settings]:
    folder = Folder(case_folder(case), report)
    settings = read_settings(folder)
    return replace(folder, code_page=settings.values.get("encoding")), settings


def is_network_file(path: str | os.PathLike[str]) -> bool:
    return os.path.isfile(path) and Path(path).name.lower() != "case.toml"  # noqa: PTH113


def read_network(path: object, warn: Warn | None = None) -> Network:
    """The network of a network file, a pandapower net, a folder or a bundled case."""
    if not isinstance(path, str | os.PathLike) or is_network_file(path):
        return read_lone_network(path, warn)
    report = Report()
    feeder = read_feeder(*_open(path, report))
    report.finish(warn)
    return feeder.network or _NO_NETWORK


def read_case(case: str | Path, without: Collection[str] = ()) -> Case:
    """Read a folder or a bundled case, or raise `InputError` with all that is wrong in it.

    `without` may name `bids`, `tariffs` and `meters`: tables that are then neither needed nor read.
    """
    folder, settings = _open(case, Report())
    name = os.fsencode(folder.path.resolve().name).decode(errors="replace")
    return assemble(folder, settings, name, without)


def assemble(folder: Folder, settings: Settings, name: str, without: Collection[str] = ()) -> Case:
    """The case of these tables. `name` is its default one."""
    report, values = folder.report, settings.values
    feeder = read_feeder(folder, settings) if _has_network(folder, settings) else None
    entries = read_entries(folder, feeder, settings, without)
    metering = read_metering(settings, entries)
    with report.gathering():
        starts = window_starts(entries, settings)
        seconds = values.get("window_minutes", DEFAULT_SECONDS)
        entries = with_readings(entries, starts, seconds)
        check_size(entries, str(folder.path) if folder.given is None else "")
        assembly = Assembly(entries, _grid(feeder, settings), seconds, metering)
        windows = tuple(map(assembly.window, starts))
    report.raise_faults()
    warn_of_doubts(entries, settings)
    _warn_of_idle_windows(entries, windows)
    warn_of_readings(entries, windows)
    if feeder is None:
        _warn_of_no_network(folder, settings, entries)
    windows, batteries = add_batteries(folder, feeder, windows)
    ancillary = {**ANCILLARY_RATES, **settings.section("tariffs.ancillary")}
    return Case(
        values.get("name") or name,
        values.get("currency", _DEFAULT_CURRENCY),
        windows,
        report.warnings,
        values.get("approval.time_limit_seconds", Case.time_limit_s),
        values.get("metering.deadline_minutes", _DEFAULT_READING_SECONDS) if metering else 0,
        Rates(**settings.section("tariffs"), ancillary=dict(sorted(ancillary.items()))),
        settings.clock.zone,
        values.get("tariffs.wholesale_price"),
        batteries,
    )


def _has_network(folder: Folder, settings: Settings) -> bool:
    """Any part of one counts, so that a table which is lost or misnamed is a fault."""
    tables = "buses", "lines", "capacitors"
    if "network.file" in settings.stated or any(folder.misnamed(name) for name in tables):
        return True
    return folder.given is not None and any(name in folder.given for name in (*tables, "network"))


def _warn_of_no_network(folder: Folder, settings: Settings, entries: Entries) -> None:
    """A network that was meant and forgotten would leave every trade unchecked in silence."""
    unchecked = "the case has no network, so no trade is checked"
    traders = entries.tables["traders"]
    files = files_in(folder.path) if folder.given is None else []
    if unread := next(
        (p for p in files if p.suffix.lower() in (".m", ".dss") or p.stem == "network"), None
    ):
        remedy = f'To use it, write file = "{unread.name}" under [network] in case.toml.'
        folder.report.warn("network", Fault(unchecked, remedy, str(unread)))
    elif keys := settings.section("network"):
        key = f"network.{next(iter(keys))}"
        folder.report.warn("network", settings.at(key, unchecked, "Give one, or remove the key."))
    elif placed := next((row for row in traders.rows if row["bus"]), None):
        traders.warn("network", placed, "bus", unchecked, "Give one, or remove the column.")


def _grid(feeder: Feeder | None, settings: Settings) -> Grid:
    """What all windows share."""
    rules = settings.section("approval")
    rules.pop("time_limit_seconds", None)
    ties = settings.values.get("market.ties", Grid.ties)
    return Grid(feeder.network if feeder else None, {}, ties=ties, **rules)


def _warn_of_idle_windows(entries: Entries, windows: tuple[CaseWindow, ...]) -> None:
    if table := entries.tables.get("bids"):
        for window in (window for window in windows if not window.market.bids):
            table.report.warn(
                "idle", Fault(f"nobody bids{in_window(window.start)}", file=table.file)
            )
