"""One trader's answers to prices: giving them, and what they tell of its bid.

An answer is the least and the most watts that serve the trader best at a price. Here prices are
turned into keenness, which is a buyer's price and a seller's negated, so that both sides want
fewer watts as it rises.
"""

from bisect import bisect_left, insort
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

from contracts.limits import MAX_PRICE
from offchain.market.conditions import best_answers, sign
from offchain.market.types import Bid, Step

Answer = tuple[int, int]
_FEWEST_QUERIES = 24


def query_bound(utility_prices: Iterable[int]) -> int:
    """How many prices a trader answers in a window: enough to find two steps by halving."""
    prices = list(utility_prices) or [0]
    return max(_FEWEST_QUERIES, 2 * (max(prices) - min(prices)).bit_length())


def outline(bid: Bid) -> Bid:
    """What is public of a bid: all but the prices and widths of its steps."""
    return replace(bid, steps=(Step(bid.max_w, bid.utility_price),))


class Answerer:
    """The trader's side. A price that it has answered before costs nothing."""

    def __init__(self, bid: Bid, bound: int) -> None:
        self._bid, self._bound = bid, bound
        self.answered: set[int] = set()

    def answer(self, prices: Sequence[int]) -> list[Answer] | None:
        """Refuses more than its bound, and a price worse than the utility's, as none can be due."""
        bid, asked = self._bid, self.answered.union(prices)
        if len(asked) > self._bound or any(sign(bid) * (p - bid.utility_price) > 0 for p in prices):
            return None
        self.answered = asked
        return [best_answers(bid, price) for price in prices]


class Sketch:
    """The asker's side: the watts wanted at each keenness that an answer has touched."""

    def __init__(self, public: Bid) -> None:
        self.public, self.sign = public, sign(public)
        self.asked: set[int] = set()
        self._wanted_w = {-MAX_PRICE: public.max_w, MAX_PRICE + 1: public.min_w}
        self._points = sorted(self._wanted_w)

    def hear(self, prices: Sequence[int], answers: Sequence[Answer]) -> bool:
        """Gives whether some one bid could have answered all that has been heard."""
        if len(answers) != len(prices):
            return False
        for price, (least_w, most_w) in zip(prices, answers, strict=True):
            self.asked.add(price)
            for keenness, power_w in (self.sign * price, most_w), (self.sign * price + 1, least_w):
                low_w, high_w = self._bounds_w(keenness)
                if not low_w <= power_w <= high_w:
                    return False
                if keenness not in self._wanted_w:
                    insort(self._points, keenness)
                    self._wanted_w[keenness] = power_w
        return True

    def known_answer(self, price: int) -> Answer | None:
        """The answer to this price, if it was given or follows from those to others."""
        (most_w, at_most_w), (least_w, at_least_w) = (
            self._bounds_w(self.sign * price + more) for more in (0, 1)
        )
        return (least_w, most_w) if (most_w, least_w) == (at_most_w, at_least_w) else None

    def _bounds_w(self, keenness: int) -> tuple[int, int]:
        above = bisect_left(self._points, keenness)
        below = above if self._points[above] == keenness else above - 1
        return self._wanted_w[self._points[above]], self._wanted_w[self._points[below]]

    def stand_in(self, floor: int, cautious: bool = False) -> Bid:
        """A bid that gives the same answers, with each unseen step in the middle of its gap.

        No peer trades at a keenness below `floor`. A `cautious` bid has such steps at their least
        keen, so that it trades only watts that the trader is known to want at their price.
        """
        top, steps = self.sign * self.public.utility_price, []
        for low, high in pairwise(self._points):
            if power_w := self._wanted_w[low] - self._wanted_w[high]:
                first, last = self._gap(low, high, floor)
                keenness = min(first if cautious else (first + last) // 2, top + 1)
                steps.append(Step(power_w, self.sign * keenness))
        if self.public.min_w:
            steps.append(Step(self.public.min_w, self.sign * (top + 1)))
        return replace(self.public, steps=tuple(steps))

    def gap_at(self, price: int, floor: int) -> range:
        """The prices at which the steps may lie that are unseen around this one."""
        above = bisect_left(self._points, self.sign * price + 1)
        first, last = self._gap(self._points[above - 1], self._points[above], floor)
        return range(self.sign * first, self.sign * (last + 1), self.sign)

    def _gap(self, low: int, high: int, floor: int) -> tuple[int, int]:
        # Two below, so that the middle of a range of prices cannot round onto a step put there.
        first = max(low, min(floor, self.sign * self.public.utility_price, high) - 2)
        return first, high - 1
