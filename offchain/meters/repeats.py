"""Meters whose readings are another's, whatever they are called."""

from collections.abc import Iterator, Sequence
from math import lcm
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from offchain.meters.series import MISSING, Ints, Series
from offchain.tables.findings import quoted

_LEAST_TELLING = 12
_MOST_PROBES = 384
_MOST_COMPARISONS = 2_000_000_000
_SUSPECTS = 3
_MICRO_KWH_IN_WH = 1000
_GOLDEN = (5**0.5 - 1) / 2


class Repeat(NamedTuple):
    """`same` of the `compared` intervals hold the readings of `meter`."""

    meter: str
    same: int
    compared: int

    def __str__(self) -> str:
        counts = f"{self.same:,} of {self.compared:,} readings"
        return f"repeats the meter {quoted(self.meter)} in {counts}"


def find_repeats(series: Sequence[Series], known: Sequence[Series] = ()) -> dict[str, Repeat]:
    """Those of `series` that repeat a `known` or an earlier one. A file's own meters may agree."""
    every, found = [*known, *series], dict[str, Repeat]()
    for own, other in _suspects(every, len(known)):
        if own.meter not in found and (repeat := repeat_of(own, other)):
            found[own.meter] = repeat
    return found


def repeat_of(own: Series, other: Series) -> Repeat | None:
    """Empty flats agree on their standby, so a meter's commonest reading proves nothing."""
    ours, theirs = overlap(own, other)
    same = ours == theirs
    telling = np.zeros(same.shape, bool)
    for row, (mine, others) in enumerate(zip(ours, theirs, strict=True)):
        values, counts = np.unique(mine[mine > 0], return_counts=True)
        usual = [0, values[counts.argmax()] if len(values) else 0]
        telling[row] = ~(np.isin(mine, usual) & np.isin(others, usual))
    agreed = int((same & telling).sum())
    is_whole = ours.any() and same.all() and (own.start, own.end) == (other.start, other.end)
    if is_whole or (agreed >= _LEAST_TELLING and 2 * agreed > telling.sum()):
        return Repeat(other.meter, int(same.all(axis=0).sum()), same.shape[1])
    return None


def overlap(one: Series, other: Series) -> tuple[Ints, Ints]:
    """Each one's Wh where both have readings, with a row for each direction that both show."""
    minutes = lcm(one.minutes, other.minutes)
    start = max(one.start, other.start)
    start += (max(one, other, key=lambda each: each.minutes).start - start) % (minutes * 60)
    count = max((min(one.end, other.end) - start) // (minutes * 60), 0)
    laid = [each.on_windows(start, minutes, count) for each in (one, other)]
    read = ~(laid[0].missing | laid[1].missing)
    ours, theirs = (_wh(np.stack([s.import_micro_kwh, s.export_micro_kwh]))[:, read] for s in laid)
    shown = ours.any(axis=1) & theirs.any(axis=1)
    return ours[shown], theirs[shown]


def _wh(micro_kwh: Ints) -> Ints:
    return (micro_kwh + _MICRO_KWH_IN_WH // 2) // _MICRO_KWH_IN_WH


def _suspects(every: Sequence[Series], first: int) -> Iterator[tuple[Series, Series]]:
    """Pairs that agree at a sample of times, since comparing all in full would take too long."""
    numbers: dict[object, int] = {}
    sources = np.array([numbers.setdefault(s.files or s.meter, len(numbers)) for s in every])
    if len(numbers) < 2 or first == len(every):
        return
    meters = np.array([numbers.setdefault(s.meter, len(numbers)) for s in every])
    start, end = min(s.start for s in every[first:]), max(s.end for s in every[first:])
    count = min(_MOST_PROBES, _MOST_COMPARISONS // len(every) ** 2)
    times = start + ((end - start) * (np.arange(count) * _GOLDEN % 1)).astype(np.int64)
    lengths = {each.minutes for each in every}
    for minutes in sorted(lengths | {lcm(*lengths)}):
        probes = np.stack([_probed(each, times, minutes) for each in every])
        for place in range(max(first, 1), len(every)):
            used = probes[place] > 0
            earlier = probes[:place, used]
            agreed = (earlier == probes[place, used]).sum(axis=1)
            agreed[(sources[:place] == sources[place]) | (meters[:place] == meters[place])] = 0
            likely = np.flatnonzero(4 * agreed > (earlier > 0).sum(axis=1))
            for other in likely[np.argsort(-agreed[likely], kind="stable")[:_SUSPECTS]]:
                yield every[place], every[other]


def _probed(series: Series, times: Ints, minutes: int) -> NDArray[np.int32]:
    """The Wh drawn, then fed in, in the intervals of this length at these times. 0 is unknown."""
    if minutes % series.minutes:
        return np.zeros(2 * len(times), np.int32)
    firsts = (times - times % (minutes * 60) - series.start) // (series.minutes * 60)
    cells = firsts[:, None] + np.arange(minutes // series.minutes)
    inside = cells.clip(0, len(series) - 1)
    read = ((cells == inside) & (series.flags[inside] & MISSING == 0)).all(axis=1)
    energies = series.import_micro_kwh, series.export_micro_kwh
    return np.concatenate([_wh(e[inside].sum(axis=1)) * read for e in energies]).astype(np.int32)
