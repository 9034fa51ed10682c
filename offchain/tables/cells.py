"""The cells under a header, by column, less the rows that are not data."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import compress

from offchain.errors import Fault, InputError
from offchain.tables.columns import Column
from offchain.tables.findings import BadValueError, Report, quoted
from offchain.tables.headers import Header
from offchain.tables.numbers import POINT, Quantity
from offchain.tables.row_limits import Cap
from offchain.tables.sheets import Rows
from offchain.tables.times import looks_like_time
from offchain.tables.words import TOTAL

_SPLIT = "Put quotes around a name or number with a comma in it"
_SAMPLED_ROWS = 20


@dataclass
class Cells:
    """`stray_times` is the header of a column that is not read and holds dates or times.

    `zoneless` is the row and the text of the first time whose zone had to be guessed.
    """

    numbers: list[int] = field(default_factory=list)
    columns: dict[str, list[str]] = field(default_factory=dict)
    stray_times: str | None = None
    zoneless: tuple[int, str] | None = None

    def keep(self, wanted: Sequence[bool]) -> None:
        self.numbers = list(compress(self.numbers, wanted))
        self.columns = {name: list(compress(c, wanted)) for name, c in self.columns.items()}


def gather_cells(
    header: Header, places: dict[Column, int], caps: Sequence[Cap], file: str, report: Report
) -> Cells:
    found = Cells(columns={column.name: [] for column in places})
    targets = [(found.columns[column.name], place) for column, place in places.items()]
    for number, cells in _even_rows(header, file, report):
        if TOTAL.fullmatch(cells[0] or next(filter(None, cells))) and _is_total(cells, places):
            report.warn("total", Fault("the row of totals is passed over", "", file, number))
            continue
        if len(found.numbers) < _SAMPLED_ROWS and found.stray_times is None:
            found.stray_times = _stray_times(header, cells, places.values())
        found.numbers.append(number)
        for texts, place in targets:
            texts.append(cells[place])
        try:
            for cap in caps:
                cap(found.columns)
        except BadValueError as error:
            raise InputError(error.at(file, number)) from error
    return found


def _is_total(cells: list[str], places: dict[Column, int]) -> bool:
    """A trader may be called Total, so a row that reads as one of the table's own is kept."""
    label = next(place for place, cell in enumerate(cells) if cell)
    for column, place in places.items():
        if place == label or (column.needs_cell and not cells[place]):
            try:
                column.read(cells[place], POINT)
            except BadValueError:
                return True
    named = (c for c, place in places.items() if cells[place] and not isinstance(c.kind, Quantity))
    return not any(named)


def _stray_times(header: Header, cells: list[str], read: Collection[int]) -> str | None:
    unread = (place for place in range(len(header.cells)) if place not in read)
    return next((header.cells[place] for place in unread if looks_like_time(cells[place])), None)


def _even_rows(header: Header, file: str, report: Report) -> Rows:
    """Rows at least as wide as the header. An unquoted comma shows as one that is wider."""
    width = len(header.cells)
    named = max(place for place, cell in enumerate(header.cells, 1) if cell)
    first_wide, any_even = None, False
    for number, cells in header.body():
        any_even = any_even or len(cells) == width
        if len(cells) > width and header.sheet.separator:
            if stray := next(filter(None, cells[named:]), None):
                problem = f"{quoted(stray)} stands beyond the last column"
                report.add(Fault(problem, f"{_SPLIT}, or name the column.", file, number))
            else:
                first_wide = first_wide or number
        yield number, cells if len(cells) >= width else cells + [""] * (width - len(cells))
    if first_wide and any_even and header.sheet.separator == ",":
        problem = "the row has more commas than the header and other rows"
        report.warn("width", Fault(problem, f"{_SPLIT}.", file, first_wide))
