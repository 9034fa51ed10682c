"""A table in no known layout: read if its headers leave no doubt, else refused with a draft."""

import json
import re
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import PurePath
from typing import Any

import numpy as np

from offchain.errors import InputError
from offchain.meters.channels import Context
from offchain.meters.columns import Column, marks_in
from offchain.meters.descriptions import layout_from
from offchain.meters.matching import Match, clock_times, match
from offchain.meters.registers import are_rates
from offchain.meters.stamps import DAY, HOUR, NO_OFFSET, RANGE, read_stamps
from offchain.meters.table_files import Top
from offchain.meters.vocabulary import (
    EXPORT,
    GENERATION,
    IMPORT,
    OTHER_ENERGY,
    UNITS,
    USE,
    direction_in,
    fits,
    unit_in,
    word_set,
    words,
)
from offchain.tables.findings import listed, quoted

_DATE = re.compile(
    r"\d{4}[-/.]\d\d?[-/.]\d|\d[-/.]\d\d?[-/.]\d\d|\d[- ][A-Za-z]{3,9}[- ]\d\d"
    r"|[a-z]{2} \d\d?, \d{4}|^(19|20)\d\d[01]\d[0-3]\d(T|$)|^1[2-9]\d{8}(000)?$"
)
_TIME = re.compile(r"\d:\d\d|\dT\d{4}|^1\d{9}")
_STARTS = word_set("start starting starts from begin beginn beginning von ab van debut inicio fra")
_ENDS = word_set("end ending ends until to ende bis tot fin til")
_TOTALS = word_set("cumulative register counter index zahlerstand meterstand stand reading total")
_ASIDE = OTHER_ENERGY | word_set("price cost rate tariff per eur gbp usd p ct co2 max maximum min")
_HARMLESS = _TOTALS | word_set(
    "energy power active grid electricity electric meter interval mean average avg value amount "
    "quantity volume in en of the net energie energia leistung wirkenergie strom netz wert activa "
    "attiva t1 t2 t3 t4 ht nt peak off offpeak day night low high normal"
)
_LABELS = {
    "meter": "member|meter|meter id|meter number|meter serial|metering point*|mpan|nmi|ean|cups|pod"
    "|zählpunkt*|household|house|customer|site",
    "unit_column": "unit|units|uom|einheit|eenheid|unité|unidad",
    "register": "direction|flow|flow direction|richtung|energierichtung",
    "quality": "quality*|status|estimated*|qualität",
}
_QUALITIES = {"estimated": "E|S|estimat*|substitut*|ersatz*|geschätzt|L2|L3", "missing": "missing"}


@dataclass
class _Draft:
    """A description so far. What is in doubt stands in it as "?", with a hint."""

    keys: dict[str, Any] = field(default_factory=dict)
    hints: dict[str, str] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)

    def doubt(self, problem: str, key: str, hint: str, value: object = "?") -> None:
        self.doubts.append(problem)
        self.keys[key], self.hints[key] = value, hint

    def __str__(self) -> str:
        lines = ["[layouts.mine]"]
        for key, value in self.keys.items():
            shown = value[0] if isinstance(value, list) and len(value) == 1 else value
            hint = f"  # {self.hints[key]}" if key in self.hints else ""
            lines.append(f"{key} = {json.dumps(shown, ensure_ascii=False)}{hint}")
        return "\n".join(lines)


def guessed(tops: list[Top], context: Context) -> tuple[Match, list[Column]]:
    top, header = _header(tops, context)
    every = top.columns(header, context.report)
    columns = [column for column in every if column.name and any(column.texts)]
    _check_electricity(top.rows[:header], columns, context)
    draft = _Draft()
    for role, pattern in _LABELS.items():
        if named := [column.name for column in columns if fits(column.name, pattern)]:
            draft.keys[role] = named[0]
    if "quality" in draft.keys:
        said = "|1|true|yes" if fits(draft.keys["quality"], "estimated*") else ""
        draft.keys |= _QUALITIES | {"estimated": _QUALITIES["estimated"] + said}
    stamps = [c for c in columns if _is_stamp(c) and c.name not in draft.keys.values()]
    if sum(bool(clock_times(column.name)) for column in every) >= 24 and stamps:
        draft.keys["day"] = stamps[0].name
        draft.doubt("the unit and direction of its readings", "unit", "kWh, Wh, kW or W")
    else:
        taken = [*draft.keys.values(), *(column.name for column in stamps)]
        readings = _readings([c for c in columns if c.name not in taken], draft)
        keys = (draft.keys.get("meter"), draft.keys.get("register"))
        labels = [column for column in columns if column.name in keys]
        _times(stamps, _are_totals(readings, labels, top, draft), draft, context)
    _heed_name(draft, context)
    found = None if draft.doubts else match(top, header, layout_from("by_headers", draft.keys))
    if not found:
        unclear = "; ".join(draft.doubts) or "which columns hold the readings"
        raise context.refusal(
            f"its layout is not known, and its headers leave this unclear: {unclear}",
            f"Its columns are {listed((column.name for column in columns), 16)}. Complete this "
            f"description in community.toml, or in a file for --layouts:\n\n{draft}\n",
        )
    return found, every


def _heed_name(draft: _Draft, context: Context) -> None:
    """Some suppliers head their export "consumption" too, and only the file's name differs."""
    names = draft.keys.get("import", "?")
    alone = names != "?" and "export" not in draft.keys
    said = context.told(context.meter) or direction_in(PurePath(context.file).stem)
    if alone and said == "export" and not IMPORT.intersection(words(names[0])):
        draft.keys["value"] = draft.keys.pop("import")


def _header(tops: list[Top], context: Context) -> tuple[Top, int]:
    """The widest row of words that has dates under it."""
    found = []
    for top in tops:
        dated = [{n for n, cell in enumerate(row) if _DATE.search(cell[:80])} for row in top.rows]
        for header, cells in enumerate(top.rows[:-1]):
            width = sum(map(bool, cells))
            if (
                width > 1
                and not dated[header]
                and set.intersection(*dated[header + 1 : header + 4])
            ):
                found.append((width, top, header))
                break
    if len(found) > 1 and not tops[0].sheet.separator:
        problem = f"several sheets hold times: {listed(top.sheet.title for _, top, _ in found)}"
        raise context.refusal(problem, "Save each meter's sheet as a file of its own.")
    if not found:
        rows = max((top.rows for top in tops), key=lambda rows: len(rows and rows[0]), default=[])
        if not rows:
            raise context.refusal("the file is empty, or is not a table", "Download it again.")
        problem = f"no header has a column of dates under it: the first row is {listed(rows[0])}"
        raise context.refusal(problem, "Give it the columns time, member, import_kwh, export_kwh.")
    return max(found, key=lambda each: each[0])[1:]


def _check_electricity(above: list[list[str]], columns: list[Column], context: Context) -> None:
    texts = [cell for row in above for cell in row]
    texts += [text for column in columns if len(column.texts) < 10 for text in column.texts]
    for text in texts:
        if OTHER_ENERGY.intersection(words(text)) and "electric" not in text.lower():
            problem = f"its layout is not known, and {quoted(text)} suggests it is not electricity"
            raise context.refusal(problem, "Remove the file, or describe its layout.")


def _sample(column: Column) -> str:
    """A text with a time of day if there is one, as spreadsheets leave it out at midnight."""
    texts = [text[:80] for text in column.texts[:5] if text] or [""]
    return next((text for text in texts if _TIME.search(text)), texts[0])


def _is_stamp(column: Column) -> bool:
    text = _sample(column)
    return bool(_DATE.search(text) or _TIME.search(text)) and not unit_in(column.name)


def _readings(columns: list[Column], draft: _Draft) -> list[Column]:
    """Those that are surely import and export. Anything else that might be either is a doubt."""
    kinds: dict[str, list[Column]] = defaultdict(list)
    for column in columns:
        said = set(words(column.name))
        rest = said - IMPORT - EXPORT - USE - UNITS.keys() - _HARMLESS
        if said & _ASIDE or not any(re.match(r"[-+]?[.,]?\d", t) for t in column.texts[:50]):
            continue
        if (way := direction_in(column.name)) and not rest and "net" not in said:
            kinds["use" if way == "import" and not said & IMPORT else way] += [column]
        elif unit_in(column.name) or said & (IMPORT | EXPORT | USE | GENERATION | _HARMLESS):
            kinds["other"].append(column)
    if not kinds["import"] and not kinds["other"]:
        kinds["import"] = kinds.pop("use", [])
    chosen = []
    for direction in ("import", "export"):
        energies = [c for c in kinds[direction] if (u := unit_in(c.name)) and not u.is_power]
        if names := [column.name for column in energies or kinds[direction]]:
            chosen += energies or kinds[direction]
            draft.keys[direction] = names
            if not are_rates(names):
                draft.doubt(f"whether {listed(names)} add up", direction, "those that do", names)
    others = kinds["other"] + kinds["use"]
    if "register" in draft.keys and len(chosen + others) == 1:
        chosen += others
        draft.keys = {k: v for k, v in draft.keys.items() if k not in ("import", "export")}
        draft.keys["value"] = chosen[0].name
    elif not chosen or (others and not (kinds["import"] and kinds["export"])):
        unclear = listed(column.name for column in others or columns) or "any column"
        draft.doubt(f"whether {unclear} is import from the grid or export to it", "import", "")
        draft.keys["import"] = [column.name for column in kinds["import"]] or "?"
        draft.keys.setdefault("export", "?")
        draft.hints |= {"import": "drawn from the grid", "export": "fed into it; remove if none"}
        chosen = chosen or others
    if "unit_column" not in draft.keys and not (chosen and all(unit_in(c.name) for c in chosen)):
        draft.doubt("the unit", "unit", "kWh or Wh in each interval, or mean kW or W")
    return chosen


def _are_totals(readings: list[Column], labels: list[Column], top: Top, draft: _Draft) -> bool:
    """Running totals need both a header that says so and readings that only rise."""
    rising, named = False, False
    for column in readings:
        try:
            values = column.figures(marks_in(readings, top.sheet.marks))[column.codes]
        except InputError:
            continue
        values = values[np.lexsort([label.codes for label in labels])] if labels else values
        values = values[~np.isnan(values)]
        unit = unit_in(column.name) or UNITS["kwh"]
        named |= bool(_TOTALS.intersection(words(column.name)))
        steps = np.diff(values)
        steps = steps[steps != 0]
        if len(steps) > 1 and not unit.is_power:
            against = min((steps < 0).mean(), (steps > 0).mean())
            high = np.median(values) > max(20 * np.median(np.abs(steps)), 10 / unit.kilo)
            many = len(steps) >= 150 and against <= 0.02
            rising |= bool(many or (against <= 0.1 and high) or (named and against == 0))
    if rising and not named:
        hint = "true for a meter's running totals; else remove, and change time to start or end"
        draft.doubt("whether its readings, which keep rising, are running totals", "totals", hint)
    elif rising:
        draft.keys["totals"] = True
    return rising


def _times(stamps: list[Column], totals: bool, draft: _Draft, context: Context) -> None:
    sides: dict[str, list[Column]] = defaultdict(list)
    for column in stamps:
        said = set(words(column.name))
        side = "start" if said & _STARTS else "end" if said & _ENDS else ""
        sides["range" if RANGE.search(_sample(column)) else side].append(column)
    days = [c for c in sides[""] if _DATE.search(_sample(c)) and not _has_times(c)]
    named = {side: found for side in sides if (found := _stamp(sides[side], days))}
    if "range" in named:
        named = {"start": named["range"], "end": named["range"]}
    if len(named) > 1:
        named.pop("", None)
    if not named:
        draft.doubt("the time of each reading", "start", "a column, or [date, time]; or use end")
        return
    first = next(iter(named.values()))
    if {"utc", "gmt"} & set(words(first[-1].name)) and not re.search(r"[+-] ?\d", first[-1].name):
        draft.keys["timezone"] = "UTC"
    if totals:
        named = {"time": named.get("end", first)}
    elif "" in named:
        side = _side(first, draft, context)
        named = {side or "start": first}
        if not side:
            problem = f"whether {quoted(first[-1].name)} is the start or the end of an interval"
            draft.doubt(problem, "start", "or end, if the time is when the interval ends")
    draft.keys |= {side: [column.name for column in found] for side, found in named.items()}


def _has_times(column: Column) -> bool:
    return any(_TIME.search(text) and not text.endswith("T00:00:00") for text in column.texts[:5])


def _stamp(columns: list[Column], days: list[Column]) -> list[Column]:
    """One column of dates with times, or one of dates and one of times."""
    whole = [c for c in columns if _DATE.search(_sample(c)) and _has_times(c)]
    clocks = [column for column in columns if not _DATE.search(_sample(column))]
    dates = [c for c in columns if _DATE.search(_sample(c)) and not _has_times(c)] or days
    if len(whole) > 1:
        whole = [c for c in whole if "utc" in words(c.name) or _sample(c).endswith("Z")]
    if len(whole) == 1:
        return whole
    return dates + clocks if len(dates) == len(clocks) == 1 else []


def _side(columns: list[Column], draft: _Draft, context: Context) -> str:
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
