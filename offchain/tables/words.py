"""Names and keywords, and matching a name to the list that defines it."""

import re
import unicodedata
from bisect import bisect
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from typing import TypeVar

from contracts.limits import MAX_NAME_BYTES
from offchain.tables.findings import BadValueError, quoted, suggestion
from offchain.tables.writing import unguard

T = TypeVar("T")

# The label of a row of sums.
TOTAL = re.compile(
    r"(?i)((grand |sub-? ?)?total[esi]?|totaal|sum|summ[ae]|som(me|a)?|suma|gesamt(summe)?|razem"
    r"|итого|всего|合計|合计|\u03a3)( ?\(.*\))? ?:?"
)
# Tools that hold a column as floats save bus 7 as 7.0. With three zeros it may be seven thousand.
_WHOLE = re.compile(r"\A(-?\d+)[.,](0{1,2}|0{4,})\Z")
# Spreadsheets turn typed quotes and hyphens into curly ones and dashes.
_PLAIN_MARKS = str.maketrans("\u2018\u2019\u201c\u201d\u2010\u2013\u2014", "''\"\"---")
_NEIGHBOURS = 100
_SPREADSHEET_ERRORS = {"#N/A", "#REF!", "#NAME?", "#VALUE!", "#DIV/0!", "#NUM!", "#NULL!"}


def keyword(text: str) -> str:
    """Letters and digits alone, so that "Min (kW)" is `min_kw`."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text[:200]).casefold()))


def category(text: str) -> str:
    """A word of the user's own, such as a kind of plant, in a form that can be a TOML key."""
    return " ".join(text.lower().replace(".", " ").split())


def read_name(cell: str) -> str:
    name = unicodedata.normalize("NFC", unguard(cell)).replace("\xa0", " ")
    if name in _SPREADSHEET_ERRORS:
        raise BadValueError(f"{quoted(name)} is a spreadsheet's error", "Mend the formula.")
    if len(name.encode(errors="replace")) > MAX_NAME_BYTES:
        problem = f"{quoted(name)} is longer than {MAX_NAME_BYTES} bytes"
        raise BadValueError(problem, "Shorten the name.")
    return _WHOLE.sub(r"\1", name)


def choice(meanings: Mapping[T, str]) -> Callable[[str], T]:
    """A reader of keywords. Each meaning has its spellings, the usual one first."""
    by_word = {word: meaning for meaning, words in meanings.items() for word in words.split()}
    by_keyword = {keyword(word): meaning for word, meaning in by_word.items()}
    usual = " or ".join(words.split()[0] for words in meanings.values())

    def read(cell: str) -> T:
        word = read_name(cell)
        key = word if re.search(r"\d", word) else keyword(word)
        if key not in by_keyword:
            problem = f"{quoted(cell)} is not {usual}"
            raise BadValueError(problem, suggestion(cell, by_word, f"Write {usual}."))
        return by_keyword[key]

    return read


def loosely(name: str) -> str:
    """What is left of a name without letter case, spacing, curly quotes and leading zeros."""
    text = unicodedata.normalize("NFKC", name).casefold().translate(_PLAIN_MARKS)
    text = _WHOLE.sub(r"\1", " ".join(text.split()))
    return text.lstrip("0") if text.isdigit() else text


class Names:
    """The buses or traders that other tables may refer to."""

    def __init__(
        self, kind: str, file: str, names: Iterable[str], aliases: Iterable[tuple[str, str]] = ()
    ) -> None:
        self._kind = kind
        self._file = file
        self._names = {name: name for name in names}
        self._loose: dict[str, set[str]] = {}
        for alias, name in (*((name, name) for name in self._names), *aliases):
            self._loose.setdefault(loosely(alias), set()).add(name)

    def read(self, cell: str) -> str:
        """The defined name. It may be spelt loosely if only one fits."""
        name = cell if cell in self._names else read_name(cell)
        if name in self._names:
            return self._names[name]
        fitting = self._loose.get(loosely(name), set())
        if len(fitting) == 1:
            return next(iter(fitting))
        otherwise = f"Add it to {self._file}, correct the name, or remove a row of notes."
        remedy = suggestion(name, self._around(name), otherwise)
        raise BadValueError(f"{self._kind} {quoted(name)} is not in {self._file}", remedy)

    @cached_property
    def _orders(self) -> dict[int, list[tuple[str, str]]]:
        return {way: sorted((n.casefold()[::way], n) for n in self._names) for way in (1, -1)}

    def _around(self, name: str) -> Iterator[str]:
        """The names that begin or end most like this one. Comparing it with all would be slow."""
        for way, order in self._orders.items():
            place = bisect(order, (name.casefold()[::way], name))
            yield from (n for _, n in order[max(place - _NEIGHBOURS, 0) : place + _NEIGHBOURS])


def natural_order(name: str) -> tuple[list[tuple[int, str]], str]:
    """Sort so that bus 2 comes before bus 10."""
    parts = re.split(r"([0-9]+)", name)
    return [(len(part) if place % 2 else 0, part) for place, part in enumerate(parts)], name
