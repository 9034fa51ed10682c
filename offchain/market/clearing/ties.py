"""Choosing one of the optimal sets of quantities, whichever of them the solver found.

First each trader in name order trades as much with its peers as it can, then each pair, by buyer
and then seller. Only one optimum does that. It is a corner of the optimal set, so its trades
form no cycle.
"""

from collections.abc import Iterator
from itertools import groupby, pairwise
from operator import itemgetter

import numpy as np

from offchain.market.clearing.arrays import Integers, MarketArrays
from offchain.market.clearing.residual import ENDLESS
from offchain.market.conditions import best_answers

EVERY_NODE = -1


def _members(nodes: int) -> Iterator[int]:
    while nodes:
        node = nodes.bit_length() - 1
        yield node
        nodes ^= 1 << node


class _Slack:
    """The watts that can move between nodes at no cost in welfare.

    Sets of nodes are the bits of an integer, which keeps searches short where all pairs tie.
    """

    def __init__(self, size: int) -> None:
        self.room_w: dict[tuple[int, int], int] = {}
        self.after = [0] * size
        self.before = [0] * size

    def widen(self, tail: int, head: int, by_w: int) -> None:
        old_w = self.room_w.get((tail, head), 0)
        self.room_w[tail, head] = old_w + by_w
        if (old_w == 0) != (old_w + by_w == 0):
            self.after[tail] ^= 1 << head
            self.before[head] ^= 1 << tail

    def close(self, tail: int, head: int) -> int:
        room_w = self.room_w.get((tail, head), 0)
        self.widen(tail, head, -room_w)
        return room_w

    def fill(self, tail: int, head: int, reach: int = EVERY_NODE) -> tuple[int, int]:
        """Send the most along one arc and fix it there.

        Takes and gives back the nodes that `head` may still reach, since that set only shrinks.
        The first result is what the arc then carries.
        """
        room_w, carried_w = self.close(tail, head), self.close(head, tail)
        while room_w and reach >> tail & 1 and self.before[tail]:
            levels = self._search(head, tail)
            if not levels[-1]:
                return carried_w, sum(levels)
            path = list(pairwise(self._trace(levels, tail)))
            amount_w = min(room_w, *(self.room_w[arc] for arc in path))
            for start, end in path:
                self.widen(start, end, -amount_w)
                self.widen(end, start, amount_w)
            room_w, carried_w = room_w - amount_w, carried_w + amount_w
        return carried_w, reach

    def _search(self, start: int, end: int) -> list[int]:
        """The nodes at each distance from `start`, up to a neighbour of `end` or an empty set."""
        levels = [seen := 1 << start]
        while levels[-1] and not levels[-1] & self.before[end]:
            found = 0
            for node in _members(levels[-1]):
                found |= self.after[node]
            levels.append(found & ~seen)
            seen |= found
        return levels

    def _trace(self, levels: list[int], end: int) -> list[int]:
        path = [end]
        for level in reversed(levels):
            path.append(next(_members(level & self.before[path[-1]])))
        return path[::-1]


def break_ties(book: MarketArrays, flow_w: Integers, prices: Integers) -> Integers:
    """Move from any optimal quantities, with prices that support them, to the chosen ones."""
    pairs, root = book.pairs, len(book.bids)
    tight = np.flatnonzero(prices[pairs.buyer] - prices[pairs.seller] == pairs.tariff)
    rows = np.column_stack((tight, pairs.buyer[tight], pairs.seller[tight], flow_w[tight])).tolist()
    slack = _Slack(root + 1)
    for _, buyer, seller, pair_w in rows:
        slack.widen(seller, buyer, ENDLESS)
        if pair_w:
            slack.widen(buyer, seller, pair_w)
    _fix_traders(slack, book, book.peer_w(flow_w).tolist(), prices.tolist())

    chosen_w = np.zeros_like(flow_w)
    for buyer, own in groupby(rows, key=itemgetter(1)):
        reach = EVERY_NODE
        for pair, _, seller, _ in own:
            if not slack.after[buyer]:
                break
            chosen_w[pair], reach = slack.fill(seller, buyer, reach)
    return chosen_w


def _fix_traders(slack: _Slack, book: MarketArrays, peer_w: list[int], prices: list[int]) -> None:
    root = len(book.bids)
    arcs = [(n, root) if bid.side == "buy" else (root, n) for n, bid in enumerate(book.bids)]
    for bid, (tail, head), now_w, price in zip(book.bids, arcs, peer_w, prices, strict=True):
        least_w, most_w = best_answers(bid, price)
        slack.widen(tail, head, most_w - now_w)
        slack.widen(head, tail, now_w if price == bid.utility_price else now_w - least_w)
    for tail, head in arcs:
        slack.fill(tail, head)
