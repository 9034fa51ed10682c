"""The Flask application: routes, their JSON and CSV forms, errors and security headers."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from flask import (
    Flask,
    Response,
    abort,
    g,
    jsonify,
    make_response,
    redirect,
    render_template,
    request,
)
from flask.json.provider import DefaultJSONProvider
from flask.typing import ResponseReturnValue
from jinja2 import StrictUndefined
from werkzeug.exceptions import HTTPException

from ledger_ui import charts, values
from ledger_ui.explorer.pages import DOWNLOADS, PAGES
from ledger_ui.explorer.site import Download, Page, Problem, Site
from offchain.chain.interface import ChainError
from offchain.errors import PeerwattError
from offchain.ledger.grid_store import Networks
from offchain.ledger.index import Index, View
from offchain.ledger.opening import NoMarket
from offchain.tables.writing import csv_text

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_ADVICE = {
    400: "The request is malformed, or names a host that this explorer does not answer to.",
    404: "There is no page at this address. Search above, or start from the overview.",
    405: "The explorer only reads. Use the peerwatt command to act on the market.",
    500: (
        "The explorer met a fault, and the terminal that runs it shows the cause. "
        "If the ledger's index.sqlite was changed, delete it: it will be rebuilt."
    ),
}


@dataclass(frozen=True)
class Source:
    """What the explorer reads. Without `networks` it has no grid to show."""

    index: Index
    networks: Networks | None = None


def bare_app(*filters: Callable[..., object], static_path: str = "/static") -> Flask:
    """With no route. Its templates and styles are shared with the portal and the reports."""
    app = Flask("ledger_ui", static_url_path=static_path)
    assert isinstance(app.json, DefaultJSONProvider)
    app.json.sort_keys = False
    app.jinja_options = {"trim_blocks": True, "lstrip_blocks": True, "undefined": StrictUndefined}
    app.jinja_env.filters |= {f.__name__: f for f in (*values.FILTERS, charts.figure, *filters)}
    return app


def create_app(source: Callable[[], Source], hosts: Sequence[str] | None = None) -> Flask:
    """`source` is asked at each request, and may raise. `hosts` limits the Host header."""
    app = bare_app()
    if hosts is not None:
        app.before_request(partial(_check_host, hosts))

    show = partial(_show, source)
    for rule, page in PAGES.items():
        for form in (rule, f"{rule}.json"):
            app.add_url_rule(form, form, partial(show, page))
    for rule, download in DOWNLOADS.items():
        app.add_url_rule(rule, rule, partial(show, download))
    app.after_request(_secure)
    for kind in (Problem, PeerwattError, HTTPException):
        app.register_error_handler(kind, _explain)
    return app


def _show(
    source: Callable[[], Source], page: Callable[..., Page | Download], **parts: str
) -> ResponseReturnValue:
    opened = source()
    index = opened.index

    def build(view: View) -> tuple[Page | Download, values.Data]:
        market = {
            "address": index.client.address,
            "chain_id": index.client.chain.chain_id,
            "contracts": index.client.form,
            "currency": index.client.currency,
            "block": view.tip[0],
            "version": index.client.version,
            "rehearsal": index.client.is_rehearsal,
        }
        g.is_rehearsal = market["rehearsal"]  # An error's page says so too.
        site = Site(index.client, view, opened.networks, request.path, request.args)
        return page(site, **parts), market

    built, market = index.read(build)
    if isinstance(built, Download):
        return _attachment(built)
    if _wants_json():
        return jsonify({"market": market} | built.data)
    if built.leads_to:
        return redirect(built.leads_to)
    return render_template(built.template, market=market, **built.data, **built.drawings)


def host_name(header: str) -> str:
    return re.sub(r":\d*$", "", header).lower()


def _check_host(hosts: Sequence[str]) -> None:
    # Flask's own TRUSTED_HOSTS cannot match an IPv6 address.
    if host_name(request.host) not in hosts:
        abort(400)


def _attachment(download: Download) -> Response:
    text = csv_text(download.header, download.rows)
    # Excel reads UTF-8 only after a byte-order mark.
    response = Response(text if text.isascii() else f"\ufeff{text}", mimetype="text/csv")
    response.headers.set("Content-Disposition", "attachment", filename=download.name)
    return response


def _wants_json() -> bool:
    return request.path.endswith(".json")


def _secure(response: Response) -> Response:
    response.headers.update(HEADERS)
    response.headers.setdefault("Cache-Control", "no-cache")
    return response


def _explain(error: Exception) -> Response:
    problem = _problem(error)
    shape = {"status": problem.status, "title": problem.title, "message": problem.message}
    if _wants_json():
        return make_response(jsonify(error=shape), problem.status)
    page = render_template("error.html", error=shape, back=problem.back, market=None)
    return make_response(page, problem.status)


def web_problem(error: Problem | HTTPException, advice: Mapping[int, str]) -> Problem:
    if isinstance(error, Problem):
        return error
    status = error.code or 500
    return Problem(status, error.name.capitalize(), advice.get(status, error.name))


def _problem(error: Exception) -> Problem:
    if isinstance(error, Problem | HTTPException):
        return web_problem(error, _ADVICE)
    if isinstance(error, NoMarket):
        return Problem(503, "The ledger is empty", f"{error} Then reload this page.")
    if isinstance(error, ChainError):
        remedy = "The explorer tries again each time you reload."
        return Problem(503, "The chain cannot be read", f"{error} {remedy}")
    return Problem(503, "The ledger cannot be shown", str(error))
