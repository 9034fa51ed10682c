"""The utility's prices in each window, and its tariffs within and between zones."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from statistics import mode

import numpy as np
from numpy.typing import NDArray

from offchain.community.pool import Reals
from offchain.community.settings import FILE, Options, flag
from offchain.community.sharing import Zone
from offchain.community.types import Member, Reading, UtilityPrice, Windows
from offchain.errors import Fault, InputError
from offchain.meters.prices import DayAhead, is_day_ahead, read_prices
from offchain.tables import numbers
from offchain.tables.files import files_in
from offchain.tables.findings import quoted
from offchain.tables.settings import Settings
from offchain.tables.table import Column, Folder, optional, read_table
from offchain.tables.words import Names
from offchain.units import MILLION, decimal_text

_SIDES = "retail", "feed_in"
_DAY_AHEAD = "day_ahead_price"
_KEYS = [f"{side}_{kind}" for side in _SIDES for kind in ("price", "markup")]
# In these currencies, no kWh costs more than this.
_MOST_PRICE = 3 * MILLION
_DEAR_CURRENCIES = "EUR", "USD", "GBP", "CHF", "AUD", "CAD", "NZD", "€", "£"
# A day-ahead price this many times all other prices is in another unit.
_MOST_MULTIPLE = 50
_DAY = 86_400
_FOREVER = 2**40


class PriceFiles:
    """Prices that change with time, by column: the retail, feed-in or day-ahead price."""

    def __init__(self, folder: Folder, settings: Settings) -> None:
        self.paths = _price_paths(folder, settings)
        self.columns: dict[str, list[DayAhead]] = defaultdict(list)
        self.currency = ""
        for path in self.paths:
            with folder.report.gathering():
                if is_day_ahead(path):
                    zone, area = map(settings.values.get, ("timezone", "price_area"))
                    read = read_prices(path, folder.report, zone, area)
                    self.columns[_DAY_AHEAD].append(read)
                    self.currency = read.currency or self.currency
                else:
                    self._read_table(path, folder, settings)

    def _read_table(self, path: Path, folder: Folder, settings: Settings) -> None:
        prices = (
            *(optional(f"{side}_price", numbers.PRICE) for side in _SIDES),
            Column(_DAY_AHEAD, numbers.PRICE, required=False, aliases=("price", "day_ahead")),
        )
        time = Column("time", settings.clock, aliases=("window", "start"))
        table = read_table(path, (time, *prices), folder.report, folder.code_page)
        rows = sorted(table.unique("time", remedy="Keep one."), key=lambda row: row["time"])
        names = [each.name for each in prices if any(row[each.name] is not None for row in rows)]
        if not names and not table.has_faults:
            remedy = f"Give it a column retail_price, feed_in_price or {_DAY_AHEAD}, per kWh."
            raise InputError(Fault("the table has no prices", remedy, str(path)))
        starts = np.array([row["time"].timestamp() for row in rows], np.int64)
        for name in names:
            held = np.array([row[name] is not None for row in rows])
            values = np.array([row[name] or 0 for row in rows], np.int64)
            periods = starts[held], _ends(starts)[held]
            self.columns[name].append(DayAhead(*periods, values[held], "", "plain"))

    def on_windows(self, name: str, windows: Windows) -> Reals:
        """NaN where no file has a price."""
        merged = np.full(windows.count, np.nan)
        for each in self.columns[name]:
            price, known = each.on_windows(windows.start, windows.seconds // 60, windows.count)
            merged[known] = price[known]
        return merged


def _price_paths(folder: Folder, settings: Settings) -> list[Path]:
    if "prices" in settings.values:
        found = [Path(settings.values["prices"])]
    elif folder.given is not None:
        return []
    else:
        found = [path for path in files_in(folder.path) if path.stem.lower() == "prices"]
    if not found:
        folder.warn_of_misnamed("prices.csv")
    inside = (files_in(path) if path.is_dir() else [path] for path in found)
    return [path for paths in inside for path in paths if not path.name.startswith(".")]


def _ends(starts: NDArray[np.int64]) -> NDArray[np.int64]:
    """A row holds until the next. In a series of hours or less, a missing row is a gap."""
    steps = np.diff(starts)
    if not len(steps) or steps.min() > _DAY:
        return np.append(starts[1:], _FOREVER)
    if (usual := mode(steps.tolist())) <= 3600 and len(steps) > 24 and np.mean(steps <= 3600) > 0.9:
        held = np.where(steps > 3600, usual, steps)
        return np.asarray(starts + np.append(held, held[-1]))
    return np.append(starts[1:], starts[-1] + steps.max())


def check_prices(
    files: PriceFiles, members: Sequence[Member], settings: Settings, options: Options
) -> None:
    """See that both prices have a source, before the long reading of the meters begins."""
    report, stated, day_ahead = settings.report, settings.stated, _DAY_AHEAD in files.columns
    for side in _SIDES:
        key, markup = f"{side}_price", f"{side}_markup"
        all_own = members and all(getattr(member, key) is not None for member in members)
        if markup in stated and not day_ahead and getattr(options, key) is None:
            remedy = "Name their file with --prices."
            report.add(Fault(f"{markup} needs day-ahead prices to be added to", remedy))
        elif not (stated & {key, markup} or key in files.columns or all_own):
            wanted = f"{flag(key)} or {flag(markup)}" if day_ahead else flag(key)
            name = key.replace("_in", "-in").replace("_", " ")
            report.add(Fault(f"no {name} is given", f"Give {wanted}, or set it in {FILE}."))
    fixed_by_options = None not in (options.retail_price, options.feed_in_price)
    if day_ahead and not stated & {"retail_markup", "feed_in_markup"} and not fixed_by_options:
        remedy = "Set retail_markup, feed_in_markup or both, to what is added for each kWh."
        report.add(Fault("no price follows these day-ahead prices", remedy, str(files.paths[0])))
    others = [abs(settings.values.get(key, 0)) for key in ("tariff", *_KEYS)]
    for each in files.columns.get(_DAY_AHEAD, ()):
        usual = np.median(np.abs(each.price))
        if each.layout == "plain" and usual > _MOST_MULTIPLE * max(MILLION // 10, *others):
            problem = f"day-ahead prices of about {usual / MILLION:g} look like prices per MWh"
            report.add(Fault(problem, "Divide them by 1,000.", str(files.paths[0])))
    currency = settings.values.get("currency", "").upper()
    if len(currency) == 3 and files.currency and files.currency.upper() != currency:
        problem = f"the prices are in {quoted(files.currency)}, not {quoted(currency)}"
        report.add(Fault(problem, "Download them in that currency.", str(files.paths[0])))
    _warn_of_cents(members, settings, currency or files.currency.upper())


def _warn_of_cents(members: Sequence[Member], settings: Settings, currency: str) -> None:
    """Suppliers quote cents. In other currencies only the prices' proportions can tell."""
    keys = "retail_price", "feed_in_price", "tariff", "retail_markup", "feed_in_markup"
    prices = [(key, settings.values.get(key)) for key in keys]
    prices += [(f"{key} of {quoted(m.name)}", getattr(m, key)) for m in members for key in keys[:2]]
    sizes = [abs(price) for _, price in prices if price]
    fractions = sizes and min(sizes) < MILLION and max(sizes) > _MOST_MULTIPLE * min(sizes)
    for name, price in (
        prices if currency in _DEAR_CURRENCIES or (fractions and not currency) else ()
    ):
        if price and abs(price) > _MOST_PRICE:
            problem = f"the {name} is {decimal_text(price)} a kWh, which looks like cents"
            remedy = f"If so, write {decimal_text(price // 100)}."
            settings.report.warn("cents", Fault(problem, remedy))


def utility_prices(
    files: PriceFiles,
    members: Sequence[Member],
    windows: Windows,
    readings: NDArray[np.uint8],
    settings: Settings,
    options: Options,
) -> list[UtilityPrice]:
    """Retail and feed-in prices: a member's own, or else an option's, a file's or a key's."""
    found = []
    for side in _SIDES:
        key, markup = f"{side}_price", settings.values.get(f"{side}_markup")
        own = np.array([getattr(member, key) for member in members], float)
        common = np.full(windows.count, float(settings.values.get(key, np.nan)))
        if getattr(options, key) is None and markup is not None:
            common = files.on_windows(_DAY_AHEAD, windows) + markup
        elif getattr(options, key) is None and key in files.columns:
            timed = files.on_windows(key, windows)
            if np.isnan(timed).any() and key in settings.values:
                problem = f"{np.isnan(timed).sum():,} windows have no {key}, and take {FILE}'s"
                settings.report.warn("price", Fault(problem, file=str(files.paths[0])))
            common = np.where(np.isnan(timed), common, timed)
        unknown = np.flatnonzero(np.isnan(common))
        lacking = unknown[(readings[unknown][:, np.isnan(own)] < Reading.MISSING).any(axis=1)]
        if len(lacking):
            first, last = (f"{windows.local(row):%Y-%m-%d %H:%M}" for row in lacking[[0, -1]])
            problem = f"{len(lacking):,} windows from {first} to {last} have no {key}"
            remedy = "Add the prices, or leave those days out with --from and --to."
            raise InputError(Fault(problem, remedy, str(files.paths[0]) if files.paths else ""))
        common[unknown] = 0 if np.isnan(own).all() else np.nanmedian(own)
        found.append(UtilityPrice(common, own))
    return found


def read_tariffs(
    folder: Folder, members: Sequence[Member], settings: Settings
) -> tuple[int | None, tuple[Zone, ...]]:
    """The tariff between zones, and the zones whose own is lower."""
    columns: dict[str, list[int]] = defaultdict(list)
    for column, member in enumerate(members):
        if member.zone is not None:
            columns[member.zone].append(column)
    between = settings.values.get("tariff")
    within = dict.fromkeys(columns, settings.values.get("zone_tariff"))
    if listed := _zone_table(folder, list(columns)):
        within |= {zone: tariff for (zone, other), tariff in listed.items() if zone == other}
        across = {listed.get((a, b), between) for a in columns for b in columns if a != b}
        if len(across) > 1:
            problem = "the tariffs between zones differ, and sharing takes one for all of them"
            remedy = "Give every pair of different zones the same tariff, or list none."
            raise InputError(Fault(problem, remedy, str(folder.find("tariffs"))))
        between = across.pop() if across else between
    own = {zone: tariff for zone, tariff in within.items() if tariff is not None}
    if "zone_tariff" in settings.values and not columns:
        settings.fault("zone_tariff", "no member has a zone", "Add a column zone to members.csv.")
    if between is None and not own:
        remedy = "Give --tariff: what the utility charges for each kWh that is shared."
        settings.report.warn("tariff", Fault("no tariff is given, so it is 0", remedy))
        return 0, ()
    if between is not None and (dear := [zone for zone in own if own[zone] > between]):
        problem = f"the tariff within zone {quoted(dear[0])} is above that between zones"
        raise InputError(Fault(problem, "Lower the one, or raise the other."))
    cheaper = (zone for zone in own if own[zone] != between)
    return between, tuple(Zone(np.array(columns[zone]), own[zone]) for zone in cheaper)


def _zone_table(folder: Folder, zones: list[str]) -> dict[tuple[str, str], int]:
    names = Names("zone", "members.csv", zones)
    sides = "buyer_zone", "seller_zone"
    columns = *(Column(side, names.read) for side in sides), Column("tariff", numbers.TARIFF)
    table = folder.table("tariffs", columns, needed=False)
    rows = table.unique(*sides, remedy="Keep one.") if table else []
    folder.report.raise_faults()
    return {(row["buyer_zone"], row["seller_zone"]): row["tariff"] for row in rows}
