"""`case.toml`, with every key checked."""

import codecs
import re
import tomllib
import unicodedata
from dataclasses import dataclass, field
from typing import Any

from contracts.limits import MAX_WAIT_SECONDS, MAX_WINDOW_SECONDS
from offchain.errors import Fault, InputError
from offchain.tables import numbers, sizes
from offchain.tables.files import check_decoded, decode, find_file, read_bytes
from offchain.tables.findings import BadValueError, Report, cause, nearest, quoted, suggestion
from offchain.tables.numbers import Quantity, Typed, real
from offchain.tables.sheets import PADDING
from offchain.tables.table import Folder, Kind
from offchain.tables.times import Clock, read_zone
from offchain.tables.words import keyword, read_name

_ANCILLARY = "tariffs.ancillary"


def _currency(text: str) -> str:
    if len(text.encode()) > sizes.MAX_CURRENCY_BYTES:
        problem = f"{quoted(text)} is longer than {sizes.MAX_CURRENCY_BYTES} bytes"
        raise BadValueError(problem, 'Use a code such as "EUR".')
    return unicodedata.normalize("NFC", text)


def _code_page(name: str) -> str:
    try:
        if b"a,1\n".decode(name) == "a,1\n":
            return codecs.lookup(name).name
    except (LookupError, ValueError):
        pass
    raise BadValueError(f"{quoted(name)} is not a code page", 'Name one such as "cp1251".')


def _seconds(most: int) -> Kind:
    minutes = real("0.01", str(most // 60))

    def read(text: str) -> int:
        seconds = minutes.read(text)[0] * 60
        if abs(seconds - round(seconds)) > 1e-6:
            problem = f"{quoted(text)} minutes are not a whole number of seconds"
            raise BadValueError(problem, "Give minutes such as 15 or 0.5.")
        return round(seconds)

    return read


KEYS: dict[str, Kind] = {
    "name": read_name,
    "currency": _currency,
    "window_minutes": _seconds(MAX_WINDOW_SECONDS),
    "start": str,  # read once the time zone is known
    "timezone": read_zone,
    "encoding": _code_page,
    "network.file": str,
    "network.substation": str,
    "network.substation_pu": real("0.5", "1.5"),
    "network.v_min_pu": numbers.LOWEST_VOLTAGE,
    "network.v_max_pu": numbers.HIGHEST_VOLTAGE,
    "network.substation_kw": numbers.power_limit("kw"),
    "network.substation_kvar": numbers.power_limit("kvar"),
    "network.load_scale": real("0", "1e6"),
    "approval.backup_penalty": real("0", "1e9"),
    "approval.unserved_penalty": real("0", "1e9"),
    "approval.time_limit_seconds": real("0.001", "86400"),
    "metering.shortfall_price": numbers.PRICE,
    "metering.surplus_price": numbers.PRICE,
    "metering.deadline_minutes": _seconds(MAX_WAIT_SECONDS),
    "tariffs.wholesale_price": numbers.PRICE,
    "tariffs.distance_rate": numbers.TARIFF,
    "tariffs.reactive_rate": numbers.TARIFF,
}
_SECTIONS = ("network", "approval", "metering", "tariffs", _ANCILLARY)


@dataclass
class Settings:
    """The values that the file states, by dotted key. Those in minutes are held in seconds.

    `stated` also has the sections, and the keys whose values were at fault.
    """

    file: str
    report: Report
    text: str = ""
    values: dict[str, Any] = field(default_factory=dict)
    stated: set[str] = field(default_factory=set)

    def section(self, name: str) -> dict[str, Any]:
        split = ((key.rpartition("."), value) for key, value in self.values.items())
        return {key: value for (section, _, key), value in split if section == name}

    @property
    def clock(self) -> Clock:
        return Clock(self.values["timezone"]) if "timezone" in self.values else Clock()

    def at(self, key: str, problem: str, remedy: str) -> Fault:
        section, _, name = key.rpartition(".")
        heading = re.search(rf"(?im)^ *\[{re.escape(section)}\]", self.text)
        line = re.compile(rf"(?im)^[ \t\[\"']*{re.escape(name)}\b")
        found = line.search(self.text, heading.end() if heading else 0)
        row = self.text.count("\n", 0, found.start()) + 1 if found else None
        return Fault(f"{quoted(key)[1:-1]}: {problem}", remedy, self.file, row)

    def fault(self, key: str, problem: str, remedy: str) -> None:
        self.report.add(self.at(key, problem, remedy))


def read_settings(folder: Folder) -> Settings:
    """A file that is not TOML raises, as no table can be trusted without its settings."""
    path = find_file(folder.path, "case.toml")
    settings = Settings(str(path or folder.path / "case.toml"), folder.report)
    if path is None:
        folder.warn_of_misnamed("case.toml")
        return settings
    data = read_bytes(path, sizes.MAX_SETTINGS_BYTES)
    text = decode(data, settings.file, folder.report, _own_code_page(data))
    settings.text = re.sub(r"\r+\n?", "\n", text).strip("\ufeff\x1a\0").replace("\xa0", " ")
    _read_section(settings, "", _parse(settings))
    if "start" in settings.values:
        _read_value(settings, "start", settings.clock.read, settings.values.pop("start"))
    return settings


def _own_code_page(data: bytes) -> str | None:
    """The code page that the file names is needed before the file can be parsed."""
    found = re.search(rb"(?im)^ *encoding *= *[\"']([-\w]+)", data)
    try:
        return _code_page(found[1].decode()) if found else None
    except BadValueError:
        return None


def _parse(settings: Settings) -> dict[str, Any]:
    try:
        return tomllib.loads(settings.text, parse_float=lambda text: Typed(text.replace("_", "")))
    except (ValueError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        row = int(line[1]) if line else None
        text = settings.text.split("\n")[row - 1] if row else ""
        try:
            check_decoded(text)
        except BadValueError as undecoded:
            raise InputError(undecoded.at(settings.file, row)) from error
        what = quoted(text) if row else "the file"
        problem = f"{what} is not TOML: {cause(error).partition(' (at line')[0]}"
        remedy = 'Write key = value, with a point in decimals, text in "quotes" and / in paths.'
        raise InputError(Fault(problem, remedy, settings.file, row)) from error


def _read_section(settings: Settings, section: str, table: dict[str, Any]) -> None:
    prefix = section and f"{section}."
    inside = [key for key in (*KEYS, *_SECTIONS) if key.rpartition(".")[0] == section]
    known = {keyword(key.removeprefix(prefix)): key for key in inside}
    for name, value in table.items():
        key = prefix + resource_kind(name) if section == _ANCILLARY else known.get(keyword(name))
        if key is None:
            settings.fault(prefix + name, "the key is unknown", _where_it_belongs(name, inside))
        elif key in settings.stated:
            settings.fault(prefix + name, "the key is there twice", "Keep one.")
        elif key not in _SECTIONS:
            settings.stated.add(key)
            _read_value(settings, key, KEYS.get(key, numbers.TARIFF), value)
        elif isinstance(value, dict):
            settings.stated.add(key)
            _read_section(settings, key, value)
        else:
            settings.fault(key, "this is a section", f"Write [{key}] and its keys below that.")


def resource_kind(text: str) -> str:
    return " ".join(text.lower().replace(".", " ").split())


def _where_it_belongs(name: str, inside: list[str]) -> str:
    places = {key.rpartition(".")[2]: key.rpartition(".")[0] for key in KEYS}
    here = [key.rpartition(".")[2] for key in inside]
    near = nearest(name, [*places, *here], 0.8)
    if near and near not in here:
        place = f"under [{places[near]}]" if places[near] else "above the first [section]"
        return f"Did you mean {quoted(near)}? It belongs {place}."
    return suggestion(name, here, f"Remove it. The keys here are {', '.join(here)}.")


def _text(value: object) -> str:
    if isinstance(value, list | dict):
        raise BadValueError("this is a list or a section", "Give one value.")
    if isinstance(value, int) and value.bit_length() > 200:
        raise BadValueError("the number is too large", "Correct it.")
    text = value if isinstance(value, Typed) else str(value).strip(PADDING)
    check_decoded(text)
    return text


def _read_value(settings: Settings, key: str, kind: Kind, value: object) -> None:
    try:
        if not (text := _text(value)):
            settings.stated.remove(key)
        elif isinstance(kind, Quantity):
            settings.values[key], warning = kind.read(text)
            if warning:
                settings.report.warn("rounded", settings.at(key, warning, ""))
        elif callable(kind):
            settings.values[key] = kind(text)
    except BadValueError as error:
        settings.fault(key, error.problem, error.remedy)
