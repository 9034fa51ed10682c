"""A pilot's bills: a community's, with two more lines for trades that were missed."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from datetime import UTC, date, datetime
from typing import Any

import numpy as np

from offchain.community import accounts
from offchain.community.bills.bill import CENT, Bill, draft, energy_line, rounded, vat_on
from offchain.community.bills.issuing import Drafts, issue
from offchain.community.bills.record import read_month
from offchain.community.pool import Reals
from offchain.errors import InputError
from offchain.parties.community_bills import month_period
from offchain.pilot.pilot import Pilot
from offchain.pilot.reckoning import Reckoning
from offchain.tables.findings import Warn
from offchain.units import MILLION, decimal_text

NOT_JOINED = "it had not joined, and so pays the ordinary way"


def ends_at(pilot: Pilot, month: str) -> int:
    """When the month is over both here and in UTC, by which the ledger knows it."""
    return max(pilot.books.span(month)[1], month_period(month)[1])


def drafts_of(pilot: Pilot, month: str) -> Drafts:
    """The month's bills as the readings now stand. A member with no meter has none."""
    today = datetime.fromtimestamp(pilot.market.chain.now(), pilot.timezone).date()
    reckoning = pilot.books.reckoning(month)
    if (stated := reckoning.metered.currency) not in ("", pilot.currency):
        raise InputError(f"The prices are in {stated}, and the market is in {pilot.currency}.")
    community = replace(reckoning.metered, currency=pilot.currency)
    billed = [m.name for m in community.members if m.meters and m.name in reckoning.statements]
    joined = pilot.books.joined()
    bills = [
        replace(_draft(reckoning, name, today), currency=pilot.currency, on_ledger=name in joined)
        for name in billed
    ]
    return Drafts(community, month, bills, reckoning.readings_csv)


def issue_bills(
    pilot: Pilot, month: str, warn: Warn | None = None, only: Collection[str] | None = None
) -> dict[str, Any]:
    """Issue what is due for a month, and post it. Again, it adds only corrections.

    `only` names the members to bill, and must hold all who were billed before.
    """
    month, utility, books = read_month(month), pilot.utility, pilot.books
    if pilot.market.chain.now() < (end := ends_at(pilot, month)):
        raise InputError(f"{month} can be billed once it is over, from {pilot.clock(end)}.")
    books.checked_setup()
    drafts = drafts_of(pilot, month)
    if only is not None:
        drafts = drafts._replace(bills=[bill for bill in drafts.bills if bill.member.name in only])
    result = issue(drafts, books.record, utility.bills_folder, warn=warn)
    utility.post_bills(month)
    apart = {bill.member.name: NOT_JOINED for bill in books.issued(month) if not bill.on_ledger}
    refusals = utility.refusals(month) | apart
    left = {number: decimal_text(amount) for number, amount in unpaid_in(pilot, month).items()}
    told = (
        bill | {"not_posted": refusals.get(bill["member"]), "unpaid": left.get(bill["number"], "0")}
        for bill in result["bills"]
    )
    return result | {"bills": list(told)}


def unpaid(pilot: Pilot, address: str) -> dict[str, int]:
    """By month, what a member still owes of its bills, or if negative is still owed.

    The ledger keeps one debt for them all, so the oldest counts as repaid first.
    """
    market, found = pilot.market, dict[str, int]()
    utility = market.view("utility")
    left = market.view("debts", address, utility) - market.view("debts", utility, address)
    posted = pilot.index.read(lambda view: view.events_of(address, "Billed")) if left else []
    owed = Counter[int]()
    for event in posted:
        owed[event.args["start"]] -= event.args["owed"]
    for start, amount in sorted(owed.items(), reverse=True):
        if left * amount > 0:
            found[f"{datetime.fromtimestamp(start, UTC):%Y-%m}"] = part = min(left, amount, key=abs)
            left -= part
    return found


def unpaid_in(pilot: Pilot, month: str) -> dict[str, int]:
    """What is `unpaid` of a month, by the number of each member's last bill in it."""
    last = {bill.member.name: bill.number for bill in pilot.books.issued(month)}
    joined = pilot.market.addresses()
    left = {last[name]: unpaid(pilot, joined[name]).get(month) for name in last.keys() & joined}
    return {number: amount for number, amount in left.items() if amount}


def _draft(reckoning: Reckoning, name: str, today: date) -> Bill:
    place, community = reckoning.places[name], reckoning.metered
    bill = draft(community, community.members[place], reckoning.statements[name], today)
    if not any(table[:, place].any() for table in reckoning.ahead):
        return bill
    short, unused = (
        _total(kwh[:, place], np.broadcast_to(price, kwh.shape)[:, place])
        for kwh, price in zip(reckoning.misses, reckoning.miss_prices, strict=True)
    )
    misses = energy_line("shortfall", short, 1), energy_line("surplus", unused, -1)
    lines = (*bill.lines, *(line for line in misses if line.energy_wh))
    lines = tuple(sorted(lines, key=lambda line: line.item == "fee"))
    month = reckoning.month(name, 0)
    usage = replace(
        bill.usage,
        import_wh=month.import_wh,
        export_wh=month.export_wh,
        savings_cents=rounded(month.savings, CENT),
        ahead_wh=(month.bought_ahead_wh, month.sold_ahead_wh),
        retailer_wh=tuple(round(kwh[:, place].sum() * 1000) for kwh in reckoning.retailer),
    )
    return replace(bill, lines=lines, vat_cents=vat_on(lines, bill.vat_rate), usage=usage)


def _total(kwh: Reals, prices: Reals) -> accounts.Line:
    energy, money = float(kwh.sum()), float((kwh * prices).sum())
    return accounts.Line(
        round(energy * MILLION), round(money / energy) if energy else 0, round(money)
    )
