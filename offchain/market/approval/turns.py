"""Whole trades cannot share a cut within a window, so like ones take it in turns."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from math import gcd

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from offchain.market.approval.problem import Decision, Point, Problem
from offchain.market.approval.restoring import in_the_way
from offchain.market.approval.twins import like_sizes
from offchain.market.types import Trade

Unit = tuple[int, ...]  # whole trades of one seller that are all cut or all kept

_CLEARING_CYCLES = (12, 24)
_LIKE_RELIEF = 0.5


def take_turns(best: Point, accept: Callable[[Decision], Point | None]) -> Point:
    """Pass each cut to whoever's turn it is, wherever `accept` finds that as good.

    Sellers of the same size come first, however their trades are split, and then single trades.
    """
    problem = best.problem
    if not best.cut_w[problem.whole].any():
        return best
    whole = np.flatnonzero(problem.whole).tolist()
    sellers = _grouped(((n,) for n in whole), lambda unit: problem.trades[unit[0]].seller)
    bundles = [tuple(n for (n,) in own) for own in sellers]
    bundles = [own for own in bundles if len({best.cut_w[n] > 0 for n in own}) == 1]
    pools = [pool for pool in _pools(best, bundles) if any(len(unit) > 1 for unit in pool)]
    taken = {trade for pool in pools for unit in pool for trade in unit}
    pools += _pools(best, [(trade,) for trade in whole if trade not in taken])
    for pool in _apart_or_alike(problem, pools):
        best = _rotate(best, pool, accept, sides=0)
    return best


def _pools(best: Point, units: list[Unit]) -> Iterator[list[Unit]]:
    """Units that cost the same to cut, and of which each would relieve the same limit."""
    problem = best.problem
    for like in _of_one_cost(problem, units):
        while len(like) > 1 and (cut := [unit for unit in like if best.cut_w[unit[0]]]):
            limit = in_the_way(best, cut[0])
            pool = cut[:1]
            if limit is not None:
                relief = problem.by_end(best.slopes(limit)).sum(axis=1) * problem.cleared_w
                least = _LIKE_RELIEF * relief[list(cut[0])].sum()
                pool += [u for u in like if u != cut[0] and relief[list(u)].sum() >= least]
            yield pool
            pooled = set(pool)
            like = [unit for unit in like if unit not in pooled]


def _apart_or_alike(problem: Problem, pools: list[list[Unit]]) -> Iterator[list[Unit]]:
    """Sellers linked by trades already swap buyers by turns in the clearing, which is enough.

    Among them only trades with equal buyers take turns here, since those the clearing cannot tell.
    """
    count = len(problem.traders)
    buyers, sellers = problem.ends[(problem.ends < count).all(axis=1)].T
    links = coo_array((np.ones(len(buyers)), (buyers, sellers)), (count, count))
    circles = connected_components(links, directed=False)[1]
    sizes_kw = (problem.cleared_totals_w / 1000).round(1)
    for pool in pools:
        if len({circles[problem.ends[unit[0], 1]] for unit in pool}) > 1:
            yield pool
        else:
            yield from _grouped(pool, lambda u: tuple(sorted(sizes_kw[problem.ends[list(u), 0]])))


def _of_one_cost(problem: Problem, units: list[Unit]) -> list[list[Unit]]:
    sizes_w = {unit: int(problem.cleared_w[list(unit)].sum()) for unit in units}
    smallest_w = like_sizes(sizes_w.values())
    return _grouped(
        units, lambda unit: (smallest_w[sizes_w[unit]], frozenset(problem.weight[list(unit)]))
    )


def _rotate(
    best: Point, pool: list[Unit], accept: Callable[[Decision], Point | None], sides: int
) -> Point:
    """Where the pool cannot turn as one, those with sellers at one place try, then buyers too."""
    problem = best.problem
    pool = sorted(pool, key=lambda unit: min(_names(problem.trades[n]) for n in unit))
    count = sum(bool(best.cut_w[unit[0]]) for unit in pool)
    first = _first(problem.turn, count, len(pool))
    approved_w = best.decision.approved_w.copy()
    for at, unit in enumerate(pool):
        is_kept = (at - first) % len(pool) >= count
        approved_w[list(unit)] = problem.cleared_w[list(unit)] * is_kept
    if (approved_w == best.decision.approved_w).all():
        return best
    if turned := accept(problem.backed(approved_w, best.unserved_w, best.decision.banks_on)):
        return turned

    def places(unit: Unit, sides: int) -> Hashable:
        return frozenset(problem.places[n] for n in problem.ends[list(unit), 2 - sides :].flat)

    for narrower in range(sides + 1, 3):
        groups = _grouped(pool, lambda unit, sides=narrower: places(unit, sides))  # type: ignore[misc]
        if len(groups) > 1:
            for group in groups:
                best = _rotate(best, group, accept, narrower)
            break
    return best


def _first(turn: int, count: int, size: int) -> int:
    """Where `count` cuts begin in a ring of `size`: after the last window's, until all had as many.

    Each such round then starts further on, lest it fall in step with the turning of partners.
    """
    length = size // gcd(count, size)
    rounds = turn // length
    return turn * count + rounds + sum(rounds * length // cycle for cycle in _CLEARING_CYCLES)


def _names(trade: Trade) -> tuple[str, str]:
    return trade.seller or "", trade.buyer or ""


def _grouped(units: Iterable[Unit], key: Callable[[Unit], Hashable]) -> list[list[Unit]]:
    groups = defaultdict(list)
    for unit in units:
        groups[key(unit)].append(unit)
    return list(groups.values())
