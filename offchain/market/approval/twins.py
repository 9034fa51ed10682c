"""Twins: traders that are alike in all that the approval sees, and whose partners are too."""

from collections import Counter, defaultdict
from collections.abc import Hashable

import numpy as np

from offchain.grid.equations import Indices
from offchain.market.approval.correcting import in_whole_watts
from offchain.market.approval.problem import Decision, Point, Problem, Watts
from offchain.market.approval.restoring import RESTORE_TOLERANCE_W
from offchain.market.seating import SAME_SIZE_W, like_sizes
from offchain.market.types import Approval, Clearing, Grid

# Each set of twins, with a row of matching trades for each of them.
Twins = list[tuple[Indices, Indices]]

_SHARE = 0.01


def unequal_twins(clearing: Clearing, grid: Grid, approval: Approval) -> list[tuple[str, str]]:
    """The most and the least cut of each set of twins whose cuts differ by over 1% and 0.1 kW."""
    if approval.approved_w == tuple(trade.cleared_w for trade in clearing.trades):
        return []
    problem = Problem(clearing, grid)
    cut_w = problem.cleared_w - problem.decision(approval).approved_w
    return unequal(problem, twin_sets(problem), cut_w)


def unequal(problem: Problem, twins: Twins, cut_w: Watts) -> list[tuple[str, str]]:
    found = []
    for traders, trades in twins:
        cuts_w, size_w = cut_w[trades].sum(axis=1), problem.cleared_w[trades[0]].sum()
        if np.ptp(cuts_w) > max(_SHARE * size_w, RESTORE_TOLERANCE_W):
            most, least = traders[[cuts_w.argmax(), cuts_w.argmin()]]
            found.append((problem.traders[most], problem.traders[least]))
    return found


def averaged(point: Point, twins: Twins) -> Decision | None:
    """Each twin with their mean cut, or `None` if they have it. Only backup moves the flow."""
    problem = point.problem
    cut_w, unserved_w = point.cut_w.astype(float), point.unserved_w
    for traders, trades in twins:
        gap_w = max(np.ptp(cut_w[trades].sum(axis=1)), np.ptp(unserved_w[traders]))
        if gap_w > 2 * SAME_SIZE_W * trades.shape[1]:
            cut_w[trades] = cut_w[trades].mean(axis=0)
            unserved_w[traders] = np.ceil(unserved_w[traders].mean())
    if (cut_w == point.cut_w).all() and (unserved_w == point.unserved_w).all():
        return None
    spare_w = problem.cleared_totals_w - problem.min_w + unserved_w
    approved_w = in_whole_watts(problem, cut_w / 1000, problem.ends.min(axis=1), spare_w)
    return problem.backed(approved_w, unserved_w, point.decision.banks_on)


def twin_sets(problem: Problem) -> Twins:
    """Whole trades cannot share a cut."""
    sides = zip(problem.traders, problem.sells.tolist(), problem.min_w.tolist(), strict=True)
    looks = [(problem.grid.connections[trader], sells, min_w) for trader, sells, min_w in sides]
    numbers = {look: at for at, look in enumerate(looks)}
    if len(numbers) == len(looks):
        return []
    kinds, utility = [numbers[look] for look in looks], len(looks)
    counts, sizes_w = Counter(problem.side_trader.tolist()), like_sizes(problem.cleared_w)
    own: dict[int, list[tuple[Hashable, int]]] = defaultdict(list)
    for trade, ends in enumerate(problem.ends.tolist()):
        terms = sizes_w[int(problem.cleared_w[trade])], float(problem.weight[trade])
        for trader, partner in ends, ends[::-1]:
            # A partner with other trades is like no one but itself.
            kind = kinds[partner] if counts[partner] == 1 else -1 - partner
            own[trader].append(((kind, *terms, trader if problem.whole[trade] else -1), trade))
    groups = defaultdict(list)
    for trader in sorted(own.keys() - {utility}):
        keys, trades = zip(*sorted(own[trader]), strict=True)
        groups[kinds[trader], keys].append((trader, trades))
    sets = (zip(*group, strict=True) for group in groups.values() if len(group) > 1)
    return [(np.array(traders), np.array(rows)) for traders, rows in sets]
