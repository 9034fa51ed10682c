"""Rows of text from a CSV file, before any meaning is given to them."""

import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from offchain.errors import Fault, InputError
from offchain.tables import sizes
from offchain.tables.findings import BadValueError, cause
from offchain.tables.numbers import POINT, Marks

Rows = Iterator[tuple[int, list[str]]]

PADDING = " \t\r\n\0\x1a\xa0\u200b\u200e\u200f\u202f\u3000\ufeff"
# A line end can be in a cell only between quotes.
_MAY_PAD = PADDING.replace("\r\n", '"')
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_MAX_LINE_LENGTH = 100_000


class Unreadable(str):
    """A cell that holds no value. It is a fault only in a column that is read."""

    error: BadValueError

    def __new__(cls, problem: str, remedy: str) -> "Unreadable":
        cell = super().__new__(cls, problem)
        cell.error = BadValueError(problem, remedy)
        return cell


@dataclass(frozen=True)
class Sheet:
    """One way to see a file as rows: a worksheet, or its text split at one separator.

    `rows` gives the rows that hold anything, numbered as a spreadsheet shows them. There are no
    more of them than `most_rows`, and no fewer than `least_rows`.
    """

    rows: Callable[[], Rows]
    most_rows: int
    title: str = ""
    separator: str = ""
    least_rows: int = 0

    @property
    def marks(self) -> Marks:
        """Other separators come from countries where 1.200 may well be twelve hundred."""
        return POINT if self.separator in ("", ",") else Marks()


def too_many_rows(file: str, limit: int) -> InputError:
    problem = f"the table is past the limit of {limit:,} rows"
    return InputError(Fault(problem, "Split the case into smaller ones.", file))


def text_sheets(text: str, file: str) -> list[Sheet]:
    lines = text.count("\n") + text.count("\r") - text.count("\r\n") + 1
    # Empty rows do not count as rows, but some programs put one after every line.
    if lines > 3 * sizes.MAX_ROWS:
        raise too_many_rows(file, sizes.MAX_ROWS)
    separators = [",", *(each for each in ";\t|" if each in text)]
    return [Sheet(partial(_rows, text, each, file), lines, separator=each) for each in separators]


def _lines(text: str, ended: list[bool]) -> Iterator[str]:
    for found in _LINE.finditer(text):
        if len(line := found[0]) > _MAX_LINE_LENGTH:
            raise csv.Error(f"it is past the limit of {_MAX_LINE_LENGTH:,} characters")
        yield line
    ended.append(True)


def _rows(text: str, separator: str, file: str) -> Rows:
    number = 1
    ended: list[bool] = []
    is_padded = any(mark in text for mark in _MAY_PAD)
    try:
        for row in csv.reader(_lines(text, ended), delimiter=separator, skipinitialspace=True):
            # Only an open quote reads past the last line. It would swallow rows without a word.
            if ended:
                raise csv.Error("a quote is never closed")
            cells = [cell.strip(PADDING) for cell in row] if is_padded else row
            if any(cells):
                yield number, cells
            number += 1
    except csv.Error as error:
        problem = f"the row is not CSV: {cause(error)}"
        raise InputError(Fault(problem, "Check its quotes.", file, number)) from error
