"""The portal's Flask application. A page shows what the API gives, and its scripts sign."""

from collections.abc import Callable
from functools import partial

from flask import Blueprint, Flask, abort, redirect, render_template, request
from flask.typing import ResponseReturnValue

from ledger_ui.explorer.site import Problem
from ledger_ui.portal import api, funds, joining, pictures, trading
from ledger_ui.portal.guards import make_app
from ledger_ui.portal.rate_limits import RateLimit, network_of
from ledger_ui.portal.sessions import ORGANISER_COOKIE, Sessions
from ledger_ui.portal.visit import Visit
from ledger_ui.values import Data, exact
from offchain.errors import InputError
from offchain.pilot.invitations import Used
from offchain.pilot.pilot import Pilot

ORGANISER = "/portal/organiser"
MOST_UPLOAD_BYTES = 64 * 2**20
VISITORS_AN_HOUR = 20


def _home(visit: Visit) -> Data:
    month = api.READS["/month"](visit)
    coming = [row for row in trading.trades(visit)["trades"] if not row["is_over"]]
    return month | {
        "order": trading.standing_order(visit),
        "coming": [row for row in reversed(coming) if row["scheduled_kw"] is not None],
        "charts": pictures.month_charts(month, visit.pilot.currency),
    }


def _order(visit: Visit) -> Data:
    order = trading.order(visit)
    return order | {"charts": pictures.day_charts(order)}


_PAGES: dict[str, Callable[[Visit], Data]] = {
    "home": _home,
    "order": _order,
    "bid": lambda visit: _order(visit) | trading.windows(visit),
    "trades": lambda visit: api.READS["/trades"](visit) | {"order": trading.standing_order(visit)},
    "bills": funds.bills,
    "money": funds.money,
    "key": lambda visit: {"recovery_seconds": visit.market.view("recovery_seconds")},
}


def create_app(pilot: Pilot, organiser: Blueprint | None = None) -> Flask:
    """All that it serves is under /portal. Without the agent's role it has no members' pages."""
    sessions = Sessions(pilot)
    app = make_app(pilot, lambda: "organiser" if sessions.is_organiser() else sessions.key())
    _add_links(app, pilot, sessions)
    if "agent" in pilot.roles:
        _add_members(app, pilot, sessions)
    else:
        app.add_url_rule("/portal/", "front", lambda: redirect(ORGANISER))
    if organiser is not None:
        app.register_blueprint(_guarded(organiser, sessions))
    return app


def _add_links(app: Flask, pilot: Pilot, sessions: Sessions) -> None:
    @app.get("/portal/join/<token>")
    def join(token: str) -> ResponseReturnValue:
        """Looking does not use a link up, since mail programs follow links."""
        try:
            name, kind, _ = pilot.invitation(token)
        except Used as used:
            return _come_again(pilot, sessions, used)
        limit, seconds = exact(pilot.settings.bill_cap), pilot.market.view("recovery_seconds")
        shown = {"name": name, "kind": kind, "limit": limit, "recovery_seconds": seconds}
        return render_template("portal/join.html", token=token, **shown)

    @app.post("/portal/join/<token>")
    def enter(token: str) -> ResponseReturnValue:
        try:
            kind = pilot.invitation(token).kind
        except Used as used:
            return _come_again(pilot, sessions, used)
        if kind != "organiser":
            raise InputError("A member joins with a key, which needs JavaScript.")
        pilot.accept(token, "")
        response = redirect(ORGANISER, 303)
        sessions.admit_organiser(response)
        return response


def _come_again(pilot: Pilot, sessions: Sessions, used: Used) -> ResponseReturnValue:
    """A used link is often the only one that its holder has. It leads in, and grants nothing."""
    if used.invitation.kind == "organiser":
        if not sessions.is_organiser():
            raise used
        return redirect(ORGANISER, 303)
    member = (key := sessions.key()) and joining.member_of(pilot, key)
    if member and member.name == used.invitation.name:
        return redirect("/portal/me", 303)
    return render_template("portal/front.html", then=None if member else "reload", is_used=True)


def _add_members(app: Flask, pilot: Pilot, sessions: Sessions) -> None:
    app.register_blueprint(api.blueprint(pilot, sessions))
    for name in _PAGES:
        path = f"/portal/me/{name}".removesuffix("/home")
        app.add_url_rule(path, name, partial(_show, pilot, sessions, name))
    visitors = RateLimit(VISITORS_AN_HOUR, 3600)

    @app.get("/portal/", strict_slashes=False)
    def front() -> ResponseReturnValue:
        try:
            api.signed_in(pilot, sessions)
        except Problem:
            return render_template("portal/front.html", then=None)
        return redirect("/portal/me")

    @app.post("/portal/visitors")
    def visitor() -> ResponseReturnValue:
        if not pilot.is_demo:
            abort(404)
        visitors.take(network_of(request.remote_addr))
        return redirect(f"/portal/join/{pilot.visitor_token()}", 303)


def _guarded(organiser: Blueprint, sessions: Sessions) -> Blueprint:
    guard = Blueprint("guarded", __name__, url_prefix=ORGANISER)

    @guard.before_request
    def admit() -> None:
        sessions.require_organiser()
        request.max_content_length = MOST_UPLOAD_BYTES

    @guard.post("/sign-out")
    def sign_out() -> ResponseReturnValue:
        response = redirect("/portal/", 303)
        response.delete_cookie(ORGANISER_COOKIE, path="/portal")
        return response

    guard.register_blueprint(organiser, url_prefix="")
    return guard


def _show(pilot: Pilot, sessions: Sessions, name: str) -> ResponseReturnValue:
    try:
        visit = api.signed_in(pilot, sessions)
    except Problem:
        return render_template("portal/front.html", then="reload"), 401
    return render_template(f"portal/{name}.html", me=funds.identity(visit), **_PAGES[name](visit))
