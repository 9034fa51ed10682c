"""Clearing by price queries, in which no step of any bid leaves its trader."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from offchain.market.private.answers import Answer, Answerer, outline, query_bound
from offchain.market.private.inquiry import Inquiry, Questions
from offchain.market.types import Clearing, Market


@dataclass(frozen=True)
class PrivateClearing:
    """`asked` has the prices put to each trader. Those in `opened` ran out of queries."""

    clearing: Clearing
    rounds: int
    messages: int
    asked: Mapping[str, set[int]]
    opened: tuple[str, ...]


def ask_directly(
    answerers: Mapping[str, Answerer], questions: Questions
) -> dict[str, Sequence[Answer]]:
    """Put a round's questions to traders in this process."""
    answers = {name: answerers[name].answer(prices) for name, prices in questions.items()}
    return {name: answer for name, answer in answers.items() if answer is not None}


def clear_privately(
    market: Market, on_round: Callable[[Clearing], object] = lambda clearing: None
) -> PrivateClearing:
    """Play the coordinator and every trader. One that runs out of queries opens its bid."""
    bids = {bid.trader: bid for bid in market.bids if bid.steps}
    bound = query_bound(bid.utility_price for bid in bids.values())
    answerers = {name: Answerer(bid, bound) for name, bid in bids.items()}
    inquiry = Inquiry(lambda questions: ask_directly(answerers, questions), bound)
    inquiry.on_round = on_round
    while True:
        hidden = bids.keys() - inquiry.failed.keys()
        shown = tuple(outline(bid) if name in hidden else bid for name, bid in bids.items())
        clearing = inquiry.clear(replace(market, bids=shown), hidden)
        if hidden.isdisjoint(inquiry.failed):
            asked = {name: answerer.answered for name, answerer in answerers.items()}
            opened = tuple(sorted(inquiry.failed))
            return PrivateClearing(clearing, inquiry.rounds, inquiry.messages, asked, opened)
