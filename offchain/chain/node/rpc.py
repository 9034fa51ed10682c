"""JSON-RPC over HTTP, outlasting a node that goes away.

Requests go straight to web3's provider. Its middleware would refuse the long `extraData` of a
proof-of-authority header, and its errors would quote the URL, which often holds an API key.
"""

import logging
import re
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any
from urllib.parse import unquote, urlsplit

import requests
from web3 import HTTPProvider
from web3.types import RPCEndpoint

from offchain.chain.interface import ChainError
from offchain.errors import InputError

REQUEST_TIMEOUT_S = 30
BATCH_REQUESTS = 50
BATCH_BYTES = 1_000_000
PASSING_STATUSES = {408, 425, 429, 500, 502, 503, 504}
# Answers under HTTP 200 that a later try gets past: a provider's throttle, and Besu while it syncs.
PASSING_ERRORS = re.compile("rate.?limit|too many requests|pool not enabled", re.I)

Request = tuple[str, list[Any]]

log = logging.getLogger(__name__)


class Refusal(ChainError):
    """The node answered, with an error."""

    def __init__(self, node: str, method: str, message: str, data: object = None) -> None:
        super().__init__(f"The node at {node} refused {method}: {message}")
        self.message = message
        self.data = data


class Outage(Exception):
    """No answer came, but one may later."""


class Throttled(Outage):
    """The node is there, and asks to be left alone for a moment."""


class Rpc:
    """A connection to a node of one chain. Once made, it retries for up to `patience_s`."""

    def __init__(self, url: str, patience_s: float) -> None:
        self.name, self._secrets = _split(url)
        self._session = requests.Session()
        self._provider = HTTPProvider(
            url, {"timeout": REQUEST_TIMEOUT_S}, self._session, exception_retry_configuration=None
        )
        self._takes_batches = True
        self._patience_s = 0.0  # A wrong URL should fail at once.
        self.chain_id = self._read_chain_id(self.ask("eth_chainId"))
        self._patience_s = patience_s

    def ask(self, method: str, *params: object) -> Any:
        return _or_raise(self.attempt(method, *params))

    def attempt(self, method: str, *params: object) -> Any:
        """The result, or the `Refusal`."""

        def exchange() -> object:
            answer = self._provider.make_request(RPCEndpoint(method), params)
            if _is_passing(answer):
                raise Throttled(f"it answers {self._result(method, answer).message!r}")
            return answer

        return self._result(method, self._persist(exchange))

    def ask_all(self, wanted: Sequence[Request]) -> list[Any]:
        return [_or_raise(result) for result in self.attempt_all(wanted)]

    def attempt_all(self, wanted: Sequence[Request]) -> list[Any]:
        """Each result or `Refusal`. The node may work on the requests in any order."""
        return [result for batch in _batches(wanted) for result in self._attempt_batch(batch)]

    def _attempt_batch(self, batch: list[Any]) -> list[Any]:
        if len(batch) > 1 and self._takes_batches:
            answers = self._persist(lambda: self._provider.make_batch_request(batch))
            if isinstance(answers, list) and len(answers) == len(batch):
                return [
                    self.attempt(method, *params) if _is_passing(one) else self._result(method, one)
                    for (method, params), one in zip(batch, answers, strict=True)
                ]
            self._takes_batches = False
        return [self.attempt(method, *params) for method, params in batch]

    def _result(self, method: str, answer: object) -> Any:
        if not isinstance(answer, dict) or not answer.keys() & {"result", "error"}:
            raise ChainError(f"{self.name} does not answer like an Ethereum node.")
        if not (error := answer.get("error")):
            return answer.get("result")
        details = error if isinstance(error, dict) else {"message": error}
        message = str(details.get("message"))
        for secret in self._secrets:
            message = message.replace(secret, "...")
        return Refusal(self.name, method, message[:300], details.get("data"))

    def _persist(self, exchange: Callable[[], object]) -> object:
        deadline, pause_s, away = time.monotonic() + self._patience_s, 0.05, False
        while True:
            try:
                if away:
                    self._check_same_chain()
                return self._exchange(exchange)
            except Outage as outage:
                problem = f"Cannot reach the node at {self.name}: {outage}."
                is_there = isinstance(outage, Throttled)
            if time.monotonic() >= deadline:
                raise ChainError(f"{problem} Check the URL, and that the node is running.")
            if not (away or is_there):
                log.warning("%s Trying again.", problem)
            time.sleep(pause_s)
            pause_s, away = min(2 * pause_s, 2), not is_there

    def _check_same_chain(self) -> None:
        method = RPCEndpoint("eth_chainId")
        answer = self._exchange(lambda: self._provider.make_request(method, []))
        found = self._read_chain_id(_or_raise(self._result(method, answer)))
        if found != self.chain_id:
            raise ChainError(
                f"The node at {self.name} came back on chain {found}, not {self.chain_id}."
            )

    def _read_chain_id(self, result: object) -> int:
        if not re.fullmatch("0x[0-9a-fA-F]+", str(result)):
            raise ChainError(f"{self.name} does not answer like an Ethereum node.")
        return int(str(result), 16)

    @staticmethod
    def _exchange(exchange: Callable[[], object]) -> object:
        try:
            return exchange()
        except requests.HTTPError as error:
            return _http_answer(error.response)
        except requests.exceptions.SSLError:
            raise Outage("its TLS certificate or handshake is not valid") from None
        except requests.Timeout:
            raise Outage("it did not answer in time") from None
        except requests.RequestException:
            raise Outage("the connection was refused or lost") from None
        except (ValueError, AttributeError, RecursionError):
            raise Outage("its answer is not JSON-RPC") from None

    def close(self) -> None:
        self._session.close()


def _http_answer(response: Any) -> object:
    """Some nodes send a JSON-RPC error under an HTTP one."""
    try:
        body = response.json()
    except (ValueError, RecursionError):
        body = None
    status = response.status_code
    explained = isinstance(body, dict) and body.get("error")
    if status in PASSING_STATUSES and not (explained and status == 500):
        raise Outage(f"it answers with HTTP status {status}") from None
    if explained:
        return body
    said = body.get("message") if isinstance(body, dict) else response.text
    words = " ".join(str(said or "").split())
    words = f", {words!a}" if 0 < len(words) < 120 and "<" not in words else ""
    hints = {401: "key or password in the URL", 403: "hosts that it allows, and any key in the URL"}
    hint = f". Check the {hints[status]}" if status in hints else ""
    return {"error": f"HTTP status {status}{words}{hint}"}


def _is_passing(answer: object) -> bool:
    error = answer.get("error") if isinstance(answer, dict) else None
    if not isinstance(error, dict) or error.get("data"):  # A contract's reason may say anything.
        return False
    return error.get("code") == 429 or bool(PASSING_ERRORS.search(str(error.get("message"))))


def _split(url: str) -> tuple[str, list[str]]:
    """The part of a URL that may be shown, and the pieces that may not."""
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid:
        raise InputError("The node's URL is not valid. Write it like http://127.0.0.1:8545.")
    login, _, host = parts.netloc.rpartition("@")
    pieces = re.split("[/:?&=]", f"{login}/{parts.path}/{parts.query}")
    secrets = {form for piece in pieces if len(piece) > 5 for form in (piece, unquote(piece))}
    return f"{parts.scheme}://{host}", sorted(secrets, key=len, reverse=True)


def _batches(wanted: Sequence[Request]) -> Iterator[list[Request]]:
    batch: list[Request] = []
    total = 0
    for request in wanted:
        size = len(str(request))
        if batch and (len(batch) == BATCH_REQUESTS or total + size > BATCH_BYTES):
            yield batch
            batch, total = [], 0
        batch.append(request)
        total += size
    if batch:
        yield batch


def _or_raise(result: Any) -> Any:
    if isinstance(result, Refusal):
        raise result
    return result
