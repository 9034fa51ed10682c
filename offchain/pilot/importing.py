"""A new pilot's community: an empty one, a copy of the user's, or one made of a case."""

import json
import os
import shutil
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from statistics import median_low

from offchain.cases.case import Case
from offchain.cases.reading import case_folder, read_case
from offchain.cases.starter import network_origin
from offchain.cases.starter_text import assignment
from offchain.community.members import assign_meters, read_roll
from offchain.community.reading import meter_paths
from offchain.community.settings import FILE
from offchain.community.types import Member
from offchain.errors import Fault, InputError
from offchain.market.types import Connection, Pair, Side
from offchain.market.zones import ZoneTariffs
from offchain.pilot.readings import FOLDER, Readings
from offchain.pilot.roll import write_roll
from offchain.pilot.setup import read_setup
from offchain.pilot.uploads import read_exports
from offchain.pilot.zone_tariffs import case_zones
from offchain.tables.files import files_in, find_file
from offchain.tables.findings import Report, Warn
from offchain.units import decimal_text

_SETTINGS = """\
name = {name}
currency = {currency}
{timezone}

# For each kWh. A member may have prices of its own, in members.csv.
retail_price = {buy}  # what the utility charges
feed_in_price = {sell}  # what it pays
{tariff}  # what it charges for energy that members trade or share

[billing]
issuer = {name}
vat = 0
fee_per_month = 0
"""
_NO_ZONE = '# timezone = "Europe/Berlin"  # until it is given, times are shown in UTC'
_PLACEHOLDERS = {"buy": 300_000, "sell": 80_000, "tariff": 100_000}


def write_community(folder: Path, source: str | None, warn: Warn) -> int:
    """Gives the most watts that any member is known to bid, draw or feed in."""
    if source is None:
        folder.mkdir()
        _write_settings(folder, folder.resolve().parent.name, "EUR", "UTC", _PLACEHOLDERS)
        write_roll(folder, (), {})
        warn((f"{folder / FILE} has placeholder prices, and no time zone",))
        return 0
    path = Path(source).parent if Path(source).name.lower() == FILE else case_folder(source)
    if find_file(path, FILE) or not any(p.stem.lower() == "traders" for p in files_in(path)):
        return _copy_community(folder, path, warn)
    return _from_case(folder, path, warn)


def _write_settings(
    folder: Path, name: str, currency: str, timezone: str, prices: Mapping[str, int], more: str = ""
) -> None:
    name = os.fsencode(name).decode(errors="replace")
    texts = {"name": name, "currency": currency}
    spelled = {key: json.dumps(text, ensure_ascii=False) for key, text in texts.items()}
    spelled |= {key: decimal_text(price) for key, price in prices.items()}
    spelled["tariff"] = f"tariff = {spelled['tariff']}" if "tariff" in prices else "# tariff = 0.1"
    # With none stated, an export in local time is refused and not taken for UTC.
    spelled["timezone"] = _NO_ZONE if timezone == "UTC" else f"timezone = {json.dumps(timezone)}"
    (folder / FILE).write_text(_SETTINGS.format(**spelled) + more, "utf-8")


def _copy_community(folder: Path, source: Path, warn: Warn) -> int:
    """Its exports become the pilot's readings, and each member is listed with its meters."""
    if folder.resolve().is_relative_to(source.resolve()):
        raise InputError(Fault("the pilot would be inside its source", "Name a folder beside it."))
    setup, report = read_setup(source), Report()
    network = source / setup.settings.values.get("network.file", "")
    if not network.resolve().is_relative_to(source.resolve()):
        problem = "the network is outside the community's folder, so no backup would hold it"
        raise InputError(Fault(problem, "Move it inside.", setup.settings.file))
    exports = meter_paths(source)
    series = read_exports(exports, setup, report) if exports else []
    roll = read_roll(setup.folder, setup.feeder, setup.timezone)
    owned = assign_meters(roll, series, report) if series else roll.listed
    setup.folder.report.finish(warn)
    report.finish(warn)
    left = {*exports, setup.folder.find("members")}
    shutil.copytree(
        source,
        folder,
        ignore=lambda at, names: [n for n in names if Path(at) / n in left or n[0] == "."],
        copy_function=shutil.copyfile,
    )
    for each in (folder, *filter(Path.is_dir, folder.rglob("*"))):
        each.chmod(0o700)  # The source may be read-only.
    write_roll(folder, (member for member, _ in owned), roll.directions)
    Readings(folder / FOLDER).add(series)
    peaks = ((max(s.import_micro_kwh.max(), s.export_micro_kwh.max()), s.minutes) for s in series)
    return max((int(micro_kwh) * 60 // (minutes * 1000) for micro_kwh, minutes in peaks), default=0)


def _from_case(folder: Path, source: Path, warn: Warn) -> int:
    """Its traders become members, on its network and at their own prices. They bid anew."""
    case, more = read_case(source, without=("meters",)), ""
    folder.mkdir()
    if case.windows[0].grid.network is not None:
        origin = network_origin(source)
        origin.copy_to(folder)
        keys = (f"{assignment(key, value)}\n" for key, value in origin.keys.items())
        more = "\n[network]\n" + "".join(keys)
    seen: dict[tuple[str, Side], list[int]] = defaultdict(list)
    connections: dict[str, Connection] = {}
    for window in case.windows:
        connections |= window.grid.connections
        for offer in window.offers:
            seen[offer.trader, offer.side].append(offer.utility_price)
    own = {key: median_low(prices) for key, prices in seen.items()}
    tariffs = [tariff for w in case.windows for tariff in _tariffs(w.market.tariffs)]
    found = {s: [p for (_, side), p in own.items() if side == s] for s in ("buy", "sell")}
    found["tariff"] = tariffs
    common = {key: median_low(found[key] or [usual]) for key, usual in _PLACEHOLDERS.items()}
    if zoned := case_zones(case, source):
        zoned.write(folder)
        warn(tuple(zoned.losses()))
        tariffs = []
        del common["tariff"]
        common |= {} if zoned.between is None else {"tariff": zoned.between}
    _write_settings(folder, case.name, case.currency, str(case.timezone), common, more)

    def price(name: str, side: Side) -> int | None:
        return None if own.get((name, side)) == common[side] else own.get((name, side))

    zones = zoned.zones if zoned else {}
    members = (
        Member(n, (), at.bus or None, at.phases, zones.get(n), price(n, "buy"), price(n, "sell"))
        for n, at in connections.items()
    )
    write_roll(folder, members, {})
    warn(tuple(_losses(case, seen.values(), tariffs, connections.values())))
    return max((bid.max_w for window in case.windows for bid in window.market.bids), default=0)


def _tariffs(tariffs: Mapping[Pair, int]) -> Iterable[int]:
    return (tariffs.table if isinstance(tariffs, ZoneTariffs) else tariffs).values()


def _losses(
    case: Case, prices: Iterable[list[int]], tariffs: list[int], connections: Iterable[Connection]
) -> Iterable[str]:
    if len(set(tariffs)) > 1:
        yield (
            f"the case's tariffs differ, and the pilot takes their median of "
            f"{decimal_text(median_low(tariffs))} for all pairs. To vary it, give members zones"
        )
    if any(len(set(each)) > 1 for each in prices):
        yield "the case's prices change with time, and the pilot takes medians. Add a prices.csv"
    grid = case.windows[0].grid
    is_plain = all(each == Connection(each.bus, phases=each.phases) for each in connections)
    if not is_plain or grid.cuts != "least" or grid.pair_weights:
        yield "weights, power factors, whole trades and even cuts are left out: a pilot has none"
