"""HiGHS as a program that changes by blocks of columns and rows, and stays warm between runs."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from offchain.grid.equations import Indices, Reals

Entries = tuple[Indices, Indices, Reals]  # rows, columns, values

MIP_GAP = 1e-3
WHOLE = 1e-6
_LP_OPTIONS = {"presolve": "off", "simplex_dual_edge_weight_strategy": 1}
_NO_ENTRIES = np.zeros(0, np.intc), np.zeros(0, np.intc), np.zeros(0)


class Deadline:
    def __init__(self, seconds: float) -> None:
        self._end = time.monotonic() + seconds
        self.has_passed = False  # whether it was seen to, and so has cut some work short

    @property
    def seconds_left(self) -> float:
        left = 0 if self.has_passed else max(self._end - time.monotonic(), 0)
        self.has_passed = not left
        return left


@dataclass(frozen=True)
class Solution:
    values: Reals
    objective: float

    def fractions(self, binaries: Indices) -> Reals:
        """How far each is from 0 or 1, and exactly 0 where it is whole."""
        distance = np.abs(self.values[binaries] - self.values[binaries].round())
        return np.where(distance > WHOLE, distance, 0)


class Solver:
    """Rows are known by ids, which outlast the removal of other rows."""

    def __init__(self, deadline: Deadline) -> None:
        self.deadline = deadline
        self._highs = new_highs(_LP_OPTIONS)
        self._costs: Reals = np.zeros(0)
        self._rows: Indices = np.zeros(0, np.intp)
        self._rows_made = 0

    def add_columns(self, upper: Reals, cost: Reals | float = 0) -> Indices:
        columns = len(self._costs) + np.arange(len(upper))
        costs = np.full(len(upper), cost, float)
        self._costs = np.concatenate((self._costs, costs))
        self._highs.addCols(len(upper), costs, np.zeros(len(upper)), upper, 0, *_NO_ENTRIES)
        return columns

    def add_cost(self, constant: float) -> None:
        self._highs.changeObjectiveOffset(constant)

    def add_rows(self, lower: Reals | float, upper: Reals, *blocks: Entries) -> Indices:
        if not (count := len(upper)):
            return np.zeros(0, np.intp)
        rows, columns, values = (np.concatenate(part) for part in zip(*blocks, strict=True))
        order = rows.argsort(kind="stable")
        entries = rows[order].searchsorted(np.arange(count)), columns[order], values[order]
        self._highs.addRows(count, np.full(count, lower, float), upper, len(order), *entries)
        ids = self._rows_made + np.arange(count)
        self._rows_made += count
        self._rows = np.concatenate((self._rows, ids))
        return ids

    def add_dense_rows(self, columns: Indices, matrix: Reals, upper: Reals) -> Indices:
        rows, places = np.nonzero(matrix)
        return self.add_rows(-np.inf, upper, (rows, columns[places], matrix[rows, places]))

    def cap_row(self, row: int, upper: float) -> None:
        self._highs.changeRowBounds(int(np.searchsorted(self._rows, row)), -np.inf, upper)

    def remove_rows(self, rows: Indices) -> None:
        """The basis survives if none of them was tight."""
        if not len(rows):
            return
        places = np.searchsorted(self._rows, rows)
        self._highs.deleteRows(len(places), places)
        self._rows = np.delete(self._rows, places)

    def bound(self, columns: Indices, lower: Reals | float, upper: Reals | float) -> None:
        count = len(columns)
        bounds = np.full(count, lower, float), np.full(count, upper, float)
        self._highs.changeColsBounds(count, columns, *bounds)

    @contextmanager
    def minimising(self, columns: Indices) -> Iterator[None]:
        """Set the costs aside for the sum of these columns."""
        every = np.arange(len(self._costs))
        self._highs.changeColsCost(len(every), every, np.isin(every, columns).astype(float))
        yield
        self._highs.changeColsCost(len(every), every, self._costs)

    def cost(self, solution: Solution) -> float:
        return float((self._costs[: len(solution.values)] * solution.values).sum())

    def relax(self) -> Solution | None:
        """The optimum with no column held whole, or `None` if there is none in time."""
        highs, statuses = self._highs, highspy.HighsModelStatus
        for _ in range(2):
            if not (seconds_left := self.deadline.seconds_left):
                break
            # HiGHS counts an instance's time over all its runs.
            highs.setOptionValue("time_limit", highs.getRunTime() + seconds_left)
            highs.run()
            if highs.getModelStatus() == statuses.kOptimal:
                return solution_of(highs)
            if highs.getModelStatus() in (statuses.kInfeasible, statuses.kTimeLimit):
                break
            highs.clearSolver()  # A basis gone bad: once more from cold.
        return None

    def prices(self, rows: Indices) -> Reals:
        """What a unit of room in each row was worth to the last relaxation."""
        duals: Reals = np.array(self._highs.getSolution().row_dual)
        return -duals[np.searchsorted(self._rows, rows)]

    def reduced_costs(self) -> Reals:
        duals: Reals = np.array(self._highs.getSolution().col_dual)
        return duals

    def program(self) -> Any:
        """A copy, as HiGHS holds it."""
        return self._highs.getLp()


def new_highs(options: dict[str, Any]) -> Any:
    highs = highspy.Highs()
    for option, value in {"output_flag": False, **options}.items():
        highs.setOptionValue(option, value)
    return highs


def solution_of(highs: Any) -> Solution:
    return Solution(np.array(highs.getSolution().col_value), highs.getObjectiveValue())
