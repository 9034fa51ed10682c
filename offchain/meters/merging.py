"""From the channels of all files to one series for each meter."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from math import lcm

import numpy as np

from offchain.errors import Fault, InputError
from offchain.meters import limits
from offchain.meters.channels import ABSENT, GUESSED, Channel, when
from offchain.meters.copies import join_copies
from offchain.meters.series import ESTIMATED, MISSING, NO_EXPORT, NO_IMPORT, Flags, Ints, Series
from offchain.meters.stamps import DAY
from offchain.tables.findings import Report, listed, quoted
from offchain.tables.words import loosely, natural_order
from offchain.units import decimal_text


@dataclass(frozen=True)
class _Grid:
    start: int
    step: int
    count: int


@dataclass(frozen=True)
class _Track:
    """One direction on a meter's grid."""

    micro_kwh: Ints
    quality: Flags
    file: str

    @property
    def last(self) -> int:
        return int(np.flatnonzero(self.quality < ABSENT).max(initial=-1))


def merged(channels: list[Channel], report: Report) -> list[Series]:
    """Empties `channels` as it goes, so that no reading is held twice."""
    by_meter: dict[str, list[Channel]] = defaultdict(list)
    while channels:
        channel = channels.pop()
        by_meter[channel.meter].insert(0, channel)
    if len(by_meter) > limits.MAX_METERS:
        raise InputError(f"{len(by_meter):,} meters are past the limit of {limits.MAX_METERS:,}")
    join_copies(by_meter, report)
    _warn_of_lookalikes(by_meter, report)
    grids = {}
    for meter, own in by_meter.items():
        with report.gathering():
            if grid := _grid(own, report):
                grids[meter] = grid
    if (count := sum(grid.count for grid in grids.values())) > limits.MAX_INTERVALS:
        problem = f"{count:,} intervals are past the limit of {limits.MAX_INTERVALS:,}"
        raise InputError(Fault(problem, "Read a shorter period, or fewer meters."))
    found = []
    for meter in sorted(grids, key=natural_order):
        with report.gathering():
            found += _series(by_meter.pop(meter), grids[meter], report)
    return found


def _warn_of_lookalikes(meters: Iterable[str], report: Report) -> None:
    first: dict[str, str] = {}
    for meter in meters:
        if (other := first.setdefault(loosely(meter).rstrip("."), meter)) != meter:
            problem = f"{listed([other, meter])} are taken for two meters"
            report.warn("alike", Fault(problem, "If they are one, spell it one way."))


def _grid(channels: list[Channel], report: Report) -> _Grid | None:
    """Intervals as long as the meter's longest, since a reading cannot be split truthfully."""
    meter, file = quoted(channels[0].meter), channels[0].file
    known = [(c.starts[k], c.seconds[k]) for c in channels if (k := c.quality < ABSENT).any()]
    if not known:
        report.warn("empty", Fault(f"meter {meter} has no readings", file=file))
        return None
    lengths = {int(n) for _, seconds in known for n in np.flatnonzero(np.bincount(seconds // 60))}
    step = 60 * lcm(*lengths)
    if len(lengths) > 1:
        minutes = " and ".join(map(str, sorted(lengths)))
        problem = f"meter {meter} has intervals of {minutes} minutes, so all become {step // 60}"
        report.warn("mixed", Fault(problem, file=file))
    starts, seconds = max(known, key=lambda each: int(each[1].max()))
    anchor = int(starts[np.argmax(seconds)])
    if anchor % 900 or step > max(lengths) * 60:
        anchor -= anchor % (step if step > max(lengths) * 60 else 60)
    first = min(int(starts.min()) for starts, _ in known)
    last = max(int(starts.max()) for starts, _ in known)
    if last - first > limits.MAX_YEARS * 366 * DAY:
        problem = f"meter {meter} runs from {when(first)} to {when(last)}"
        remedy = f"The limit is {limits.MAX_YEARS} years. Is a date wrong?"
        raise InputError(Fault(problem, remedy, file))
    first -= (first - anchor) % step
    return _Grid(first, step, (last - first) // step + 1)


def _series(channels: list[Channel], grid: _Grid, report: Report) -> list[Series]:
    meter, flags, energies = channels[0].meter, np.zeros(grid.count, np.uint8), []
    for direction, absent in (("import", NO_IMPORT), ("export", NO_EXPORT)):
        parts: dict[tuple[str, str], list[Channel]] = defaultdict(list)
        for channel in channels:
            if channel.direction == direction:
                parts[channel.file, channel.part].append(channel)
        if not parts:
            energies.append(np.zeros(grid.count, np.int64))
            continue
        track = _joined([_summed(part, grid) for part in parts.values()], grid, meter, report)
        flags[track.quality == GUESSED] |= ESTIMATED
        flags[track.quality >= ABSENT] |= absent
        energies.append(track.micro_kwh)
    if len({channel.direction for channel in channels}) == 1:
        flags[(flags & MISSING) > 0] = MISSING
    elif lone := int(np.count_nonzero(((flags & MISSING) > 0) & ((flags & MISSING) < MISSING))):
        problem = f"meter {quoted(meter)} has {lone:,} intervals with one direction only"
        report.warn("lone", Fault(problem, "They count as missing.", channels[0].file))
    known = np.flatnonzero((flags & MISSING) < MISSING)
    if not len(known):
        report.warn("empty", Fault(f"meter {quoted(meter)} has no whole interval"))
        return []
    span = slice(known[0], known[-1] + 1)
    start = grid.start + int(known[0]) * grid.step
    layout = ", ".join(dict.fromkeys(channel.layout for channel in channels))
    files = tuple(dict.fromkeys(channel.file for channel in channels))
    drawn, fed = (energy[span] for energy in energies)
    zone = next(filter(None, (channel.zone for channel in channels)), None)
    return [Series(meter, start, grid.step // 60, drawn, fed, flags[span], layout, files, zone)]


def _summed(registers: Iterable[Channel], grid: _Grid) -> _Track:
    """Day and night registers take turns, so one with no row for an interval adds nothing. In
    one that runs beside the others, that is a gap.
    """
    energy, worst = np.zeros(grid.count, np.int64), np.zeros(grid.count, np.uint8)
    covered = np.zeros(grid.count, np.int64)
    rows = []
    for register in registers:
        starts, seconds, micro_kwh, quality = _each_once(register)
        cells, into = np.divmod(starts - grid.start, grid.step)
        fitting = (into + seconds <= grid.step) & (cells >= 0) & (cells < grid.count)
        known = quality < ABSENT
        clash = known & ~fitting
        later = np.flatnonzero(known)
        clash[later[1:]] |= starts[later[1:]] < (starts + seconds)[later[:-1]]
        if clash.any():
            problem = f"the interval at {when(starts[np.argmax(clash)])} overlaps others of meter"
            remedy = "Check its time, and that the files are of one meter and one time zone."
            raise InputError(Fault(f"{problem} {quoted(register.meter)}", remedy, register.file))
        np.add.at(energy, cells[known], micro_kwh[known])
        np.add.at(covered, cells[known], seconds[known])
        rows.append(cells[known])
        worst[cells[quality == GUESSED]] |= GUESSED
        # An empty row at an odd time is a logger's slip, and no interval.
        worst[cells[fitting & ~known & (into % seconds == 0)]] = ABSENT
    for cells in rows if rows[1:] else ():
        if len(cells) and np.mean(covered[cells] > grid.step) > 0.5:
            worst[np.setdiff1d(np.arange(cells[0], cells[-1]), cells)] = ABSENT
    worst[(covered < grid.step) | (worst >= ABSENT)] = ABSENT
    energy[worst == ABSENT] = 0
    return _Track(energy, worst, register.file)


def _each_once(channel: Channel) -> tuple[Ints, Ints, Ints, Flags]:
    """In order of time, with the best of the rows that share a start."""
    starts, seconds = channel.starts, channel.seconds
    energy, quality = channel.micro_kwh, channel.quality
    if (np.diff(starts) > 0).all():
        return starts, seconds, energy, quality
    order = np.lexsort((quality, starts))
    starts, seconds, energy, quality = starts[order], seconds[order], energy[order], quality[order]
    first = np.r_[True, np.diff(starts) > 0]
    best = np.flatnonzero(first)[np.cumsum(first) - 1]
    differs = (energy != energy[best]) | (seconds != seconds[best])
    if (rival := differs & (quality == quality[best]) & (quality < ABSENT)).any():
        row = int(np.argmax(rival))
        problem = (
            f"meter {quoted(channel.meter)} has two readings of {channel.direction} at "
            f"{when(starts[row])}: {decimal_text(int(energy[best[row]]))} and "
            f"{decimal_text(int(energy[row]))} kWh"
        )
        remedy = "Remove the wrong one. If the clocks went back then, check the time zone."
        raise InputError(Fault(problem, remedy, channel.file))
    return starts[first], seconds[first], energy[first], quality[first]


def _joined(tracks: list[_Track], grid: _Grid, meter: str, report: Report) -> _Track:
    """Overlapping downloads. A measurement replaces an estimate, and a later download may correct
    a few readings of an earlier one. Any other disagreement is refused.
    """
    joined, *others = sorted(tracks, key=lambda track: track.last) if tracks[1:] else tracks
    for track in others:
        both = (track.quality == joined.quality) & (track.quality < ABSENT)
        differ = both & (track.micro_kwh != joined.micro_kwh)
        if count := int(differ.sum()):
            first = when(grid.start + int(np.argmax(differ)) * grid.step)
            problem = (
                f"{count:,} readings of meter {quoted(meter)}, the first at {first}, differ from "
                f"those in {listed([joined.file[-60:]])}"
            )
            in_use = both & (track.micro_kwh + joined.micro_kwh > 0)
            if track.last == joined.last or 2 * count > in_use.sum():
                remedy = "Keep the right one, or name the files apart if they are of two meters."
                raise InputError(Fault(problem, remedy, track.file))
            report.warn("overlap", Fault(problem, "This later download is used.", track.file))
        better = track.quality <= joined.quality
        joined = _Track(
            np.where(better, track.micro_kwh, joined.micro_kwh),
            np.minimum(track.quality, joined.quality),
            track.file,
        )
    return joined
