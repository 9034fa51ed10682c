"""Meter exports on their way in: read, shown to the organiser, and only then kept."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from filelock import FileLock

from offchain.community.types import Member
from offchain.errors import Fault, InputError
from offchain.meters.copies import copy_warning, unmarked
from offchain.meters.descriptions import read_layouts
from offchain.meters.reading import OnFile, read_meters
from offchain.meters.repeats import Repeat, find_repeats, overlap, repeat_of
from offchain.meters.series import MISSING, Series
from offchain.pilot.books import Books
from offchain.pilot.roll import write_roll
from offchain.pilot.setup import Setup
from offchain.tables.findings import Report, quoted
from offchain.tables.words import natural_order
from offchain.units import MILLION

# For readings that repeat another meter's: leave them out, add them to that meter, or keep both.
Choice = Literal["skip", "join", "keep"]


class Understood(NamedTuple):
    """A meter in the exports. `replaces` counts the kept readings that it would change."""

    series: Series
    member: str | None
    replaces: int
    repeats: Repeat | None = None

    def summary(self) -> dict[str, Any]:
        series = self.series
        return {
            "meter": series.meter,
            "member": self.member,
            "minutes": series.minutes,
            "intervals": int((~series.missing).sum()),
            "missing": int(series.missing.sum()),
            "replaces": self.replaces,
            "repeats": self.repeats.meter if self.repeats else None,
            "import_kwh": int(series.import_micro_kwh.sum()) / MILLION,
            "export_kwh": int(series.export_micro_kwh.sum()) / MILLION,
        }


class Preview(NamedTuple):
    """`files` has each file's name, its layout, and what was taken of its columns."""

    meters: list[Understood]
    files: list[tuple[str, str, list[str]]]
    warnings: tuple[str, ...]


def read_exports(
    paths: Sequence[Path], setup: Setup, report: Report, on_file: OnFile | None = None
) -> list[Series]:
    values = setup.settings.values
    layouts = read_layouts(values.get("layouts", {}), setup.settings.file)
    zone, is_previewed = values.get("timezone"), on_file is not None  # That finds repeats itself.
    return read_meters(paths, report, zone, layouts, setup.directions, on_file, not is_previewed)


def preview(books: Books, paths: Sequence[Path]) -> Preview:
    report, files = Report(), list[tuple[str, str, list[str]]]()
    read = read_exports(paths, books.checked_setup(), report, lambda *file: files.append(file))
    series = [_under_kept_name(books, each, report) for each in read]
    members = books.members([each.meter for each in series])
    owners = {meter: member.name for member in members for meter in member.meters}
    repeats = _repeats(books, sorted(series, key=lambda each: each.meter not in owners))
    meters = [
        Understood(s, owners.get(s.meter), books.readings.changed_by(s), repeats.get(s.meter))
        for s in series
    ]
    return Preview(meters, files, report.warnings)


def _under_kept_name(books: Books, series: Series, report: Report) -> Series:
    """`anna (1).csv` joins the kept `anna`, as it would join `anna.csv` beside it."""
    first = unmarked(series.meter, series.files[0])
    if series.meter in books.meters() or (kept := books.readings.get(first)) is None:
        return series
    ours, theirs = overlap(series, kept)
    is_joined = bool(2 * (ours != theirs).sum() <= (ours + theirs > 0).sum())
    report.warn("copy", copy_warning(first, is_joined, series.files[0]))
    return replace(series, meter=first) if is_joined else series


def _repeats(books: Books, series: Sequence[Series]) -> dict[str, Repeat]:
    """Against the readings as they would then stand, so that swapped files can be put right."""
    start, end = min(each.start for each in series), max(each.end for each in series)
    new, known, doubted = {each.meter: each for each in series}, [], list(series)
    for meter in books.meters().values():
        if meter.end <= start or meter.start >= end or not (kept := books.readings.get(meter.name)):
            continue
        if own := new.get(meter.name):
            if repeat_of(own, kept):  # What was kept under this name vouches for it.
                doubted.remove(own)
                known.append(own)
            stays = own.on_windows(kept.start, kept.minutes, len(kept)).missing
            kept = replace(kept, flags=np.where(stays, kept.flags, np.uint8(MISSING)))
        known.append(kept)
    return find_repeats(doubted, known)


def decided(books: Books, seen: Preview, choices: Mapping[str, Choice]) -> list[Understood]:
    """The meters to keep, once each that repeats another has a choice."""
    if unsure := [e for e in seen.meters if e.repeats and e.series.meter not in choices]:
        remedy = (
            "Nothing was kept. Give --repeats skip to leave such readings out, join to add them to "
            "the meter that they repeat, or keep if the meters are two."
        )
        faults = (
            Fault(f"meter {quoted(e.series.meter)} {e.repeats}", file=e.series.files[0])
            for e in unsure
        )
        raise InputError(*faults, remedy)
    owners = {meter: member.name for member in books.members() for meter in member.meters}
    owners |= {each.series.meter: each.member for each in seen.meters if each.member}
    found, moved = [], dict[str, str]()
    for each in sorted(seen.meters, key=lambda each: (bool(each.repeats), not each.member)):
        if not each.repeats or choices[each.series.meter] == "keep":
            found.append(each)
        elif choices[each.series.meter] == "join":
            meter = moved[each.series.meter] = moved.get(each.repeats.meter, each.repeats.meter)
            series = replace(each.series, meter=meter)
            found.append(Understood(series, owners.get(meter), books.readings.changed_by(series)))
    return sorted(found, key=lambda each: natural_order(each.series.meter))


def keep(books: Books, meters: Sequence[Understood], owners: Mapping[str, str]) -> None:
    """Keep the readings. `owners` names the member of meters that have none yet."""
    books.readings.add(each.series for each in meters)
    for meter in dict.fromkeys(each.series.meter for each in meters):
        if meter in owners:
            edit_member(books, owners[meter], more_meters=[meter])


def edit_member(
    books: Books,
    name: str,
    *,
    meters: Sequence[str] | None = None,
    more_meters: Sequence[str] = (),
    **place: str | None,
) -> None:
    """Change a member's meters, `bus`, `phases` or `address` in `members.csv`."""
    with FileLock(books.path / ".members.lock"):
        setup, members = books.checked_setup(), {member.name: member for member in books.members()}
        old = members.get(name, Member(name))
        own = tuple(dict.fromkeys((*(old.meters if meters is None else meters), *more_meters)))
        for meter in set(own) - set(old.meters):
            if set(meter) & set(";,|\n"):
                raise InputError(f"A meter named {quoted(meter)} cannot be listed. Rename it.")
            if holder := next((m for m in members.values() if meter in m.meters), None):
                raise InputError(f"{quoted(meter)} is the meter of {quoted(holder.name)}.")
        changes: dict[str, Any] = {"meters": own, **place}
        listed = {**setup.members, name: setup.place(replace(old, **changes))}
        write_roll(books.path, listed.values(), setup.directions)
        books.checked_setup()
