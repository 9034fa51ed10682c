"""A CSV file or workbook as its first rows, to recognise it by, and then as whole columns."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pyarrow as pa
from pyarrow import csv

from offchain.errors import Fault, InputError
from offchain.meters import limits
from offchain.meters.columns import Column
from offchain.meters.sources import HEAD_BYTES, Source
from offchain.tables import sizes
from offchain.tables.files import decode, unicode_encoding
from offchain.tables.findings import Report, cause, quoted
from offchain.tables.sheets import PADDING, Rows, Sheet, text_sheets
from offchain.tables.words import TOTAL
from offchain.tables.workbooks import is_workbook, worksheets

_TOP_ROWS = 60
_SUM = re.compile(rf"{TOTAL.pattern}(?!\w)\D*")
_SPLIT = "Put quotes around a name or number with a comma in it, or name the column."


@dataclass(frozen=True)
class Top:
    """The first rows of one sheet, or of the text split at one separator."""

    source: Source
    sheet: Sheet
    numbers: list[int]
    rows: list[list[str]]

    def all_rows(self, report: Report) -> Rows:
        if not self.sheet.separator:
            return self.sheet.rows()
        file = self.source.file
        sheets = text_sheets(decode(self.source.whole(), file, report), file)
        return next(s for s in sheets if s.separator == self.sheet.separator).rows()

    def columns(self, header: int, report: Report) -> list[Column]:
        """What stands under `rows[header]`, less empty rows, notes, sums and repeated headers."""
        if len(self.rows[header]) > limits.MAX_COLUMNS:
            problem = f"the table is past the limit of {limits.MAX_COLUMNS:,} columns"
            raise InputError(Fault(problem, "Split it.", self.source.file))
        columns = None
        if self.sheet.separator and self.source.size > HEAD_BYTES:
            columns = _even_columns(self, header)
        return _readings_only(columns or _any_columns(self, header, report))


def tops_of(source: Source) -> list[Top]:
    head = source.head()
    if is_workbook(head, source.file):
        sheets = worksheets(source.whole(), source.file, limits.MAX_COLUMNS)
    else:
        source.check_size(limits.MAX_CSV_BYTES)
        if source.size > len(head) and unicode_encoding(head).startswith("utf-8"):
            head = head[: max(head.rfind(b"\n"), head.rfind(b"\r")) + 1] or head
        sheets = text_sheets(decode(head, source.file, Report()), source.file)
    tops = []
    for sheet in sheets:
        rows: list[tuple[int, list[str]]] = []
        try:
            rows.extend(islice(sheet.rows(), _TOP_ROWS))
        except InputError:
            # The wrong separator can make nonsense of quotes.
            if not sheet.separator:
                raise
        tops.append(Top(source, sheet, [row[0] for row in rows], [row[1] for row in rows]))
    return tops


def _even_columns(top: Top, header: int) -> list[Column] | None:
    """The fast way, for UTF-8 with rows of one width. It gives up on anything else."""
    source, names = top.source, top.rows[header]
    width = len(top.rows[min(header + 1, len(top.rows) - 1)])
    _count_lines(source)
    try:
        columns = list(_arrow_columns(top, header, width))
        odd = (re.search(r'(^|\0) +"|[\r\n]', "\0".join(column.texts)) for column in columns)
        if any(odd) or any(any(column.texts) for column in columns[len(names) :]):
            raise pa.ArrowInvalid("a row has stray quotes or cells")
    except (pa.ArrowException, UnicodeError) as error:
        if source.size <= sizes.MAX_FILE_BYTES:
            return None
        problem = f"a file of this size must be UTF-8 with rows of one width ({cause(error)})"
        raise InputError(
            Fault(problem, "Mend that row, or split the file.", source.file)
        ) from error
    for column in columns:
        column.texts[:] = [text.strip(PADDING) for text in column.texts]
    numbers = columns[0].numbers
    blank = np.zeros(len(numbers), np.int32)
    absent = [Column(source.file, name, [""], blank, numbers) for name in names[width:]]
    return columns[: len(names)] + absent


def _count_lines(source: Source) -> None:
    if source.size <= limits.MAX_INTERVALS:
        return
    lines = 0
    with source.open() as stream:
        while lines <= limits.MAX_INTERVALS and (block := stream.read(1 << 20)):
            codes = np.frombuffer(block, np.uint8)
            lines += int(np.count_nonzero(codes == 10) or np.count_nonzero(codes == 13))
    if lines > limits.MAX_INTERVALS:
        problem = f"the table is past the limit of {limits.MAX_INTERVALS:,} rows"
        raise InputError(Fault(problem, "Split it into shorter periods.", source.file))


def _arrow_columns(top: Top, header: int, width: int) -> Iterator[Column]:
    content, skipped = top.source.content, top.numbers[header]
    keys = [str(place) for place in range(width)]
    table = csv.read_csv(
        pa.BufferReader(content) if isinstance(content, bytes) else pa.OSFile(str(content)),
        csv.ReadOptions(skip_rows=skipped, column_names=keys, block_size=1 << 21),
        csv.ParseOptions(delimiter=top.sheet.separator, ignore_empty_lines=False),
        csv.ConvertOptions(
            column_types=dict.fromkeys(keys, pa.dictionary(pa.int32(), pa.string()))
        ),
    )
    numbers = np.arange(skipped + 1, skipped + 1 + len(table), dtype=np.int32)
    for key, name in zip(keys, top.rows[header] + [""] * width, strict=False):
        cells = table[key].combine_chunks()
        table = table.drop_columns(key)
        # Going through the buffer spares the import of pandas that `to_numpy` makes.
        codes = np.frombuffer(cells.indices.buffers()[1] or b"", np.int32, len(cells))
        yield Column(top.source.file, name, cells.dictionary.to_pylist(), codes, numbers)


def _any_columns(top: Top, header: int, report: Report) -> list[Column]:
    file, names = top.source.file, top.rows[header]
    numbers, rows = [], []
    for number, cells in top.all_rows(report):
        if number <= top.numbers[header]:
            continue
        if top.sheet.separator and (stray := next(filter(None, cells[len(names) :]), None)):
            problem = f"{quoted(stray)} stands beyond the last column"
            raise InputError(Fault(problem, _SPLIT, file, number))
        numbers.append(number)
        rows.append(cells)
        if len(rows) * len(names) > limits.MAX_INTERVALS:
            problem = f"the table is past the limit of {limits.MAX_INTERVALS:,} cells"
            raise InputError(Fault(problem, "Split it into shorter periods.", file))
    return [
        Column.of(file, name, (row[place] if place < len(row) else "" for row in rows), numbers)
        for place, name in enumerate(names)
    ]


def _readings_only(columns: list[Column]) -> list[Column]:
    first, others = columns[0], columns[1:]
    junk = np.zeros(len(first.codes), bool)
    if all(column.name in column.texts for column in columns):
        junk |= np.all([column.where(column.name.__eq__) for column in columns], axis=0)
    if all("" in column.texts for column in others):
        alone = np.all([column.where("".__eq__) for column in others], axis=0)
        junk |= alone & first.where(lambda text: not text[:1].isdigit())
    if any(map(_SUM.fullmatch, first.texts)):
        # A member may be called Total, but then its row has a time.
        timed = [column.where(re.compile(r"\d:\d\d|\d[-/.]\d+[-/.]\d").search) for column in others]
        junk |= first.where(_SUM.fullmatch) & ~np.any(timed, axis=0)
    return [column.taken(~junk) for column in columns] if junk.any() else columns
