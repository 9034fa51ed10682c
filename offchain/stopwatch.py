"""Timing the solvers."""

import time
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

T = TypeVar("T")


class Stopwatch:
    """Adds up the time spent inside `with`."""

    def __init__(self) -> None:
        self._seconds = 0.0

    def __enter__(self) -> None:
        self._began = time.perf_counter()

    def __exit__(self, *_: object) -> None:
        self._seconds += time.perf_counter() - self._began

    def lap(self) -> float:
        """The seconds since the last lap."""
        seconds, self._seconds = self._seconds, 0.0
        return round(seconds, 4)


class Batch:
    """Takes some windows through their steps together, and adds up each window's time.

    Small windows go a third quicker so than one by one, as each step's code stays in the cache.
    """

    def __init__(self, size: int) -> None:
        self.seconds = [0.0] * size

    def map(self, step: Callable[..., T], *columns: Iterable[Any]) -> list[T]:
        results = []
        for at, arguments in enumerate(zip(*columns, strict=True)):
            began = time.perf_counter()
            results.append(step(*arguments))
            self.seconds[at] += time.perf_counter() - began
        return results

    def together(self, step: Callable[[list[Any]], T], column: list[Any]) -> T:
        """A step for all at once, whose time they share equally."""
        began = time.perf_counter()
        result = step(column)
        share = (time.perf_counter() - began) / len(column)
        self.seconds = [seconds + share for seconds in self.seconds]
        return result
