"""A trader's agent: calls the oracle once bidding has closed, and answers its prices."""

import logging
import threading
from contextlib import suppress
from itertools import chain

from websockets.exceptions import ConnectionClosed, InvalidURI, WebSocketException
from websockets.sync.client import ClientConnection, connect
from websockets.uri import parse_uri

from offchain.errors import InputError
from offchain.ledger import sealing
from offchain.ledger.record import WindowRecord
from offchain.ledger.terms import Phase
from offchain.market.private.answers import Answerer
from offchain.parties.private import messages
from offchain.parties.private.messages import Line, line_of
from offchain.parties.private.oracle import window_bound
from offchain.parties.trader import Trader

_REDIAL_SECONDS = 0.5
_OPEN_SECONDS = 10

log = logging.getLogger("peerwatt")


def _check_url(url: str) -> None:
    try:
        parse_uri(url)
    except (InvalidURI, ValueError):
        raise InputError(
            "--oracle is the address at which the oracle listens, such as ws://oracle.example:8700."
        ) from None


class Agent:
    """Whoever is at `url` gets answers only if it holds the key of the window's oracle."""

    def __init__(self, trader: Trader, url: str | None) -> None:
        if url is not None:
            _check_url(url)
        self._trader, self._url = trader, url
        self._calls: dict[int, Call] = {}

    def act(self, record: WindowRecord, now: int) -> str | None:
        """Before bidding has closed, an answer would tell the oracle how to bid."""
        trader, number = self._trader, record.number
        self._warn_if_unheard(record)
        line = line_of(trader.market, record, trader.address, trader.key, is_own=True)
        call = self._calls.get(number)
        if call and (call.line != line or record.phase >= Phase.APPROVED):
            self._calls.pop(number).end.set()
            return f"answered {len(call.answerer.answered)} prices"
        is_early = record.phase == Phase.BIDDING and now < record.until
        if call or is_early or record.phase >= Phase.APPROVED or not (line and self._url):
            return None
        if (bid := trader.own_bid(record)) is None:
            return None
        bound = window_bound(record)
        self._calls[number] = call = Call(self._url, line, Answerer(bid, bound), number)
        threading.Thread(target=call.run, daemon=True).start()
        return f"calling the oracle, to answer at most {bound} prices"

    def close(self) -> None:
        for call in self._calls.values():
            call.end.set()

    def _warn_if_unheard(self, record: WindowRecord) -> None:
        bid = record.bids.get(self._trader.address)
        if not bid or not sealing.is_private(bid) or record.phase > Phase.ANSWERING:
            return
        if bid.state == "sealed" and not self._url:
            log.warning("window %s: your bid is private, so give --oracle", record.number)
        if bid.state == "unreadable" and not self._trader.opens_private:
            problem = "your private bid is marked, and sits out unless `trader challenge` opens it"
            log.warning("window %s: %s", record.number, problem)


class Call:
    """One bid's line, dialled again whenever it breaks. Its count of answers carries on."""

    def __init__(self, url: str, line: Line, answerer: Answerer, window: int) -> None:
        self.url, self.line, self.answerer, self._window = url, line, answerer, window
        self.end = threading.Event()
        self._problems: set[str] = set()

    def run(self) -> None:
        while not self.end.is_set():
            try:
                with connect(
                    self.url,
                    compression=None,
                    open_timeout=_OPEN_SECONDS,
                    close_timeout=1,
                    max_size=messages.MAX_BYTES,
                    logger=messages.QUIET,
                ) as connection:
                    self._talk(connection)
            except messages.Forged:
                self._warn("whoever is at --oracle is not this window's oracle, and got no answer")
            except ConnectionClosed:
                pass
            except (OSError, WebSocketException) as error:
                self._warn(f"cannot reach the oracle: {error}")
            self.end.wait(_REDIAL_SECONDS)

    def _talk(self, connection: ClientConnection) -> None:
        label, key = self.line
        challenge = connection.recv(_OPEN_SECONDS, decode=False)
        connection.send(label + messages.seal(key, "hello", challenge))
        while not self.end.is_set():
            with suppress(TimeoutError):
                prices = messages.unseal_numbers(key, "question", connection.recv(_REDIAL_SECONDS))
                answers = self.answerer.answer(prices)
                if answers is None:
                    self._warn("refused a price past the bound, or worse than the utility's")
                connection.send(messages.seal_numbers(key, "answer", chain(prices, *answers or ())))

    def _warn(self, problem: str) -> None:
        if problem not in self._problems:
            self._problems.add(problem)
            log.warning("window %s: %s", self._window, problem)
