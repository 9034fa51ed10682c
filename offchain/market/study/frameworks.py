"""One window cleared centrally, by price queries and by consensus: the paper's two frameworks."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from offchain.errors import PeerwattError
from offchain.market.clearing import clear, exact_welfare, welfare
from offchain.market.conditions import best_answers, sign
from offchain.market.consensus import find_consensus
from offchain.market.own_rule import as_clearing
from offchain.market.private import clear_privately
from offchain.market.types import Bid, Clearing, Market

NEAR = 5_000  # 0.005 a kWh


class Exposure(NamedTuple):
    """The watts of a bid whose price others can tell exactly, and to within `NEAR`."""

    exact_w: int
    near_w: int


@dataclass(frozen=True)
class Framework:
    """`gap` is the share of the best gain from peer trade that it misses, `course` each round's."""

    welfare: int
    gap: float
    rounds: int
    messages: int
    course: tuple[float, ...]
    exposure: Mapping[str, Exposure]


@dataclass(frozen=True)
class Frameworks:
    """`consensus` holds the error that stopped it, if one did."""

    central: Framework
    private: Framework
    consensus: Framework | PeerwattError


class _Yardstick:
    def __init__(self, market: Market) -> None:
        self.market, self.best = market, clear(market)
        self._alone = exact_welfare(market, clear(replace(market, tariffs={})))
        self._best_gain = self.gain(self.best)

    def gain(self, clearing: Clearing) -> int:
        return exact_welfare(self.market, clearing) - self._alone

    def gap(self, gain: float) -> float:
        return max(1 - gain / self._best_gain, 0.0) if self._best_gain else 0.0

    def result(self, clearing: Clearing) -> tuple[int, float]:
        return welfare(self.market, clearing), self.gap(self.gain(clearing))


def compare_frameworks(market: Market) -> Frameworks:
    """Centrally, each trader sends its bid and gets its result, and the oracle reads every step."""
    stick = _Yardstick(market)
    known = {bid.trader: Exposure(bid.max_w, bid.max_w) for bid in market.bids if bid.steps}
    central = Framework(*stick.result(stick.best), 1, 2 * len(known), (0.0,), known)
    private = _private(stick)
    try:
        return Frameworks(central, private, _consensus(stick))
    except PeerwattError as error:
        return Frameworks(central, private, error)


def _private(stick: _Yardstick) -> Framework:
    """A clearing follows each round, but for a last one that only confirms it."""
    course: list[float] = []
    found = clear_privately(stick.market, lambda c: course.append(stick.gap(stick.gain(c))))
    course = [*course, course[-1]][: found.rounds]
    opened = (bid for bid in stick.market.bids if bid.trader in found.opened)
    exposure = _exposures(stick.market, found.asked)
    exposure |= {bid.trader: Exposure(bid.max_w, bid.max_w) for bid in opened}
    return Framework(
        *stick.result(found.clearing), found.rounds, found.messages, tuple(course), exposure
    )


def _consensus(stick: _Yardstick) -> Framework:
    course: list[float] = []
    seen: dict[str, set[float]] = defaultdict(set)

    def note(gain: float, prices: Mapping[str, float]) -> None:
        course.append(stick.gap(gain))
        for trader, price in prices.items():
            seen[trader].add(price)

    found = find_consensus(stick.market, note)
    result = stick.result(as_clearing(stick.market, found.trades))
    exposure = _exposures(stick.market, seen)
    return Framework(*result, found.rounds, found.messages, tuple(course), exposure)


def _exposures(market: Market, seen: Mapping[str, Collection[float]]) -> dict[str, Exposure]:
    return {bid.trader: exposure(bid, seen.get(bid.trader, ())) for bid in market.bids if bid.steps}


def exposure(bid: Bid, seen: Collection[float]) -> Exposure:
    """`seen` are the prices at which others have learned how much the trader wants.

    A step lies between the two nearest of them. The watts of a minimum are wanted at any price, and
    all steps better than the utility's price look alike, so neither is ever placed.
    """
    exact_w = near_w = 0
    for price in {step.price for step in bid.steps}:
        if sign(bid) * (price - bid.utility_price) > 0:
            continue
        least_w, most_w = best_answers(bid, price)
        above = min((each for each in seen if each >= price), default=math.inf)
        below = max((each for each in seen if each <= price), default=-math.inf)
        exact_w += (most_w - least_w) * (above - price <= 1 and price - below <= 1)
        near_w += (most_w - least_w) * (above - below <= NEAR)
    return Exposure(exact_w, near_w)
