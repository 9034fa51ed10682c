"""The lines of a rehearsal, in which one process plays the oracle and every trader."""

from collections.abc import Callable, Mapping
from functools import partial

from offchain.ledger.client import MarketClient
from offchain.market.private import ask_directly
from offchain.market.private.answers import Answerer
from offchain.market.private.inquiry import Ask
from offchain.parties.private.messages import Line
from offchain.parties.private.oracle import window_bound
from offchain.parties.trader import Trader


class DirectLines:
    """Each trader answers from the bid that its own key reads off the chain."""

    def __init__(self, market: MarketClient, trader: Callable[[str], Trader]) -> None:
        self._market, self._trader = market, trader

    def connect(self, window: int, lines: Mapping[str, Line]) -> Ask:
        record = self._market.window(window)
        bids, bound = (self._trader(name).own_bid(record) for name in lines), window_bound(record)
        return partial(ask_directly, {bid.trader: Answerer(bid, bound) for bid in bids if bid})

    def hang_up(self, window: int) -> None:
        """Nothing was kept."""
