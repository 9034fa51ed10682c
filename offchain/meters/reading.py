"""From files to one series for each meter."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import tzinfo
from pathlib import Path, PurePath

from offchain.errors import Fault, InputError
from offchain.meters import limits
from offchain.meters.channels import Channel, Context, NotElectricityError
from offchain.meters.descriptions import Layout, known_layouts
from offchain.meters.eda import is_eda, read_eda
from offchain.meters.green_button import read_green_button
from offchain.meters.matching import Match, find_layout, lacking
from offchain.meters.merging import merged
from offchain.meters.nem12 import is_nem12, read_nem12
from offchain.meters.prices import price_layout
from offchain.meters.repeats import find_repeats
from offchain.meters.series import Series
from offchain.meters.sources import Source, files_of, sources_of
from offchain.meters.table_files import Top, tops_of
from offchain.meters.tabular import read_columns
from offchain.meters.unknown import guessed
from offchain.meters.vocabulary import (
    EXPORT,
    GENERATION,
    IMPORT,
    OTHER_ENERGY,
    Direction,
    word_set,
    words,
)
from offchain.tables.files import roughly_decoded
from offchain.tables.findings import Report, listed, quoted

# Called after each file with its name, its layout and what else was understood of it.
OnFile = Callable[[str, str, list[str]], object]

_ELECTRIC = word_set("electric electricity elektriciteit electricite strom stroom")
# These layouts are the same for gas, so only a file's name can tell.
_ANY_FUEL = ("octopus", "linz_netz", "netz_ooe", "e_control", "by_headers")
_MOST_NOTE_BYTES = 20_000
_TIME_OF_DAY = re.compile(r"(?<![\d:])(?!00:00)\d\d?:\d\d")
_READING = re.compile(r"\d:\d\d|\d\W{0,3}[,;|\t]\W{0,3}\d|^\s*<")


def read_meters(
    paths: Iterable[Path],
    report: Report,
    timezone: tzinfo | None = None,
    layouts: Sequence[Layout] = (),
    directions: Mapping[str, Direction] | None = None,
    on_file: OnFile | None = None,
    warns_of_repeats: bool = True,
) -> list[Series]:
    """Read files, folders and archives. Faults are raised together, and warnings go to `report`.

    `timezone` is that of times with no offset. `layouts` are tried before the known ones.
    `directions` is for files that do not say, by meter, by file name, or for all as `*`.
    """
    channels: list[Channel] = []
    skipped: list[Fault] = []
    paths, rows = list(paths), 0
    for path in files_of(paths, report):
        with report.gathering():
            for source in sources_of(path, report):
                context = Context(source.file, report, timezone, directions or {})
                with report.gathering():
                    found = _unless_other(source, layouts, context, skipped)
                    channels += found
                    rows += sum(len(channel.starts) for channel in found)
                    if found and on_file:
                        on_file(source.file, found[0].layout, list(context.understood))
                    del found
                if rows > 4 * limits.MAX_INTERVALS:
                    raise context.refusal("the files are past the limits", "Read fewer at a time.")
    report.raise_faults()
    series = merged(channels, report)
    report.raise_faults()
    if not series:
        names = ", ".join(map(str, paths[:3]))
        raise InputError(*skipped or [Fault("there are no readings", "Add meter exports.", names)])
    for fault in skipped:
        report.warn("skipped", Fault(fault.problem, "It is left out.", fault.file))
    if warns_of_repeats:
        _warn_of_repeats(series, report)
    return series


def _warn_of_repeats(series: Sequence[Series], report: Report) -> None:
    """Both are kept, since a study may well give many homes one profile."""
    files = {each.meter: each.files[0] for each in series}
    for meter, repeat in find_repeats(series).items():
        remedy = "Both are counted. If they are one meter, remove one of the files."
        report.warn("repeat", Fault(f"{files[meter]}: meter {quoted(meter)} {repeat}", remedy))


def _unless_other(
    source: Source, layouts: Sequence[Layout], context: Context, skipped: list[Fault]
) -> list[Channel]:
    """A pile of downloads may well hold the gas meter's too."""
    try:
        return _channels(source, layouts, context)
    except NotElectricityError as error:
        skipped += error.faults
        return []


def _channels(source: Source, layouts: Sequence[Layout], context: Context) -> list[Channel]:
    if price_layout(source):
        raise context.not_electricity("day-ahead prices")
    if _is_note(source):
        raise context.not_electricity("a note")
    opening = roughly_decoded(source.head()[:400]).lstrip()
    if opening.startswith("<"):
        return read_green_button(source.xml(), context)
    if opening.startswith("{"):
        remedy = "Download the readings as CSV."
        raise context.refusal("this JSON is in no known layout of readings or prices", remedy)
    tops = tops_of(source)
    channels: list[Channel] = []
    passed_over = []
    for top in tops:
        channels += (read := _known(top, layouts, context))
        if not read and _has_intervals(top):
            passed_over.append(top.sheet.title)
        if channels and top.sheet.separator:
            break
    if channels:
        for title in passed_over:
            context.warn("left out", f"the sheet {quoted(title)} has times, and is not read")
        return channels
    try:
        found, columns = guessed(tops, context)
    except InputError as error:
        misfits = (
            f"layout {quoted(own.name)} wants {listed(lacking(tops, own))}" for own in layouts
        )
        notes = (Fault(f"{text}, which is not there", file=source.file) for text in misfits)
        raise InputError(*notes, *error.faults) from error
    _check_name(found, context)
    for role in ("import", "export", "value"):
        for column in found.roles(columns).get(role, ()):
            context.note(f"{role} from {column.name!r}")
    return read_columns(found.roles(columns), found.layout, found.top.sheet, context)


def _has_intervals(top: Top) -> bool:
    """Whether a workbook's sheet has many rows with a time of day. An EDA report's log has too."""
    timed = (any(map(_TIME_OF_DAY.search, row)) for row in top.rows)
    return bool(top.sheet.title) and "log" not in words(top.sheet.title) and sum(timed) >= 20


def _is_note(source: Source) -> bool:
    """A short text in which no line has a time of day, or numbers side by side."""
    if not source.file.lower().endswith(".txt") or source.size > _MOST_NOTE_BYTES:
        return False
    lines = roughly_decoded(source.head()).splitlines()
    return not any(map(_READING.search, lines))


def _known(top: Top, layouts: Sequence[Layout], context: Context) -> list[Channel]:
    found = find_layout(top, layouts)
    if not found:
        if is_nem12(top):
            return read_nem12(top, context)
        if is_eda(top):
            return read_eda(top, context)
        found = find_layout(top, known_layouts())
        if not found or _is_lookalike(found):
            return []
        _check_name(found, context)
    roles = found.roles(top.columns(found.header, context.report))
    return read_columns(roles, found.layout, top.sheet, context)


def _is_lookalike(found: Match) -> bool:
    """Some layouts have such common headers that another's table may fit them by chance."""
    name, places = found.layout.name, found.places
    if name == "octopus" and places["value"] != [0]:
        return True
    if "value" in places and name in _ANY_FUEL:
        return found.leaves_out(IMPORT | EXPORT | GENERATION)
    if "export" in places:
        return "net" in places
    return found.leaves_out(EXPORT)


def _check_name(found: Match, context: Context) -> None:
    said = set(words(PurePath(context.file).stem)) | set(words(found.top.sheet.title))
    other = said & OTHER_ENERGY
    if found.layout.name in _ANY_FUEL and other and not said & _ELECTRIC:
        raise context.not_electricity(f"{min(other)}, by its name")
