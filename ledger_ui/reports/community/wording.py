"""Figures and times as the community's report spells them."""

from collections.abc import Iterable
from datetime import UTC, date
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ledger_ui.charts import Colour, Kind, Point, Series
from ledger_ui.reports.parts import Number, real
from offchain.community.bills.bill import CENT, rounded
from offchain.community.pool import Reals
from offchain.community.types import Windows
from offchain.units import MILLION


def cents(millionths: float) -> Number:
    """Rounded as a bill rounds it."""
    return real(rounded(round(millionths), CENT) / 100)


def priced(millionths: float, currency: str) -> str:
    return f"{cents(millionths)} {currency}".rstrip()


def in_unit(label: str, currency: str) -> str:
    return f"{label} ({currency})" if currency else label


def energy_kwh(micro_kwh: int) -> Number:
    return real(micro_kwh / MILLION, 1)


def percent(part: float, whole: float) -> Number | None:
    """A share that is neither none nor all never reads as if it were."""
    if whole <= 0:
        return None
    share = 100 * part / whole
    shown = "under 0.1" if 0 < share < 0.05 else "over 99.9" if 99.95 < share < 100 else ""
    return Number(f"{share:.6f}", f"{shown or format(share, 'z.1f').removesuffix('.0')}%")


def month_name(month: str) -> str:
    return f"{date.fromisoformat(f'{month}-01'):%b %Y}"


def period(windows: Windows) -> str:
    first, last = (f"{d.day} {d:%B %Y}" for d in map(windows.local, (0, windows.count - 1)))
    return f"on {first}" if first == last else f"from {first} to {last}"


def series(
    name: str, xs: Iterable[str], ys: Iterable[float], kind: Kind = "line", colour: Colour = "blue"
) -> Series:
    points = [Point(x, round(float(y), 3)) for x, y in zip(xs, ys, strict=True)]
    return Series(name, points, kind, colour)


class Grouping:
    """Windows gathered by the local month, day or time of day."""

    def __init__(self, labels: list[str], groups: NDArray[np.intp]) -> None:
        self.labels, self._groups = labels, groups

    @classmethod
    def by_time_of_day(cls, windows: Windows, step_seconds: int = 0) -> "Grouping":
        step = max(step_seconds, windows.seconds)
        starts, groups = np.unique(_local(windows) % 86_400 // step * step, return_inverse=True)
        return cls([f"{s // 3600:02}:{s // 60 % 60:02}" for s in starts.tolist()], groups)

    @classmethod
    def by_day(cls, windows: Windows) -> "Grouping":
        days, groups = np.unique(_local(windows) // 86_400, return_inverse=True)
        dates = days.astype("datetime64[D]").tolist()
        year = "" if dates[0].year == dates[-1].year else " %Y"
        return cls([f"{day.day} {day:%b{year}}" for day in dates], groups)

    @classmethod
    def by_month(cls, windows: Windows) -> "Grouping":
        months = dict(windows.months())
        lengths = [rows.stop - rows.start for rows in months.values()]
        return cls(list(map(month_name, months)), np.repeat(np.arange(len(months)), lengths))

    def sums(self, values: Reals | NDArray[np.bool_]) -> Reals:
        return np.asarray(np.bincount(self._groups, values), float)

    def means(self, values: Reals) -> Reals:
        return self.sums(values) / np.bincount(self._groups)

    def highest(self, values: Reals) -> Reals:
        found = np.full(len(self.labels), np.nan)
        np.fmax.at(found, self._groups, values)
        return found


@lru_cache(maxsize=1)
def _local(windows: Windows) -> NDArray[np.int64]:
    """Each window's start in seconds, as the local clock shows it."""
    walls = (windows.local(row).replace(tzinfo=UTC) for row in range(windows.count))
    return np.array([wall.timestamp() for wall in walls], np.int64)
