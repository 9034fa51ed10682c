"""Meter exports on their way in: read, shown to the organiser, and only then kept."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock

from offchain.community.types import Member
from offchain.errors import InputError
from offchain.meters.descriptions import read_layouts
from offchain.meters.reading import OnFile, read_meters
from offchain.meters.series import Series
from offchain.pilot.books import Books
from offchain.pilot.roll import write_roll
from offchain.pilot.setup import Setup
from offchain.tables.findings import Report, quoted
from offchain.units import MILLION


class Understood(NamedTuple):
    """A meter in the exports. `replaces` counts the kept readings that it would change."""

    series: Series
    member: str | None
    replaces: int

    def summary(self) -> dict[str, Any]:
        series = self.series
        return {
            "meter": series.meter,
            "member": self.member,
            "minutes": series.minutes,
            "intervals": int((~series.missing).sum()),
            "missing": int(series.missing.sum()),
            "replaces": self.replaces,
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
    return read_meters(paths, report, values.get("timezone"), layouts, setup.directions, on_file)


def preview(books: Books, paths: Sequence[Path]) -> Preview:
    report, files = Report(), list[tuple[str, str, list[str]]]()
    series = read_exports(paths, books.checked_setup(), report, lambda *file: files.append(file))
    members = books.members([each.meter for each in series])
    owners = {meter: member.name for member in members for meter in member.meters}
    meters = [Understood(s, owners.get(s.meter), books.readings.changed_by(s)) for s in series]
    return Preview(meters, files, report.warnings)


def keep(books: Books, seen: Preview, owners: Mapping[str, str]) -> None:
    """Keep the readings. `owners` names the member of meters that have none yet."""
    books.readings.add(each.series for each in seen.meters)
    for meter, name in owners.items():
        edit_member(books, name, more_meters=[meter])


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
