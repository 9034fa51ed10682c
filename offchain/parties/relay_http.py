"""A relay over HTTP: the service, and how a member reaches it."""

import json
import logging
import time
from collections.abc import Sequence
from typing import Any
from urllib.parse import urlsplit

import requests
from flask import Flask, request
from werkzeug.exceptions import HTTPException

from offchain.chain.interface import Call, ChainError, Reverted
from offchain.errors import InputError, PeerwattError
from offchain.ledger import signed
from offchain.ledger.client import MarketClient
from offchain.parties.relay import Relay

GOOD_SECONDS = 600
ANSWER_SECONDS = 330
CATCH_UP_SECONDS = 30

log = logging.getLogger("peerwatt")


def create_app(relay: Relay) -> Flask:
    app, market = Flask(__name__, static_folder=None), relay.market
    app.config["MAX_CONTENT_LENGTH"] = signed.MOST_BYTES

    @app.get("/")
    def about() -> dict[str, Any]:
        where = {"chain_id": market.chain.chain_id, "market": market.address}
        return where | {"relay": relay.key.address, "block": market.chain.head()}

    @app.post("/")
    def send() -> dict[str, Any]:
        calls = signed.read_calls(market, request.get_data())
        mined = relay.send(calls)
        log.info("sent %s for %s", ", ".join(call.function for call in calls), calls[0].signer)
        return {"transactions": ["0x" + each.hash.hex() for each in mined]}

    @app.errorhandler(PeerwattError)
    def refuse(error: PeerwattError) -> tuple[dict[str, str], int]:
        if isinstance(error, InputError | Reverted):
            return {"error": str(error)}, 400
        log.warning("%s", error)
        return {"error": "The relay cannot use its chain just now."}, 503

    @app.errorhandler(HTTPException)
    def misused(error: HTTPException) -> tuple[dict[str, str], int]:
        return {"error": error.name}, error.code or 500

    return app


def send_through(url: str, market: MarketClient, calls: Sequence[Call]) -> None:
    """Sign the calls and hand them over. Only the chain is believed that they were mined."""
    messages = signed.sign_calls(market, calls, market.chain.now() + GOOD_SECONDS)
    relay = f"The relay at {urlsplit(url).hostname}"
    remedy = f"It can send the call for {GOOD_SECONDS // 60} minutes more, and only once."
    try:
        answer = requests.post(
            url,
            json=signed.to_json(market, messages),
            timeout=(10, ANSWER_SECONDS),
            allow_redirects=False,
        )
    except requests.RequestException:
        raise ChainError(f"{relay} did not answer. {remedy}") from None
    if answer.status_code != requests.codes.ok:
        raise ChainError(f"{relay} says: {_complaint(answer)}")
    last, deadline = messages[-1], time.monotonic() + CATCH_UP_SECONDS
    while market.view("nonces", last.signer) <= last.nonce:
        if time.monotonic() > deadline:
            raise ChainError(f"{relay} took the call, but the chain does not show it. {remedy}")
        time.sleep(0.5)


def _complaint(answer: requests.Response) -> str:
    try:
        return str(json.loads(answer.content)["error"])[:500]
    except (ValueError, KeyError, TypeError, RecursionError):
        return f"HTTP {answer.status_code}."
