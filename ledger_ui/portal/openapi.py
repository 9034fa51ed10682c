"""The API in OpenAPI 3.1. A test holds it to the routes, and to what they answer.

A shape is a dict for an object, a list for an array, or the name of a kind of value. A `?` after
a kind allows null, and one after a key allows leaving it out.
"""

import inspect
import re
from collections.abc import Callable
from typing import Any

from ledger_ui.portal import drafts, funds, trading
from ledger_ui.portal.guards import API
from ledger_ui.portal.sessions import COOKIE, ORGANISER_COOKIE
from ledger_ui.values import Data

_DECIMAL = {"type": "string", "pattern": r"^-?\d+(\.\d+)?$"}
_KINDS: dict[str, Data] = {
    "text": {"type": "string"},
    "whole": {"type": "integer"},
    "number": {"type": "number"},
    "flag": {"type": "boolean"},
    "object": {"type": "object"},
    "list": {"type": "array"},
    "decimal": _DECIMAL,
    "money": _DECIMAL | {"description": "Exact, in the currency."},
    "price": _DECIMAL | {"description": "Exact, in the currency for each kWh."},
    "amount": {"type": "string", "description": "In the currency, or `all`."},
    "hex": {"type": "string", "pattern": "^0x[0-9a-fA-F]*$"},
    "time": {"type": "string", "format": "date-time"},
    "date": {"type": "string", "format": "date"},
    "clock": {"type": "string", "pattern": r"^\d\d?:\d\d$", "description": "Local time of day."},
    "side": {"type": "string", "enum": ["buy", "sell", "none"]},
}


def _shape(text: str, **nested: object) -> Data:
    """Fields as `name:kind`, between spaces."""
    return dict(field.split(":") for field in text.split()) | nested


_PROOF = _shape("key:hex challenge:text signature:hex")
_SESSION = _shape("name:text account:hex token:text")
_RECOVERY = {"recovery": _shape("account:hex from:time is_ready:flag")}
_CALL = _shape("function:text arguments:object")
_SIGNED = _CALL | _shape("signer:hex nonce:whole expiry:whole signature:hex")
_DRAFT = _shape("start?:whole", summary=["text"], warnings=["text"], calls=[_CALL])
_ERROR = {"error": _shape("status:whole title:text message:text")}

_READS: dict[str, tuple[Callable[..., Data], Data]] = {
    "": (
        funds.identity,
        _shape(
            "name:text account:hex key:hex standing:text owed:money recoverable:flag "
            "takeover:object?"
        ),
    ),
    "/month": (
        funds.month,
        _shape(
            "month:text cost:money cost_alone:money savings:money import_kwh:number "
            "export_kwh:number bought_ahead_kwh:number sold_ahead_kwh:number bought_kwh:number "
            "sold_kwh:number windows:whole missing:whole read_until:time? cost_ahead:money "
            "cost_shared:money cost_retailer:money undelivered_kwh:number unused_kwh:number "
            "bill:object?",
            months=["text"],
            days=[_shape("day:date import_kwh:number export_kwh:number cost:money savings:money")],
        ),
    ),
    "/order": (
        trading.order,
        _shape(
            "expires:time? cap:money? largest_kw:number small_price:price usual_kw:list?",
            parts=[
                _shape(
                    "from:clock to:clock side:side words:text",
                    steps=[_shape("kw:number price:price")],
                )
            ],
            warnings=["text"],
            prices=[
                _shape(
                    "hour:whole retail:price feed_in:price tariff:price shortfall:price "
                    "surplus:price"
                )
            ],
            miss=_shape("buying:price selling:price"),
        ),
    ),
    "/windows": (
        trading.windows,
        {
            "windows": [
                _shape(
                    "start:whole time:time closes:time takes_sealed:flag window:whole? bid:text?"
                )
            ]
        },
    ),
    "/sealed": (
        trading.sealed,
        {
            "bids": [
                _shape(
                    "window:whole time:time phase:text until:time in_time:flag state:text "
                    "side:side min_w:whole max_w:whole commitment:hex envelope:hex price:price? "
                    "cleared_w:whole?"
                )
            ]
        },
    ),
    "/trades": (
        trading.trades,
        _shape(
            "page:whole pages:whole",
            trades=[
                _shape(
                    "window:whole start:whole time:time end:time is_over:flag side:side "
                    "state:text verdict:text reason:text price:price? scheduled_kw:number? "
                    "kwh:number? net:money?"
                )
            ],
            sat_out=[
                _shape(
                    "start:whole time:time end:time windows:whole side:side cause:text reason:text"
                )
            ],
        ),
    ),
    "/bills": (
        funds.bills,
        _shape(
            "monthly_limit:money",
            bills=[
                _shape(
                    "number:text kind:text month:text total:money month_total:money "
                    "unpaid:money by_transfer:flag has_receipt:flag needs_consent:flag"
                )
            ],
            postings=[_shape("start:whole end:whole amount:money hash:hex block:whole")],
            months=["text"],
        ),
    ),
    "/money": (
        funds.money,
        _shape(
            "free:money locked:money owed:money wallet:money takes_deposits:flag how_to_add:text",
            lines=[_shape("time:time kind:text amount:money balance:money")],
        ),
    ),
}
# Each is a route, what it does, the request's shape, and the answer's shape or media type.
_OTHERS: list[tuple[str, str, Data | None, Data | str]] = [
    ("get /openapi.json", "This description.", None, "application/json"),
    (
        "get /market",
        "The pilot, with the EIP-712 domains and the types of all that a key signs.",
        None,
        _shape(
            "name:text currency:text timezone:text window_seconds:whole domain:object "
            "token_domain:object? types:object"
        ),
    ),
    (
        "get /keys/{key}",
        "The nonces of a key's next call and next permit, and an expiry to sign.",
        None,
        _shape("nonce:whole permit_nonce:whole? expiry:whole"),
    ),
    (
        "get /windows/{start}",
        "An opened window's number, and the key that its bids are sealed to.",
        None,
        _shape("window:whole oracle_key:hex"),
    ),
    (
        "post /calls",
        "Send one key's calls in order. Each signs its arguments, `nonce` and `expiry`. A `permit` "
        "is signed as EIP-2612 has it, and its one argument is `amount`.",
        _shape("chain_id:whole market:hex", calls=[_SIGNED]),
        {"transactions": ["hex"]},
    ),
    ("get /challenge", "A challenge, good once and for five minutes.", None, {"challenge": "text"}),
    (
        "post /session",
        "Sign in, by signing `SignIn` with the portal's origin as `site` and the purpose "
        "`sign in`. A key that waits for an account gets 202, and later signs `take_account`.",
        _PROOF,
        _SESSION,
    ),
    ("delete /session", "Drop the session's cookie.", None, {}),
    (
        "post /members",
        "Use an invitation or a recovery link. As signing in, with the purpose `join TOKEN`.",
        _PROOF | {"invitation": "text"},
        _SESSION,
    ),
    (
        "post /top-ups",
        "Give a member play money. It takes the organiser's cookie, which a POST to the "
        "organiser's link sets.",
        _shape("name:text amount:money"),
        _shape("name:text free:money"),
    ),
    ("get /me/readings/{month}.csv", "Your readings in a month.", None, "text/csv"),
    ("get /me/bills/{number}.pdf", "One of your bills.", None, "application/pdf"),
    (
        "get /me/bills/{number}.json",
        "A bill's receipt. The ledger holds the SHA-256 of its `salt` and `readings`.",
        None,
        "application/json",
    ),
]
_SCHEMES = {"me": ("token", "cookie"), "top-ups": ("organiser",)}
_QUERIES = {"/me/month": "month", "/me/trades": "page"}


def _schema(shape: Any) -> Data:
    if isinstance(shape, list):
        return {"type": "array", "items": _schema(shape[0])}
    if isinstance(shape, dict):
        return {
            "type": "object",
            "properties": {key.rstrip("?"): _schema(each) for key, each in shape.items()},
            "required": [key for key in shape if not key.endswith("?")],
        }
    kind = _KINDS[shape.rstrip("?")]
    return kind | {"type": [kind["type"], "null"]} if shape.endswith("?") else kind


def _content(shape: Data | str) -> Data:
    is_file = isinstance(shape, str)
    return {"content": {shape: {}} if is_file else {"application/json": {"schema": _schema(shape)}}}


def _operation(path: str, words: str, given: Data | None, answer: Data | str) -> Data:
    places = [(name, "path") for name in re.findall(r"{(\w+)}", path)]
    places += [(_QUERIES[path], "query")] if path in _QUERIES else []
    responses = {"200": {"description": "Done."} | _content(answer)}
    if answer is _SESSION:
        responses["202"] = {"description": "The key waits for an account."} | _content(_RECOVERY)
    return {
        "description": words,
        "security": [{scheme: []} for scheme in _SCHEMES.get(path.split("/")[1], ())],
        "parameters": [
            {"name": name, "in": place, "required": place == "path", "schema": _KINDS["text"]}
            for name, place in places
        ],
        **({} if given is None else {"requestBody": {"required": True} | _content(given)}),
        "responses": responses | {"default": {"description": "Refused."} | _content(_ERROR)},
    }


def description() -> Data:
    routes = list(_OTHERS)
    for path, (read, shape) in _READS.items():
        routes.append((f"get /me{path}", inspect.getdoc(read) or "", None, shape))
    for name, draft in drafts.DRAFTS.items():
        words = f"{inspect.getdoc(draft)}\n\nThis sends nothing: it gives the calls to sign."
        routes.append((f"post /me/drafts/{name}", words, _shape(drafts.FIELDS[name]), _DRAFT))
    paths: Data = {}
    for route, words, given, answer in routes:
        method, path = route.split()
        paths.setdefault(path, {})[method] = _operation(path, words, given, answer)
    schemes = {
        "token": {"type": "http", "scheme": "bearer"},
        "cookie": {"type": "apiKey", "in": "cookie", "name": COOKIE},
        "organiser": {"type": "apiKey", "in": "cookie", "name": ORGANISER_COOKIE},
    }
    return {
        "openapi": "3.1.0",
        "info": {"title": "The Peerwatt portal", "version": "1"},
        "servers": [{"url": API}],
        "paths": paths,
        "components": {"securitySchemes": schemes},
    }
