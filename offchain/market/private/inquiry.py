"""The coordinator's side of private clearing: which prices to ask, and when to stop.

It clears stand-in bids that fit all answers so far, and asks each trader about the price that
comes out. A step that sets a price is a guess in the middle of a gap, so each round halves the
gap. Once every answer is what the stand-in foretold, the four conditions hold for the real bids.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

from offchain.market.clearing import clear
from offchain.market.conditions import best_answers
from offchain.market.private.answers import Answer, Sketch, outline
from offchain.market.types import Bid, Clearing, Market

Questions = Mapping[str, Sequence[int]]
Ask = Callable[[Questions], Mapping[str, Sequence[Answer]]]

# A gap that halving would not close by this round is cut into more parts, up to the second figure.
_AIM_ROUNDS = 20
_MOST_PARTS = 6


class Inquiry:
    """Keeps what it has heard, so that a window can be cleared again at little cost.

    `failed` says of each trader that is asked no more why that is. `ask` puts one round's
    questions, and leaves out of its result those who do not answer.
    """

    def __init__(self, ask: Ask, bound: int) -> None:
        self._ask, self._bound = ask, bound
        self.sketches: dict[str, Sketch] = {}
        self.failed: dict[str, str] = {}
        self.rounds = self.messages = 0
        self.on_round: Callable[[Clearing], object] = lambda clearing: None

    def clear(self, market: Market, hidden: Collection[str], keep_failed: bool = False) -> Clearing:
        """Of the `hidden` traders' bids only the outlines are read.

        Those who fail are left out, or with `keep_failed` trade only what they are known to want.
        """
        for bid in market.bids:
            if bid.trader in hidden and bid.trader not in self.sketches:
                self.sketches[bid.trader] = Sketch(outline(bid))
        sketches = {name: self.sketches[name] for name in sorted(hidden)}
        floors, began = _floors(market.bids), self.rounds
        self._put({n: [s.public.utility_price] for n, s in sketches.items() if not s.asked})
        while True:
            failed = set(self.failed)
            guesses = {
                name: sketch.stand_in(floors[sketch.sign], cautious=name in failed)
                for name, sketch in sketches.items()
                if keep_failed or name not in failed
            }
            bids = (*(bid for bid in market.bids if bid.trader not in hidden), *guesses.values())
            clearing = clear(replace(market, bids=bids))
            due = {p.trader: p.price for p in clearing.positions if p.trader in guesses}
            due = {name: price for name, price in due.items() if name not in failed}
            rounds_left = max(_AIM_ROUNDS - (self.rounds - began), 1)
            self._put(
                {
                    name: self._prices(guesses[name], price, floors, rounds_left)
                    for name, price in due.items()
                    if sketches[name].known_answer(price) is None
                }
            )
            self.on_round(clearing)
            if len(failed) == len(self.failed) and all(
                sketches[name].known_answer(price) == best_answers(guesses[name], price)
                for name, price in due.items()
            ):
                return clearing

    def _prices(
        self, guess: Bid, price: int, floors: Mapping[int, int], rounds_left: int
    ) -> list[int]:
        """The trader's own price, and more of its gap if a guessed step sets that price."""
        sketch, (least_w, most_w) = self.sketches[guess.trader], best_answers(guess, price)
        gap = sketch.gap_at(price, floors[sketch.sign])
        halvings = math.ceil(math.log2(len(gap) or 1) / rounds_left)
        if least_w == most_w or halvings < 2:
            return [price]
        parts = min(2**halvings, _MOST_PARTS)
        more = {gap[(len(gap) - 1) * part // parts] for part in range(1, parts)} - {price}
        return [price, *sorted(more)][: max(self._bound - len(sketch.asked), 1)]

    def _put(self, questions: Questions) -> None:
        for name, prices in questions.items():
            if len(self.sketches[name].asked.union(prices)) > self._bound:
                self.failed.setdefault(name, "has answered all that it must")
        questions = {name: prices for name, prices in questions.items() if name not in self.failed}
        if not questions:
            return
        answers = self._ask(questions)
        self.rounds += 1
        self.messages += len(questions) + len(answers)
        for name, prices in questions.items():
            if name not in answers:
                self.failed[name] = "did not answer"
            elif not self.sketches[name].hear(prices, answers[name]):
                self.failed[name] = "contradicted itself"


def _floors(bids: Sequence[Bid]) -> dict[int, int]:
    """By sign, the keenness below which no peer trades: the other side has the utility."""
    prices = [bid.utility_price for bid in bids] or [0]
    selling = [bid.utility_price for bid in bids if bid.side == "sell"]
    buying = [bid.utility_price for bid in bids if bid.side == "buy"]
    return {1: min(selling or [max(prices)]), -1: -max(buying or [min(prices)])}
