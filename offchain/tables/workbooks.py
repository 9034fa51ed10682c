"""Rows of text from an .xlsx workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import partial
from itertools import islice, repeat
from typing import IO, Any

from offchain.errors import Fault, InputError
from offchain.tables import sizes
from offchain.tables.findings import cause, quoted
from offchain.tables.numbers import Typed
from offchain.tables.sheets import PADDING, Rows, Sheet, Unreadable

ZIP_MARK = b"PK\x03\x04"
_LAST_ROW = 1_048_576
_CHUNK_BYTES = 1 << 16
_MAX_HELD_TAGS = 250_000
_DATA = re.compile(rb"<(\w{1,20}:|)sheetData[ />]")
_FORMULA = re.compile(rb"f(?<=[<:]f)[ >]")
_MERGED = re.compile(rb"mergeCell ref=\"([A-Z]{1,2})(\d{1,7}):\1(\d{1,7})\"")


@contextmanager
def _guarded(file: str) -> Iterator[None]:
    """openpyxl warns of features that we do not read, and has no error type for a damaged file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:
        problem = f"the workbook cannot be read ({cause(error)})"
        raise InputError(Fault(problem, "Save it again as .xlsx or as CSV.", file)) from error


def is_workbook(head: bytes, file: str) -> bool:
    """By a file's first bytes. One of a kind that cannot be read is refused."""
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        problem = "this is an .xls workbook, or one with a password"
        raise InputError(Fault(problem, "Save it as plain .xlsx or as CSV.", file))
    return head.startswith(ZIP_MARK)


def worksheets(data: bytes, file: str, max_columns: int = sizes.MAX_COLUMNS) -> list[Sheet]:
    """The visible sheets. Their rows are cut one cell past `max_columns`."""
    with _guarded(file):
        unpacked, tallies = _unpack(data, file)
        from openpyxl import load_workbook

        load = partial(load_workbook, unpacked, read_only=True, keep_links=False)
        formulas, sheets = None, []
        for sheet in load(data_only=True).worksheets:
            if sheet.sheet_state != "visible":
                continue
            tally = tallies[sheet._worksheet_path]
            if formulas is None and tally.has_formulas:
                formulas = load()
            source = formulas[sheet.title] if formulas else None
            rows = partial(_rows, partial(_texts, sheet, source, max_columns), tally.merged, file)
            sheets.append(Sheet(rows, tally.rows, sheet.title, least_rows=tally.filled_rows))
        return sheets


def _unpack(data: bytes, file: str) -> tuple[io.BytesIO, dict[str, "_Tally"]]:
    """Copy the archive uncompressed, in small pieces.

    A part may understate its size, and openpyxl would inflate all of it before that showed.
    """
    copy, tallies = io.BytesIO(), {}
    with zipfile.ZipFile(io.BytesIO(data)) as packed, zipfile.ZipFile(copy, "w") as plain:
        parts = packed.infolist()
        if sum(part.file_size for part in parts) > sizes.MAX_UNPACKED_BYTES:
            problem = f"the workbook unpacks past the limit of {sizes.MAX_UNPACKED_BYTES:,} bytes"
            raise InputError(Fault(problem, "Save the table as CSV.", file))
        for part in parts:
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise zipfile.BadZipFile("no spreadsheet compresses it this way")
            with packed.open(part) as source, plain.open(part.filename, "w") as target:
                tally = tallies[part.filename] = _Tally()
                target.writelines(map(tally.passed, _chunks(source)))
    return copy, tallies


def _chunks(source: IO[bytes]) -> Iterator[bytes]:
    """openpyxl streams rows and shared strings, and holds all else at hundreds of bytes a tag."""
    held = 0
    while chunk := source.read(_CHUNK_BYTES):
        if b"<!ENTITY" in chunk:
            raise zipfile.BadZipFile("no spreadsheet declares XML entities")
        held = 0 if b"row>" in chunk or b"si>" in chunk else held + chunk.count(b"<")
        if held > _MAX_HELD_TAGS:
            raise zipfile.BadZipFile("it has far more columns or styles than a table needs")
        yield chunk


@dataclass
class _Tally:
    """What a sheet's XML shows as it goes by, many times faster than openpyxl would parse it.

    `merged` has the cells merged down one column: by first row, their place and their last row.
    """

    rows: int = 0
    filled_rows: int = 0
    has_formulas: bool = False
    merged: dict[int, dict[int, int]] = field(default_factory=dict)
    _rest: bytes | None = None

    def passed(self, chunk: bytes) -> bytes:
        if self._rest is None and b"dimension " not in chunk:
            # openpyxl parses a whole sheet in search of its size, which we have no use for.
            chunk = _DATA.sub(rb'<\1dimension ref="A1"/>\g<0>', chunk, count=1)
        xml = (self._rest or b"") + chunk
        *rows, rest = xml.replace(b"<v></v>", b"").split(b"row>")
        self._rest = rest[-_CHUNK_BYTES:]
        self.rows += len(rows)
        self.filled_rows += len(
            [row for row in rows if row.find(b"v>") > 0 or row.find(b"is>") > 0]
        )
        self.has_formulas = self.has_formulas or bool(_FORMULA.search(xml))
        if b"mergeCell " in xml:
            self._note_merged(xml)
        return chunk

    def _note_merged(self, xml: bytes) -> None:
        from openpyxl.utils import column_index_from_string

        for found in _MERGED.finditer(xml):
            place = column_index_from_string(found[1].decode()) - 1
            self.merged.setdefault(int(found[2]), {})[place] = int(found[3])


def _cells_of(sheet: Any, max_columns: int) -> Iterator[tuple[Any, ...]]:
    # Some programs write a wrong size, and openpyxl would stop at it.
    sheet.reset_dimensions()
    return (row[: max_columns + 1] for row in islice(sheet.iter_rows(), _LAST_ROW))


def _texts(sheet: Any, formulas: Any, max_columns: int) -> Rows:
    sources = _cells_of(formulas, max_columns) if formulas else repeat(())
    values = _cells_of(sheet, max_columns)
    for number, (row, source) in enumerate(zip(values, sources, strict=False), 1):
        if not row:  # one formatted cell far down makes a million of these
            continue
        cells = [_cell_text(cell.value) for cell in row]
        for place, cell in enumerate(source):
            # A formula with no stored result must not pass for an empty cell.
            if cell.data_type == "f" and not cells[place] and row[place].data_type == "n":
                problem = f"the formula {quoted(cell.value)} has no stored result"
                remedy = "Open the workbook in a spreadsheet and save it."
                cells[place] = Unreadable(problem, remedy)
        if any(cells):
            yield number, cells


def _rows(texts: Callable[[], Rows], merged: dict[int, dict[int, int]], file: str) -> Rows:
    rows = texts()
    running: dict[int, tuple[str, int]] = {}
    while True:
        with _guarded(file):
            batch = list(islice(rows, 100))
        if not batch:
            return
        for number, cells in batch:
            # Only the first of merged cells holds the value that all of them show.
            for place, (text, last) in running.items():
                if number <= last:
                    cells += [""] * (place + 1 - len(cells))
                    cells[place] = text
            for place, last in merged.get(number, {}).items():
                if place < len(cells):
                    running[place] = cells[place], last
            yield number, cells


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        return Typed(f"{value:.15g}")  # as many digits as a spreadsheet keeps
    if isinstance(value, datetime):
        # Times are stored as fractions of a day, so a filled-down series drifts.
        return (value + timedelta(milliseconds=500)).isoformat(timespec="seconds")
    return "" if value is None else str(value).strip(PADDING)
