"""What every reader gives: the intervals of one register, and what it knew while reading."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from pathlib import PurePath

import numpy as np

from offchain.errors import Fault, InputError
from offchain.meters import limits
from offchain.meters.columns import Floats
from offchain.meters.series import Flags, Ints
from offchain.meters.stamps import DAY, HOUR
from offchain.meters.vocabulary import EXPORT, IMPORT, USE, Direction, Unit, direction_in, words
from offchain.tables.findings import Report
from offchain.tables.times import time_text
from offchain.units import MILLION

# From best to worst.
MEASURED, GUESSED, ABSENT = 0, 1, 2

_DOWNLOAD = re.compile(r"(?i)export[ _-]?(data|dati)|(data|csv)[ _-]?export")
_DATES = re.compile(r"(?<![^\W_])20\d\d(-\d\d(-\d\d)?|_\d\d_\d\d|[01]\d[0-3]\d)(?![^\W_])")


class NotElectricityError(InputError):
    """A file that was understood, and holds no readings of active electric energy."""


@dataclass(frozen=True)
class Channel:
    """The registers of one `part` of a file add up. Other parts and files are rival copies."""

    meter: str
    direction: Direction
    starts: Ints
    seconds: Ints
    micro_kwh: Ints
    quality: Flags
    file: str
    layout: str
    part: str = ""
    zone: tzinfo | None = None


@dataclass(frozen=True)
class Context:
    """The file in hand, what the user said of it, and what there is to tell the user."""

    file: str
    report: Report
    timezone: tzinfo | None = None
    directions: Mapping[str, Direction] = field(default_factory=dict)
    understood: dict[str, None] = field(default_factory=dict)
    warned: set[str] = field(default_factory=set)

    def note(self, text: str) -> None:
        self.understood[text] = None

    def warn(self, kind: str, problem: str, remedy: str = "") -> None:
        if problem not in self.warned:
            self.warned.add(problem)
            self.report.warn(kind, Fault(problem, remedy, self.file))

    def refusal(self, problem: str, remedy: str) -> InputError:
        return InputError(Fault(problem, remedy, self.file))

    def not_electricity(self, what: str) -> NotElectricityError:
        problem = f"it holds {what}, and no readings of active electric energy"
        return NotElectricityError(Fault(problem, file=self.file))

    @property
    def meter(self) -> str:
        """For a file that names none: its own name less dates and direction, or its folder's."""
        path = PurePath(self.file)
        for name in (path.stem, path.parent.name.removesuffix(".zip")):
            pieces = re.split(r"([\W_]+)", _DATES.sub("", name))
            kept = (p for p in pieces if " ".join(words(p)) not in IMPORT | EXPORT | USE)
            short = re.sub(r"([ _-])[ _-]+", r"\1", "".join(kept)).strip(" _-.")
            if re.sub(r"\(\d+\)", "", short):
                return short
        return "meter" if direction_in(path.stem) and "(" not in path.stem else path.stem

    def told(self, meter: str) -> Direction | None:
        path = PurePath(self.file)
        keys = (self.file, path.name, path.stem, meter, "*")
        return next((self.directions[key] for key in keys if key in self.directions), None)

    def direction(
        self, meter: str, starts: Ints, values: Floats, title: str = "", usual: str = ""
    ) -> Direction:
        """Of readings that do not say. A name is believed only if the readings bear it out."""
        if told := self.told(meter):
            self.note(f"{told}, as told")
            return told
        name = title if direction_in(title) else _DOWNLOAD.sub("", PurePath(self.file).stem)
        direction = direction_in(name) or ("import" if usual else None)
        doubt = "nothing in it says whether this is import or export"
        if direction and not set(words(name)) & IMPORT and _belies(direction, starts, values):
            doubt = (
                f"it should be {direction} by its name or layout, but the readings look unlike it"
            )
        elif direction:
            self.note(f"{direction}, by its {'name' if direction_in(name) else 'layout'}")
            return direction
        remedy = "Put import or export in the file's name, or state it with --direction"
        raise self.refusal(doubt, f"{remedy} or in members.csv.")

    def energy(
        self, values: Floats, unit: Unit, starts: Ints, seconds: Ints, quality: Flags
    ) -> tuple[Ints, Flags]:
        """Millionths of a kWh, and the quality with empty values marked."""
        kwh = values * (unit.kilo * seconds / HOUR if unit.is_power else unit.kilo)
        absent = np.isnan(kwh) | (quality == ABSENT)
        kwh[absent] = 0
        wrong = (kwh < 0) | (kwh > limits.MAX_INTERVAL_KWH)
        if wrong.any():
            row = int(np.argmax(wrong))
            what = "negative" if kwh[row] < 0 else f"above {limits.MAX_INTERVAL_KWH:,} kWh"
            problem = f"the reading of {values[row]:g} {unit.name} at {when(starts[row])} is {what}"
            remedy = "Correct it, or describe a column that is negative for export as net."
            raise self.refusal(problem, remedy)
        marked = np.where(absent, ABSENT, quality).astype(np.uint8)
        return np.rint(kwh * MILLION).astype(np.int64), marked


def _belies(direction: Direction, starts: Ints, values: Floats) -> bool:
    """Export rests at night and import does not. "Export" in a name may only mean a download."""
    known = ~np.isnan(values)
    hours = starts[known] % DAY // HOUR
    if len(np.unique(hours)) < 20 or not values[known].any():
        return False
    if direction == "export":
        return bool(np.mean(values[known] == 0) < 0.1)
    return int((np.bincount(hours, values[known])[np.unique(hours)] == 0).sum()) >= 6


def when(seconds: int | np.integer) -> str:
    return time_text(datetime.fromtimestamp(int(seconds), UTC))


def sides(net: Floats) -> list[tuple[Direction, Floats]]:
    """Import and export from readings that are negative for export."""
    return [("import", np.maximum(net, 0)), ("export", np.maximum(-net, 0))]
