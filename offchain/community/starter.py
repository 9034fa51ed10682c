"""Writing a new community: a small synthetic one, or one on the user's network."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from offchain.cases.reading import read_network
from offchain.cases.starter import Origin, copy_network, origin_units
from offchain.cases.starter_text import assignment
from offchain.community import profiles, synthetic
from offchain.community.pool import Reals
from offchain.community.settings import FILE
from offchain.community.types import Windows
from offchain.community.writing import write_meters
from offchain.errors import Fault, InputError
from offchain.grid.network import Network
from offchain.networks import read_network_file
from offchain.networks.draft import Unit
from offchain.tables.words import natural_order
from offchain.tables.writing import new_folder, write_csv

JUNE = Windows(
    int(datetime(2026, 6, 1, tzinfo=profiles.ZONE).timestamp()), 900, 2880, profiles.ZONE
)
_HEADER = "member", "bus", "battery_kwh", "battery_kw", "address", "phases"
_SETTINGS = """\
# {about}
name = "{name}"
currency = "EUR"
timezone = "Europe/Berlin"

# For each kWh. These prices are placeholders.
retail_price = 0.30   # what the utility charges
feed_in_price = 0.08  # what it pays
tariff = 0.10         # what it charges for energy that is shared
price = "middle"      # what a seller gets: "middle", "market" or a price

[billing]
issuer = "{name}"
vat = 0.2
fee_per_month = 1.00
"""
# Each member's bus, mean load in kW, solar in kWp, and battery in kWh.
_EXAMPLE = {
    "bakery": ("square", 4.0, 0, 0),
    "school": ("square", 2.5, 30, 20),
    "farm": ("lane", 1.5, 24, 0),
    "house-1": ("street", 0.45, 8, 10),
    "house-2": ("street", 0.5, 0, 0),
    "house-3": ("street", 0.35, 0, 0),
    "house-4": ("lane", 0.6, 0, 0),
    "flats": ("square", 2.2, 0, 0),
}
_EXAMPLE_NETWORK = {
    "buses.csv": "bus,kv\nstation,0.4\nsquare,0.4\nstreet,0.4\nlane,0.4\n",
    "lines.csv": "from_bus,to_bus,r_ohm,x_ohm,limit_kva\nstation,square,0.03,0.012,100\n"
    "square,street,0.05,0.02,60\nstreet,lane,0.12,0.03,16\n",
}


@dataclass(frozen=True)
class NewCommunity:
    members: int
    days: int
    synthetic: bool
    warnings: tuple[str, ...]


def new_community(folder: str | Path, network: str | Path | None = None) -> NewCommunity:
    """Write a community into a new or empty folder, which a failure leaves as it was."""
    target = Path(folder)
    warnings: list[str] = []
    measured = network is not None and profiles.has_profiles(Path(network))
    with new_folder(target):
        if network is None:
            members, windows = _write_example(target), JUNE
        elif measured:
            members, windows = _write_simbench(target, Path(network), warnings)
        else:
            members, windows = _write_on_network(target, network, warnings), JUNE
    days = round(windows.count * windows.hours / 24)
    return NewCommunity(members, days, not measured, tuple(warnings))


def _write_example(folder: Path) -> int:
    for name, text in _EXAMPLE_NETWORK.items():
        (folder / name).write_text(text, "utf-8")
    rows = [
        (name, bus, kwh or None, kwh / 2 or None, f"{number} Example Street", None)
        for number, (name, (bus, _, _, kwh)) in enumerate(_EXAMPLE.items(), 1)
    ]
    load_kw, solar_kwp = np.array([figures[1:3] for figures in _EXAMPLE.values()], float).T
    net = synthetic.net_kwh(JUNE, load_kw, solar_kwp)
    _write(
        folder, "Example village", "All members and readings are synthetic.", rows, JUNE, net, {}
    )
    return len(rows)


def _write_on_network(folder: Path, network: str | Path, warnings: list[str]) -> int:
    """A member for each load, at half its power on average. Every third has a solar roof."""
    loaded = read_network(network, warnings.extend)
    # A member's net load swings to both sides of zero, so taps set for the peak would not suit.
    origin = copy_network(network, folder, 0, warnings)
    loads = _loads_kw(folder, origin, loaded)
    load_kw = np.array(list(loads.values())) / 2
    net = synthetic.net_kwh(JUNE, load_kw, 5 * load_kw * (np.arange(len(loads)) % 3 == 0))
    at_bus = Counter(bus for bus, _ in loads)
    rows = [
        (f"m{bus}.{phases}" if phases and at_bus[bus] > 1 else f"m{bus}", bus, *[None] * 3, phases)
        for bus, phases in loads
    ]
    about = "The members and their readings are synthetic."
    _write(folder, "New community", about, rows, JUNE, net, {**origin.keys, "load_scale": 0})
    return len(rows)


def _loads_kw(folder: Path, origin: Origin, loaded: Network) -> dict[tuple[str, str | None], float]:
    """By bus and phases, since a home that is spread over three phases hides what it does."""
    buses, loads = loaded.buses, defaultdict[tuple[str, str | None], float](float)
    if loaded.phases == 1:
        loads.update({(bus.name, None): bus.load_kw for bus in buses if bus.load_kw > 0})
    else:
        live = {bus.name for bus in buses}
        for unit in origin_units(folder, origin, loaded):
            if unit.kind == "load" and unit.kw > 0 and unit.bus in live:
                loads[unit.bus, unit.phases] += unit.kw
    return loads or {(bus.name, None): 1.0 for bus in buses[-len(_EXAMPLE) :]}


def _write_simbench(folder: Path, path: Path, warnings: list[str]) -> tuple[int, Windows]:
    """A member is all that is connected at one bus."""
    read = read_network_file(path)
    warnings += read.warnings
    groups: dict[str, list[Unit]] = defaultdict(list)
    for unit in sorted(read.units, key=lambda unit: natural_order(unit.bus)):
        if unit.bus not in read.dead_buses:
            groups[unit.bus].append(unit)
    if not groups:
        raise InputError(Fault("the network has no loads or plants", file=str(path)))
    year, width, rows = profiles.read_profiles(path), max(map(len, groups)), []
    for bus, units in groups.items():
        stores = [unit for unit in units if unit.kind == "storage" and unit.kwh]
        kwh, kw = sum(unit.kwh for unit in stores), sum(unit.rated_kw for unit in stores)
        rows.append((f"m{bus:0>{width}}", bus, round(kwh, 3) or None, round(kw, 3) or None, "", ""))
    (folder / "network.json").write_text(year.network, "utf-8")
    (folder / "CREDITS.txt").write_text(profiles.CREDITS, "utf-8")
    keys = {"file": "network.json", "load_scale": 0, "generation_scale": 0}
    net, about = year.net_kwh(list(groups.values())), "From SimBench's profiles: see CREDITS.txt."
    _write(folder, "SimBench community", about, rows, year.windows, net, keys)
    return len(rows), year.windows


def _write(
    folder: Path,
    name: str,
    about: str,
    rows: Sequence[Sequence[object]],
    windows: Windows,
    net_kwh: Reals,
    network_keys: Mapping[str, object],
) -> None:
    used = [at for at in range(len(_HEADER)) if any(row[at] for row in rows)]
    table = ([row[at] for at in used] for row in rows)
    write_csv(folder / "members.csv", [_HEADER[at] for at in used], table)
    write_meters(folder / "meters.csv", [str(row[0]) for row in rows], windows, net_kwh)
    keys = "".join(f"{assignment(key, value)}\n" for key, value in network_keys.items())
    text = _SETTINGS.format(name=name, about=about) + (keys and f"\n[network]\n{keys}")
    (folder / FILE).write_text(text, "utf-8")
