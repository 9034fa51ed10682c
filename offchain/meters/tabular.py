"""The one reader of tables: a layout and its columns become channels."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from offchain.meters import limits
from offchain.meters.channels import ABSENT, GUESSED, MEASURED, Channel, Context, sides, when
from offchain.meters.columns import Column, Floats, marks_in
from offchain.meters.descriptions import READINGS, Layout
from offchain.meters.intervals import rises, step_of_totals
from offchain.meters.matching import Roles
from offchain.meters.registers import Group, electric_rows, groups
from offchain.meters.series import Flags, Ints
from offchain.meters.stamps import DAY, HOUR
from offchain.meters.timing import FINER, Timed, Timing, without
from offchain.meters.vocabulary import OTHER_ENERGY, UNITS, Direction, Unit, fits, unit_in, words
from offchain.tables.findings import quoted
from offchain.tables.numbers import Marks
from offchain.tables.sheets import Sheet

_ZERO = 3
# A sensor with no unit that passes this as kWh counts in Wh, or is no home's meter.
_HOME_KW = 100


def read_columns(roles: Roles, layout: Layout, sheet: Sheet, context: Context) -> list[Channel]:
    first = next(iter(roles.values()))[0]
    if not len(first.codes):
        raise context.refusal("it has a header but no readings", "Download it again.")
    return list(_Reader(electric_rows(roles, layout, context), layout, sheet, context).channels())


class _Reader:
    def __init__(self, roles: Roles, layout: Layout, sheet: Sheet, context: Context) -> None:
        self.roles, self.layout, self.title, self.context = roles, layout, sheet.title, context
        self.readings = [(role, column) for role in READINGS for column in roles.get(role, ())]
        for _, column in self.readings:
            if not layout.unit and OTHER_ENERGY.intersection(words(column.name)):
                raise context.not_electricity(quoted(column.name))
        self.timing = Timing(roles, layout, context)
        columns = [column for _, column in self.readings] + roles.get("substitute", [])
        usual = Marks(layout.decimal) if layout.decimal and sheet.separator != "," else sheet.marks
        marks = marks_in(columns, usual)
        self.figures = {}
        for column in columns:
            unit = layout.unit or unit_in(column.name)
            self.figures[id(column)] = column.figures(marks, unit.name if unit else "")
        self.qualities = [
            np.array(column.read(self._quality), np.uint8) for column in roles.get("quality", ())
        ]
        if layout.note:
            context.note(layout.note)

    def _quality(self, text: str) -> int:
        meanings = {"missing": ABSENT, "estimated": GUESSED, "zero": _ZERO}
        cells = self.layout.cells
        return next((q for key, q in meanings.items() if fits(text, cells.get(key, ""))), MEASURED)

    def channels(self) -> Iterator[Channel]:
        found = list(groups(self.roles, self.layout, self.context, len(self.readings[0][1].codes)))
        if self.layout.totals:
            yield from self._totals([(group, self.timing.of(group.rows)) for group in found])
            return
        for group in found:
            if self.timing.role == "day":
                yield from self._days(group)
                continue
            timed = self.timing.of(group.rows)
            cells = [(role, c, *self._cells(c, timed.rows)) for role, c in self.readings]
            # A column that is empty throughout is a register that the meter does not have.
            filled = [each for each in cells if not np.isnan(each[2]).all()]
            for role, column, values, quality in filled or cells:
                if role == "export" and self.layout.empty_export_is_zero:
                    values[np.isnan(values) & ~np.isnan(cells[0][2])] = 0
                yield from self._intervals(group, role, column, timed, values, quality)

    def _cells(self, column: Column, rows: Ints) -> tuple[Floats, Flags]:
        values = self.figures[id(column)][column.codes[rows]]
        quality = np.zeros(len(rows), np.uint8)
        if self.qualities:
            quality = self.qualities[0][self.roles["quality"][0].codes[rows]]
            values[(quality == _ZERO) & np.isnan(values)] = 0
            quality[quality == _ZERO] = MEASURED
        for other in self.roles.get("substitute", ()):
            substitutes = self.figures[id(other)][other.codes[rows]]
            quality[~np.isnan(substitutes)] = GUESSED
            values = np.where(np.isnan(values), substitutes, values)
        return values, quality

    def _days(self, group: Group) -> Iterator[Channel]:
        slots = self.roles["value"]
        timed = self.timing.of_days(group.rows, slots)
        cells = [self._cells(slot, group.rows) for slot in slots]
        values = np.column_stack([each[0] for each in cells]).ravel()
        quality = np.column_stack([each[1] for each in cells]).ravel()
        # A day of 25 hours may take two rows, each with zeros for the other's hours.
        days = self.timing.stamps.walls(group.rows)
        times = timed.placed.times.reshape(len(days), -1)
        for row in np.flatnonzero(np.diff(days) == 0):
            same = times[row] == times[row + 1]
            if not same.all():
                pair = values.reshape(len(days), -1)[row : row + 2]
                pair[(pair == 0) & same & (pair[::-1] > 0)] = np.nan
        yield from self._intervals(group, "value", slots[0], timed, values, quality)

    def _real(self, timed: Timed, values: Floats) -> Timed:
        """Without the hour that the clocks skip, which may only hold filler."""
        skipped = timed.placed.skipped
        if (used := skipped & (np.nan_to_num(values) != 0)).any():
            problem = f"has a reading at a time that the clocks skip in {self.timing.zone}"
            remedy = "If the meter ignores summer time, give a fixed zone such as UTC+1."
            raise self.timing.fault(int(timed.rows[np.argmax(used)]), problem, remedy)
        return without(timed, skipped)

    def _intervals(
        self, group: Group, role: str, column: Column, timed: Timed, values: Floats, quality: Flags
    ) -> Iterator[Channel]:
        if (skipped := timed.placed.skipped).any():
            timed, values, quality = self._real(timed, values), values[~skipped], quality[~skipped]
        starts, seconds, twin = timed.placed.times, timed.seconds, timed.placed.twin
        once = np.flatnonzero(twin != starts)
        if len(once):
            quality[once] = np.maximum(quality[once], GUESSED)
            merged = self.timing.role == "day"
            problem = f"the hour that repeats from {when(starts[once[0]])} is there only once"
            outcome = "It is spread over both" if merged else "It is taken for the first"
            self.context.warn("repeated", problem, f"{outcome}, as an estimate.")
        unit = self._unit(group, column)
        for direction, side in self._directed(group, role, starts, values):
            energy, marked = self.context.energy(side, unit, starts, seconds, quality)
            channel = self._channel(group, direction, starts, seconds, energy, marked)
            if len(once) and self.timing.role == "day":
                second = energy[once] // (1 if unit.is_power else 2)
                energy[once] -= 0 if unit.is_power else second
                channel = replace(
                    channel,
                    starts=np.r_[starts, twin[once]],
                    seconds=np.r_[seconds, seconds[once]],
                    micro_kwh=np.r_[energy, second],
                    quality=np.r_[marked, marked[once]],
                )
            yield channel

    def _directed(
        self, group: Group, role: str, starts: Ints, values: Floats
    ) -> list[tuple[Direction, Floats]]:
        if role == "net":
            self.context.note("negative readings are export")
            return sides(values)
        if role == "value":
            usual = self.layout.usual_direction
            told = self.context.direction
            role = group.direction or told(group.meter, starts, values, self.title, usual)
        if role == "export" and self.layout.name != "plain" and not (values > 0).any():
            values = np.abs(values)
        return [("export" if role == "export" else "import", values)]

    def _unit(self, group: Group, column: Column) -> Unit:
        unit = group.unit or self.layout.unit or unit_in(column.name) or unit_in(group.register)
        if not unit and self.layout.on_change:
            self.context.note("no unit, taken as kWh")
            return UNITS["kwh"]
        if not unit:
            problem = f"the unit of {quoted(column.name)} is unclear"
            raise self.context.refusal(problem, "Describe the layout with unit.")
        self.context.note(f"mean {unit.name}" if unit.is_power else unit.name)
        return unit

    def _channel(
        self, group: Group, way: Direction, starts: Ints, seconds: Ints, energy: Ints, marks: Flags
    ) -> Channel:
        # Energy and power of one register are two copies of it, and must not be added.
        part = f"{self.title} {group.unit.name if group.unit and group.unit.is_power else ''}"
        origin = self.context.file, self.layout.name, part, self.timing.local_zone
        return Channel(group.meter, way, starts, seconds, energy, marks, *origin)

    def _totals(self, found: list[tuple[Group, Timed]]) -> Iterator[Channel]:
        every = np.concatenate([timed.placed.times for _, timed in found])
        busiest = max((timed.placed.times for _, timed in found), key=len)
        step = self.layout.minutes * 60 or step_of_totals(busiest)
        if step > HOUR or HOUR % step:
            raise self.context.refusal(f"its totals are {step / 60:g} minutes apart", FINER)
        span = int(np.ptp(every))
        if span > limits.MAX_YEARS * 366 * DAY or span // step * len(found) > limits.MAX_INTERVALS:
            problem = f"it runs from {when(every.min())} to {when(every.max())}"
            raise self.context.refusal(problem, "That is past the limits. Is a date wrong?")
        until = int(every.max()) if self.layout.on_change else None
        for group, timed in found:
            for role, column in self.readings:
                totals, quality = self._cells(column, timed.rows)
                totals[quality == ABSENT] = np.nan
                times = self._real(timed, totals).placed.times
                totals = totals[~timed.placed.skipped]
                order = np.argsort(times, kind="stable")
                if not np.isnan(totals).all():
                    yield self._rises(group, role, column, times[order], totals[order], step, until)

    def _rises(
        self,
        group: Group,
        role: str,
        column: Column,
        times: Ints,
        totals: Floats,
        step: int,
        until: int | None,
    ) -> Channel:
        context, unit = self.context, self._unit(group, column)
        name = quoted(group.register or column.name)
        changes = np.diff(totals[~np.isnan(totals)])
        if unit.is_power or (changes < 0).sum() > max(3, np.count_nonzero(changes) / 5):
            problem = f"{name} is power or falls too often, so it is no running total"
            raise context.refusal(problem, "Use the readings of energy, or describe the layout.")
        starts, values, breaks, lost = rises(times, totals, step, unit.kilo, until)
        if len(breaks):
            problem = f"{name} is reset or jumps {len(breaks)} times, first at {when(breaks[0])}"
            context.warn("reset", problem, "Those intervals count as missing.")
        if lost > 0:
            problem = f"{name} rose by {lost * unit.kilo:,.3f} kWh in intervals that are missing"
            context.warn("gap", problem, "That energy is left out, as its time is unknown.")
        stated = group.unit or self.layout.unit or unit_in(column.name) or unit_in(group.register)
        if not stated and (values * HOUR / step > _HOME_KW).any():
            problem = f"{name} has no unit, and as kWh it would pass {_HOME_KW} kW"
            raise context.refusal(problem, 'Describe the layout with unit = "Wh" or "kWh".')
        seconds, measured = np.full(len(starts), step), np.zeros(len(starts), np.uint8)
        ((direction, values),) = self._directed(group, role, starts, values)
        energy, quality = context.energy(values, unit, starts, seconds, measured)
        return self._channel(group, direction, starts, seconds, energy, quality)
