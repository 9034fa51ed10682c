"""A case's network, from its tables or from the file that `case.toml` names."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

from offchain.cases.network_tables import read_tables
from offchain.cases.settings import Settings
from offchain.errors import Fault
from offchain.grid.islands import live_part
from offchain.grid.network import Capacitor, Network
from offchain.grid.phases import HOW_TO_GET_PHASES, check_phases
from offchain.networks import SUFFIXES, Unit, name_of, read_network_file
from offchain.networks.fixed_load import check_fixed_load
from offchain.tables.files import files_in
from offchain.tables.findings import BadValueError, Warn, listed, quoted, suggestion
from offchain.tables.numbers import HIGHEST_VOLTAGE, real
from offchain.tables.table import Column, Folder, Row, Table
from offchain.tables.words import Names, natural_order, read_name


@dataclass(frozen=True)
class Feeder:
    """What faults have left of the network, so that other tables can still be checked."""

    file: str
    network: Network | None = None
    buses: Names | None = None
    dead_buses: frozenset[str] = frozenset()
    units: tuple[Unit, ...] = ()

    def bus_column(self) -> Column:
        return Column("bus", self.buses.read if self.buses else read_name)

    def check_place(self, table: Table, row: Row) -> None:
        """Whether a trader's `bus` is live, and has its `phases`."""
        if row["bus"] in self.dead_buses:
            problem = f"bus {quoted(row['bus'])} of {quoted(row['trader'])} has no path"
            remedy = "Add or close a line to it, or move the trader to another bus."
            table.fault(row, "bus", f"{problem} to the substation", remedy)
        elif self.network and {"bus", "phases"}.isdisjoint(row.faulty):
            try:
                check_phases(self.network, row["bus"], row["phases"])
            except BadValueError as error:
                table.fault(row, "phases" if row["phases"] else "bus", error.problem, error.remedy)


def read_lone_network(source: object, warn: Warn | None = None) -> Network:
    """The network of a file or of a pandapower net, with no case around it."""
    read = read_network_file(source)
    check_fixed_load(read.network, name_of(source), None, 1.0)
    if warn:
        warn((*read.warnings, *map(str, _blind_spots(read.network))))
    return read.network


def read_feeder(folder: Folder, settings: Settings, net: object = None) -> Feeder:
    """From the pandapower `net` or that which the folder is given, a named file, or the tables."""
    faults = folder.report.count
    table = None
    if net is None and folder.given:
        net = folder.given.get("network")
    if net is not None or "network.file" in settings.stated:
        feeder = _from_file(folder, settings, net)
    else:
        feeder, table = _from_tables(folder, settings)
    banks = _capacitors(folder, feeder)
    if feeder.network is None:
        return feeder
    network = _with_source_keys(feeder.network, feeder, settings)
    network = replace(network, capacitors=network.capacitors + banks)
    network = _with_unbalance_limit(network, settings)
    for warning in _blind_spots(network):
        folder.report.warn("phases", warning)
    if folder.report.count == faults:
        with folder.report.gathering():
            scale = settings.values.get("network.load_scale", 1.0)
            check_fixed_load(network, feeder.file, table, scale)
    return replace(feeder, network=network)


def _blind_spots(network: Network) -> list[Fault]:
    """Homes hang on one phase, and they are found below 1 kV."""
    if network.phases == 3 or not any(0 < bus.kv < 1 for bus in network.buses):
        return []
    problem = (
        "the network is checked as balanced, which cannot see single phases: "
        "below 1 kV, one phase may break a limit in a window that is called secure"
    )
    return [Fault(problem, HOW_TO_GET_PHASES)]


def _with_unbalance_limit(network: Network, settings: Settings) -> Network:
    percent = settings.values.get("network.unbalance_percent")
    if percent is not None and network.phases == 1:
        problem = "a balanced network has no unbalance to limit"
        settings.fault("network.unbalance_percent", problem, HOW_TO_GET_PHASES)
    return replace(network, unbalance_percent=percent)


def _from_tables(folder: Folder, settings: Settings) -> tuple[Feeder, Table | None]:
    if folder.given is None and not (folder.find("buses") or folder.find("lines")):
        inside = (p for p in files_in(folder.path) if p.suffix.lower() in SUFFIXES)
        if files := sorted(inside, key=lambda path: "master" not in path.name.lower()):
            problem = "the folder has no buses.csv and lines.csv"
            remedy = f"For a network file, name the file itself, as in {files[0]}."
            folder.report.add(Fault(problem, remedy, str(folder.path)))
            return Feeder(""), None
    table, buses, whole = read_tables(folder, settings)
    if table is None or whole is None:
        return Feeder("", buses=buses), None
    network, dead = live_part(whole)
    if dead:
        left_out = frozenset(dead)
        first = next(row for row in table.rows if row["bus"] in left_out)
        problem = f"left out, with no path to the substation: bus {listed(dead)}"
        table.warn("dead", first, "bus", problem, "Add or close a line if that is wrong.")
    return Feeder(table.file, network, buses, frozenset(dead)), table


def _from_file(folder: Folder, settings: Settings, net: object) -> Feeder:
    source = _named_file(folder, settings) if net is None else net
    if source is None:
        return Feeder("")
    for name in ("buses", "lines"):
        if unread := folder.find(name):
            problem = "the table is not read, as the case names a network file"
            folder.report.warn("file", Fault(problem, "Remove one of the two.", str(unread)))
    keys = settings.section("network")
    with folder.report.gathering():
        scales = keys.get("load_scale", 1.0), keys.get("generation_scale", 1.0)
        set_point = keys.get("substation_pu"), keys.get("substation")
        read = read_network_file(source, *scales, set_point)
        for number, warning in enumerate(read.warnings):
            folder.report.warn(f"network {number}", Fault(warning))
        names = [*(bus.name for bus in read.network.buses), *read.dead_buses]
        buses = Names("bus", Path(name_of(source)).name, names, read.aliases)
        network = _with_band(read.network, settings)
        return Feeder(name_of(source), network, buses, frozenset(read.dead_buses), read.units)
    return Feeder("")


def _named_file(folder: Folder, settings: Settings) -> Path | None:
    name = settings.values.get("network.file")
    if name is None:
        return None
    path: Path = folder.path / name.replace("\\", "/")
    try:
        if path.is_file():
            return path
    except OSError:  # such as a name too long for the system
        pass
    files = (other.name for other in files_in(folder.path))
    remedy = suggestion(name, files, "Give its path from the case's folder.")
    settings.fault("network.file", f"there is no file {quoted(name)}", remedy)
    return None


def _with_band(network: Network, settings: Settings) -> Network:
    """Lay the voltage limits that `case.toml` states over those of a network file."""
    keys = settings.section("network")
    band = {key: keys[key] for key in ("v_min_pu", "v_max_pu") if key in keys}
    if not band:
        return network
    band = {key: min(value, float(HIGHEST_VOLTAGE.high)) for key, value in band.items()}
    buses = tuple(replace(bus, **band) for bus in network.buses)
    if crossed := next((bus for bus in buses if bus.v_min_pu > bus.v_max_pu), None):
        problem = f"bus {quoted(crossed.name)} must stay above {crossed.v_min_pu} p.u."
        problem += f" and below {crossed.v_max_pu}"
        settings.fault(f"network.{next(iter(band))}", problem, "State both limits, lower first.")
    return replace(network, buses=buses)


def _with_source_keys(network: Network, feeder: Feeder, settings: Settings) -> Network:
    """Apply the `substation_` keys to the source that `substation` names, or else to all."""
    keys = settings.section("network")
    fields = {"substation_pu": "voltage_pu", "substation_kw": "limit_kw"}
    fields["substation_kvar"] = "limit_kvar"
    changes = {fields[key]: keys[key] for key in fields if key in keys}
    changes = {name: None if value == math.inf else value for name, value in changes.items()}
    chosen = [source.bus for source in network.sources]
    if "substation" in keys and feeder.buses:
        try:
            named = feeder.buses.read(keys["substation"])
            if named not in chosen:
                problem = f"bus {quoted(named)} is not a source of the network file"
                raise BadValueError(problem, f"Remove the key, or name one of {listed(chosen)}.")
            chosen = [named]
        except BadValueError as error:
            settings.fault("network.substation", error.problem, error.remedy)
    sources = tuple(replace(s, **changes) if s.bus in chosen else s for s in network.sources)
    return replace(network, sources=sources)


def _capacitors(folder: Folder, feeder: Feeder) -> tuple[Capacitor, ...]:
    output = Column("kvar", real("0", "1e9", "kvar$"))
    columns = Column("capacitor", read_name), feeder.bus_column(), output
    table = folder.table("capacitors", columns, needed=False)
    if table is None:
        return ()
    taken = {bank.name for bank in feeder.network.capacitors} if feeder.network else set()
    banks = []
    for row in table.unique("capacitor"):
        name = row["capacitor"]
        if name in taken:
            problem = f"the network file already has a bank {quoted(name)}"
            table.fault(row, "capacitor", problem, "Rename this one.")
        elif row["bus"] in feeder.dead_buses:
            problem = f"{quoted(name)} is left out with its bus {quoted(row['bus'])}"
            table.warn("dead", row, "bus", problem)
        elif not row.faulty:
            banks.append(Capacitor(name, row["bus"], row["kvar"]))
    return tuple(sorted(banks, key=lambda bank: natural_order(bank.name)))
