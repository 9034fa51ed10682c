"""Finding the header of a layout among a file's first rows, and then its columns by role."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from offchain.errors import Fault, InputError
from offchain.meters.columns import Column
from offchain.meters.descriptions import READINGS, Layout
from offchain.meters.stamps import RANGE, time_of_day
from offchain.meters.table_files import Top
from offchain.meters.vocabulary import fits, words
from offchain.tables.findings import BadValueError

Roles = dict[str, list[Column]]

_HOURS = 24


@dataclass(frozen=True)
class Match:
    """For each role, places in the header, or texts that stand above it and hold for every row."""

    layout: Layout
    top: Top
    header: int
    places: dict[str, list[int | str]]

    def roles(self, columns: list[Column]) -> Roles:
        file, numbers = columns[0].file, columns[0].numbers
        same = np.broadcast_to(np.int32(0), len(numbers))
        return {
            role: [
                columns[place]
                if isinstance(place, int)
                else Column(file, "", [place], same, numbers)
                for place in places
            ]
            for role, places in self.places.items()
        }

    def leaves_out(self, named: frozenset[str]) -> bool:
        """Whether a column that the layout does not use has one of these words."""
        used = {place for places in self.places.values() for place in places}
        others = (cell for n, cell in enumerate(self.top.rows[self.header]) if n not in used)
        return any(named.intersection(words(cell)) for cell in others)


def find_layout(top: Top, layouts: Sequence[Layout]) -> Match | None:
    for header, cells in enumerate(top.rows):
        # A header has words, so rows of readings need not be tried against every layout.
        if sum(any(map(str.isalpha, cell[:40])) for cell in cells[:100]) and len(cells) > 1:
            for layout in layouts:
                if found := match(top, header, layout):
                    return found
    return None


def match(top: Top, header: int, layout: Layout) -> Match | None:
    cells = top.rows[header]
    places: dict[str, list[int | str]] = {}
    twice = None
    for role, names in layout.columns.items():
        for name in names:
            found = _places(name.removesuffix("?"), cells, top.rows[:header])
            if not found and not name.endswith("?"):
                return None
            if found:
                places.setdefault(role, []).append(found[0])
                twice = twice or (name if found[1:] and role != "quality" else None)
    if "day" in places:
        places["value"] = [place for place, cell in enumerate(cells) if clock_times(cell)]
    if sum(len(places.get(role, ())) for role in READINGS) < (_HOURS if "day" in places else 1):
        return None
    if twice:
        problem = f"several columns fit {twice.removesuffix('?')!r}"
        raise InputError(Fault(problem, "Keep one.", top.source.file, top.numbers[header]))
    return Match(layout, top, header, places)


def lacking(tops: list[Top], layout: Layout) -> list[str]:
    """The columns of a layout that the most fitting row does not have."""
    needed = [name for names in layout.columns.values() for name in names if name[-1] != "?"]
    rows = ((row, top.rows[:n]) for top in tops for n, row in enumerate(top.rows))
    absent = ([name for name in needed if not _places(name, row, above)] for row, above in rows)
    return min(absent, key=len, default=needed)


def _places(name: str, cells: list[str], above: list[list[str]]) -> Sequence[int | str]:
    where, _, label = name.partition(":")
    if where not in ("below", "beside"):
        return [place for place, cell in enumerate(cells) if cell and fits(cell, name)]
    for row, following in zip(above, [*above[1:], []], strict=False):
        for place, cell in enumerate(row):
            if cell and fits(cell, label):
                rest = following[place : place + 1] if where == "below" else row[place + 1 :]
                return [text for text in rest if text][:1]
    return []


def clock_times(header: str) -> list[int]:
    """The seconds after midnight in a header such as 0:30 or 00:00-00:15, if it is one."""
    if ":" in header:
        with suppress(BadValueError):
            return [time_of_day(side)[0] for side in RANGE.split(header, 1)]
    return []
