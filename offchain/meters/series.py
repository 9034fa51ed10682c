"""One meter's readings on an even grid of time. Energy is in whole millionths of a kWh."""

from dataclasses import dataclass, replace
from datetime import tzinfo
from math import gcd

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Flags = NDArray[np.uint8]

NO_IMPORT = 1
NO_EXPORT = 2
MISSING = NO_IMPORT | NO_EXPORT
ESTIMATED = 4


@dataclass(frozen=True, eq=False)
class Series:
    """Interval `n` begins `n * minutes` after `start`, which is in Unix seconds.

    `flags` holds the bits above for each interval. An energy that is missing is stored as 0. A
    direction that the meter never records is 0 and is not missing. `zone` is the supplier's,
    where the layout has one.
    """

    meter: str
    start: int
    minutes: int
    import_micro_kwh: Ints
    export_micro_kwh: Ints
    flags: Flags
    layout: str = "plain"
    files: tuple[str, ...] = ()
    zone: tzinfo | None = None

    def __len__(self) -> int:
        return len(self.flags)

    @property
    def end(self) -> int:
        return self.start + len(self) * self.minutes * 60

    @property
    def times(self) -> Ints:
        return np.arange(self.start, self.end, self.minutes * 60, dtype=np.int64)

    @property
    def missing(self) -> Mask:
        """Where either direction has no reading."""
        return (self.flags & MISSING) > 0

    @property
    def estimated(self) -> Mask:
        return (self.flags & ESTIMATED) > 0

    def on_windows(self, start: int, minutes: int, count: int) -> "Series":
        """The readings in `count` windows from `start`, with no energy in a missing window.

        A window is missing if any part of it is. An interval that spans several windows is
        spread evenly over them, and marked as estimated.
        """
        step = gcd(minutes * 60, self.minutes * 60, start - self.start)
        parts, joined = self.minutes * 60 // step, minutes * 60 // step
        shift = (self.start - start) // step

        def laid(values: NDArray[np.integer], outside: int) -> NDArray[np.integer]:
            cells = np.full(count * joined, outside, values.dtype)
            low, high = max(shift, 0), min(shift + len(values), len(cells))
            if low < high:
                cells[low:high] = values[low - shift : high - shift]
            return cells.reshape(count, joined)

        marks = np.repeat(self.flags | ESTIMATED, parts) if parts > 1 else self.flags
        flags = np.bitwise_or.reduce(laid(marks, MISSING), axis=1).astype(np.uint8)
        gone = (flags & MISSING) > 0
        flags[gone] = MISSING
        drawn, fed = (
            np.where(gone, 0, laid(_spread(energy, parts), 0).sum(axis=1))
            for energy in (self.import_micro_kwh, self.export_micro_kwh)
        )
        return replace(
            self,
            start=start,
            minutes=minutes,
            import_micro_kwh=drawn,
            export_micro_kwh=fed,
            flags=flags,
        )


def _spread(energy: Ints, parts: int) -> Ints:
    if parts == 1:
        return energy
    return np.diff(energy[:, None] * np.arange(parts + 1) // parts).ravel()
