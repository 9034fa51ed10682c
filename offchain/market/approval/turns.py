"""Whole trades cannot share a cut within a window, so like ones take it in turns."""

from collections.abc import Callable, Hashable, Iterator
from math import gcd

import numpy as np

from offchain.market.approval.problem import Decision, Point, Problem
from offchain.market.approval.restoring import in_the_way
from offchain.market.seating import grouped, like_sizes

Unit = tuple[int, ...]  # whole trades of one seller that are all cut or all kept

_LIKE_RELIEF = 0.5


def take_turns(best: Point, accept: Callable[[Decision], Point | None]) -> Point:
    """Pass each cut to whoever's turn it is, wherever `accept` finds that as good.

    Sellers of the same size come first, however their trades are split, and then single trades.
    """
    problem = best.problem
    if not best.cut_w[problem.whole].any():
        return best
    whole = np.flatnonzero(problem.whole).tolist()
    sellers = grouped(((n,) for n in whole), lambda unit: problem.trades[unit[0]].seller)
    bundles = [tuple(n for (n,) in own) for own in sellers]
    bundles = [own for own in bundles if len({best.cut_w[n] > 0 for n in own}) == 1]
    pools = [pool for pool in _pools(best, bundles) if any(len(unit) > 1 for unit in pool)]
    taken = {trade for pool in pools for unit in pool for trade in unit}
    pools += _pools(best, [(trade,) for trade in whole if trade not in taken])
    for pool in pools:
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


def _of_one_cost(problem: Problem, units: list[Unit]) -> list[list[Unit]]:
    sizes_w = {unit: int(problem.cleared_w[list(unit)].sum()) for unit in units}
    smallest_w = like_sizes(sizes_w.values())
    return grouped(
        units, lambda unit: (smallest_w[sizes_w[unit]], frozenset(problem.weight[list(unit)]))
    )


def _rotate(
    best: Point, pool: list[Unit], accept: Callable[[Decision], Point | None], sides: int
) -> Point:
    """Where the pool cannot turn as one, those with sellers at one place try, then buyers too."""
    problem = best.problem
    seller_first = problem.ends[:, ::-1]
    pool = sorted(pool, key=lambda u: problem.seats[seller_first[list(u)]].min(axis=0).tolist())
    count = sum(bool(best.cut_w[unit[0]]) for unit in pool)
    first = _first(problem.circle, count, len(pool))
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
        groups = grouped(pool, lambda unit, sides=narrower: places(unit, sides))  # type: ignore[misc]
        if len(groups) > 1:
            for group in groups:
                best = _rotate(best, group, accept, narrower)
            break
    return best


def _first(circle: int, count: int, size: int) -> int:
    """Where `count` cuts begin in a ring of `size`: after the last circle's, until all had as many.

    Each such round then starts further on, lest it fall in step with the turning of partners.
    """
    return circle * count + circle // (size // gcd(count, size))
