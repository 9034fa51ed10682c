"""Time stamps as exports write them: the time on the wall, and an offset if there is one."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from offchain.meters.columns import Column
from offchain.meters.series import Ints
from offchain.tables.findings import BadValueError, quoted
from offchain.tables.times import Clock

HOUR = 3600
DAY = 24 * HOUR
NO_OFFSET = -DAY

_DAY_AND_TIME = re.compile(r"(.{6,40}?)(?:,? +|T| at )(\d\d?(?::\d\d.*|\.\d\d))")
_TIME = re.compile(
    r"(?P<hour>\d\d?)(?:[:.h](?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d)(?:[.,]\d+)?)?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<utc>z|utc|gmt)?"
    r" ?(?:(?P<sign>[+-])(?P<hours>[01]?\d):?(?P<minutes>[0-5]\d)?)?",
    re.ASCII,
)
_EPOCH = re.compile(r"(1\d{9})(\d{3})?", re.ASCII)
_SHORT_YEAR = re.compile(r"(\d\d?(?:[/.]\d\d?[/.]|-[A-Za-z]{3}-))(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.]")
RANGE = re.compile(r" (?:[-\u2013]|to|bis) |(?:(?<=^\d\d:\d\d)|(?<=^\d:\d\d))[-\u2013]")


@dataclass(frozen=True)
class Stamps:
    """One column of stamps, or one of days and one of times. Seconds are by text, not by row."""

    columns: Sequence[Column]
    seconds: Sequence[Ints]
    offsets: Ints

    def walls(self, rows: Ints) -> Ints:
        """Seconds since 1970 as the clock on the wall counts them."""
        parts = [
            s[column.codes[rows]] for column, s in zip(self.columns, self.seconds, strict=True)
        ]
        return parts[0] if len(parts) == 1 else parts[0] + parts[1]

    def offsets_at(self, rows: Ints) -> Ints:
        return self.offsets[self.columns[-1].codes[rows]]

    def text(self, row: int) -> str:
        return quoted(" ".join(column.texts[column.codes[row]] for column in self.columns))


def read_stamps(columns: Sequence[Column], day_first: bool | None) -> Stamps:
    if len(columns) == 2:
        days = [re.sub(r"[T ]0?0:00(:00)?$", "", text) for text in columns[0].texts]
        dates = replace(columns[0], texts=days).read(_day_reader(days, day_first))
        times = np.array(columns[1].read(time_of_day), np.int64).reshape(-1, 2)
        return Stamps(columns, (np.array(dates, np.int64), times[:, 0]), times[:, 1])
    parts = {
        text: found.groups() if (found := _DAY_AND_TIME.fullmatch(text)) else (text, "")
        for text in columns[0].texts
    }
    day = _day_reader(list({day for day, _ in parts.values()}), day_first)
    time = cache(time_of_day)

    def stamp(text: str) -> tuple[int, int]:
        date, clock = parts[text]
        if clock:
            seconds, offset = time(clock)
            return day(date) + seconds, offset
        if epoch := _EPOCH.fullmatch(text):
            return int(epoch[1]), 0
        return day(text), 0 if re.search(r"T\d+(Z|[+-][\d:]+)$", text) else NO_OFFSET

    pairs = np.array(columns[0].read(stamp), np.int64).reshape(-1, 2)
    return Stamps(columns, (pairs[:, 0].copy(),), pairs[:, 1].copy())


def _day_reader(texts: list[str], day_first: bool | None) -> Callable[[str], int]:
    clock = Clock(day_first=day_first).fitted(texts)
    pairs = [(int(m[1]), int(m[2])) for text in texts if (m := _YEAR_LAST.match(text))]
    mixed = len({first > 12 for first, second in pairs if max(first, second) > 12}) > 1

    @cache
    def day(text: str) -> int:
        if not text:
            raise BadValueError("the row has no time", "Fill it in or remove the row.")
        if mixed:
            problem = "some dates have the day first, and others the month"
            raise BadValueError(problem, "Use the file as it was downloaded.")
        if day_first is not None and (short := _SHORT_YEAR.fullmatch(text)):
            text = f"{short[1]}20{short[2]}"
        try:
            return int(clock.read(text).timestamp())
        except BadValueError as error:
            if "may come first" in error.problem:
                remedy = "Describe the layout with day_first = true or false."
                raise BadValueError(error.problem, remedy) from error
            raise

    return day


def time_of_day(text: str) -> tuple[int, int]:
    """Seconds after midnight, and the offset. 24:00 and a day's 25th hour are allowed."""
    if text == "1 day, 0:00:00":  # how a workbook gives 24:00
        return DAY, NO_OFFSET
    found = _TIME.fullmatch(" ".join(text[:60].lower().replace("\u2212", "-").split()))
    if not found or int(found["hour"]) > (12 if found["half"] else 25):
        remedy = "Write it as 12:15, or with an offset as 12:15+02:00."
        raise BadValueError(f"{quoted(text)} is not a time of day", remedy)
    hour = int(found["hour"])
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "p")
    seconds = hour * HOUR + int(found["minute"] or 0) * 60 + int(found["second"] or 0)
    if not found["sign"]:
        return seconds, 0 if found["utc"] else NO_OFFSET
    offset = int(found["hours"]) * HOUR + int(found["minutes"] or 0) * 60
    return seconds, -offset if found["sign"] == "-" else offset


def side_of_range(column: Column, side: int) -> Column:
    """The starts (0) or ends (1) of a column of ranges such as 00:00 - 00:15."""

    def part(text: str) -> str:
        sides = RANGE.split(text)
        if len(sides) != 2:
            raise BadValueError(f"{quoted(text)} is not a range", "Write it as start - end.")
        return sides[side].strip()

    return replace(column, texts=column.read(part))
