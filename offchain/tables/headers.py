"""Finding a table's header, and in it the place of each column."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import dropwhile, islice, zip_longest
from pathlib import Path

from offchain.errors import Fault, InputError
from offchain.tables import sizes
from offchain.tables.columns import Column, says_nothing
from offchain.tables.findings import Report, listed, nearest, quoted
from offchain.tables.numbers import Quantity
from offchain.tables.sheets import Rows, Sheet
from offchain.tables.times import Clock, without_utc
from offchain.tables.units import bare, conversion, header_key, is_unit
from offchain.tables.words import keyword

_WITHIN_ROWS = 50
# Headers that are likely to mean an optional column, which must not be missed in silence.
_KIN = {
    "window": "time|start|date|period|slot|interval|hour",
    "power_factor": "^pf$|cos",
    "closed": "status|open|service",
    "limit_kva": "rat(e|ing)|capacity|limit",
    "min_kw": "^min",
    "load_kw": "^(load|demand|kw|pkw|pmw)$",
}

# The sets of columns that a table may have, the usual one first.
Forms = Sequence[Sequence[Column]]


@dataclass(frozen=True)
class Header:
    """`number` is its row, which a table in memory has none of. `units` may stand below it."""

    sheet: Sheet
    number: int | None
    cells: list[str]
    score: int = 0
    units: tuple[str, ...] = ()
    _spellings: dict[bool, list[set[str]]] = field(default_factory=dict, init=False)

    def body(self) -> Rows:
        if (own := self.number) is None:
            return self.sheet.rows()
        rows = dropwhile(lambda row: row[0] <= own, self.sheet.rows())
        # Files joined end to end repeat their header.
        repeats = self.cells, list(self.units)
        return (row for row in rows if row[1] not in repeats)

    def unit(self, place: int) -> str:
        unit = bare(self.units[place]) if place < len(self.units) else ""
        return "" if says_nothing(unit) else unit

    def label(self, place: int) -> str:
        """A column's header with its unit."""
        cell, unit = self.cells[place], self.unit(place)
        return f"{cell.partition('(')[0].partition('[')[0].strip()} ({unit})" if unit else cell

    def spellings(self, of_time: bool) -> list[set[str]]:
        """Each column's keywords, with its unit and without. That of a time may name UTC."""
        if of_time not in self._spellings:
            cells = map(without_utc, self.cells) if of_time else self.cells
            keys = [{header_key(c), header_key(self.label(n))} for n, c in enumerate(cells)]
            self._spellings[of_time] = keys
        return self._spellings[of_time]


def _keys(column: Column) -> list[str]:
    return [header_key(name) for name in (column.name, *column.aliases)]


def _best_row(sheet: Sheet, known: set[str]) -> Header:
    best = Header(sheet, 0, [], -1)
    for number, cells in islice(sheet.rows(), _WITHIN_ROWS):
        score = len(known.intersection(map(header_key, cells[: sizes.MAX_COLUMNS])))
        if score > best.score:
            best = Header(sheet, number, cells, score)
        elif best.score > 1:
            break
    return best


def _candidates(sheets: list[Sheet], known: set[str]) -> list[Header]:
    headers = []
    for sheet in sheets:
        # The wrong separator can make nonsense of quotes.
        with suppress(InputError):
            headers.append(_best_row(sheet, known))
    if sheets and all(header.score < 1 for header in headers):
        return [_best_row(sheet, known) for sheet in sheets]
    return headers


def find_header(path: Path, sheets: list[Sheet], forms: Forms, report: Report) -> Header:
    """The row that names most columns, on the sheet named after the file if there is one."""
    file = str(path)
    headers = _candidates(sheets, {key for form in forms for c in form for key in _keys(c)})
    named = [h for h in headers if h.score > 0 and keyword(h.sheet.title) == keyword(path.stem)]
    best = max(named or headers, key=lambda header: header.score, default=None)
    if best is None or best.score < 1:
        problem = "the file is empty"
        if best and best.cells:
            problem = f"no row names the columns: the first is {listed(best.cells)}"
        required = ", ".join(column.name for column in forms[0] if column.required)
        raise InputError(Fault(problem, f"Begin it with a header: {required}.", file))
    if best.sheet.title and not named and sum(h.score == best.score for h in headers) > 1:
        problem = f"several sheets fit, and only {quoted(best.sheet.title)} is read"
        report.warn("sheet", Fault(problem, f"Name the right one {quoted(path.stem)}.", file))
    if any(best.cells[sizes.MAX_COLUMNS :]):
        problem = f"the table is past the limit of {sizes.MAX_COLUMNS} columns"
        raise InputError(Fault(problem, "Remove those not needed.", file, best.number))
    return _with_units(best, forms)


def _with_units(header: Header, forms: Forms) -> Header:
    """Take the first row for units if it has one, and no figure where figures belong."""
    cells = next(header.body(), (0, []))[1]
    columns = [column for form in forms for column in form]
    figures = {key for c in columns if isinstance(c.kind, Quantity) for key in _keys(c)}
    words = {key for column in columns for key in _keys(column)} - figures
    under = list(zip_longest(map(header_key, header.cells), cells, fillvalue=""))
    if any(re.search(r"\d", cell) for key, cell in under if key in figures):
        return header
    others = [cell for key, cell in under if key not in words]
    has_unit = any(is_unit(cell) for key, cell in under if key in figures) or (
        any(map(is_unit, others)) and not any(key in figures for key, _ in under)
    )
    only_dashes = any(cells) and not "".join(cells).strip("-\u2013\u2014")
    return replace(header, units=tuple(cells)) if has_unit or only_dashes else header


def _places_of(column: Column, header: Header) -> list[int]:
    """Where the column's own name stands, or else the first of its aliases that is there."""
    spellings = header.spellings(isinstance(column.kind, Clock))
    found = ([n for n, keys in enumerate(spellings) if key in keys] for key in _keys(column))
    return next(filter(None, found), [])


def best_form(header: Header, forms: Forms) -> Sequence[Column]:
    """The first of the forms that lack the fewest columns."""
    return min(forms, key=lambda form: sum(c.required and not _places_of(c, header) for c in form))


def column_places(
    header: Header, columns: Sequence[Column], file: str, report: Report
) -> dict[str, int]:
    """Where each column stands. Raises if one is missing, misspelt or there twice."""
    found = {column.name: _places_of(column, header) for column in columns}
    taken = {place for places in found.values() for place in places}
    others = (header.label(place) for place in range(len(header.cells)) if place not in taken)
    extra = {header_key(label): label for label in others}
    faults = []

    def fault(problem: str, remedy: str, name: str = "") -> Fault:
        return Fault(problem, remedy, file, header.number, name)

    for column in sorted(columns, key=lambda column: not column.required):
        name, places = column.name, found[column.name]
        if len(places) > 1:
            faults.append(fault("the column is there twice", "Keep one.", name))
        elif places:
            label = header.label(places[0])
            if isinstance(column.kind, Quantity) and not _has_our_unit(column, header, places[0]):
                remedy = conversion(label, name) or "Convert its figures, and correct the unit."
                faults.append(fault(f"{quoted(label)} is in another unit", remedy, name))
        elif column.required:
            problem = f"the column is missing from {listed(filter(None, header.cells))}"
            faults.append(fault(problem, _naming_advice(column, extra), name))
        elif near := _lookalike(name, extra):
            advice = conversion(extra[near], name) or "If not, give it a different name."
            remedy = f"Did you mean {quoted(name)}? {advice}"
            unknown = fault(f"column {quoted(extra[near])} is unknown", remedy)
            # A slip of the finger would drop a limit or merge windows, so it stops the reading.
            if abs(len(keyword(name)) - len(near)) <= 1 and nearest(keyword(name), [near], 0.8):
                faults.append(unknown)
            else:
                report.warn("column", unknown)
    if faults:
        raise InputError(*faults)
    return {name: places[0] for name, places in found.items() if places}


def _has_our_unit(column: Column, header: Header, place: int) -> bool:
    unit = header.unit(place)
    if not is_unit(unit):
        return not conversion(unit, column.name)
    return unit != "%" and header_key(f"{column.name} ({unit})") == keyword(column.name)


def _naming_advice(column: Column, extra: dict[str, str]) -> str:
    key = nearest(keyword(column.name), extra, 0.5)
    foreign = (label for label in extra.values() if conversion(label, column.name))
    near = extra[key] if key else next(foreign, "")
    advice = column.advice or f"{conversion(near, column.name)} Name one column {column.name}."
    return f"Is it {quoted(near)}? {advice.strip()}" if near else advice.strip()


def _lookalike(name: str, keys: Iterable[str]) -> str | None:
    pattern = f"^{keyword(name)}|{_KIN.get(name, '(?!)')}"
    kin = (key for key in keys if re.search(pattern, key))
    return nearest(keyword(name), keys, 0.8) or next(kin, None)
