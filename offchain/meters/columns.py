"""A table's body by column. Each distinct text is kept once, and so is read only once."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from offchain.errors import Fault, InputError
from offchain.meters.series import Mask
from offchain.tables.columns import says_nothing
from offchain.tables.files import check_decoded
from offchain.tables.findings import BadValueError
from offchain.tables.numbers import Marks, marks_of, real
from offchain.tables.sheets import Unreadable

T = TypeVar("T")
Floats = NDArray[np.float64]

# What loggers and markets write for no value, beside what people do.
_NO_VALUE = frozenset(("", "#n/a", "n/e", "unavailable", "unknown"))
_FAULTS_SHOWN = 5
_SAMPLE = 2_000


@dataclass(frozen=True)
class Column:
    """Row `n` holds `texts[codes[n]]`, and is row `numbers[n]` of the file."""

    file: str
    name: str
    texts: list[str]
    codes: NDArray[np.int32]
    numbers: NDArray[np.int32]

    @classmethod
    def of(cls, file: str, name: str, cells: Iterable[str], numbers: Sequence[int]) -> "Column":
        places: dict[str, int] = {}
        codes = np.array([places.setdefault(cell, len(places)) for cell in cells], np.int32)
        return cls(file, name, list(places), codes, np.asarray(numbers, np.int32))

    def where(self, test: Callable[[str], object]) -> Mask:
        return np.array([bool(test(text)) for text in self.texts], bool)[self.codes]

    def taken(self, keep: Mask) -> "Column":
        """These rows alone, without the texts that only others held."""
        codes = self.codes[keep]
        used = np.bincount(codes, minlength=len(self.texts)) > 0
        texts = [text for text, kept in zip(self.texts, used.tolist(), strict=True) if kept]
        recoded = (np.cumsum(used, dtype=np.int32) - 1)[codes]
        return replace(self, texts=texts, codes=recoded, numbers=self.numbers[keep])

    def fault(self, row: int, problem: str, remedy: str) -> InputError:
        return InputError(Fault(problem, remedy, self.file, int(self.numbers[row]), self.name))

    def read(self, reader: Callable[[str], T], codes: Iterable[int] | None = None) -> list[T]:
        """What each text means, or those with these codes. Faults are raised together."""
        meanings, faults = [], list[Fault]()
        for code in range(len(self.texts)) if codes is None else codes:
            try:
                meanings.append(reader(self.texts[code]))
            except BadValueError as error:
                row = int(np.argmax(self.codes == code))
                faults += self.fault(row, error.problem, error.remedy).faults
                if len(faults) == _FAULTS_SHOWN:
                    break
        if faults:
            raise InputError(*faults)
        return meanings

    def figures(self, marks: Marks, unit: str = "") -> Floats:
        """The number in each text, or NaN where it says that there is none."""
        quantity = real("-1e12", "1e12", unit and f"{unit}$")

        def figure(text: str) -> float:
            if isinstance(text, Unreadable):
                raise text.error
            check_decoded(text)
            is_empty = text.lower() in _NO_VALUE or says_nothing(text)
            return np.nan if is_empty else quantity.read(text, marks)[0]

        figures = _plain_figures(self.texts, marks.decimal)
        others = np.flatnonzero(np.isnan(figures))
        figures[others] = self.read(figure, others.tolist())
        return figures


def _plain_figures(texts: list[str], decimal: str) -> Floats:
    """The quick way for bare digits with the file's decimal mark. All else is left as NaN."""
    fraction = rf"({re.escape(decimal)}[0-9]{{1,20}})?" if decimal else ""
    is_plain = re.compile(rf"-?[0-9]{{1,12}}{fraction}").fullmatch
    return np.array([float(text.replace(",", ".")) if is_plain(text) else np.nan for text in texts])


def marks_in(columns: Sequence[Column], default: Marks) -> Marks:
    """A sample settles it, since a later number that disagrees is refused as ambiguous."""
    each = _SAMPLE // len(columns) + 20
    return marks_of((text for c in columns for text in islice(c.texts, each)), default)
