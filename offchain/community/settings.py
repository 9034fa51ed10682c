"""`community.toml`, and the options that go before it."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal

from offchain.cases import settings as case_settings
from offchain.community.sharing import PriceRule
from offchain.community.types import next_month
from offchain.errors import Fault
from offchain.tables import numbers
from offchain.tables.findings import BadValueError, quoted
from offchain.tables.numbers import Quantity
from offchain.tables.settings import COMMON_KEYS, Schema, Settings, read_toml
from offchain.tables.table import Folder, Kind
from offchain.tables.times import Clock
from offchain.tables.words import keyword

FILE = "community.toml"
_FRACTION = Quantity(Decimal(0), Decimal(100), 6)


@dataclass(frozen=True)
class Options:
    """As typed. `first` and `last` are days or months, and both belong to the period."""

    retail_price: str | float | None = None
    feed_in_price: str | float | None = None
    tariff: str | float | None = None
    price: str | float | None = None
    timezone: str | None = None
    prices: str | None = None
    first: str | date | None = None
    last: str | date | None = None
    retail_markup: str | float | None = None
    feed_in_markup: str | float | None = None
    currency: str | None = None


def read_fraction(cell: str) -> int:
    """0.2 or 20%, in millionths."""
    millionths = int(_FRACTION.read(cell.removesuffix("%"))[0])
    millionths = round(millionths / 100) if cell.endswith("%") else millionths
    if millionths > 1_000_000:
        raise BadValueError(f"{quoted(cell)} is more than the whole", 'Write 0.2 or "20%".')
    return millionths


def _price_rule(cell: str) -> PriceRule:
    if keyword(cell) == "middle":
        return "middle"
    if keyword(cell) == "market":
        return "market"
    try:
        return int(numbers.PRICE.read(cell)[0])
    except BadValueError as error:
        raise BadValueError(error.problem, 'Write "middle", "market" or a price.') from error


def _days(cell: str) -> tuple[date, date]:
    """The first and last day of a year, a month or a single day."""
    try:
        if re.fullmatch(r"[12]\d{3}", cell):
            return date(int(cell), 1, 1), date(int(cell), 12, 31)
        if found := re.fullmatch(r"([12]\d{3})-(\d\d?)", cell):
            first = date(int(found[1]), int(found[2]), 1)
            return first, next_month(first) - timedelta(days=1)
        with suppress(BadValueError):
            moment = Clock().read(cell)
            if not (moment.hour or moment.minute or moment.second):
                return moment.date(), moment.date()
    except ValueError:
        pass
    raise BadValueError(f"{quoted(cell)} is not a day or a month", "Write 2026-06-15 or 2026-06.")


def _window_minutes(cell: str) -> int:
    minutes = numbers.real("1", "60").read(cell)[0]
    if minutes % 1 or 60 % minutes:
        raise BadValueError(f"{quoted(cell)} does not divide an hour", "Give 15, 30 or 60.")
    return int(minutes)


_KEYS: dict[str, Kind] = {
    **COMMON_KEYS,
    **dict.fromkeys(("retail_price", "feed_in_price"), numbers.PRICE),
    **dict.fromkeys(("retail_markup", "feed_in_markup"), numbers.PRICE),
    **dict.fromkeys(("tariff", "zone_tariff"), numbers.TARIFF),
    "price": _price_rule,
    "price_area": str,
    "window_minutes": _window_minutes,
    **{key: kind for key, kind in case_settings.SCHEMA.keys.items() if key.startswith("network.")},
    "billing.vat": read_fraction,
    "billing.fee_per_month": numbers.AMOUNT,
    **{f"billing.{key}": str for key in ("issuer", "address", "vat_id", "iban", "note")},
}
_SCHEMA = Schema(_KEYS, raw_sections=("layouts",))
_PERIOD: dict[str, Callable[[str], date]] = {
    "first": lambda cell: _days(cell)[0],
    "last": lambda cell: _days(cell)[1],
}
_FLAGS = {"first": "--from", "last": "--to"}


def flag(key: str) -> str:
    return _FLAGS.get(key, f"--{key.replace('_', '-')}")


def read_settings(folder: Folder, options: Options) -> Settings:
    """An option replaces its key. The keys `first`, `last` and `prices` are options alone."""
    on_disk = folder.given is None
    settings = read_toml(folder, FILE, _SCHEMA) if on_disk else Settings("", folder.report)
    for key, value in vars(options).items():
        if value is None:
            continue
        kind, text = _KEYS.get(key) or _PERIOD.get(key, str), str(value).strip()
        settings.stated.add(key)
        try:
            if isinstance(kind, Quantity):
                settings.values[key], rounded = kind.read(text)
                if rounded:
                    folder.report.warn("rounded", Fault(rounded, file=flag(key)))
            elif callable(kind):
                settings.values[key] = kind(text)
        except BadValueError as error:
            folder.report.add(error.at(flag(key)))
    return settings
