"""A table with known columns, from CSV, a workbook or memory, with every cell read and checked."""

import os
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import islice
from pathlib import Path
from typing import Any

from offchain.errors import Fault, InputError
from offchain.tables import sizes
from offchain.tables.cells import Cells, gather_cells
from offchain.tables.columns import Column, Kind, optional
from offchain.tables.files import decode, files_in, find_file, read_bytes
from offchain.tables.findings import BadValueError, Report, nearest, quoted
from offchain.tables.frames import memory_sheet
from offchain.tables.headers import Forms, Header, best_form, column_places, find_header
from offchain.tables.numbers import Marks, Quantity, marks_of
from offchain.tables.row_limits import Cap
from offchain.tables.sheets import Sheet, text_sheets, too_many_rows
from offchain.tables.times import Clock
from offchain.tables.workbooks import is_workbook, worksheets

__all__ = ["Column", "Folder", "Kind", "Row", "Table", "optional", "read_table"]


class Row(dict[str, Any]):
    """Values by column. A cell at fault holds its column's default and is named in `faulty`."""

    __slots__ = ("faulty", "number")
    faulty: tuple[str, ...]
    number: int


@dataclass(frozen=True)
class Table:
    """`headers` has the header of each column that is there, by the column's name.

    `unread` are the other headers, and `stray_times` is one of them that stands over times.
    `zoneless` is the row and the text of the first time whose zone had to be guessed.
    """

    file: str
    report: Report
    rows: list[Row]
    headers: Mapping[str, str] = field(default_factory=dict)
    unread: tuple[str, ...] = ()
    stray_times: str | None = None
    zoneless: tuple[int, str] | None = None

    def fault(self, row: Row, column: str, problem: str, remedy: str) -> None:
        self.report.add(Fault(problem, remedy, self.file, row.number, column))

    def warn(self, kind: str, row: Row, column: str, problem: str, remedy: str = "") -> None:
        self.report.warn(kind, Fault(problem, remedy, self.file, row.number, column))

    @cached_property
    def has_faults(self) -> bool:
        """Whether any cell could not be read."""
        return any(row.faulty for row in self.rows)

    def having(self, *columns: str) -> Iterator[Row]:
        """The rows in which these columns could be read."""
        if not self.has_faults:
            return iter(self.rows)
        wanted = set(columns)
        return (row for row in self.rows if wanted.isdisjoint(row.faulty))

    def unique(self, *columns: str, remedy: str = "Remove or rename one of the two.") -> list[Row]:
        """The rows that are first with their values in these columns. Repeats are faults."""
        first: dict[Hashable, Row] = {}
        for row in self.having(*columns):
            earlier = first.setdefault(tuple(map(row.get, columns)), row)
            if earlier is not row and not self.report.is_full(self.file):
                what = " with ".join(f"{c} {quoted(row[c])}" for c in columns if row[c] is not None)
                self.fault(
                    row, columns[0], f"{what} is a duplicate of row {earlier.number}", remedy
                )
        return list(first.values())


@dataclass(frozen=True)
class Folder:
    """Where tables are. A table that cannot be read is reported and comes as `None`.

    With `given`, they are those paths and tables in memory, by name, and `path` is not searched.
    """

    path: Path
    report: Report
    code_page: str | None = None
    given: Mapping[str, object] | None = None

    def find(self, name: str) -> Path | None:
        """The table's file, or for one in memory its name."""
        if self.given is None:
            return find_file(self.path, f"{name}.csv", f"{name}.xlsx")
        table = self.given.get(name)
        return None if table is None else _path_of(table) or Path(name)

    def table(
        self,
        name: str,
        columns: Sequence[Column],
        needed: bool = True,
        max_rows: int = 0,
        caps: Sequence[Cap] = (),
        other_forms: Forms = (),
    ) -> Table | None:
        with self.report.gathering():
            if path := self.find(name):
                source = path if self.given is None else self.given[name]
                options = self.report, self.code_page, max_rows, caps, other_forms
                return read_table(source, columns, *options, name=name)
            if needed:
                self.report.add(self.missing(name, columns))
            else:
                self.warn_of_misnamed(f"{name}.csv")
        return None

    def missing(self, name: str, columns: Sequence[Column], otherwise: str = "") -> Fault:
        header = ", ".join(column.name for column in columns if column.required)
        remedy = f"with the columns {header}{otherwise}."
        if self.given is not None:
            return Fault("the table is missing", f"Give it, {remedy}", name)
        remedy = f"Add {name}.csv or {name}.xlsx {remedy}"
        if near := self.misnamed(f"{name}.csv"):
            remedy = f"Is it {quoted(near)}? {remedy}"
        return Fault("the table is missing", remedy, str(self.path / f"{name}.csv"))

    def warn_of_misnamed(self, name: str) -> None:
        """An optional file under a slightly wrong name would otherwise go unread in silence."""
        if near := self.misnamed(name):
            remedy = f"If it is meant to be, make it {name}."
            self.report.warn("file", Fault("the file is not read", remedy, str(self.path / near)))

    def misnamed(self, name: str) -> str | None:
        """The file whose name is most like this one, if any is."""
        if self.given is not None:
            return None
        stems = {path.name.partition(".")[0]: path.name for path in files_in(self.path)}
        near = nearest(name.partition(".")[0], stems, 0.85)
        return near and stems[near]


def _path_of(source: object) -> Path | None:
    return Path(os.fsdecode(source)) if isinstance(source, str | os.PathLike) else None


def read_table(
    source: object,
    columns: Sequence[Column],
    report: Report,
    code_page: str | None = None,
    max_rows: int = 0,
    caps: Sequence[Cap] = (),
    other_forms: Forms = (),
    name: str = "table",
) -> Table:
    """Read a path, a frame or a list of dicts, which messages then call `name`.

    The table may have one of `other_forms` in place of `columns`. Faults in cells go to `report`.
    One that leaves no table to speak of is raised.
    """
    forms, path, max_rows = (columns, *other_forms), _path_of(source), max_rows or sizes.MAX_ROWS
    file = str(path or name)
    if path:
        header = find_header(path, _sheets(path, report, code_page), forms, report)
    else:
        labels, sheet = memory_sheet(source, name, max_rows)
        header = Header(sheet, None, labels or [c.name for c in columns if c.required])
    columns = best_form(header, forms)
    places = column_places(header, columns, file, report)
    _count_rows(header, file, max_rows)
    present = {column: places[column.name] for column in columns if column.name in places}
    cells = gather_cells(header, present, caps, file, report)
    figures = (set(cells.columns[c.name]) for c in present if isinstance(c.kind, Quantity))
    marks = marks_of((cell for texts in figures for cell in texts), header.sheet.marks)
    labels_of = {column.name: header.label(place) for column, place in present.items()}
    fitted = [_fitted(column, labels_of[column.name], cells) for column in present]
    unread = tuple(cell for n, cell in enumerate(header.cells) if cell and n not in places.values())
    rows = _blank_rows(columns, cells)
    table = Table(file, report, rows, labels_of, unread, cells.stray_times, cells.zoneless)
    for column in fitted:
        _fill(table, column, cells.columns.pop(column.name), marks)
    return table


def _blank_rows(columns: Sequence[Column], cells: Cells) -> list[Row]:
    defaults = {column.name: column.default for column in columns}
    rows = [Row(defaults) for _ in cells.numbers]
    for row, number in zip(rows, cells.numbers, strict=True):
        row.number, row.faulty = number, ()
    return rows


def _sheets(path: Path, report: Report, code_page: str | None) -> list[Sheet]:
    data, file = read_bytes(path, sizes.MAX_FILE_BYTES), str(path)
    if is_workbook(data, file):
        return worksheets(data, file)
    return text_sheets(decode(data, file, report, code_page), file)


def _count_rows(header: Header, file: str, max_rows: int) -> None:
    """Counting first keeps a refusal from taking the memory of the whole table."""
    sheet, above = header.sheet, (header.number or 0) + bool(header.units)
    if sheet.least_rows - above > max_rows or (
        sheet.most_rows > max_rows and any(islice(header.body(), max_rows, None))
    ):
        raise too_many_rows(file, max_rows)


def _fitted(column: Column, label: str, cells: Cells) -> Column:
    """Fit a column of times to its header and its dates. Drop the rows beyond its span."""
    if not isinstance(column.kind, Clock):
        return column
    times = cells.columns[column.name]
    clock = column.kind.fitted(set(times), label)
    if clock.is_guess:
        lacks_offset, rows = cache(clock.lacks_offset), zip(cells.numbers, times, strict=True)
        cells.zoneless = next((row for row in rows if lacks_offset(row[1])), None)
    if clock.span:
        cells.keep(list(map(cache(clock.may_be_in_span), times)))
    return replace(column, kind=clock)


def _fill(table: Table, column: Column, cells: list[str], marks: Marks) -> None:
    name = column.name
    # Equal texts are read once, unless one is typed as a number and another is not.
    keys: Sequence[Hashable] = cells
    if len(set(map(type, filter(None, cells)))) > 1:
        keys = [(type(cell), cell) for cell in cells]
    clean: dict[Hashable, Any] = {}
    for row, key, cell in zip(table.rows, keys, cells, strict=True):
        if key in clean:
            row[name] = clean[key]
            continue
        try:
            row[name], warning = column.read(cell, marks)
        except BadValueError as error:
            row.faulty += (name,)
            table.fault(row, name, error.problem, error.remedy)
            if table.report.is_full(table.file):
                raise InputError from error
            continue
        if warning:
            table.warn("rounded", row, name, warning)
        else:
            clean[key] = row[name]
