"""Laying the members' meters on one grid of windows."""

from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta, tzinfo
from math import lcm

import numpy as np
from numpy.typing import NDArray

from offchain.community.pool import Reals
from offchain.community.types import Member, Reading, Windows, midnight, next_month
from offchain.errors import Fault, InputError
from offchain.meters.series import Series
from offchain.tables.findings import Report, listed
from offchain.tables.settings import Settings
from offchain.units import MILLION

MAX_READINGS = 50_000_000


def choose_windows(series: Sequence[Series], members: int, settings: Settings) -> Windows:
    """The windows of the coarsest meter, over the period asked for or else over all readings."""
    zone = settings.values.get("timezone", UTC)
    local = {str(each.zone) for each in series if each.zone} - {"UTC"}
    if local and "timezone" not in settings.values:
        problem = f"days and months are in UTC, and the meters in {listed(sorted(local))}"
        settings.report.warn(
            "zone", Fault(problem, "Give --timezone, or set it in community.toml.")
        )
    minutes = settings.values.get("window_minutes") or lcm(*{each.minutes for each in series})
    if min(each.minutes for each in series) < minutes and "window_minutes" not in settings.values:
        coarse = listed((each.meter for each in series if each.minutes == minutes), 3)
        problem = f"energy is shared in windows of {minutes} minutes, to suit {coarse or 'all'}"
        remedy = "For shorter ones, set window_minutes in community.toml."
        settings.report.warn("interval", Fault(problem, remedy))
    start, end = _period(series, settings.values.get("first"), settings.values.get("last"), zone)
    seconds = minutes * 60
    start -= (start - max(series, key=lambda each: each.minutes).start) % seconds
    count = -((start - end) // seconds)
    if first := settings.values.get("first"):
        # A window that begins before midnight belongs to the day before.
        early = Windows(start, seconds, count, zone).before(first)
        start, count = start + early * seconds, count - early
    if count * members > MAX_READINGS:
        problem = f"{members:,} members in {count:,} windows are past the limit"
        remedy = "Take a shorter period with --from and --to."
        raise InputError(Fault(f"{problem} of {MAX_READINGS:,} readings", remedy))
    return Windows(start, seconds, count, zone)


def _period(
    series: Sequence[Series], first: date | None, last: date | None, zone: tzinfo
) -> tuple[int, int]:
    """A period may reach past the readings to the ends of their months, which are then missing."""
    start, end = min(each.start for each in series), max(each.end for each in series)
    opens, closes = (datetime.fromtimestamp(moment, zone).date() for moment in (start, end - 1))
    if first and last and last < first:
        raise InputError(Fault(f"the period from {first} to {last} ends before it begins"))
    if (first and first > closes) or (last and last < opens):
        raise InputError(Fault("no reading is in that period", f"They span {opens} to {closes}."))
    return (
        midnight(max(first, opens.replace(day=1)), zone) if first else start,
        midnight(min(last + timedelta(days=1), next_month(closes)), zone) if last else end,
    )


def lay_out(
    owned: Sequence[tuple[Member, Sequence[Series]]], windows: Windows, report: Report
) -> tuple[Reals, Reals, NDArray[np.uint8]]:
    """The kWh drawn, the kWh fed in, and what is known of each."""
    shape = windows.count, len(owned)
    drawn, fed = np.zeros(shape, order="F"), np.zeros(shape, order="F")
    readings = np.zeros(shape, np.uint8, order="F")
    for column, (member, meters) in enumerate(owned):
        known = readings[:, column]
        known[:] = Reading.MEASURED if meters or member.battery else Reading.MISSING
        for meter in meters:
            laid = meter.on_windows(windows.start, windows.seconds // 60, windows.count)
            drawn[:, column] += laid.import_micro_kwh
            fed[:, column] += laid.export_micro_kwh
            known[laid.estimated & (known == Reading.MEASURED)] = Reading.ESTIMATED
            known[laid.missing & ~_replaced(meter, meters, windows)] = Reading.MISSING
        if member.joined:
            known[: windows.before(member.joined)] = Reading.ABSENT
        if member.left:
            known[windows.before(member.left + timedelta(days=1)) :] = Reading.ABSENT
    for energy in (drawn, fed):
        energy[readings >= Reading.MISSING] = 0
        energy /= MILLION
    _warn_of_gaps([member for member, _ in owned], readings, report)
    return drawn, fed, readings


def _replaced(meter: Series, meters: Sequence[Series], windows: Windows) -> NDArray[np.bool_]:
    """The windows of the meters that came before or after this one, where it is not missed."""
    covered = np.zeros(windows.count, bool)
    for other in meters:
        if other.end <= meter.start or other.start >= meter.end:
            times = windows.times
            covered |= (times >= other.start) & (times + windows.seconds <= other.end)
    return covered


def _warn_of_gaps(members: Sequence[Member], readings: NDArray[np.uint8], report: Report) -> None:
    missing = (readings == Reading.MISSING).sum(axis=0)
    if not (readings < Reading.MISSING).any():
        remedy = "Check --from and --to, and the days on which members joined and left."
        raise InputError(Fault("no member has a reading in the period", remedy))
    if missing.any():
        worst = (members[at].name for at in np.argsort(-missing, kind="stable") if missing[at])
        part = missing.sum() / (readings != Reading.ABSENT).sum()
        problem = f"readings are missing ({missing.sum():,}, or {part:.1%}) for {listed(worst, 3)}"
        report.warn("missing", Fault(problem, "A member takes no part in a window that it misses."))
