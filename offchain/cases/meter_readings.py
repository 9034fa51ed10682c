"""From meters' rows to each trader's mean power over a window."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from fractions import Fraction
from itertools import pairwise
from math import gcd
from typing import NamedTuple

from contracts.limits import MAX_POWER_W
from offchain.cases.meter_table import Meter, meter_series
from offchain.cases.window_rows import WindowRows
from offchain.tables.findings import quoted
from offchain.tables.table import Row, Table
from offchain.tables.times import in_window, time_text
from offchain.units import kilowatts

_HOUR_S, _DAY_S = 3_600, 86_400
_STATE_LENGTH = "State each interval's length in a column minutes."

Start = datetime | None


class Reading(NamedTuple):
    """A mean net injection, or `None` where the rows leave it open, and its place in the table."""

    power_w: int | None
    row: Row
    column: str


def _seconds(earlier: datetime, later: datetime) -> int:
    return int((later - earlier).total_seconds())


class Averaging:
    """Turns energy into power, averages shorter intervals and adds up a trader's meters.

    A window that a trader's rows do not cover in full gets a warning, and no figure.
    """

    def __init__(self, table: Table, seconds: int) -> None:
        self._table = table
        self._seconds = seconds
        self._series, self._column, self._is_energy = meter_series(table)
        self._times = {meter: sorted(filter(None, rows)) for meter, rows in self._series.items()}
        self._least_gaps = {
            meter: min((_seconds(*two) for two in pairwise(times)), default=0)
            for meter, times in self._times.items()
        }
        self._has_short_rows = any(0 < gap < seconds for gap in self._least_gaps.values())
        self.strays: list[Row] = []  # those whose time is in no window

    def readings(self, starts: Sequence[datetime]) -> WindowRows[str, Reading]:
        """Those of the windows at `starts`, which are in order, and those that have no time."""
        found: dict[tuple[Start, str], dict[Meter, Reading]] = {}
        meters: dict[str, list[Meter]] = {}
        known = set(starts)
        for meter in self._series:
            meters.setdefault(meter[0], []).append(meter)
            for start, reading in self._of_meter(meter, starts, known):
                found.setdefault((start, meter[0]), {})[meter] = reading
        return WindowRows(
            (start, trader, self._total(start, parts, meters[trader]))
            for (start, trader), parts in found.items()
        )

    def _of_meter(
        self, meter: Meter, starts: Sequence[datetime], known: set[datetime]
    ) -> Iterable[tuple[Start, Reading]]:
        rows, times = self._series[meter], self._times[meter]
        if None in rows:
            yield None, self._mean([rows[None]], [0], self._seconds)
        places: dict[datetime, list[int]] = {}
        plain = not (self._is_energy or self._has_short_rows)
        for place, time in enumerate(times):
            row = rows[time]
            # The usual table has one mean for each window, which needs no working out.
            if plain and time in known and row["net"] is not None and not row["minutes"]:
                yield time, Reading(row["net"], row, self._column)
                continue
            before = bisect_right(starts, time)
            if before and _seconds(starts[before - 1], time) < self._seconds:
                places.setdefault(starts[before - 1], []).append(place)
            else:
                self.strays.append(row)
        for start, inside in places.items():
            own = [rows[times[place]] for place in inside]
            offsets = [_seconds(start, times[place]) for place in inside]
            # The rows on either side show how long an interval is, where some inside are missing.
            around = pairwise(times[max(inside[0] - 1, 0) : inside[-1] + 2])
            short = (gap for two in around if (gap := _seconds(*two)) < self._seconds)
            step = gcd(self._seconds, *offsets, *short)
            if step == self._seconds and not self._fills_window(meter, own[0]):
                yield start, Reading(None, own[0], self._column)
            else:
                yield start, self._mean(own, offsets, step)

    def _fills_window(self, meter: Meter, row: Row) -> bool:
        """Whether a lone row at a window's start may be taken for all of that window."""
        gap = self._least_gaps[meter]
        if row["minutes"]:
            return True
        if self._is_energy and gap > self._seconds and (gap <= _HOUR_S or gap == _DAY_S):
            problem = (
                f"the rows of {quoted(meter[0])} are {gap / 60:g} minutes apart, so their energy "
                f"may not be that of a window of {self._seconds / 60:g}"
            )
            first = self._series[meter][self._times[meter][0]]
            self._table.fault(first, self._column, problem, _STATE_LENGTH)
            return False
        if self._has_short_rows and not gap:
            outcome = "is not used, as" if self._is_energy else "stands for the window, though"
            problem = f"the one row of {quoted(meter[0])} {outcome} others have several"
            self._table.warn("lone", row, "window", problem, _STATE_LENGTH)
            return not self._is_energy
        return True

    def _mean(self, rows: list[Row], offsets: list[int], step: int) -> Reading:
        lengths = [row["minutes"] or step for row in rows]
        ends = [offset + length for offset, length in zip(offsets, lengths, strict=True)]
        if blank := next((row for row in rows if row["net"] is None), None):
            return self._missing(blank, "blank", "the cell is empty")
        if [0, *ends] != [*offsets, self._seconds]:
            problem = f"the intervals do not make up the window's {self._seconds / 60:g} minutes"
            return self._missing(rows[0], "gap", problem)
        if self._is_energy:
            joules = Fraction(sum(row["net"] for row in rows) * _HOUR_S, 1000)
        else:
            joules = Fraction(sum(row["net"] * s for row, s in zip(rows, lengths, strict=True)))
        return Reading(round(joules / self._seconds), rows[0], self._column)

    def _missing(self, row: Row, kind: str, cause: str) -> Reading:
        problem = f"{cause}, so {quoted(row['trader'])} has no reading"
        problem += f" for the window of {time_text(row['window'])}" if row["window"] else ""
        self._table.warn(kind, row, self._column, problem)
        return Reading(None, row, self._column)

    def _total(self, start: Start, parts: dict[Meter, Reading], meters: list[Meter]) -> Reading:
        first = next(iter(parts.values()))
        if len(meters) == 1 and abs(first.power_w or 0) <= MAX_POWER_W:
            return first
        if any(part.power_w is None for part in parts.values()):
            return first._replace(power_w=None)
        for meter in meters:
            if start and meter not in parts and self._is_in_use(meter, start):
                return self._missing(first.row, "gap", f"meter {quoted(meter[1])} has no row")
        total_w = sum(part.power_w or 0 for part in parts.values())
        if abs(total_w) > MAX_POWER_W:
            problem = f"the reading comes to {kilowatts(total_w)} kW{in_window(start)}"
            remedy = f"Check its unit. The most is {kilowatts(MAX_POWER_W)} kW."
            self._table.fault(first.row, self._column, problem, remedy)
        return first._replace(power_w=total_w)

    def _is_in_use(self, meter: Meter, start: datetime) -> bool:
        """A meter that was replaced is not missed for ever."""
        times, day = self._times[meter], timedelta(days=1)
        return not times or times[0] - day <= start <= times[-1] + day
