"""Reading a community, from its folder or from a pile of exports."""

import os
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC
from pathlib import Path

from offchain.cases.feeder import Feeder, read_feeder
from offchain.community.members import Roll, assign_meters, read_roll
from offchain.community.prices import PriceFiles, check_prices, read_tariffs, utility_prices
from offchain.community.progress import Progress, silent
from offchain.community.readings import choose_windows, lay_out
from offchain.community.settings import FILE, Options, read_settings
from offchain.community.types import Billing, Community, Member
from offchain.errors import Fault, InputError
from offchain.grid.network import Network
from offchain.grid.phases import check_phases
from offchain.meters.descriptions import read_layouts
from offchain.meters.reading import read_meters
from offchain.meters.series import Series
from offchain.meters.sources import files_of
from offchain.tables.files import files_in, find_file
from offchain.tables.findings import BadValueError, Report, Warn, listed, quoted
from offchain.tables.settings import Settings
from offchain.tables.table import Folder

_NETWORK_FILES = "network.json", "network.m", "network.dss"
_OWN_FILES = FILE, "members.csv", "members.xlsx", *_NETWORK_FILES


def read_community(
    sources: Sequence[str | Path],
    options: Options,
    warn: Warn | None = None,
    progress: Progress = silent,
) -> Community:
    """Raises `InputError` with all that is wrong. The small files are checked before the meters."""
    report = Report()
    folder, exports = _open([Path(source) for source in sources], report)
    settings = read_settings(folder, options)
    folder, values = replace(folder, code_page=settings.values.get("encoding")), settings.values
    feeder = community_feeder(folder, settings)
    roll = read_roll(folder, feeder, values.get("timezone", UTC))
    files = PriceFiles(folder, settings)
    report.raise_faults()
    check_prices(files, [member for member, _ in roll.listed], settings, options)
    report.raise_faults()

    priced = {path.resolve() for path in files.paths}
    unpriced = [path for path in files_of(exports, report) if path.resolve() not in priced]
    series = _read_exports(unpriced or exports, settings, roll, progress)
    owned = assign_meters(roll, series, report)
    members = tuple(member for member, _ in owned)
    tariff, zones = read_tariffs(folder, members, settings)
    network = _checked_network(feeder, roll, members, settings)
    report.raise_faults()
    windows = choose_windows(series, len(members), settings)
    drawn, fed, readings = lay_out(owned, windows, report)
    retail, feed_in = utility_prices(files, members, windows, readings, settings, options)
    report.finish(warn)
    return Community(
        values.get("name") or _name(folder),
        values.get("currency", files.currency),
        members,
        windows,
        drawn,
        fed,
        readings,
        retail,
        feed_in,
        tariff,
        values.get("price", "middle"),
        zones,
        network,
        Billing(**settings.section("billing")),
    )


def meter_paths(folder: Path) -> list[Path]:
    """Such as meters.csv, meters.zip and meters/."""
    return [each for each in files_in(folder) if each.name.lower().split(".")[0] == "meters"]


def _open(paths: list[Path], report: Report) -> tuple[Folder, list[Path]]:
    """The community's folder, which a pile of exports has none of, and its meters' files."""
    if not paths:
        raise InputError("Give a community's folder, or the files of its meters.")
    if absent := [path for path in paths if not os.path.exists(path)]:  # noqa: PTH110
        raise InputError(*(Fault(f"there is no {quoted(path)}") for path in absent))
    path = paths[0].parent if paths[0].name.lower() == FILE else paths[0]
    if len(paths) == 1 and path.is_dir():
        if exports := meter_paths(path):
            if exports[1:]:
                problem = f"{listed(each.name for each in exports)} are all read"
                remedy = "Remove any that holds an example's readings, or old ones."
                report.warn("meters", Fault(problem, remedy, str(path)))
            return Folder(path, report), exports
        if any(each.name.lower() in _OWN_FILES for each in files_in(path)):
            remedy = "Put the exports in a folder meters/, or give them as meters.csv."
            raise InputError(Fault("the community has no meter readings", remedy, str(path)))
    return Folder(Path(), report, given={}), paths


def _read_exports(
    exports: list[Path], settings: Settings, roll: Roll, progress: Progress
) -> list[Series]:
    zone, described = settings.values.get("timezone"), settings.values.get("layouts", {})
    layouts, files = read_layouts(described, settings.file), len(list(files_of(exports, Report())))
    with progress("Reading the meters", files) as count:
        left = iter(range(files))  # An archive holds more files than it counts for.

        def on_file(*_: object) -> object:
            return next(left, None) is not None and count()

        return read_meters(exports, settings.report, zone, layouts, roll.directions, on_file)


def _name(folder: Folder) -> str:
    name = os.fsencode(folder.path.resolve().name).decode(errors="replace")
    return name if folder.given is None else "Community"


def community_feeder(folder: Folder, settings: Settings) -> Feeder:
    if folder.given is not None:
        return Feeder("")
    if "network.file" not in settings.stated and (path := find_file(folder.path, *_NETWORK_FILES)):
        settings.stated.add("network.file")
        settings.values["network.file"] = path.name
    if "network.file" in settings.stated or folder.find("buses") or folder.find("lines"):
        return read_feeder(folder, settings)
    return Feeder("")


def _checked_network(
    feeder: Feeder, roll: Roll, members: Sequence[Member], settings: Settings
) -> Network | None:
    network, report = feeder.network, settings.report
    if network is None:
        return None
    unplaced = [member.name for member in members if member.bus is None]
    if roll.table is None or len(unplaced) == len(members):
        remedy = "Give each member its bus in members.csv."
        report.warn("bus", Fault("the network is not checked", remedy, feeder.file))
        return None
    if unplaced:
        problem = f"there is a network, and no bus is given for {listed(unplaced)}"
        report.add(Fault(problem, "Give each member its bus.", roll.table.file))
    for member, row in roll.listed:
        if member.bus in feeder.dead_buses:
            problem = f"bus {quoted(member.bus)} has no path to the substation"
            roll.table.fault(row, "bus", problem, "Close a line, or name another bus.")
        try:
            check_phases(network, member.bus or "", member.phases)
        except BadValueError as error:
            roll.table.fault(row, "phases", error.problem, error.remedy)
    load_kw = sum(abs(bus.load_kw) for bus in network.buses)
    if load_kw and not settings.values.get("network.load_scale"):
        problem = f"the network's own {load_kw:,.1f} kW count in every window, beside the meters"
        remedy = "If meters hold them, set load_scale and generation_scale to 0 under [network]."
        report.warn("load", Fault(problem, remedy, feeder.file))
    return network
