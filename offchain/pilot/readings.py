"""The readings that a pilot has been given: a file for each meter, where newer replace older."""

import io
from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import gcd
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
from filelock import FileLock

from offchain.community.bills.record import write_whole
from offchain.errors import Fault, InputError, PeerwattError
from offchain.meters.limits import MAX_INTERVALS
from offchain.meters.series import Series
from offchain.parties.file_names import file_stem
from offchain.tables.findings import quoted

FOLDER = "readings"
_ARRAYS = "import_micro_kwh", "export_micro_kwh", "flags"


@dataclass(frozen=True)
class Readings:
    folder: Path

    def files(self) -> list[Path]:
        return sorted(self.folder.glob("*.npz"))

    def get(self, meter: str) -> Series | None:
        return load(self._path(meter)) if self._path(meter).exists() else None

    def add(self, series: Iterable[Series]) -> None:
        """Adding the same again changes nothing, so a run that was cut short can be repeated."""
        self.folder.mkdir(mode=0o700, exist_ok=True)
        with FileLock(self.folder / ".lock"):
            for each in series:
                old, data = self.get(each.meter), io.BytesIO()
                new = overlaid(old, each) if old else each
                arrays = {name: getattr(new, name) for name in _ARRAYS}
                name = np.frombuffer(new.meter.encode(), np.uint8)
                np.savez(data, meter=name, grid=[new.start, new.minutes], **arrays)
                write_whole(self._path(each.meter), data.getvalue())

    def changed_by(self, series: Series) -> int:
        """How many of the readings that are kept this one would replace with other values."""
        if (old := self.get(series.meter)) is None:
            return 0
        new = overlaid(old, series).on_windows(old.start, old.minutes, len(old))
        differs = new.import_micro_kwh != old.import_micro_kwh
        return int(
            ((differs | (new.export_micro_kwh != old.export_micro_kwh)) & ~old.missing).sum()
        )

    def _path(self, meter: str) -> Path:
        return self.folder / f"{file_stem(meter)}.npz"


def load(path: Path) -> Series:
    try:
        with np.load(path) as stored:
            start, minutes = stored["grid"].tolist()
            meter = stored["meter"].tobytes().decode()
            return Series(meter, start, minutes, *(stored[name] for name in _ARRAYS))
    except (OSError, ValueError, KeyError, EOFError, BadZipFile) as error:
        remedy = "Restore it from a backup, or delete it and upload that meter's exports again."
        raise PeerwattError(f"{path} is damaged. {remedy}") from error


def overlaid(old: Series, new: Series) -> Series:
    """A direction that the new export never shows, as when each has its own file, is kept."""
    start, end = min(old.start, new.start), max(old.end, new.end)
    minutes = gcd(old.minutes, new.minutes, (old.start - new.start) // 60)
    if (count := -((start - end) // (minutes * 60))) > MAX_INTERVALS:
        problem = f"the readings of {quoted(new.meter)} are too far from those that are kept"
        raise InputError(Fault(problem, "Check their dates."))
    under, over = (each.on_windows(start, minutes, count) for each in (old, new))
    merged = replace(over, flags=np.where(over.missing, under.flags, over.flags))
    for name in _ARRAYS[:2]:
        kept = over.missing | (not getattr(new, name).any())
        merged = replace(
            merged, **{name: np.where(kept, getattr(under, name), getattr(over, name))}
        )
    return merged
