"""The watts that can move between nodes at no cost in welfare, and augmenting paths among them.

Sets of nodes are the bits of an integer, which keeps searches short where many pairs tie.
"""

from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from itertools import groupby, pairwise
from operator import itemgetter
from typing import Generic, TypeVar

from offchain.market.clearing.residual import ENDLESS

EVERY_NODE = -1
Watts = TypeVar("Watts", int, int | Fraction)


def _members(nodes: int) -> Iterator[int]:
    while nodes:
        node = nodes.bit_length() - 1
        yield node
        nodes ^= 1 << node


class Slack(Generic[Watts]):
    """Each link may carry any amount more from its second node to its first, or give some back."""

    def __init__(self, size: int, links: Mapping[tuple[int, int], Watts]) -> None:
        self.room_w: dict[tuple[int, int], Watts] = {}
        self.after = [0] * size
        self.before = [0] * size
        for (head, tail), power_w in links.items():
            self.widen(tail, head, ENDLESS)
            if power_w:
                self.widen(head, tail, power_w)

    def widen(self, tail: int, head: int, by_w: Watts) -> None:
        old_w = self.room_w.get((tail, head), 0)
        self.room_w[tail, head] = new_w = old_w + by_w
        if (old_w == 0) != (new_w == 0):
            self.after[tail] ^= 1 << head
            self.before[head] ^= 1 << tail

    def carried_w(self, link: tuple[int, int]) -> Watts:
        return self.room_w.get(link, 0)

    def send(self, out_w: dict[int, Watts], in_w: dict[int, Watts]) -> int:
        """Move all that can go from the first nodes to the second, and take it off both.

        Gives the nodes that what is left over can reach.
        """
        stuck, ends = 0, sum(1 << node for node, power_w in in_w.items() if power_w)
        for start in out_w:
            while out_w[start] and not stuck >> start & 1:
                levels = self._search(start, ends, stuck)
                if not levels[-1]:
                    stuck |= sum(levels)
                    break
                end = next(_members(levels.pop() & ends))
                moved_w = self._augment(levels, end, min(out_w[start], in_w[end]))
                out_w[start] -= moved_w
                in_w[end] -= moved_w
                if not in_w[end]:
                    ends ^= 1 << end
        return stuck

    def fill(self, tail: int, head: int, reach: int = EVERY_NODE) -> tuple[Watts, int]:
        """Send the most along one arc and fix it there.

        Takes and gives back the nodes that `head` may still reach, since that set only shrinks.
        The first result is what the arc then carries.
        """
        room_w, carried_w = self._close(tail, head), self._close(head, tail)
        while room_w and reach >> tail & 1 and self.before[tail]:
            levels = self._search(head, self.before[tail])
            if not levels[-1]:
                return carried_w, sum(levels)
            moved_w = self._augment(levels, tail, room_w)
            room_w, carried_w = room_w - moved_w, carried_w + moved_w
        return carried_w, reach

    def fill_in_order(self, links: Iterable[tuple[int, int]]) -> dict[tuple[int, int], Watts]:
        """Have each link in turn carry the most that it can. Those that carry any form no cycle."""
        chosen_w = {}
        for buyer, own in groupby(links, key=itemgetter(0)):
            reach = EVERY_NODE
            for _, seller in own:
                if not self.after[buyer]:
                    break
                power_w, reach = self.fill(seller, buyer, reach)
                if power_w:
                    chosen_w[buyer, seller] = power_w
        return chosen_w

    def _close(self, tail: int, head: int) -> Watts:
        room_w = self.room_w.get((tail, head), 0)
        self.widen(tail, head, -room_w)
        return room_w

    def _search(self, start: int, ends: int, barred: int = 0) -> list[int]:
        """The nodes at each distance from `start`, up to one of `ends` or an empty set."""
        levels, seen = [1 << start], 1 << start | barred
        while levels[-1] and not levels[-1] & ends:
            found = 0
            for node in _members(levels[-1]):
                found |= self.after[node]
            levels.append(found & ~seen)
            seen |= found
        return levels

    def _augment(self, levels: list[int], end: int, most_w: Watts) -> Watts:
        nodes = [end]
        for level in reversed(levels):
            nodes.append(next(_members(level & self.before[nodes[-1]])))
        path, moved_w = list(pairwise(reversed(nodes))), most_w
        for arc in path:
            if self.room_w[arc] < moved_w:
                moved_w = self.room_w[arc]
        for tail, head in path:
            self.widen(tail, head, -moved_w)
            self.widen(head, tail, moved_w)
        return moved_w
