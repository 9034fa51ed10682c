"""Which columns of an unknown table hold the time, and what that time marks."""

import re
from collections import defaultdict
from datetime import UTC, datetime

import numpy as np

from offchain.meters.channels import Context
from offchain.meters.columns import Column
from offchain.meters.stamps import DAY, HOUR, NO_OFFSET, RANGE, read_stamps
from offchain.meters.unknown.draft import Draft
from offchain.meters.vocabulary import (
    unit_in,
    word_set,
    words,
)
from offchain.tables.findings import quoted
from offchain.tables.times import Clock

DATE = re.compile(
    r"\d{4}[-/.]\d\d?[-/.]\d|\d[-/.]\d\d?[-/.]\d\d|\d[- ][A-Za-z]{3,9}[- ]\d\d"
    r"|[a-z]{2} \d\d?, \d{4}|^(19|20)\d\d[01]\d[0-3]\d(T|$)|^1[2-9]\d{8}(000)?$"
)
_TIME = re.compile(r"\d:\d\d|\dT\d{4}|^1\d{9}")
ZONE_HINT = "such as Europe/Berlin, or UTC+1 for a clock that ignores summer time"
_OFFSET = re.compile(r"(?i):\d\d(\.\d+)? ?(z|utc|gmt|[+-]\d\d(:?\d\d)?)$|^\d{10,13}$")
_FIXED_ZONES = word_set("utc gmt standard normalzeit winterzeit normaltid nem aest")
_STARTS = word_set("start starting starts from begin beginn beginning von ab van debut inicio fra")
_ENDS = word_set("end ending ends until to ende bis tot fin til")


def _sample(column: Column) -> str:
    """A text with a time of day if there is one, as spreadsheets leave it out at midnight."""
    texts = [text[:80] for text in column.texts[:5] if text] or [""]
    return next((text for text in texts if _TIME.search(text)), texts[0])


def is_stamp(column: Column) -> bool:
    text = _sample(column)
    return bool(DATE.search(text) or _TIME.search(text)) and not unit_in(column.name)


def choose_times(stamps: list[Column], totals: bool, draft: Draft, context: Context) -> None:
    sides: dict[str, list[Column]] = defaultdict(list)
    for column in stamps:
        said = set(words(column.name))
        side = "start" if said & _STARTS else "end" if said & _ENDS else ""
        sides["range" if RANGE.search(_sample(column)) else side].append(column)
    days = [c for c in sides[""] if DATE.search(_sample(c)) and not _has_times(c)]
    named = {side: found for side in sides if (found := _stamp(sides[side], days))}
    if "range" in named:
        named = {"start": named["range"], "end": named["range"]}
    if len(named) > 1:
        named.pop("", None)
    if not named:
        draft.doubt("the time of each reading", "start", "a column, or [date, time]; or use end")
        return
    first = next(iter(named.values()))
    _heed_zone(first[-1], draft)
    if totals:
        named = {"time": named.get("end", first)}
    elif "" in named:
        side = _side(first, draft, context)
        named = {side or "start": first}
        if not side:
            problem = f"whether {quoted(first[-1].name)} is the start or the end of an interval"
            draft.doubt(problem, "start", "or end, if the time is when the interval ends")
    draft.keys |= {side: [column.name for column in found] for side, found in named.items()}


def _heed_zone(column: Column, draft: Draft) -> None:
    """A header that names a zone goes before the community's, which may have summer time."""
    said, named = set(words(column.name)), Clock(is_guess=True).fitted((), column.name)
    if not named.is_guess:
        draft.keys["timezone"] = str(named.zone)
    elif said & {"utc", "gmt"} and not re.search(r"[+-] ?\d", column.name):
        draft.keys["timezone"] = "UTC"
    elif said & _FIXED_ZONES and not has_offset(column):
        draft.doubt(f"the time zone of {quoted(column.name)}", "timezone", ZONE_HINT)


def has_offset(column: Column) -> bool:
    return bool(_OFFSET.search(_sample(column))) and not RANGE.search(_sample(column))


def _has_times(column: Column) -> bool:
    return any(_TIME.search(text) and not text.endswith("T00:00:00") for text in column.texts[:5])


def _stamp(columns: list[Column], days: list[Column]) -> list[Column]:
    """One column of dates with times, or one of dates and one of times."""
    whole = [c for c in columns if DATE.search(_sample(c)) and _has_times(c)]
    clocks = [column for column in columns if not DATE.search(_sample(column))]
    dates = [c for c in columns if DATE.search(_sample(c)) and not _has_times(c)] or days
    if len(whole) > 1:
        whole = [c for c in whole if "utc" in words(c.name) or _sample(c).endswith("Z")]
    if len(whole) == 1:
        return whole
    return dates + clocks if len(dates) == len(clocks) == 1 else []


def _side(columns: list[Column], draft: Draft, context: Context) -> str:
    """Whole days run from 00:00 to 23:45 by their starts, and from 00:15 to 24:00 by their ends."""
    if columns[0].name == "time" and draft.keys.get("import") == ["import_kwh"]:
        return "start"
    stamps = read_stamps(columns, None)
    rows = np.arange(len(columns[0].codes))
    walls, offsets = stamps.walls(rows), stamps.offsets_at(rows)
    if context.timezone and (offsets == 0).all():
        edges = (datetime.fromtimestamp(int(t), UTC) for t in (walls.min(), walls.max()))
        local = [edge.astimezone(context.timezone).replace(tzinfo=UTC) for edge in edges]
        spans = [(walls.min(), walls.max()), tuple(int(edge.timestamp()) for edge in local)]
    else:
        spans = [(walls.min(), walls.max())]
    steps = np.diff(np.unique(walls - np.where(offsets == NO_OFFSET, 0, offsets)))
    step = int(steps.min()) if len(steps) else DAY
    for side, shift in (("start", 0), ("end", step)):
        if step <= HOUR and any(
            (a - shift) % DAY == 0 == (b + step - shift) % DAY for a, b in spans
        ):
            problem = f"{quoted(columns[-1].name)} is taken for each interval's {side}"
            context.warn("stamp", f"{problem}, since the file then holds whole days")
            return side
    return ""
