"""Rows that hold in every window, under those that a window has of its own."""

from collections.abc import Callable, Iterable
from datetime import datetime
from typing import Generic, TypeVar

from offchain.tables.table import Row

K = TypeVar("K")
V = TypeVar("V")

DUPLICATE = "Remove one of the two, or tell their windows apart: when clocks go back, by offsets."


class WindowRows(Generic[K, V]):
    def __init__(self, entries: Iterable[tuple[datetime | None, K, V]] = ()) -> None:
        self.timeless: dict[K, V] = {}
        self.timed: dict[datetime | None, dict[K, V]] = {}
        for start, key, value in entries:
            (self.timed.setdefault(start, {}) if start else self.timeless)[key] = value

    def at(self, start: datetime | None) -> dict[K, V]:
        own = self.timed.get(start)
        return self.timeless | own if own else self.timeless


def layered(rows: Iterable[Row], key: Callable[[Row], K]) -> WindowRows[K, Row]:
    return WindowRows((row["window"], key(row), row) for row in rows)
