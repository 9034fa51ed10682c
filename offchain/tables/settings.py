"""Settings from a TOML file or from keywords, with every key checked against a schema."""

import re
import tomllib
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from offchain.errors import Fault, InputError
from offchain.tables import sizes
from offchain.tables.files import check_decoded, decode, find_file, read_bytes, read_code_page
from offchain.tables.findings import BadValueError, Report, cause, nearest, quoted, suggestion
from offchain.tables.frames import cell_text
from offchain.tables.numbers import Quantity, Typed
from offchain.tables.sheets import Unreadable
from offchain.tables.table import Folder, Kind
from offchain.tables.times import Clock, read_zone
from offchain.tables.words import category, keyword, read_name


def read_currency(text: str) -> str:
    if len(text.encode()) > sizes.MAX_CURRENCY_BYTES:
        problem = f"{quoted(text)} is longer than {sizes.MAX_CURRENCY_BYTES} bytes"
        raise BadValueError(problem, 'Use a code such as "EUR".')
    return unicodedata.normalize("NFC", text)


COMMON_KEYS: Mapping[str, Kind] = {
    "name": read_name,
    "currency": read_currency,
    "timezone": read_zone,
    "encoding": read_code_page,
}


@dataclass(frozen=True)
class Schema:
    """The kind of each dotted key. A `Clock` reads in the zone that the key `timezone` names.

    In `open_sections` the user names the keys, which are categories of one kind of value.
    `raw_sections` are kept as they come, for their user to check.
    """

    keys: Mapping[str, Kind]
    open_sections: Mapping[str, Kind] = field(default_factory=dict)
    raw_sections: tuple[str, ...] = ()

    @cached_property
    def sections(self) -> tuple[str, ...]:
        named = *self.open_sections, *self.raw_sections
        parents = (key.rpartition(".")[0] for key in (*self.keys, *named))
        return tuple(filter(None, dict.fromkeys((*parents, *named))))

    def inside(self, section: str) -> dict[str, str]:
        """The keys and sections right under `section`, by their own names."""
        split = ((key.rpartition("."), key) for key in (*self.keys, *self.sections))
        return {name: key for (parent, _, name), key in split if parent == section}


@dataclass
class Settings:
    """The values that are stated, by dotted key. `file` is empty where they came as keywords.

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
        shown = key if self.file else key.partition(".")[2] or key
        return Fault(f"{quoted(shown)[1:-1]}: {problem}", remedy, self.file, row)

    def fault(self, key: str, problem: str, remedy: str) -> None:
        self.report.add(self.at(key, problem, remedy))


def read_toml(folder: Folder, name: str, schema: Schema) -> Settings:
    """The settings in the folder's file of that name, if it has one.

    A file that is not TOML raises, as no table can be trusted without its settings.
    """
    path = find_file(folder.path, name)
    settings = Settings(str(path or folder.path / name), folder.report)
    if path is None:
        folder.warn_of_misnamed(name)
        return settings
    data = read_bytes(path, sizes.MAX_SETTINGS_BYTES)
    text = decode(data, settings.file, folder.report, _own_code_page(data))
    settings.text = re.sub(r"\r+\n?", "\n", text).strip("\ufeff\x1a\0").replace("\xa0", " ")
    _read_section(settings, schema, "", _parse(settings))
    _read_times(settings, schema)
    return settings


def read_keywords(keywords: Mapping[str, object], schema: Schema, report: Report) -> Settings:
    """Settings by the last part of their keys. A section may also come whole, as a dict."""
    settings = Settings("", report)
    flat = {key.rpartition(".")[2]: key for key in (*schema.sections, *schema.keys)}
    for name, value in keywords.items():
        if name not in flat:
            remedy = suggestion(name, flat, f"The settings are {', '.join(sorted(flat))}.")
            report.add(Fault(f"{quoted(name)} is no table or setting", remedy))
        elif value is not None:
            settings.stated.add(flat[name].rpartition(".")[0])
            _read_key(settings, schema, flat[name], value)
    _read_times(settings, schema)
    return settings


def _own_code_page(data: bytes) -> str | None:
    """The code page that the file names is needed before the file can be parsed."""
    found = re.search(rb"(?im)^ *encoding *= *[\"']([-\w]+)", data)
    try:
        return read_code_page(found[1].decode()) if found else None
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


def _read_section(
    settings: Settings, schema: Schema, section: str, table: Mapping[Any, object]
) -> None:
    prefix = section and f"{section}."
    known = {keyword(name): key for name, key in schema.inside(section).items()}
    for name, value in ((str(name), value) for name, value in table.items()):
        if section in schema.open_sections:
            _read_key(settings, schema, prefix + category(name), value)
        elif key := known.get(keyword(name)):
            _read_key(settings, schema, key, value)
        else:
            remedy = _where_it_belongs(name, schema, section)
            settings.fault(prefix + name, "the key is unknown", remedy)


def _read_key(settings: Settings, schema: Schema, key: str, value: object) -> None:
    if key in settings.stated and (settings.file or key not in schema.sections):
        settings.fault(key, "the key is there twice", "Keep one.")
    elif key not in schema.sections:
        settings.stated.add(key)
        kind = schema.keys.get(key) or schema.open_sections[key.rpartition(".")[0]]
        _read_value(settings, key, str if isinstance(kind, Clock) else kind, value)
    elif isinstance(value, Mapping):
        settings.stated.add(key)
        if key in schema.raw_sections:
            settings.values[key] = value
        else:
            _read_section(settings, schema, key, value)
    else:
        remedy = f"Write [{key}] and its keys below that." if settings.file else "Give a dict."
        settings.fault(key, "this is a section", remedy)


def _read_times(settings: Settings, schema: Schema) -> None:
    """Times wait until the time zone is known."""
    for key, kind in schema.keys.items():
        if isinstance(kind, Clock) and key in settings.values:
            _read_value(settings, key, settings.clock.read, settings.values.pop(key))


def _where_it_belongs(name: str, schema: Schema, section: str) -> str:
    places = {key.rpartition(".")[2]: key.rpartition(".")[0] for key in schema.keys}
    here = list(schema.inside(section))
    near = name if name in places else nearest(name, [*places, *here], 0.8)
    if near and near not in here:
        place = f"under [{places[near]}]" if places[near] else "above the first [section]"
        return f"Did you mean {quoted(near)}? It belongs {place}."
    return suggestion(name, here, f"Remove it. The keys here are {', '.join(here)}.")


def _text(value: object) -> str:
    if isinstance(value, list | dict):
        raise BadValueError("this is a list or a section", "Give one value.")
    text = cell_text(value)
    if isinstance(text, Unreadable):
        raise text.error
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
