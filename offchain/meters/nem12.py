"""Australia's NEM12: a 200 record for each register, then a 300 record for each of its days."""

import re
from dataclasses import dataclass, field
from datetime import datetime, timedelta, timezone
from itertools import pairwise

import numpy as np

from offchain.errors import InputError
from offchain.meters.channels import ABSENT, GUESSED, MEASURED, Channel, Context
from offchain.meters.columns import Column
from offchain.meters.series import Flags
from offchain.meters.stamps import DAY
from offchain.meters.table_files import Top
from offchain.meters.vocabulary import UNITS, Direction, Unit
from offchain.tables.findings import BadValueError, listed, quoted
from offchain.tables.numbers import POINT

_DIRECTIONS: dict[str, Direction] = {"E": "import", "B": "export"}
# A day marked V is missing until its 400 records say otherwise.
_QUALITIES = {"A": MEASURED, "E": GUESSED, "F": GUESSED, "S": GUESSED, "N": ABSENT, "V": ABSENT}
_MARKET_TIME = timezone(timedelta(hours=10))
_AGAIN = "Download the file again."


@dataclass(frozen=True)
class _Register:
    meter: str
    suffix: str
    unit: Unit | None
    minutes: int


@dataclass(frozen=True)
class _Day:
    register: _Register
    row: int
    start: int
    cells: list[str]
    quality: Flags
    updated: str


@dataclass
class _Records:
    days: dict[tuple[str, str, int], list[_Day]] = field(default_factory=dict)
    register: _Register | None = None
    day: _Day | None = None

    def add(self, number: int, cells: list[str]) -> None:
        if cells[0] == "200":
            self.register, self.day = _register(cells), None
        elif cells[0] == "300" and self.register:
            self.day = day = _day(self.register, number, cells)
            rivals = self.days.setdefault((day.register.meter, day.register.suffix, day.start), [])
            rivals.append(day)
        elif cells[0] == "400" and self.day:
            _mark(self.day, cells)
        elif cells[0] not in ("100", "500", "900"):
            raise BadValueError(f"a record {quoted(cells[0])} cannot stand here in NEM12", _AGAIN)


def is_nem12(top: Top) -> bool:
    kinds = [row[0] for row in top.rows[:4] if len(row) > 1]
    named = any(row[:1] == ["100"] and row[1:2] in (["NEM12"], ["NEM13"]) for row in top.rows[:4])
    return named or ("200", "300") in pairwise(kinds)


def read_nem12(top: Top, context: Context) -> list[Channel]:
    records, begun = _Records(), False
    for number, cells in top.all_rows(context.report):
        if cells[:2] == ["100", "NEM13"]:
            problem = "NEM13 holds a meter's totals, and no intervals"
            raise context.refusal(problem, "Ask for the NEM12 file.")
        begun = begun or cells[0].isdigit()
        try:
            if begun:
                records.add(number, cells)
        except BadValueError as error:
            raise InputError(error.at(context.file, number)) from error
    by_register: dict[tuple[str, str], list[_Day]] = {}
    others = set()
    for (meter, suffix, _), rivals in records.days.items():
        latest = max(day.updated for day in rivals)
        if suffix[0] in _DIRECTIONS and all(day.register.unit for day in rivals):
            own = by_register.setdefault((meter, suffix), [])
            own += (day for day in rivals if day.updated == latest)
        else:
            others.add(suffix)
    if not by_register:
        raise context.not_electricity(
            f"the channels {listed(sorted(others))}" if others else "no day"
        )
    context.note("intervals by position in UTC+10")
    if others:
        context.warn("left out", f"the channels {listed(sorted(others))} are left out")
    return [_channel(days, context) for days in by_register.values()]


def _register(cells: list[str]) -> _Register:
    if len(cells) < 9 or not cells[1] or not cells[4]:
        raise BadValueError("the 200 record lacks its NMI, suffix, unit or interval", _AGAIN)
    if cells[8] not in ("1", "5", "05", "10", "15", "30", "60"):
        raise BadValueError(f"{quoted(cells[8])} is not an interval in minutes", _AGAIN)
    suffix, unit = cells[4].upper(), UNITS.get(cells[7].lower())
    if suffix[0] in _DIRECTIONS and not unit and "va" not in cells[7].lower():
        raise BadValueError(f"the unit {quoted(cells[7])} is not known", _AGAIN)
    return _Register(cells[1], suffix, unit, int(cells[8]))


def _quality(text: str) -> int:
    if not re.fullmatch(r"[AEFSNV]\d{0,2}", text):
        problem = f"{quoted(text)} stands where the quality should, so the readings do not fit"
        raise BadValueError(f"{problem} the register's interval", _AGAIN)
    return _QUALITIES[text[0]]


def _day(register: _Register, number: int, cells: list[str]) -> _Day:
    count = DAY // 60 // register.minutes
    if len(cells) < 3 + count:
        raise BadValueError(f"the day does not have its {count} readings and quality", _AGAIN)
    try:
        if not re.fullmatch(r"(19[7-9]|20\d)\d{5}", cells[1]):
            raise ValueError(cells[1])
        start = int(datetime.strptime(cells[1], "%Y%m%d").replace(tzinfo=_MARKET_TIME).timestamp())
    except ValueError as error:
        raise BadValueError(f"{quoted(cells[1])} is not a date", _AGAIN) from error
    quality = np.full(count, _quality(cells[2 + count]), np.uint8)
    updated = "".join(cells[5 + count : 6 + count])
    return _Day(register, number, start, cells[2 : 2 + count], quality, updated)


def _mark(day: _Day, cells: list[str]) -> None:
    span = [int(cell) for cell in cells[1:3] if re.fullmatch("[0-9]{1,4}", cell)]
    if len(cells) < 4 or len(span) < 2 or not 1 <= span[0] <= span[1] <= len(day.quality):
        raise BadValueError("the 400 record names intervals that its day does not have", _AGAIN)
    day.quality[span[0] - 1 : span[1]] = _quality(cells[3])


def _channel(days: list[_Day], context: Context) -> Channel:
    counts = [len(day.cells) for day in days]
    cells = (cell for day in days for cell in day.cells)
    column = Column.of(context.file, "", cells, np.repeat([d.row for d in days], counts).tolist())
    values = np.split(column.figures(POINT)[column.codes], np.cumsum(counts)[:-1])
    pieces = []
    for day, own in zip(days, values, strict=True):
        unit = day.register.unit or UNITS["kwh"]
        seconds = np.full(len(own), day.register.minutes * 60)
        starts = day.start + np.arange(len(own)) * seconds
        context.note(
            f"{_DIRECTIONS[day.register.suffix[0]]} from {day.register.suffix} in {unit.name}"
        )
        pieces.append((starts, seconds, *context.energy(own, unit, starts, seconds, day.quality)))
    starts, seconds, energy, quality = (np.concatenate(each) for each in zip(*pieces, strict=True))
    meter, direction = days[0].register.meter, _DIRECTIONS[days[0].register.suffix[0]]
    readings = starts, seconds, energy, quality
    return Channel(meter, direction, *readings, context.file, "nem12", zone=_MARKET_TIME)
