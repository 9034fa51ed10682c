"""Writing a new case: a small example, or a market of placeholders on the user's network."""

import shutil
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from offchain.cases.case import Case
from offchain.cases.reading import case_folder, is_network_file, read_case, read_network
from offchain.cases.settings import read_settings
from offchain.cases.starter_text import EXAMPLE, held_controls_text, settings_text
from offchain.cases.starter_traders import Placeholder, placeholders, plants_fit
from offchain.grid.network import Bus, Network
from offchain.grid.own_flow import own_flow
from offchain.market.tariffs import derive_tariffs
from offchain.networks import Unit, read_network_file
from offchain.tables.files import find_file
from offchain.tables.findings import Report, listed
from offchain.tables.table import Folder
from offchain.tables.writing import new_folder, write_csv
from offchain.units import decimal_text

_NETWORK_TABLES = ("buses", "lines", "capacitors")
# Beyond this many pairs, each buyer keeps only its cheapest sellers.
_MOST_PAIRS = 100_000


@dataclass(frozen=True)
class NewCase:
    buyers: int
    sellers: int
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Origin:
    """The files that hold a network, by their new names, and the settings that go with them."""

    files: Mapping[str, Path]
    keys: Mapping[str, Any]
    encoding: str | None = None
    holds_taps: bool = False

    def copy_to(self, folder: Path) -> None:
        for name, path in self.files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, folder / name)


def new_case(folder: str | Path, network: str | Path | None = None) -> NewCase:
    """Write a case into a new or empty folder, which a failure leaves as it was."""
    target = Path(folder)
    warnings: list[str] = []
    with new_folder(target):
        if network is None:
            for name, text in EXAMPLE.items():
                (target / name).write_text(text, "utf-8")
        else:
            _write_market(target, network, warnings)
        bids = read_case(target).windows[0].market.bids
    sides = Counter(bid.side for bid in bids)
    return NewCase(sides["buy"], sides["sell"], tuple(warnings))


def _origin_of_file(path: Path) -> Origin:
    """A network of several files keeps their names, in a folder of its own."""
    first, *others = read_network_file(path).files
    files = {f"network{first.suffix.lower()}": first}
    if others:
        home = first.resolve().parent
        files = {f"network/{p.resolve().relative_to(home).as_posix()}": p for p in (first, *others)}
    return Origin(files, {"file": next(iter(files))})


def network_origin(network: str | Path) -> Origin:
    path = Path(network)
    if is_network_file(path):
        return _origin_of_file(path)
    folder = Folder(case_folder(network), Report())
    settings = read_settings(folder)
    file = settings.values.get("network.file", "").replace("\\", "/")
    named = _origin_of_file(folder.path / file) if file else Origin({}, {})
    found = [folder.find(table) for table in (("capacitors",) if file else _NETWORK_TABLES)]
    tables = {path.name: path for path in (*found, find_file(folder.path, "license")) if path}
    keys = {**settings.section("network"), **named.keys}
    return Origin({**tables, **named.files}, keys, settings.values.get("encoding"))


def copy_network(
    network: str | Path, folder: Path, load_share: float, warnings: list[str]
) -> Origin:
    """Copy it for a folder that turns its loads off, with taps set for this share of them."""
    origin = network_origin(network)
    origin.copy_to(folder)
    is_opendss = origin.keys.get("file", "").lower().endswith(".dss")
    return _holding_taps(origin, folder, load_share, warnings) if is_opendss else origin


def _holding_taps(origin: Origin, folder: Path, load_share: float, warnings: list[str]) -> Origin:
    """A file on top of the user's own fixes what the controls move, and turns them off."""
    keys = origin.keys
    master = held = folder / keys["file"]
    scales = keys.get("load_scale", 1) * load_share, keys.get("generation_scale", 1)
    read = read_network_file(master, *scales, (keys.get("substation_pu"), keys.get("substation")))
    if not read.holding:
        return origin
    while held.exists():
        held = held.with_name(f"held-{held.name}")
    held.write_text(held_controls_text(master.name, read.holding), "utf-8")
    file = held.relative_to(folder).as_posix()
    warnings.append(f"{file} holds taps and capacitors as set for {load_share:.0%} of the load")
    return replace(origin, keys={**keys, "file": file}, holds_taps=True)


def _write_market(folder: Path, network: str | Path, warnings: list[str]) -> None:
    loaded = read_network(network, warnings.extend)
    origin = copy_network(network, folder, 1, warnings)
    units = origin_units(folder, origin, loaded)
    keys = {**origin.keys, "load_scale": 0}
    if not plants_fit(units):
        units = [unit for unit in units if unit.kind == "load"]
        warnings.append("there are more plants than a market takes sellers, so they stay fixed")
    elif any(unit.kind != "load" for unit in units):
        keys["generation_scale"] = 0
    if band := _usable_band(loaded):
        keys |= {"v_min_pu": band[0], "v_max_pu": band[1]}
        warnings.append(
            "a bus whose lowest and highest voltage are equal leaves no room for trade, "
            f"so case.toml allows {band[0]:g} to {band[1]:g} p.u. at every bus"
        )
        buses = tuple(replace(bus, v_min_pu=band[0], v_max_pu=band[1]) for bus in loaded.buses)
        loaded = replace(loaded, buses=buses)
    (folder / "case.toml").write_text(settings_text(keys, origin.encoding), "utf-8")
    unloaded = read_network(folder)
    needs_load, broken = _broken_limits(loaded, unloaded)
    traders, departures = placeholders(loaded, units, needs_load, origin.holds_taps)
    warnings += [*departures, *broken]
    _write_traders(folder, traders)
    _write_tariffs(folder, read_case(folder, without=("tariffs",)), warnings)


def origin_units(folder: Path, origin: Origin, loaded: Network) -> list[Unit]:
    """The loads and plants, as the origin scales them. Tables have one load for each bus."""
    if "file" not in origin.keys:
        return [Unit("load", "", bus.name, bus.load_kw, bus.load_kvar) for bus in loaded.buses]
    units = []
    for unit in read_network_file(folder / origin.keys["file"]).units:
        scale = origin.keys.get("load_scale" if unit.kind == "load" else "generation_scale", 1)
        units.append(replace(unit, kw=unit.kw * scale, kvar=unit.kvar * scale))
    return units


def _usable_band(network: Network) -> tuple[float, float] | None:
    """The usual voltage limits, if those of some bus leave no room for any trade."""
    held = {source.bus for source in network.sources} | {c.bus for c in network.controls}
    bands = Counter((b.v_min_pu, b.v_max_pu) for b in network.buses if b.name not in held)
    roomy = [(low, high) for (low, high), _ in bands.most_common() if low < high]
    if len(roomy) == len(bands):
        return None
    return roomy[0] if roomy else (Bus.v_min_pu, Bus.v_max_pu)


def _broken_limits(loaded: Network, unloaded: Network) -> tuple[bool, list[str]]:
    """Whether some limit holds only under load, and warnings of all that are broken."""
    heavy, light = (set(own_flow(network)[1]) for network in (loaded, unloaded))
    outcomes = (
        ("its own loads", heavy - light, "so trades may be cut"),
        ("no load", light - heavy, "so any plants that are added stand at the substation"),
        ("or without load", heavy & light, "so expect `violated`: set other limits in case.toml"),
    )
    return bool(light - heavy), [
        f"with {when} the network breaks {listed(sorted(broken), most=3)}, {outcome}"
        for when, broken, outcome in outcomes
        if broken
    ]


def _kw_text(power_w: int) -> str:
    return decimal_text(power_w * 1000)


def _write_traders(folder: Path, traders: Sequence[Placeholder]) -> None:
    header = ["trader", "side", "bus", "utility_price", "min_kw", "power_factor"]
    header += [
        name for name in ("resource", "phases") if any(getattr(t.unit, name) for t in traders)
    ]
    rows = []
    for trader in traders:
        bid, unit = trader.bid, trader.unit
        terms = decimal_text(bid.utility_price), _kw_text(bid.min_w), f"{trader.power_factor:g}"
        more = (getattr(unit, name) for name in header[6:])
        rows.append((bid.trader, bid.side, unit.bus, *terms, *more))
    write_csv(folder / "traders.csv", header, rows)
    steps = (
        (trader.bid.trader, _kw_text(step.power_w), decimal_text(step.price))
        for trader in traders
        for step in trader.bid.steps
    )
    write_csv(folder / "bids.csv", ("trader", "kw", "price"), steps)


def _write_tariffs(folder: Path, case: Case, warnings: list[str]) -> None:
    grid, bids = case.windows[0].grid, case.windows[0].market.bids
    buyers, sellers = ([b.trader for b in bids if b.side == side] for side in ("buy", "sell"))
    derived = derive_tariffs(
        grid, buyers, sellers, case.windows[0].resources, case.rates, bids=bids
    )
    kept = _MOST_PAIRS // max(len(buyers), 1)
    if kept < len(sellers):
        warnings.append(f"each buyer is paired with only its {kept} cheapest sellers")
    rows = (
        (buyer, seller, decimal_text(tariff))
        for buyer in buyers
        for tariff, seller in sorted((derived[buyer, s].total, s) for s in sellers)[:kept]
    )
    write_csv(folder / "tariffs.csv", ("buyer", "seller", "tariff"), rows)
