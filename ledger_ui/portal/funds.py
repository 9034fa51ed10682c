"""A member's month, bills, money and key, as the API and the pages give them."""

from ledger_ui.explorer.site import Problem
from ledger_ui.portal.visit import Visit
from ledger_ui.values import Data, exact, hexed
from offchain.community.bills.bill import CENT, Bill
from offchain.ledger.index import Line, View
from offchain.parties import accounts
from offchain.parties.community_bills import month_period
from offchain.pilot.types import IssuedBill

LINES = 20


def known_month(visit: Visit, asked: str | None) -> str:
    """The month asked for, or else this one."""
    books = visit.pilot.books
    if asked is not None and asked not in books.months():
        raise Problem(404, "No such month", "The pilot has no such month. Write it as 2026-06.")
    return asked or books.this_month()


def month(visit: Visit, asked: str | None = None) -> Data:
    """Your cost, savings and energy in this month, or in `?month=2026-06`."""
    books, name = visit.pilot.books, known_month(visit, asked)
    found = books.month(visit.name, name)
    energies = "import", "export", "bought_ahead", "sold_ahead", "bought", "sold"
    return {
        "month": name,
        "months": books.months(),
        "cost": exact(found.cost),
        "cost_alone": exact(found.cost_alone),
        "savings": exact(found.savings),
        **{f"{each}_kwh": getattr(found, f"{each}_wh") / 1000 for each in energies},
        "windows": found.windows,
        "missing": found.missing,
        "read_until": found.read_until and visit.local(found.read_until),
        "days": [
            {
                "day": day.day.isoformat(),
                "import_kwh": day.import_wh / 1000,
                "export_kwh": day.export_wh / 1000,
                "cost": exact(day.cost),
                "savings": exact(day.savings),
            }
            for day in found.days
        ],
    }


def bills(visit: Visit) -> Data:
    """Your bills, newest first, and every amount and hash that the ledger holds for them."""
    posted = visit.pilot.index.read(lambda view: view.events_of(visit.address, "Billed"))
    cap, since = visit.market.view("bill_cap", visit.address)

    def needs_consent(bill: Bill) -> bool:
        """Readings of an earlier month may have come after the member agreed."""
        is_charge = bill.on_ledger and bill.month_total_cents > 0
        return is_charge and month_period(bill.month)[1] <= since

    return {
        "bills": [
            {
                "number": each.bill.number,
                "kind": each.bill.kind,
                "month": each.bill.month,
                "total": exact(each.bill.total_cents * CENT),
                "month_total": exact(each.bill.month_total_cents * CENT),
                "by_transfer": not each.bill.on_ledger,
                "has_receipt": each.receipt is not None,
                "needs_consent": each.receipt is None and needs_consent(each.bill),
            }
            for each in visit.pilot.books.bills(visit.name)
        ],
        "postings": [
            {
                "start": event.args["start"],
                "end": event.args["end"],
                "amount": exact(event.args["amount"]),
                "hash": hexed(event.args["readings"]),
                "block": event.block,
            }
            for event in posted
        ],
        "monthly_limit": exact(cap),
        "months": visit.pilot.books.months(),
    }


def issued(visit: Visit, number: str) -> IssuedBill:
    for each in visit.pilot.books.bills(visit.name):
        if each.bill.number == number:
            return each
    raise Problem(404, "No such bill", "You have no bill with that number.")


def money(visit: Visit) -> Data:
    """Your balance and debts, and the latest changes to them."""

    def latest(view: View) -> list[Line]:
        count = view.count_of(visit.address, "lines")
        return view.statement(visit.address, count - LINES + 1, count)

    return {
        "free": exact(visit.account.free),
        "locked": exact(visit.account.locked),
        "owed": exact(sum(visit.debts.values())),
        "wallet": exact(accounts.wallet(visit.market, visit.key)),
        "lines": [
            {
                "time": visit.local(line.timestamp),
                "kind": line.kind,
                "amount": exact(line.amount),
                "balance": exact(line.balance),
            }
            for line in reversed(visit.pilot.index.read(latest))
        ],
    }


def identity(visit: Visit) -> Data:
    """Who you are, and whether another key is about to take your account."""
    offered, ready_at, recoverable = visit.market.view("key_offer", visit.address)
    return {
        "name": visit.name,
        "account": visit.address,
        "key": visit.key,
        "standing": visit.account.standing,
        "recoverable": recoverable,
        "takeover": {"key": offered, "from": visit.local(ready_at)} if int(offered, 16) else None,
    }
