"""A table in no known layout: read if its headers leave no doubt, else refused with a draft."""

from pathlib import PurePath

from offchain.meters.channels import Context
from offchain.meters.columns import Column
from offchain.meters.descriptions import layout_from
from offchain.meters.matching import Match, clock_times, match
from offchain.meters.table_files import Top
from offchain.meters.unknown.draft import Draft
from offchain.meters.unknown.readings import are_totals, choose_readings
from offchain.meters.unknown.remarks import UNIT_LABELS, heed_remarks
from offchain.meters.unknown.times import DATE, choose_times, is_stamp
from offchain.meters.vocabulary import (
    IMPORT,
    OTHER_ENERGY,
    direction_in,
    fits,
    words,
)
from offchain.tables.findings import listed, quoted

_LABELS = {
    "meter": "member|meter|meter id|meter number|meter serial|metering point*|mpan|nmi|ean|cups|pod"
    "|zählpunkt*|household|house|customer|site",
    "unit_column": UNIT_LABELS,
    "register": "direction|flow|flow direction|richtung|energierichtung",
    "quality": "quality*|status|estimated*|qualität",
}
_QUALITIES = {
    "estimated": "E|S|estimat*|substitut*|interpol*|ersatz*|geschätzt|L2|L3",
    "missing": "missing*|invalid|no data|no read*|not available|unavailable|fehlt|ungültig|L0",
}


def guessed(tops: list[Top], context: Context) -> tuple[Match, list[Column]]:
    top, header = _header(tops, context)
    every = top.columns(header, context.report)
    columns = [column for column in every if column.name and any(column.texts)]
    _check_electricity(top.rows[:header], columns, context)
    draft = Draft()
    for role, pattern in _LABELS.items():
        if named := [column.name for column in columns if fits(column.name, pattern)]:
            draft.keys[role] = named[0]
    if "quality" in draft.keys:
        said = "|1|true|yes|y" if fits(draft.keys["quality"], "estimated*") else ""
        draft.keys |= _QUALITIES | {"estimated": _QUALITIES["estimated"] + said}
    stamps = [c for c in columns if is_stamp(c) and c.name not in draft.keys.values()]
    if sum(bool(clock_times(column.name)) for column in every) >= 24 and stamps:
        draft.keys["day"] = stamps[0].name
        draft.doubt("the unit and direction of its readings", "unit", "kWh, Wh, kW or W")
    else:
        taken = [*draft.keys.values(), *(column.name for column in stamps)]
        readings = choose_readings([c for c in columns if c.name not in taken], draft, context)
        keys = (draft.keys.get("meter"), draft.keys.get("register"))
        labels = [column for column in columns if column.name in keys]
        choose_times(stamps, are_totals(readings, labels, top, draft), draft, context)
        heed_remarks(top.rows[:header], columns, stamps, draft, context)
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


def _heed_name(draft: Draft, context: Context) -> None:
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
        dated = [{n for n, cell in enumerate(row) if DATE.search(cell[:80])} for row in top.rows]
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
