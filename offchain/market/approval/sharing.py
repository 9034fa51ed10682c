"""Sharing a cut among all who could bear it at the same cost.

The linear program's prices tell which cuts are as good as each other. Among those, a quadratic
program finds the most even: the least sum of squares of the fraction that each trader loses.
"""

from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import piqp
from scipy.sparse import csc_matrix

from offchain.grid.equations import Flags, Indices, Reals
from offchain.market.approval.correcting import corrected, in_whole_watts
from offchain.market.approval.goal import Goal
from offchain.market.approval.problem import AT_MINIMUM_W, Decision, Point
from offchain.market.approval.program import Prices, unit_costs
from offchain.market.approval.solver import Deadline, Entries
from offchain.market.approval.tangents import without_faint

# Cuts whose costs differ by this share are tied. A narrower share is for when that costs too much.
_TIES = (0.01, 0.001, 1e-6)
MOST_COST = 0.003
# Against 1 for a limit's unused room: small, so that evenness is never bought with a needless cut.
_TRADER_TERM = 0.05
_TRADE_TERM = _TRADER_TERM / 200
_MOST_DENSE_COLUMNS = 30


def shared(best: Point, prices: Prices, goal: Goal, deadline: Deadline) -> Point:
    """The most even approval that costs what `best` does, with its whole trades and banks."""
    for ties in _ties(best, prices):
        even = corrected(best, ties.step, prices.limits, goal, deadline)
        if even and not goal.improves(goal.score(best), goal.score(even), MOST_COST):
            return even
    return best


def _ties(best: Point, prices: Prices) -> Iterator["_Ties"]:
    """Each array here has an entry for each cut, then each backup, then each unserved minimum."""
    problem, minimums = best.problem, prices.minimums
    if not len(prices.limits):
        return
    burden = prices.of_limits @ np.array([best.slopes(n) for n in prices.limits.tolist()])
    weight, backup, unserved = unit_costs(problem)
    cut_cost = weight + problem.by_end(minimums).sum(axis=1)
    cut_gap = 1 - problem.by_end(burden).sum(axis=1) / cut_cost
    backup_gap = (backup + burden - minimums) / np.maximum(backup, minimums)
    gap = np.concatenate((cut_gap, backup_gap, 1 - minimums / unserved))

    needy_w = problem.min_w * (best.scheduled_w <= problem.min_w + AT_MINIMUM_W)
    most_w = np.concatenate((problem.cleared_w * ~problem.whole, needy_w, needy_w))
    now_w = np.concatenate((best.cut_w, best.decision.backup_w, best.unserved_w))
    # Where the flow curves, the prices are a little off for what is cut in part, and for its like.
    partial = np.sort(gap[(now_w > AT_MINIMUM_W) & (now_w < most_w - AT_MINIMUM_W)])
    marks = np.sort(np.append(partial[np.abs(partial) < 0.1], 0))
    after = np.searchsorted(marks, gap)
    nearest = np.minimum(*(np.abs(gap - marks.take(after - n, mode="clip")) for n in (0, 1)))
    last = None
    for tie in _TIES:
        tied = (nearest <= tie) & (most_w > 0)
        cuts = tied[: len(cut_gap)]
        if cuts.sum() < 2 or not best.cut_w[cuts].any():
            return
        if last is None or (tied != last).any():
            yield _Ties(best, prices, tied, burden, cut_cost)
        last = tied


class _Ties:
    """The columns are kW of the tied cuts, backups and unserved minimums, then of loaders' cuts."""

    def __init__(
        self, best: Point, prices: Prices, tied: Flags, burden: Reals, cut_cost: Reals
    ) -> None:
        self._problem = problem = best.problem
        self._best, self._prices = best, prices
        parts = tied[: len(problem.trades)], *tied[len(problem.trades) :].reshape(2, -1)
        self._cuts, self._backups, self._unserved = (part.nonzero()[0] for part in parts)
        self._loaders = problem.loaders(burden)
        self._owners = np.bincount(self._loaders[self._cuts]).nonzero()[0]
        self._owner_of = self._owners.searchsorted(self._loaders[self._cuts])
        sizes = len(self._cuts), len(self._backups), len(self._unserved), len(self._owners)
        self._columns = [np.arange(*span) for span in pairwise(accumulate(sizes, initial=0))]
        self._ends = problem.ends[self._cuts]

        cut_kw, cost = problem.cleared_w[self._cuts] / 1000, cut_cost[self._cuts]
        owner_cost = np.bincount(self._owner_of, cost * cut_kw) / np.bincount(
            self._owner_of, cut_kw
        )
        needy = np.concatenate((self._backups, self._unserved))
        owners_kw = problem.cleared_totals_w[self._owners] / 1000
        self._most_kw = np.concatenate((cut_kw, problem.min_w[needy] / 1000, owners_kw))
        terms = _TRADE_TERM * cost, _TRADE_TERM * prices.minimums[needy], _TRADER_TERM * owner_cost
        self._curvature = np.concatenate(terms) / self._most_kw

        is_needy = parts[1] | parts[2] | (best.decision.backup_w > 0) | (best.unserved_w > 0)
        is_pressed = prices.minimums > _TIES[0] * unit_costs(problem)[0][self._cuts].min()
        self._held = is_needy | is_pressed & (best.scheduled_w <= problem.min_w + AT_MINIMUM_W)

    def step(self, point: Point, limits: Indices, room: Reals) -> tuple[Decision, Flags] | None:
        """Solve for the change in each column. The flow moves little, so old slopes serve."""
        problem, best, size = self._problem, self._best, len(self._most_kw)
        now_w = (
            point.cut_w[self._cuts],
            point.decision.backup_w[self._backups],
            point.unserved_w[self._unserved],
            problem.totals_w(point.cut_w)[self._owners],
        )
        now_kw = np.concatenate(now_w) / 1000
        slopes = self._by_column(without_faint(np.array([best.slopes(n) for n in limits.tolist()])))
        costs = self._curvature * now_kw
        costs -= self._prices.of_limits @ slopes[: len(self._prices.limits)]
        scale = np.maximum(np.abs(slopes).max(axis=1), 1e-9)
        spare_kw = np.maximum(point.scheduled_w - problem.min_w, 0) / 1000

        held, count = self._served(self._held, 0)
        sums = count + np.arange(len(self._owners))
        owned = count + self._owner_of, self._columns[0], np.ones(len(self._cuts))
        total = sums, self._columns[3], -np.ones(len(sums))
        equal_to = np.append(-spare_kw[self._touched(self._held)], np.zeros(len(sums)))
        free = ~self._held & (problem.min_w > 0)
        (rows, columns, values), _ = self._served(free, len(limits))
        limit, column = np.nonzero(slopes)
        dense = limit, column, slopes[limit, column] / scale[limit]
        upper = np.concatenate((room / scale, spare_kw[self._touched(free)]))

        every = np.arange(size)
        is_small = size <= _MOST_DENSE_COLUMNS
        solver, matrix = (
            (piqp.DenseSolver(), _dense) if is_small else (piqp.SparseSolver(), _sparse)
        )
        solver.setup(
            matrix(size, size, (every, every, self._curvature)),
            costs,
            matrix(len(equal_to), size, held, owned, total),
            equal_to,
            matrix(len(upper), size, dense, (rows, columns, -values)),
            None,
            upper,
            np.where(every < size - len(sums), -now_kw, -np.inf),
            np.where(every < size - len(sums), self._most_kw - now_kw, np.inf),
        )
        if solver.solve() != piqp.PIQP_SOLVED:
            return None
        filled = slopes @ solver.result.x > room - 0.1
        return self._decision(point, now_kw + solver.result.x), filled

    def _by_column(self, slopes: Reals) -> Reals:
        by_column = np.zeros((len(slopes), len(self._most_kw)))
        with_utility = np.hstack((slopes, np.zeros((len(slopes), 1))))
        by_column[:, self._columns[0]] = -with_utility[:, self._ends].sum(axis=2)
        by_column[:, self._columns[1]] = slopes[:, self._backups]
        return by_column

    def _touched(self, traders: Flags) -> Flags:
        touched = np.zeros(len(traders) + 1, bool)
        touched[self._ends] = touched[self._backups] = touched[self._unserved] = True
        return traders & touched[:-1]

    def _served(self, traders: Flags, first_row: int) -> tuple[Entries, int]:
        """A row for the change in each of these traders' schedule plus its unserved minimum."""
        chosen = np.append(self._touched(traders), False)
        at = np.concatenate((*self._ends.T, self._backups, self._unserved))
        columns = np.concatenate((self._columns[0], *self._columns[:3]))
        values = np.where(columns < len(self._cuts), -1.0, 1.0)
        rows, kept = first_row + np.cumsum(chosen)[at] - 1, chosen[at]
        return (rows[kept], columns[kept], values[kept]), int(chosen.sum())

    def _decision(self, point: Point, values_kw: Reals) -> Decision:
        problem = self._problem
        cut_kw, unserved_w = point.cut_w / 1000, point.unserved_w
        cut_kw[self._cuts] = values_kw[self._columns[0]]
        unserved_w[self._unserved] = np.ceil(1000 * values_kw[self._columns[2]] - 0.1)
        spare_w = problem.cleared_totals_w - problem.min_w + unserved_w
        approved_w = in_whole_watts(problem, cut_kw, self._loaders, spare_w)
        return problem.backed(approved_w, unserved_w, point.decision.banks_on)


def _dense(height: int, width: int, *blocks: Entries) -> Any:
    matrix = np.zeros((height, width), order="F")
    for rows, columns, values in blocks:
        matrix[rows, columns] = values
    return matrix


def _sparse(height: int, width: int, *blocks: Entries) -> Any:
    rows, columns, values = (np.concatenate(part) for part in zip(*blocks, strict=True))
    order = np.lexsort((rows, columns))
    starts = np.searchsorted(columns[order], np.arange(width + 1))
    pattern = rows[order].astype(np.intc), starts.astype(np.intc)
    return csc_matrix((values[order], *pattern), (height, width))
