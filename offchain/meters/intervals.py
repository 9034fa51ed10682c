"""How long intervals are where a file gives one stamp for each, and energy from running totals."""

from typing import NamedTuple

import numpy as np

from offchain.meters.columns import Floats
from offchain.meters.series import Ints, Mask
from offchain.meters.stamps import HOUR

QUARTER = 900
# So many equal steps in a row are the meter's own interval, not readings lost by chance.
_LONG_RUN = 12
_EDGE_RUN = 3
_JUMP_KWH = 100


def _runs(steps: Ints) -> tuple[Ints, Ints]:
    """For each step, the length of the run of equal steps that it is in, and the run's number."""
    run = np.cumsum(np.r_[False, steps[1:] != steps[:-1]])
    return np.bincount(run)[run], run


def lengths(times: Ints, are_ends: bool, otherwise: int) -> Ints:
    """Seconds for each stamp. A meter may change its interval, and may lose readings.

    `otherwise` serves where the stamps are too few or too scattered to show an interval.
    """
    steps = np.diff(times)
    if len(steps) >= _EDGE_RUN and steps[0] > 0 and (steps == steps[0]).all():
        return np.broadcast_to(steps[0], len(times))
    distinct, place = np.unique(times, return_inverse=True)
    steps = np.diff(distinct)
    if not len(steps):
        return np.full(len(times), otherwise)
    size, run = _runs(steps)
    at_edge = ((run == 0) | (run == run[-1])) & (size >= _EDGE_RUN)
    sure = np.flatnonzero(((size >= _LONG_RUN) | at_edge) & (steps <= HOUR))
    if not len(sure):
        common = int(np.gcd.reduce(steps)) if len(steps) >= _LONG_RUN else otherwise
        return np.full(len(times), int(steps.min()) if steps.min() > HOUR < common else common)
    following = np.searchsorted(sure, np.arange(len(steps)))
    after = steps[sure[np.minimum(following, len(sure) - 1)]]
    before = steps[sure[np.maximum(following - 1, 0)]]
    own = np.where((steps == before) | (steps == after), steps, np.minimum(before, after))
    own = np.minimum(own, steps)
    each: Ints = np.r_[own[0], own] if are_ends else np.r_[own, own[-1]]
    return each[place]


def exclusive(seconds: Ints) -> Ints:
    """Ends or lengths, where an end may be written as 00:14 or 00:14:59 for a quarter past."""
    seconds = seconds + (seconds % 60 == 59)
    longer: Ints = seconds + 60 * (seconds % 300 == 240)
    return longer


def step_of_totals(times: Ints) -> int:
    """The interval that samples of a running total can support."""
    steps: Ints = np.diff(np.unique(times)).astype(np.int64)
    if not len(steps):
        return QUARTER
    even = steps[(_runs(steps)[0] >= _LONG_RUN) & (steps % 300 == 0) & (steps <= HOUR)]
    if len(even) and HOUR % even.max() == 0:
        return int(even.max())
    usual = int(np.median(steps))
    if (steps == usual).all() and usual % 60 == 0:
        return usual
    return next((step for step in (QUARTER, 2 * QUARTER, HOUR) if usual <= 1.1 * step), usual)


class Rises(NamedTuple):
    """What a total gained in each interval, or NaN. `lost` is what it gained in those."""

    starts: Ints
    values: Floats
    breaks: Ints
    lost: float


def rises(times: Ints, totals: Floats, step: int, kilo: float, held_until: int | None) -> Rises:
    """`times` are in order. With `held_until`, a total is logged only when it changes."""
    totals = _without_dips(totals)
    valid = ~np.isnan(totals)
    if not valid.any():
        return Rises(times[:0], totals[:0], times[:0], 0)
    at, gains = times[valid], np.diff(totals[valid])
    usual = np.median(gains[gains > 0]) if (gains > 0).any() else 0
    broken = (gains < 0) | ((gains > 1000 * usual) & (gains * kilo > _JUMP_KWH))
    if held_until is not None:
        # A daily counter logs its return to zero, so nothing is lost by it.
        broken &= totals[valid][1:] != 0
    level = np.r_[0, np.cumsum(np.where(broken, 0, np.maximum(gains, 0)))]
    slack = min(int(np.median(np.diff(at))) // 30, 60) if len(at) > 1 else 0
    first, last = (times[0], times[-1]) if held_until is None else (at[0], held_until)
    edges = np.arange(-((slack - int(first)) // step) * step, int(last) + slack + 1, step)
    if held_until is None:
        heights, blind = _sampled(at, level, edges, step, slack)
    else:
        heights, blind = _held(times, valid, level, edges, step, slack)
    gained = np.diff(heights)
    for begin, end in zip(at[:-1][broken], at[1:][broken], strict=True):
        _cover(blind, edges, end - 1 if held_until else begin, end)
    return Rises(edges[:-1], np.where(blind, np.nan, gained), at[1:][broken], gained[blind].sum())


def _without_dips(totals: Floats) -> Floats:
    """A logger that starts up may report 0 before it reports the true total again."""
    rows = np.flatnonzero(~np.isnan(totals))
    if not len(rows):
        return totals
    changes = np.r_[True, np.diff(totals[rows]) != 0]
    levels = totals[rows][changes]
    dips = np.zeros(len(levels), bool)
    dips[1:-1] = (levels[1:-1] < levels[:-2]) & (levels[2:] >= levels[:-2])
    cleaned = totals.copy()
    cleaned[rows[dips[np.cumsum(changes) - 1]]] = np.nan
    return cleaned


def _cover(blind: Mask, edges: Ints, begin: int, end: int) -> None:
    first = max(int(np.searchsorted(edges, begin, "right")) - 1, 0)
    blind[first : np.searchsorted(edges, end)] = True


def _sampled(at: Ints, level: Floats, edges: Ints, step: int, slack: int) -> tuple[Floats, Mask]:
    blind = (edges[:-1] < at[0] - slack) | (edges[1:] > at[-1] + slack)
    for row in np.flatnonzero(np.diff(at) > 1.5 * step):
        _cover(blind, edges, at[row] + slack, at[row + 1] - slack)
    return np.interp(edges, at, level), blind


def _held(
    times: Ints, valid: Mask, level: Floats, edges: Ints, step: int, slack: int
) -> tuple[Floats, Mask]:
    at = times[valid]
    blind = np.zeros(max(len(edges) - 1, 0), bool)
    for down in times[1:][valid[:-1] & ~valid[1:]]:
        back = np.searchsorted(at, down)
        up = at[back] if back < len(at) else down + len(edges) * step + step
        if up - down > step // 3:
            _cover(blind, edges, down - 1, up - slack)
    return level[np.maximum(np.searchsorted(at, edges + slack, "right") - 1, 0)], blind
