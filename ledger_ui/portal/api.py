"""The JSON API. The pages' own scripts use it, so it has all of their powers.

Reading needs a session. Acting needs none: each call bears its key's signature and a nonce.
"""

import json
from collections.abc import Callable
from functools import cache, partial

from flask import Blueprint, Response, jsonify, request
from flask.typing import ResponseReturnValue

from ledger_ui.explorer.site import NUMBER, Problem
from ledger_ui.portal import funds, joining, openapi, trading
from ledger_ui.portal.drafts import DRAFTS, drafted
from ledger_ui.portal.guards import API
from ledger_ui.portal.organiser.members import give
from ledger_ui.portal.sessions import COOKIE, Sessions
from ledger_ui.portal.visit import Visit
from ledger_ui.values import Data, hexed
from offchain.chain.addresses import parse_address
from offchain.errors import InputError
from offchain.ledger.signed import read_calls
from offchain.pilot.pilot import Pilot


def page_number() -> int:
    asked = request.args.get("page", "1")
    return int(asked) if NUMBER.fullmatch(asked) else 0


READS: dict[str, Callable[[Visit], Data]] = {
    "": funds.identity,
    "/month": lambda visit: funds.month(visit, request.args.get("month")),
    "/order": trading.order,
    "/windows": trading.windows,
    "/sealed": trading.sealed,
    "/trades": lambda visit: trading.trades(visit, page_number()),
    "/bills": funds.bills,
    "/money": funds.money,
}


def signed_in(pilot: Pilot, sessions: Sessions) -> Visit:
    key = sessions.key()
    if key is None or (member := joining.member_of(pilot, key)) is None:
        raise Problem(401, "You are not signed in", "Sign in with your key, and try again.")
    return Visit(pilot, member, key)


def blueprint(pilot: Pilot, sessions: Sessions) -> Blueprint:
    api = Blueprint("api", __name__, url_prefix=API)
    visit = partial(signed_in, pilot, sessions)
    _add_public(api, pilot)
    _add_entrances(api, pilot, sessions)
    _add_downloads(api, visit)
    api.add_url_rule("/top-ups", "top_up", partial(_top_up, pilot, sessions), methods=["POST"])
    for path, read in READS.items():
        api.add_url_rule(f"/me{path}", f"me{path}", partial(lambda read: read(visit()), read))
    for name in DRAFTS:
        view = partial(lambda name: drafted(name, visit(), _body()), name)
        api.add_url_rule(f"/me/drafts/{name}", name, view, methods=["POST"])
    return api


def _top_up(pilot: Pilot, sessions: Sessions) -> Data:
    sessions.require_organiser()
    given = _body()
    return give(pilot, str(given.get("name")), given)


def _body() -> Data:
    try:
        given = json.loads(request.get_data())
        json.dumps(given, ensure_ascii=False).encode()  # Half a surrogate pair is no text.
    except (ValueError, RecursionError):
        given = None
    if not isinstance(given, dict):
        raise InputError("The request's body must be a JSON object.")
    return given


def _add_public(api: Blueprint, pilot: Pilot) -> None:
    about = cache(partial(joining.about, pilot))
    api.add_url_rule("/market", "market", lambda: about())
    api.add_url_rule("/openapi.json", "openapi", openapi.description)

    @api.get("/keys/<key>")
    def key_state(key: str) -> Data:
        return joining.key_state(pilot, parse_address(key, "The key"))

    @api.get("/windows/<int:start>")
    def window(start: int) -> Data:
        return joining.window(pilot, start)

    @api.post("/calls")
    def send() -> Data:
        mined = pilot.agent.relay.send(read_calls(pilot.market, request.get_data()))
        return {"transactions": [hexed(each.hash) for each in mined]}


def _add_entrances(api: Blueprint, pilot: Pilot, sessions: Sessions) -> None:
    def entered(key: str) -> ResponseReturnValue:
        if member := joining.member_of(pilot, key):
            token = sessions.token(key)
            response = jsonify(name=member.name, account=member.address, token=token)
            sessions.keep(response, token)
            return response
        if recovery := joining.recovery(pilot, key):
            return {"recovery": recovery}, 202
        why = (
            "This key has not joined this pilot, or its account has moved to another key. "
            "If you have several backups, try the newest. To finish joining, open your invitation."
        )
        raise Problem(403, "Not a member", why)

    @api.get("/challenge")
    def challenge() -> Data:
        return {"challenge": sessions.challenge()}

    @api.post("/session")
    def sign_in() -> ResponseReturnValue:
        return entered(sessions.proven_key(_body(), "sign in"))

    @api.delete("/session")
    def sign_out() -> Response:
        response = jsonify({})
        response.delete_cookie(COOKIE, path="/portal")
        return response

    @api.post("/members")
    def join() -> ResponseReturnValue:
        given = _body()
        token = str(given.get("invitation"))
        key = sessions.proven_key(given, f"join {token}")
        if pilot.invitation(token).kind == "organiser":
            raise InputError("This is the organiser's link. Open it in a browser.")
        pilot.accept(token, key)
        return entered(key)


def _add_downloads(api: Blueprint, visit: Callable[[], Visit]) -> None:
    @api.get("/me/readings/<month>.csv")
    def readings(month: str) -> Response:
        own = visit()
        text = own.pilot.books.readings_csv(own.name, funds.known_month(own, month))
        return _attachment(text.encode(), "text/csv", f"readings-{month}.csv")

    @api.get("/me/bills/<number>.pdf")
    def bill(number: str) -> Response:
        from offchain.community.bills.pdf import bill_pdf

        found = funds.issued(visit(), number).bill
        return _attachment(bill_pdf(found), "application/pdf", f"bill-{found.number}.pdf")

    @api.get("/me/bills/<number>.json")
    def receipt(number: str) -> Response:
        found = funds.issued(visit(), number)
        if found.receipt is None:
            raise Problem(
                404, "No receipt", "This bill is not on the ledger, so it has no receipt."
            )
        text = json.dumps(found.receipt.to_json(), indent=2)
        return _attachment(text.encode(), "application/json", f"receipt-{found.bill.number}.json")


def _attachment(content: bytes, kind: str, name: str) -> Response:
    response = Response(content, mimetype=kind)
    response.headers.set("Content-Disposition", "attachment", filename=name)
    return response
