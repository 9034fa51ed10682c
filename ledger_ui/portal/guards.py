"""A Flask application with what every page of a pilot needs: headers, limits and error pages."""

import logging
import re
from collections.abc import Callable

from flask import Flask, Response, g, jsonify, make_response, render_template, request
from werkzeug.exceptions import HTTPException, TooManyRequests

from ledger_ui.explorer.app import HEADERS, bare_app, web_problem
from ledger_ui.explorer.site import Problem
from ledger_ui.portal import wording
from ledger_ui.portal.rate_limits import RateLimit, network_of
from offchain.chain.interface import Reverted
from offchain.errors import InputError, PeerwattError
from offchain.pilot.pilot import Pilot

API = "/portal/api"
MOST_BYTES = 64 * 1024
REQUESTS_A_MINUTE = 1200
REFUSALS_A_MINUTE = 30

# Under "no-referrer" a form would name no origin.
_HEADERS = HEADERS | {"Referrer-Policy": "same-origin", "Cross-Origin-Opener-Policy": "same-origin"}
_LOOPBACK = re.compile(r"https?://(localhost|127\.0\.0\.1|\[::1\])(:\d+)?")
_ADVICE = {
    400: "The request is malformed.",
    404: "There is nothing at this address.",
    405: "This address does not take that kind of request.",
    413: "That is more than this page takes, so nothing was done.",
    429: "There were too many requests from you. Wait a minute, and try again.",
    500: "The server met a fault. Its log shows the organiser the cause.",
}

log = logging.getLogger("peerwatt")


def make_app(pilot: Pilot, signed_in: Callable[[], str | None]) -> Flask:
    """Whoever is `signed_in` has limits of their own. Others share those of their address."""
    app = bare_app(*wording.FILTERS, static_path="/portal/static")
    app.secret_key = pilot.secret
    app.config.update(
        MAX_CONTENT_LENGTH=MOST_BYTES,
        SESSION_COOKIE_PATH="/portal",
        SESSION_COOKIE_SAMESITE="Lax",
        SESSION_COOKIE_SECURE=pilot.url.startswith("https:"),
    )
    app.jinja_env.globals["pilot"] = pilot

    requests, refusals = RateLimit(REQUESTS_A_MINUTE, 60), RateLimit(REFUSALS_A_MINUTE, 60)

    @app.before_request
    def admit() -> None:
        if request.endpoint == "static":
            return
        if not (client := signed_in()):
            refusals.check(client := network_of(request.remote_addr))
            g.stranger = client
        requests.take(client)
        if request.method not in ("GET", "HEAD") and _is_from_elsewhere(pilot.url):
            remedy = f"Nothing was done. Use the portal at {pilot.url}/portal."
            raise Problem(403, "The request came from another site", remedy)

    @app.after_request
    def finish(response: Response) -> Response:
        if "stranger" in g and response.status_code in (400, 401, 403, 404, 413):
            refusals.count(g.stranger)
        return _secured(response, pilot.url)

    for kind in (Problem, PeerwattError, HTTPException):
        app.register_error_handler(kind, _explain)
    return app


def own_origins(url: str) -> set[str]:
    """The pilot's stated address, and loopback. Any other `Host` is only the sender's word."""
    found = request.host_url.rstrip("/").lower()
    return {url, found} if _LOOPBACK.fullmatch(found) else {url}


def _is_from_elsewhere(url: str) -> bool:
    """A script sends neither header, and a browser lets no page leave them out."""
    if request.headers.get("Sec-Fetch-Site", "none") not in ("same-origin", "none"):
        return True
    return request.origin is not None and request.origin not in own_origins(url)


def _secured(response: Response, url: str) -> Response:
    response.headers.update(_HEADERS)
    if request.endpoint != "static":
        response.headers["Cache-Control"] = "no-store"
    if url.startswith("https:"):
        response.headers["Strict-Transport-Security"] = "max-age=31536000"
    return response


def _explain(error: Exception) -> Response:
    problem = _problem(error)
    shape = {"status": problem.status, "title": problem.title, "message": problem.message}
    is_api = request.path.startswith(f"{API}/")
    body = jsonify(error=shape) if is_api else render_template("portal/error.html", error=shape)
    response = make_response(body, problem.status)
    if isinstance(error, TooManyRequests):
        response.headers["Retry-After"] = str(error.retry_after or 60)
    return response


def _problem(error: Exception) -> Problem:
    if isinstance(error, Problem | HTTPException):
        return web_problem(error, _ADVICE)
    if isinstance(error, InputError | Reverted):
        return Problem(400, "That did not work", str(error))
    log.warning("%s", error)  # It may name the node's address.
    return Problem(503, "The ledger cannot be reached", "Try again in a minute.")
