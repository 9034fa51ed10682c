"""The cells under a header, by column, less the rows that are not data."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import compress, islice
from operator import itemgetter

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
_CHUNK_ROWS = 500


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
    body = _even_rows(header, file, report)
    while chunk := list(islice(body, _CHUNK_ROWS)):
        if not (rows := _without_totals(chunk, places, file, report)):
            continue
        for _, cells in rows[: max(_SAMPLED_ROWS - len(found.numbers), 0)]:
            if found.stray_times is None:
                found.stray_times = _stray_times(header, cells, places.values())
        more = {column.name: [row[1][place] for row in rows] for column, place in places.items()}
        if past := min(filter(None, (cap(more) for cap in caps)), key=itemgetter(0), default=None):
            raise InputError(past[1].at(file, rows[past[0]][0]))
        found.numbers += map(itemgetter(0), rows)
        for name, texts in more.items():
            found.columns[name] += texts
    return found


def _without_totals(
    rows: list[tuple[int, list[str]]], places: dict[Column, int], file: str, report: Report
) -> list[tuple[int, list[str]]]:
    labels = [cells[0] or next(filter(None, cells)) for _, cells in rows]
    if not (totals := set(filter(TOTAL.fullmatch, set(labels)))):
        return rows
    kept = []
    for label, (number, cells) in zip(labels, rows, strict=True):
        if label in totals and _is_total(cells, places):
            report.warn("total", Fault("the row of totals is passed over", "", file, number))
        else:
            kept.append((number, cells))
    return kept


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
        if len(cells) == width:
            any_even = True
            yield number, cells
            continue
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
