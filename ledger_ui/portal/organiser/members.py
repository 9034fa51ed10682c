"""Inviting, suspending and placing members. A name may be any text, so it is never in a path."""

import re
import time

from flask import abort, flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from ledger_ui.portal.drafts import read_number
from ledger_ui.portal.wording import amount, local
from ledger_ui.values import Data, exact
from offchain.community.bills.bill import CENT
from offchain.community.types import Member
from offchain.errors import InputError
from offchain.grid.phases import read_phases
from offchain.parties.accounts import debts
from offchain.pilot import uploads
from offchain.pilot.pilot import Pilot
from offchain.tables.findings import BadValueError

_MOST_TOP_UP_CENTS = 100_000_000


def _rows(pilot: Pilot) -> dict[str, Data]:
    """All who are listed, are invited or have joined."""
    invited = {each.name: each for each in pilot.invitations.unused() if each.kind == "join"}
    known = {name: Member(name) for name in invited} | {m.name: m for m in pilot.books.members()}
    joined, rows = {member.name: member for member in pilot.members()}, {}
    for name in sorted(known, key=str.casefold):
        state = "not invited"
        if name in joined:
            state = joined[name].standing
        elif name in invited:
            state = "invited" if invited[name].expires_at > time.time() else "expired"
        address = joined[name].address if name in joined else None
        rows[name] = {"member": known[name], "state": state, "address": address}
    return rows


def _named(pilot: Pilot) -> Data:
    return _rows(pilot).get(request.args.get("name", "")) or abort(404)


def _back(name: str, news: str) -> ResponseReturnValue:
    flash(news)
    return redirect(url_for(".members_one", name=name), 303)


def listing(pilot: Pilot) -> str:
    return render_template("organiser/members.html", rows=list(_rows(pilot).values()))


def one(pilot: Pilot) -> str:
    row, market, books = _named(pilot), pilot.market, pilot.books
    address = row["address"]
    ready_at = next((each.ready_at for each in pilot.recoveries() if each.account == address), None)
    others = {m for each in books.members() if each != row["member"] for m in each.meters}
    return render_template(
        "organiser/member.html",
        **row,
        free=address and exact(market.account(address).free),
        owes=address and exact(sum(debts(market, address).values())),
        recovery=ready_at and local(ready_at, pilot.timezone),
        has_link=any(each.name == row["member"].name for each in pilot.invitations.unused()),
        recovery_seconds=market.view("recovery_seconds"),
        meters=sorted({*books.meters(), *row["member"].meters} - others),
        network=books.setup().feeder.network,
    )


def invite(pilot: Pilot) -> str:
    """The link is shown this once, since only its hash is kept."""
    url = pilot.invite(request.form["name"], recover="recover" in request.form)
    link = pilot.invitation(url.rpartition("/")[2])
    until = local(link.expires_at // 60 * 60, pilot.timezone)
    return render_template("organiser/link.html", url=url, link=link, until=until)


def change_standing(pilot: Pilot) -> ResponseReturnValue:
    name, action = _named(pilot)["member"].name, request.form["action"]
    if action == "withdraw":
        pilot.invitations.withdraw(name)
        flash("The link no longer works.")
        return redirect(url_for(".members_listing"), 303)
    if action == "suspend":
        pilot.agent.suspend(name)
        return _back(name, "Suspended.")
    if action != "reinstate":
        abort(400)
    pilot.agent.reinstate(name)
    return _back(name, "This member may trade again.")


def top_up(pilot: Pilot) -> ResponseReturnValue:
    name, typed = _named(pilot)["member"].name, request.form["amount"]
    free = give(pilot, name, {"amount": re.sub(r",(?=\d\d?\s*$)", ".", typed)})["free"]
    return _back(name, f"Topped up. The balance is now {amount(free, pilot.currency)}.")


def give(pilot: Pilot, name: str, given: Data) -> Data:
    wanted = read_number(given, "amount", "The amount", 2, _MOST_TOP_UP_CENTS) * CENT
    return {"name": name, "free": exact(pilot.agent.top_up(name, wanted))}


def connect(pilot: Pilot) -> ResponseReturnValue:
    pilot.require("utility")
    name, form = _named(pilot)["member"].name, request.form
    place: Data = {"address": "\n".join(form["address"].strip().splitlines())}
    if "bus" in form:
        place["bus"] = form["bus"].strip() or None
    if "phases" in form:
        try:
            place["phases"] = read_phases(form["phases"]) if form["phases"].strip() else None
        except BadValueError as error:
            raise InputError(error.at("Phases")) from None
    uploads.edit_member(pilot.books, name, meters=form.getlist("meter"), **place)
    return _back(name, "Saved.")
