"""A table with known columns, from CSV or a workbook, with every cell read and checked."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import dropwhile, islice
from pathlib import Path
from typing import Any

from offchain.errors import Fault, InputError
from offchain.tables import sizes
from offchain.tables.files import check_decoded, decode, files_in, find_file, read_bytes
from offchain.tables.findings import BadValueError, Report, nearest, quoted
from offchain.tables.headers import Header, column_places, find_header
from offchain.tables.numbers import Marks, Quantity, marks_of
from offchain.tables.row_limits import Cap
from offchain.tables.sheets import Rows, Sheet, text_sheets, too_many_rows
from offchain.tables.times import Clock
from offchain.tables.workbooks import Uncalculated, worksheets

Kind = Quantity | Clock | Callable[[str], Any]

_SPLIT = "Put quotes around a name or number with a comma in it"


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    required: bool = True
    default: Any = None


def optional(name: str, kind: Kind, default: Any = None) -> Column:
    return Column(name, kind, False, default)


class Row(dict[str, Any]):
    """Values by column. A cell at fault holds its column's default and is named in `faulty`."""

    __slots__ = ("faulty", "number")
    faulty: tuple[str, ...]
    number: int


@dataclass(frozen=True)
class Table:
    file: str
    report: Report
    rows: list[Row]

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
    """Where a case's tables are. A table that cannot be read is reported and comes as `None`."""

    path: Path
    report: Report
    code_page: str | None = None

    def find(self, name: str) -> Path | None:
        return find_file(self.path, f"{name}.csv", f"{name}.xlsx")

    def table(
        self,
        name: str,
        columns: Sequence[Column],
        needed: bool = True,
        max_rows: int = 0,
        caps: Sequence[Cap] = (),
    ) -> Table | None:
        with self.report.gathering():
            if path := self.find(name):
                return read_table(path, columns, self.report, self.code_page, max_rows, caps)
            if not needed:
                self.warn_of_misnamed(f"{name}.csv")
                return None
            header = ", ".join(column.name for column in columns if column.required)
            remedy = f"Add {name}.csv or {name}.xlsx with the columns {header}."
            if near := self._misnamed(f"{name}.csv"):
                remedy = f"Is it {quoted(near)}? {remedy}"
            self.report.add(Fault("the table is missing", remedy, str(self.path / f"{name}.csv")))
        return None

    def warn_of_misnamed(self, name: str) -> None:
        """An optional file under a slightly wrong name would otherwise go unread in silence."""
        if near := self._misnamed(name):
            remedy = f"If it is meant to be, make it {name}."
            self.report.warn("file", Fault("the file is not read", remedy, str(self.path / near)))

    def _misnamed(self, name: str) -> str | None:
        stems = {path.name.partition(".")[0]: path.name for path in files_in(self.path)}
        near = nearest(name.partition(".")[0], stems, 0.85)
        return near and stems[near]


def read_table(
    path: Path,
    columns: Sequence[Column],
    report: Report,
    code_page: str | None = None,
    max_rows: int = 0,
    caps: Sequence[Cap] = (),
) -> Table:
    """Faults in cells go to `report`. One that leaves no table to speak of is raised."""
    file = str(path)
    required = [column.name for column in columns if column.required]
    others = [column.name for column in columns if not column.required]
    header = find_header(path, _sheets(path, report, code_page), required, others, report)
    places = column_places(header, required, others, file, report)
    _count_rows(header, file, max_rows or sizes.MAX_ROWS)
    numbers, cells = _cells_by_column(header, places, caps, file, report)
    table = Table(file, report, [])
    defaults = {column.name: column.default for column in columns}
    for number in numbers:
        row = Row(defaults)
        row.number, row.faulty = number, ()
        table.rows.append(row)
    present = [column for column in columns if column.name in places]
    figures = (set(cells[column.name]) for column in present if isinstance(column.kind, Quantity))
    marks = marks_of((cell for texts in figures for cell in texts), header.sheet.marks)
    for column in present:
        _fill(table, column, cells.pop(column.name), marks)
    return table


def _sheets(path: Path, report: Report, code_page: str | None) -> list[Sheet]:
    data, file = read_bytes(path, sizes.MAX_FILE_BYTES), str(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        problem = "this is an .xls workbook, or one with a password"
        raise InputError(Fault(problem, "Save it as plain .xlsx or as CSV.", file))
    if data.startswith(b"PK\x03\x04"):
        return worksheets(data, file)
    return text_sheets(decode(data, file, report, code_page), file)


def _body(header: Header) -> Rows:
    rows = dropwhile(lambda row: row[0] <= header.number, header.sheet.rows())
    # Files joined end to end repeat their header.
    return (row for row in rows if row[1] != header.cells)


def _count_rows(header: Header, file: str, max_rows: int) -> None:
    """Counting first keeps a refusal from taking the memory of the whole table."""
    if header.sheet.most_rows > max_rows and any(islice(_body(header), max_rows, None)):
        raise too_many_rows(file, max_rows)


def _cells_by_column(
    header: Header, places: dict[str, int], caps: Sequence[Cap], file: str, report: Report
) -> tuple[list[int], dict[str, list[str]]]:
    numbers: list[int] = []
    columns: dict[str, list[str]] = {name: [] for name in places}
    for number, cells in _even_rows(header, file, report):
        numbers.append(number)
        for name, place in places.items():
            columns[name].append(cells[place])
        try:
            for cap in caps:
                cap(columns)
        except BadValueError as error:
            raise InputError(error.at(file, number)) from error
    return numbers, columns


def _even_rows(header: Header, file: str, report: Report) -> Rows:
    """Rows at least as wide as the header. An unquoted comma shows as one that is wider."""
    width = len(header.cells)
    named = max(place for place, cell in enumerate(header.cells, 1) if cell)
    first_wide, any_even = None, False
    for number, cells in _body(header):
        any_even = any_even or len(cells) == width
        if len(cells) > width and header.sheet.separator:
            if stray := next(filter(None, cells[named:]), None):
                problem = f"{quoted(stray)} stands beyond the last column"
                report.add(Fault(problem, f"{_SPLIT}, or name the column.", file, number))
            else:
                first_wide = first_wide or number
        yield number, cells + [""] * (width - len(cells))
    if first_wide and any_even and header.sheet.separator == ",":
        problem = "the row has more commas than the header and other rows"
        report.warn("width", Fault(problem, f"{_SPLIT}.", file, first_wide))


def _reader(column: Column, cells: list[str], marks: Marks) -> Callable[[str], tuple[Any, str]]:
    """What turns a cell into its value and a warning, given how the file spells the others."""
    kind = column.kind.fitted(set(cells)) if isinstance(column.kind, Clock) else column.kind

    def read(cell: str) -> tuple[Any, str]:
        if isinstance(cell, Uncalculated):
            problem = f"the formula {quoted(cell)} has no stored result"
            raise BadValueError(problem, "Open the workbook in a spreadsheet and save it.")
        if not cell:
            if column.required:
                raise BadValueError("the cell is empty", "Fill it in or remove the row.")
            return column.default, ""
        check_decoded(cell)
        if isinstance(kind, Quantity):
            return kind.read(cell, marks)
        return kind.read(cell) if isinstance(kind, Clock) else kind(cell), ""

    return read


def _fill(table: Table, column: Column, cells: list[str], marks: Marks) -> None:
    read, name = _reader(column, cells, marks), column.name
    seen: dict[tuple[type, str], tuple[Any, str] | BadValueError] = {}
    for row, cell in zip(table.rows, cells, strict=True):
        key = type(cell), cell
        if key not in seen:
            try:
                seen[key] = read(cell)
            except BadValueError as error:
                seen[key] = error
        outcome = seen[key]
        if isinstance(outcome, BadValueError):
            row.faulty += (name,)
            table.fault(row, name, outcome.problem, outcome.remedy)
            if table.report.is_full(table.file):
                raise InputError
            continue
        row[name], warning = outcome
        if warning:
            table.warn("rounded", row, name, warning)
