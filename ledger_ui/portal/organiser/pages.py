"""The organiser's routes, and the first page: what needs attention."""

from functools import partial

from flask import Blueprint, render_template

from ledger_ui.portal.organiser import bills, members, readings
from offchain.pilot.attention import matters
from offchain.pilot.pilot import Pilot


def _overview(pilot: Pilot) -> str:
    return render_template(
        "organiser/overview.html",
        matters=matters(pilot),
        joined=len(pilot.books.joined()),
        windows=pilot.market.view("window_count"),
    )


ROUTES = (
    ("GET", "/", _overview),
    ("GET", "/members", members.listing),
    ("GET", "/member", members.one),
    ("POST", "/invite", members.invite),
    ("POST", "/member/standing", members.change_standing),
    ("POST", "/member/top-up", members.top_up),
    ("POST", "/member/connection", members.connect),
    ("GET", "/readings", readings.listing),
    ("POST", "/readings", readings.upload),
    ("GET", "/readings/<upload>", readings.preview),
    ("POST", "/readings/<upload>", readings.decide),
    ("GET", "/bills", bills.listing),
    ("GET", "/bills/<month>", bills.of_month),
    ("POST", "/bills/<month>", bills.issue),
    ("GET", "/bills/<month>.zip", bills.download),
)


def blueprint(pilot: Pilot) -> Blueprint:
    pages = Blueprint("organiser", __name__)
    for method, rule, view in ROUTES:
        name = f"{view.__module__.rpartition('.')[2]}_{view.__name__}"
        pages.add_url_rule(rule, name, partial(view, pilot), methods=[method], strict_slashes=False)
    return pages
