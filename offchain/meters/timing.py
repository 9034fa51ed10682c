"""When each row of a table was measured, in UTC, whichever way its layout stamps it."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from functools import cached_property

import numpy as np

from offchain.errors import InputError
from offchain.meters.channels import Context
from offchain.meters.clock_changes import Placed, counted_hours, meanings, place
from offchain.meters.columns import Column
from offchain.meters.descriptions import Layout
from offchain.meters.intervals import QUARTER, exclusive, lengths
from offchain.meters.matching import Roles, clock_times
from offchain.meters.series import Ints, Mask
from offchain.meters.stamps import DAY, HOUR, NO_OFFSET, Stamps, read_stamps, side_of_range
from offchain.tables.findings import BadValueError, quoted
from offchain.tables.times import read_zone

FINER = "Download readings for every quarter hour, half hour or hour."
_FEW_STAMPS = 6


@dataclass(frozen=True)
class Timed:
    """Rows in the order that they were recorded, with their starts, or instants for totals."""

    rows: Ints
    placed: Placed
    seconds: Ints


def _minutes(text: str) -> int:
    spelt = {"QH": "15", "H": "60", "PT1H": "60"}.get(text.upper(), text)
    if not (found := re.fullmatch(r"(?i)(?:PT)?([0-9]{1,4}) ?(?:M|min|minutes)?", spelt)):
        raise BadValueError(f"{quoted(text)} is not an interval of an hour or less", FINER)
    return int(found[1])


class Timing:
    def __init__(self, roles: Roles, layout: Layout, context: Context) -> None:
        self._roles, self._layout, self._context = roles, layout, context
        self.role = next(role for role in ("start", "end", "time", "day") if role in roles)
        own, ends = roles[self.role], roles.get("end") if self.role == "start" else None
        if ends and own[-1].name == ends[-1].name:
            own, ends = ([*own[:-1], side_of_range(own[-1], side)] for side in (0, 1))
        self.stamps = read_stamps(own, layout.day_first)
        *days, clock = self.stamps.seconds
        if self.role == "end" and not (exclusive(clock) % 300).any():
            self.stamps = replace(self.stamps, seconds=(*days, exclusive(clock)))
        self._ends: Stamps | None = read_stamps(ends, layout.day_first) if ends else None
        self._stated = [np.array(c.read(_minutes)) * 60 for c in roles.get("minutes_column", ())]
        self.zone = self._zone()
        named = layout.timezone or layout.usual_timezone
        self.local_zone = read_zone(named) if named else None
        self._check_hours()

    def _zone(self) -> tzinfo:
        layout, context = self._layout, self._context
        what = {"time": "running totals", "day": "a day in each row"}.get(self.role)
        what = what or f"{self.role} stamps"
        if (self.stamps.offsets != NO_OFFSET).all():
            context.note(f"{what} with offsets")
            return UTC
        zone = read_zone(layout.timezone) if layout.timezone else context.timezone
        if not zone and not layout.usual_timezone:
            remedy = "Give --timezone, such as Europe/Berlin, or timezone in community.toml."
            raise context.refusal("its times have no offset, so their zone is unclear", remedy)
        zone = zone or read_zone(layout.usual_timezone)
        context.note(f"{what} in {zone}")
        return zone

    def _check_hours(self) -> None:
        """Hours numbered from 0 are starts, and those from 1 to 24 are ends."""
        if len(self.stamps.columns) == 2:
            column = self.stamps.columns[1]
            wrong = "0" if self.role == "end" else "24"
            if wrong in column.texts:
                problem = f"hour {wrong} cannot be the {self.role} of an interval"
                row = int(np.argmax(column.where(wrong.__eq__)))
                raise column.fault(row, problem, "Describe the layout with the other stamp.")

    def fault(self, row: int, problem: str, remedy: str) -> InputError:
        return self.stamps.columns[-1].fault(row, f"{self.stamps.text(row)} {problem}", remedy)

    def of(self, rows: Ints) -> Timed:
        walls = self.stamps.walls(rows)
        if np.sign(np.diff(walls)).sum() < 0 and np.ptp(walls) >= HOUR:
            rows, walls = rows[::-1], walls[::-1]
        offsets, are_ends = self.stamps.offsets_at(rows), self.role == "end"
        if are_ends:
            walls, offsets = self._as_ends(rows, walls, offsets)
        placed = place(walls, offsets, self.zone, are_ends)
        if self.role == "time":
            return Timed(rows, placed, walls[:0])
        seconds = self._seconds(rows, walls, placed)
        odd = ~placed.skipped & ((seconds < 60) | (seconds % 60 > 0) | (seconds > HOUR))
        odd |= ~placed.skipped & (HOUR % np.maximum(seconds, 1) > 0)
        if odd.any():
            row = int(np.argmax(odd))
            problem = f"has an interval of {seconds[row] / 60:g} minutes, which must divide an hour"
            raise self.fault(int(rows[row]), problem, f"Check the times there. {FINER}")
        if are_ends:
            placed = placed._replace(times=placed.times - seconds, twin=placed.twin - seconds)
        return Timed(rows, placed, seconds)

    def _as_ends(self, rows: Ints, walls: Ints, offsets: Ints) -> tuple[Ints, Ints]:
        # Some end a day at 00:00 of its own date.
        back = np.diff(walls)
        walls = (
            walls
            + DAY * np.r_[False, (walls[1:] % DAY == 0) & (back > -DAY) & (back <= HOUR - DAY)]
        )
        if len(self.stamps.columns) == 2 and (offsets == NO_OFFSET).all():
            days = self.stamps.seconds[0][self.stamps.columns[0].codes[rows]]
            offsets = counted_hours(days, walls - days, self.zone)
        return walls, offsets

    def _seconds(self, rows: Ints, walls: Ints, placed: Placed) -> Ints:
        if self._ends:
            ends, offsets = self._ends.walls(rows), self._ends.offsets_at(rows)
            ends = ends + DAY * ((ends < walls - 2 * HOUR) & (ends % DAY == 0))
            choices = np.array(meanings(ends, offsets, self.zone)) - placed.times
            choices = np.r_[choices, [np.where(offsets == NO_OFFSET, ends - walls, 0)]]
            shortest = np.where(choices > 0, choices, choices.max(axis=0)).min(axis=0)
            return exclusive(shortest)
        if self._stated:
            stated: Ints = self._stated[0][self._roles["minutes_column"][0].codes[rows]]
            return stated
        real = placed.times[~placed.skipped]
        if self._layout.minutes:
            steps = np.diff(np.unique(real))
            if len(steps) < _FEW_STAMPS or steps.min() <= self._layout.minutes * 60:
                return np.broadcast_to(np.int64(self._layout.minutes * 60), len(rows))
        if len(real) == len(rows):
            return lengths(real, self.role == "end", self._finest)
        seconds = np.full(len(rows), HOUR)
        seconds[~placed.skipped] = lengths(real, self.role == "end", self._finest)
        return seconds

    @cached_property
    def _finest(self) -> int:
        """The interval of the file as a whole, for a meter with too few rows to show its own."""
        stamps = self.stamps
        rows = np.arange(len(stamps.columns[0].codes)) if stamps.seconds[1:] else None
        steps = np.diff(np.unique(stamps.seconds[0] if rows is None else stamps.walls(rows)))
        if self._layout.name == "plain" and len(steps) < _FEW_STAMPS:
            return int(np.gcd.reduce(np.r_[steps, HOUR])) if len(steps) else QUARTER
        if not len(steps):
            remedy = "Describe the layout with minutes."
            raise self._context.refusal("one time does not show how long an interval is", remedy)
        return int(steps.min() if steps.min() > HOUR else np.gcd.reduce(steps))

    def of_days(self, rows: Ints, slots: list[Column]) -> Timed:
        """For a day in each row: an entry for every cell, row by row."""
        firsts, step = self._slots(slots)
        walls = (self.stamps.walls(rows)[:, None] + firsts).ravel()
        placed = place(walls, np.full(len(walls), NO_OFFSET), self.zone)
        return Timed(np.repeat(rows, len(slots)), placed, np.full(len(walls), step))

    def _slots(self, slots: list[Column]) -> tuple[Ints, int]:
        times = [clock_times(slot.name) for slot in slots]
        step = DAY // len(slots)
        firsts = np.arange(len(slots)) * step
        labels = np.array([each[0] for each in times]) % DAY
        ends = self._layout.clock == "end" or (not self._layout.clock and labels[0] > 0)
        if HOUR % step or step % 60 or (labels != (firsts + step * ends) % DAY).any():
            problem = "its columns of times do not divide a day evenly from midnight to midnight"
            raise self._context.refusal(problem, "Use the file as it was downloaded.")
        return firsts, step


def without(timed: Timed, dropped: Mask) -> Timed:
    keep = ~dropped
    placed = Placed(timed.placed.times[keep], timed.placed.skipped[keep], timed.placed.twin[keep])
    seconds = timed.seconds[keep] if len(timed.seconds) else timed.seconds
    return replace(timed, rows=timed.rows[keep], placed=placed, seconds=seconds)
