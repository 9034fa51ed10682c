"""Writing a new case: a small example, or a market of placeholders on the user's network."""

import os
import shutil
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from offchain.cases.case import Case
from offchain.cases.reading import case_folder, read_case, read_network
from offchain.cases.settings import read_settings
from offchain.cases.starter_text import EXAMPLE, settings_text
from offchain.cases.starter_traders import Placeholder, placeholders
from offchain.errors import Fault, InputError
from offchain.grid.network import Bus, Network
from offchain.grid.own_flow import own_flow
from offchain.market.tariffs import derive_tariffs
from offchain.tables.files import find_file
from offchain.tables.findings import Report, listed
from offchain.tables.table import Folder
from offchain.tables.writing import write_csv
from offchain.units import decimal_text

_NETWORK_TABLES = ("buses", "lines", "capacitors")
_OUR_FILES = ("case", "network", "license", "traders", "bids", "tariffs", *_NETWORK_TABLES)
# Beyond this many pairs, each buyer keeps only its cheapest sellers.
_MOST_PAIRS = 100_000


@dataclass(frozen=True)
class NewCase:
    buyers: int
    sellers: int
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class _Origin:
    """The files that hold a network, by their new names, and the settings that go with them."""

    files: Mapping[str, Path]
    keys: Mapping[str, object]
    encoding: str | None = None


def new_case(folder: str | Path, network: str | Path | None = None) -> NewCase:
    """Write a case into a new or empty folder, which a failure leaves as it was."""
    target = Path(folder)
    warnings: list[str] = []
    with _claimed(target):
        if network is None:
            for name, text in EXAMPLE.items():
                (target / name).write_text(text, "utf-8")
        else:
            _write_market(target, network, warnings)
        bids = read_case(target).windows[0].market.bids
    sides = Counter(bid.side for bid in bids)
    return NewCase(sides["buy"], sides["sell"], tuple(warnings))


@contextmanager
def _claimed(folder: Path) -> Iterator[None]:
    existed = os.path.lexists(folder)
    try:
        if existed and (not folder.is_dir() or any(folder.iterdir())):
            problem = "this exists already, and nothing is ever overwritten"
            raise InputError(Fault(problem, "Name a new or empty folder.", str(folder)))
        folder.mkdir(parents=True, exist_ok=existed)
        try:
            yield
        except BaseException:
            with suppress(OSError):
                _remove_case(folder, existed)
            raise
    except OSError as error:
        problem = f"the case cannot be written ({error.strerror})"
        raise InputError(Fault(problem, "Name another folder.", str(folder))) from error


def _remove_case(folder: Path, keep_folder: bool) -> None:
    for path in folder.iterdir():
        if path.stem.lower() in _OUR_FILES:
            path.unlink()
    if not keep_folder:
        folder.rmdir()


def _origin_of_file(path: Path) -> _Origin:
    name = f"network{path.suffix.lower()}"
    return _Origin({name: path}, {"file": name})


def _origin(network: str | Path) -> _Origin:
    path = Path(network)
    if path.is_file() and path.name.lower() != "case.toml":
        return _origin_of_file(path)
    folder = Folder(case_folder(network), Report())
    settings = read_settings(folder)
    file = settings.values.get("network.file", "").replace("\\", "/")
    named = _origin_of_file(folder.path / file) if file else _Origin({}, {})
    found = [folder.find(table) for table in (("capacitors",) if file else _NETWORK_TABLES)]
    tables = {path.name: path for path in (*found, find_file(folder.path, "license")) if path}
    keys = {**settings.section("network"), **named.keys}
    return _Origin({**tables, **named.files}, keys, settings.values.get("encoding"))


def _write_market(folder: Path, network: str | Path, warnings: list[str]) -> None:
    loaded = read_network(network, warnings.extend)
    origin = _origin(network)
    for name, path in origin.files.items():
        shutil.copyfile(path, folder / name)
    # The buyers take the loads' place. Fixed generation stays.
    keys = {**origin.keys, "load_scale": 0}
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
    traders, departures = placeholders(loaded, unloaded, needs_load)
    warnings += [*departures, *broken]
    _write_traders(folder, traders)
    _write_tariffs(folder, read_case(folder, without=("tariffs",)), warnings)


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
        ("no load", light - heavy, "so the plants stand at the substation, to keep it loaded"),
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
    header = ("trader", "side", "bus", "utility_price", "min_kw", "power_factor")
    rows = []
    for trader in traders:
        bid = trader.bid
        terms = decimal_text(bid.utility_price), _kw_text(bid.min_w), f"{trader.power_factor:g}"
        rows.append((bid.trader, bid.side, trader.bus, *terms))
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
    derived = derive_tariffs(grid, buyers, sellers, {}, case.rates, bids=bids)
    kept = _MOST_PAIRS // max(len(buyers), 1)
    if kept < len(sellers):
        warnings.append(f"each buyer is paired with only its {kept} cheapest sellers")
    rows = (
        (buyer, seller, decimal_text(tariff))
        for buyer in buyers
        for tariff, seller in sorted((derived[buyer, s].total, s) for s in sellers)[:kept]
    )
    write_csv(folder / "tariffs.csv", ("buyer", "seller", "tariff"), rows)
