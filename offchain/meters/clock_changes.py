"""From the time on the wall to UTC, through the hour that is skipped and the one that repeats."""

from collections import Counter
from datetime import datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from offchain.meters.series import Ints, Mask
from offchain.meters.stamps import DAY, HOUR, NO_OFFSET

_EPOCH = datetime(1970, 1, 1)


class Placed(NamedTuple):
    """`skipped` marks times that never were. `twin` is the second meaning of a time that should
    have come twice but came once, and otherwise equals `times`.
    """

    times: Ints
    skipped: Mask
    twin: Ints


def _offset(wall: int, zone: tzinfo, fold: int = 0) -> int:
    moment = (_EPOCH + timedelta(seconds=wall)).replace(tzinfo=zone, fold=fold)
    return int((moment.utcoffset() or timedelta()).total_seconds())


def meanings(walls: Ints, offsets: Ints, zone: tzinfo) -> tuple[Ints, Ints]:
    """Each time in UTC by the offset before a change of the clocks, and by the one after.

    The first is earlier in a repeated hour and later in a skipped one. Otherwise they are equal.
    """
    local = np.flatnonzero(offsets == NO_OFFSET)
    before = walls - offsets
    if not len(local):
        return before, before
    days, day_of = np.unique(walls[local] // DAY, return_inverse=True)
    edges = np.array(
        [[_offset(day * DAY + shift, zone) for shift in (-1, DAY + HOUR)] for day in days.tolist()]
    )
    before[local] = walls[local] - edges[day_of, 0]
    after = before.copy()
    for row in local[(edges[:, 0] != edges[:, 1])[day_of]].tolist():
        wall = int(walls[row])
        before[row], after[row] = (wall - _offset(wall, zone, fold) for fold in (0, 1))
    return before, after


def place(walls: Ints, offsets: Ints, zone: tzinfo, are_ends: bool = False) -> Placed:
    """The times of one register's rows, which must be in the order that they were recorded."""
    early, late = meanings(walls, offsets, zone)
    skipped = early > late
    keeps = np.zeros(len(walls), np.int8)
    if are_ends and late is not early:
        # Where the clocks jump, some write an interval's end by the old time and some by the new.
        own_early, own_late = (each + 1 for each in meanings(walls - 1, offsets, zone))
        by_old, by_new = skipped & (own_early == own_late), ~skipped & (own_early > own_late)
        skipped = (skipped & ~by_old) | (by_new & np.isin(early, early[by_old]))
        keeps[(early < late) & (own_early == own_late)] = -1
        keeps[(early == late) & (own_early < own_late)] = 1
        early = np.where(keeps > 0, own_early, early)
    repeated = np.flatnonzero(early < late)
    if not len(repeated):
        return Placed(early, skipped, early)
    times, twin = early.copy(), early.copy()
    nights = (early[repeated] + DAY // 2) // (30 * DAY)
    for night in np.unique(nights):
        rows = repeated[nights == night]
        second = np.array(_second_time(walls[rows].tolist(), keeps[rows].tolist()))
        times[rows] = twin[rows] = np.where(second, late[rows], early[rows])
        if (np.diff(walls[rows]) > 0).all():
            twin[rows] = np.where(keeps[rows] == 0, late[rows], times[rows])
    return Placed(times, skipped, twin)


def _second_time(walls: list[int], keeps: list[int]) -> list[bool]:
    """Which rows of a repeated hour are its second pass, whether in turn or interleaved.

    A time that comes once is the first if `keeps` is -1, the second if 1, and otherwise the
    second if the clock has already stepped back.
    """
    counts, seen = Counter(walls), Counter[int]()
    stepped_back, second = False, []
    for row, wall in enumerate(walls):
        stepped_back = stepped_back or (row > 0 and wall <= walls[row - 1])
        if counts[wall] > 1:
            second.append(seen[wall] % 2 == 1)
        else:
            second.append(keeps[row] > 0 if keeps[row] else stepped_back)
        seen[wall] += 1
    return second


def counted_hours(days: Ints, seconds: Ints, zone: tzinfo) -> Ints:
    """Offsets for end stamps that count the hours since midnight, as 1 to 23 or 1 to 25.

    Days on which the stamps follow the clock instead are left without one.
    """
    offsets = np.full(len(days), NO_OFFSET)
    for day in np.unique(days).tolist():
        morning, night = _offset(day, zone), _offset(day + DAY, zone)
        if morning != night:
            rows = days == day
            hours = np.unique(seconds[rows])
            whole = hours[-1] == DAY + morning - night
            if whole and (morning > night or (np.diff(hours) <= HOUR).all()):
                offsets[rows] = morning
    return offsets
