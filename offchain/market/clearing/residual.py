"""The moves still open to a set of quantities, as a graph, and its shortest paths.

An arc says that `room_w` more watts can go from `tail` to `head` at `cost`, and so that
price[head] - price[tail] <= cost. One more node, the root, has the price 0 and stands for all
that is not peer trade. A cycle of negative cost is a way to raise welfare. Where there is none,
the distances from the root are the highest prices, and those to the root, negated, the lowest.
"""

from itertools import count
from typing import NamedTuple

import numpy as np

from offchain.market.clearing.arrays import Integers, MarketArrays

# More than any path's cost or any quantity, and far enough from overflow to add a cost to.
ENDLESS = 2**61
NONE = -1
_FEW_ARCS = 500
_SWEEPS_PER_LOOK = 8  # cycles are rare, and looking for one costs more than a sweep


class Arcs(NamedTuple):
    tail: Integers
    head: Integers
    cost: Integers
    room_w: Integers


class NotOptimal(ValueError):
    """No prices support these quantities."""


class _NegativeCycle(NotOptimal):
    def __init__(self, arcs: list[int]) -> None:
        super().__init__("other quantities give a higher welfare")
        self.arcs = arcs


def central_prices(book: MarketArrays, flow_w: Integers) -> Integers:
    """Each trader's floored mean of the highest and lowest prices that support optimal quantities.

    A trader has its hub's range, unless it is priced out: then its own first watt and its own
    utility price bound it.
    """
    arcs, root, traders = _open_moves(book, flow_w), len(book.hubs), book.traders
    outward, inward = _both_ways(arcs, root) or (
        _distances(arcs.tail, arcs.head, arcs.cost, root),
        _distances(arcs.head, arcs.tail, arcs.cost, root),
    )
    highest, lowest = outward[book.hub], -inward[book.hub]
    utility, first = traders.utility_price, traders.first_price
    buying = np.minimum(highest, utility) + np.minimum(lowest, first)
    selling = np.maximum(highest, first) + np.maximum(lowest, utility)
    return np.where(traders.sign > 0, buying, selling) // 2


def make_optimal(book: MarketArrays, estimate_w: Integers) -> tuple[Integers, Integers]:
    """Turn any estimate of the pairs' quantities into an exact optimum, with its prices."""
    flow_w = _within_bids(book, estimate_w)
    while True:
        try:
            return flow_w, central_prices(book, flow_w)
        except _NegativeCycle as cycle:
            _push(book, flow_w, cycle.arcs)


def _within_bids(book: MarketArrays, estimate_w: Integers) -> Integers:
    flow_w, most_w = np.maximum(estimate_w, 0), book.hubs.total_w()
    if (book.peer_w(flow_w) <= most_w).all():
        return flow_w
    left_w = most_w.tolist()
    for pair in np.flatnonzero(flow_w):
        buyer, seller = book.pairs.buyer[pair], book.pairs.seller[pair]
        flow_w[pair] = kept_w = min(int(flow_w[pair]), left_w[buyer], left_w[seller])
        left_w[buyer] -= kept_w
        left_w[seller] -= kept_w
    return flow_w


def _open_moves(book: MarketArrays, flow_w: Integers) -> Arcs:
    """First each pair's increase, then each trading pair's decrease, then the root's arcs.

    Those are each step's emptying and filling, and each hub's trade with the utility.
    """
    pairs, hubs, curves, root = book.pairs, book.hubs, book.hubs.curves, len(book.hubs)
    used, side = flow_w.nonzero()[0], hubs.sign[curves.owner]
    filled_w = book.peer_w(flow_w)[curves.owner] - curves.start_w
    filled_w = np.minimum(np.maximum(filled_w, 0), curves.width_w)
    room_w = np.concatenate((filled_w, curves.width_w - filled_w, np.full(root, ENDLESS)))
    some = room_w.nonzero()[0]
    hub = np.concatenate((curves.owner, curves.owner, np.arange(root)))[some]
    inward = np.concatenate((side, -side, hubs.sign))[some]
    price = np.concatenate((curves.price, curves.price, hubs.utility_price))[some]
    tail = np.where(inward > 0, root, hub)
    return Arcs(
        np.concatenate((pairs.seller, pairs.buyer[used], tail)),
        np.concatenate((pairs.buyer, pairs.seller[used], hub + root - tail)),
        np.concatenate((pairs.tariff, -pairs.tariff[used], inward * price)),
        np.concatenate((np.full(len(flow_w), ENDLESS), flow_w[used], room_w[some])),
    )


def _push(book: MarketArrays, flow_w: Integers, cycle: list[int]) -> None:
    amount_w = _open_moves(book, flow_w).room_w[cycle].min()
    used = np.flatnonzero(flow_w)
    for arc in cycle:
        if arc < len(flow_w):
            flow_w[arc] += amount_w
        elif arc < len(flow_w) + len(used):
            flow_w[used[arc - len(flow_w)]] -= amount_w


def _both_ways(arcs: Arcs, root: int) -> tuple[Integers, Integers] | None:
    """The distances from and to the root of a small graph, if a few plain sweeps settle them."""
    if len(arcs.cost) > _FEW_ARCS:
        return None
    tail = np.concatenate((arcs.tail, arcs.head + root + 1))
    head = np.concatenate((arcs.head, arcs.tail + root + 1))
    cost, distance = np.concatenate((arcs.cost, arcs.cost)), np.full(2 * root + 2, ENDLESS)
    distance[root] = distance[-1] = 0
    for _ in range(_SWEEPS_PER_LOOK):
        before = distance.tobytes()
        np.minimum.at(distance, head, distance[tail] + cost)
        if distance.tobytes() == before:
            return distance[: root + 1], distance[root + 1 :]
    return None


def _distances(tail: Integers, head: Integers, cost: Integers, root: int) -> Integers:
    """Bellman-Ford on integers. SciPy's works in floats, and does not name the cycle it finds."""
    distance = np.full(root + 1, ENDLESS)
    distance[root] = 0
    last_arc = np.full(root + 1, NONE)
    moved = distance == 0
    for sweep in count(1):
        arcs = moved[tail].nonzero()[0]
        offer = distance[tail[arcs]] + cost[arcs]
        shorter = offer < distance[head[arcs]]
        arcs, offer = arcs[shorter], offer[shorter]
        if not len(arcs):
            break
        np.minimum.at(distance, head[arcs], offer)
        arcs = arcs[offer == distance[head[arcs]]]
        last_arc[head[arcs]] = arcs
        moved[:] = False
        moved[head[arcs]] = True
        if sweep % _SWEEPS_PER_LOOK == 0 and (cycle := _cycle(tail, last_arc)):
            raise _NegativeCycle(cycle)
    return distance


def _cycle(tail: Integers, last_arc: Integers) -> list[int]:
    """A cycle among the arcs that last shortened each node's path. Any such is negative."""
    ancestor = np.where(last_arc == NONE, np.arange(len(last_arc)), tail[last_arc])
    for _ in range(len(last_arc).bit_length()):
        ancestor = ancestor[ancestor]
    looping = ancestor[last_arc[ancestor] != NONE]
    if not len(looping):
        return []
    arcs = [int(last_arc[looping[0]])]
    while tail[arcs[-1]] != looping[0]:
        arcs.append(int(last_arc[tail[arcs[-1]]]))
    return arcs
