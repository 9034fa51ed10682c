"""A layout as data: which columns hold times and readings, and what they mean."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files
from typing import Any

from offchain.errors import Fault, InputError
from offchain.meters.vocabulary import UNITS, Unit
from offchain.tables.findings import BadValueError, quoted, suggestion
from offchain.tables.times import read_zone

READINGS = ("import", "export", "net", "value")
TIMES = ("start", "end", "time", "day")
_LABELS = ("meter", "register", "quality", "kind", "unit_column", "minutes_column", "substitute")
_ROLES = (*TIMES, *READINGS, *_LABELS, "needs")
_PATTERNS = ("import_registers", "export_registers", "other_registers", "electricity")
_QUALITIES = ("estimated", "missing", "zero")
_TEXTS = ("unit", "timezone", "usual_timezone", "usual_direction", "decimal", "clock", "note")
_SWITCHES = ("day_first", "totals", "on_change", "empty_export_is_zero")
_TYPES: dict[str, type] = {
    **dict.fromkeys((*_ROLES, *_PATTERNS, *_QUALITIES), list),
    **dict.fromkeys(_TEXTS, str),
    **dict.fromkeys(_SWITCHES, bool),
    "minutes": int,
}
_CHOICES = {"decimal": (".", ","), "clock": ("start", "end"), "usual_direction": ("import",)}
_KINDS = {list: "text, or a list of texts", str: "text", bool: "true or false", int: "a number"}


@dataclass(frozen=True)
class Layout:
    """`columns` gives headers by role, and `cells` the texts that mean something in them.

    `docs/meters.md` explains each field under the same name.
    """

    name: str
    columns: Mapping[str, tuple[str, ...]]
    cells: Mapping[str, str] = field(default_factory=dict)
    unit: Unit | None = None
    minutes: int = 0
    timezone: str = ""
    usual_timezone: str = ""
    usual_direction: str = ""
    decimal: str = ""
    clock: str = ""
    note: str = ""
    day_first: bool | None = None
    totals: bool = False
    on_change: bool = False
    empty_export_is_zero: bool = False


def read_layouts(described: object, file: str) -> list[Layout]:
    """The tables under `[layouts]` in a settings file."""
    if not isinstance(described, dict) or not all(isinstance(d, dict) for d in described.values()):
        raise InputError(Fault("layouts must be tables", "Begin each with [layouts.NAME].", file))
    layouts, faults = [], []
    for name, description in described.items():
        try:
            layouts.append(layout_from(name, description))
        except BadValueError as error:
            faults.append(Fault(f"layout {quoted(name)}: {error.problem}", error.remedy, file))
    if faults:
        raise InputError(*faults)
    return layouts


@cache
def known_layouts() -> list[Layout]:
    text = (files("offchain.meters") / "layouts.toml").read_text(encoding="utf-8")
    return read_layouts(tomllib.loads(text)["layouts"], "layouts.toml")


def layout_from(name: str, description: Mapping[str, Any]) -> Layout:
    given = {key: _checked(key, value) for key, value in description.items()}
    columns = {role: tuple(given.pop(role)) for role in _ROLES if role in given}
    cells = {key: "|".join(given.pop(key)) for key in (*_PATTERNS, *_QUALITIES) if key in given}
    if "unit" in given:
        given["unit"] = UNITS[given["unit"].lower()]
    layout = Layout(name, columns, cells, **given)
    _check_whole(layout)
    return layout


def _checked(key: str, value: Any) -> Any:
    if key not in _TYPES:
        remedy = suggestion(key, _TYPES, "See docs/meters.md for the keys.")
        raise BadValueError(f"{quoted(key)} is not a key of a layout", remedy)
    kind = _TYPES[key]
    value = [value] if kind is list and isinstance(value, str) else value
    fitting = type(value) is kind
    if not fitting or (kind is list and {type(each) for each in value} != {str}):
        raise BadValueError(f"{key} is {quoted(value)}", f"Give {_KINDS[kind]}.")
    if value in ("?", ["?"], "", [""]):
        raise BadValueError(f"{key} is not filled in", "Complete it, or remove the line.")
    if key == "unit" and (value.lower() not in UNITS or value.startswith("mW")):
        names = ", ".join(unit.name for unit in UNITS.values())
        raise BadValueError(f"unit is {quoted(value)}", f"Give one of {names}.")
    if key in _CHOICES and value not in _CHOICES[key]:
        options = " or ".join(map(quoted, _CHOICES[key]))
        raise BadValueError(f"{key} is {quoted(value)}", f"Give {options}.")
    if key == "minutes" and (value < 1 or 60 % value):
        raise BadValueError(f"minutes is {value}", "Give a number that divides an hour.")
    if key in (*TIMES, *_LABELS) and len(value) > (2 if key in TIMES[:3] else 1):
        raise BadValueError(f"{key} names too many columns", "Only a date and a time make two.")
    if key.endswith("timezone"):
        read_zone(value)
    return value


def _check_whole(layout: Layout) -> None:
    roles = set(layout.columns)
    times = roles & set(TIMES)
    if times not in ({"start"}, {"end"}, {"start", "end"}, {"time"}, {"day"}):
        remedy = "Give start, end or both; time for running totals; or day for a day in each row."
        raise BadValueError("the column of times is unclear", remedy)
    if any(name.endswith("?") for role in times for name in layout.columns[role]):
        raise BadValueError("a column of times cannot be optional", "Remove the question mark.")
    if (times == {"time"}) != layout.totals or layout.on_change > layout.totals:
        remedy = "Running totals need time and totals = true. Intervals need start or end."
        raise BadValueError("time, totals and on_change do not agree", remedy)
    if bool(roles & set(READINGS)) == ("day" in roles):
        remedy = "Give import, export, net or value, unless each row is a day."
        raise BadValueError("the columns of readings are unclear", remedy)
    if layout.totals and ("net" in roles or (layout.unit and layout.unit.is_power)):
        raise BadValueError("a running total is energy in one direction", "Check unit and net.")
    for role, keys in (
        ("quality", _QUALITIES),
        ("register", _PATTERNS[:3]),
        ("kind", _PATTERNS[3:]),
    ):
        if role not in roles and (stray := set(keys) & set(layout.cells)):
            raise BadValueError(f"{min(stray)} has no column to look in", f"Give {role}.")
