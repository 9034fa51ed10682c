"""Finding a table's header, and in it the place of each column."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from offchain.errors import Fault, InputError
from offchain.tables import sizes
from offchain.tables.findings import Report, listed, nearest, quoted
from offchain.tables.sheets import Sheet
from offchain.tables.words import keyword

_WITHIN_ROWS = 50
_WITH_UNIT = re.compile(r"([^(\[]+)[(\[]([^)\]]*)[)\]]")
_UNITS = ("", "kw", "kvar", "kva", "kv", "ohm", "pu")
_PER_KWH = re.compile(r"([$€£¥]|(?!CTS)[A-Z]{3}|per)? ?/? ?(?i:kwh)")
# Headers that are likely to mean an optional column, which must not be missed in silence.
_KIN = {
    "window": "time|start|date|period|slot|interval|hour",
    "power_factor": "^pf$|cos",
    "closed": "status|open|service",
    "limit_kva": "rat(e|ing)|capacity|limit",
    "min_kw": "^min",
    "load_kw": "^(load|demand|kw|pkw|pmw)$",
}


@dataclass(frozen=True)
class Header:
    sheet: Sheet
    number: int
    cells: list[str]
    score: int


def _key(cell: str) -> str:
    """A header's keyword, less a unit in brackets that only repeats ours."""
    if found := _WITH_UNIT.fullmatch(cell[:200]):
        name = keyword(found[1])
        unit = keyword(found[2])
        if (unit in _UNITS and name.endswith(unit)) or _PER_KWH.fullmatch(found[2].strip()):
            return name
    return keyword(cell)


def _best_row(sheet: Sheet, names: Sequence[str]) -> Header:
    known = set(map(keyword, names))
    best = Header(sheet, 0, [], -1)
    for number, cells in islice(sheet.rows(), _WITHIN_ROWS):
        score = len(known.intersection(map(_key, cells[: sizes.MAX_COLUMNS])))
        if score > best.score:
            best = Header(sheet, number, cells, score)
        elif best.score > 1:
            break
    return best


def _candidates(sheets: list[Sheet], names: Sequence[str]) -> list[Header]:
    headers = []
    for sheet in sheets:
        # The wrong separator can make nonsense of quotes.
        with suppress(InputError):
            headers.append(_best_row(sheet, names))
    if sheets and all(header.score < 1 for header in headers):
        return [_best_row(sheet, names) for sheet in sheets]
    return headers


def find_header(
    path: Path, sheets: list[Sheet], required: list[str], optional: list[str], report: Report
) -> Header:
    """The row that names most columns, on the sheet named after the file if there is one."""
    file = str(path)
    headers = _candidates(sheets, required + optional)
    named = [h for h in headers if h.score > 0 and keyword(h.sheet.title) == keyword(path.stem)]
    best = max(named or headers, key=lambda header: header.score, default=None)
    if best is None or best.score < 1:
        problem = "the file is empty"
        if best and best.cells:
            problem = f"no row names the columns: the first is {listed(best.cells)}"
        raise InputError(Fault(problem, f"Begin it with a header: {', '.join(required)}.", file))
    if best.sheet.title and not named and sum(h.score == best.score for h in headers) > 1:
        problem = f"several sheets fit, and only {quoted(best.sheet.title)} is read"
        report.warn("sheet", Fault(problem, f"Name the right one {quoted(path.stem)}.", file))
    if any(best.cells[sizes.MAX_COLUMNS :]):
        problem = f"the table is past the limit of {sizes.MAX_COLUMNS} columns"
        raise InputError(Fault(problem, "Remove those not needed.", file, best.number))
    return best


def column_places(
    header: Header, required: list[str], optional: list[str], file: str, report: Report
) -> dict[str, int]:
    """Where each column stands. Raises if one is missing, misspelt or there twice."""
    keys = [_key(cell) for cell in header.cells]
    known = set(map(keyword, required + optional))
    extra = {key: cell for cell, key in zip(header.cells, keys, strict=True) if key not in known}
    places, faults = {}, []
    for name in required + optional:
        if keys.count(keyword(name)) > 1:
            faults.append(
                Fault("the column is there twice", "Keep one.", file, header.number, name)
            )
        elif keyword(name) in keys:
            places[name] = keys.index(keyword(name))
        elif name in required:
            near = nearest(keyword(name), extra, 0.5)
            remedy = f"Is it {quoted(extra[near])}? " if near else ""
            problem = f"the column is missing from {listed(filter(None, header.cells))}"
            remedy += f"Name one column {name}."
            faults.append(Fault(problem, remedy, file, header.number, name))
        elif near := _lookalike(name, list(extra)):
            remedy = f"Did you mean {quoted(name)}? If not, give it a different name."
            fault = Fault(f"column {quoted(extra[near])} is unknown", remedy, file, header.number)
            # A slip of the finger would drop a limit or merge windows, so it stops the reading.
            if abs(len(keyword(name)) - len(near)) <= 1 and nearest(keyword(name), [near], 0.8):
                faults.append(fault)
            else:
                report.warn("column", fault)
    if faults:
        raise InputError(*faults)
    return places


def _lookalike(name: str, keys: list[str]) -> str | None:
    pattern = f"^{keyword(name)}|{_KIN.get(name, '(?!)')}"
    kin = (key for key in keys if re.search(pattern, key))
    return nearest(keyword(name), keys, 0.8) or next(kin, None)
