"""A member's month, bills, money and key, as the API and the pages give them."""

from ledger_ui.explorer.site import Problem
from ledger_ui.portal.visit import Visit
from ledger_ui.values import Data, exact, hexed
from offchain.community.bills.bill import CENT, Bill
from offchain.ledger.index import Line, View
from offchain.parties import accounts
from offchain.parties.community_bills import month_period
from offchain.pilot.billing import unpaid
from offchain.pilot.tokens import permit_domain
from offchain.pilot.types import IssuedBill

LINES = 20


def known_month(visit: Visit, asked: str | None) -> str:
    """The month asked for, or else this one."""
    books = visit.pilot.books
    if asked is not None and asked not in books.months():
        raise Problem(404, "No such month", "The pilot has no such month. Write it as 2026-06.")
    return asked or books.this_month()


def month(visit: Visit, asked: str | None = None) -> Data:
    """Your cost, savings and energy in this month, or in `?month=2026-06`.

    The cost is paid in three places: ahead on the ledger, on the bill, and to your retailer.
    """
    books, name = visit.pilot.books, known_month(visit, asked)
    found = books.month(visit.name, name)
    energies: tuple[str, ...] = "import", "export", "bought_ahead", "sold_ahead", "bought", "sold"
    energies += "undelivered", "unused"
    return {
        "month": name,
        "months": books.months(),
        "cost": exact(found.cost),
        "cost_alone": exact(found.cost_alone),
        "savings": exact(found.savings),
        "cost_ahead": exact(found.cost_ahead),
        "cost_shared": exact(found.cost_shared),
        "cost_retailer": exact(found.cost - found.cost_ahead - found.cost_shared),
        "bill": _billed(visit, name),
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


def _billed(visit: Visit, month: str) -> Data | None:
    """What the month's bill and its corrections come to."""
    own = [bill for bill in visit.pilot.books.issued(month) if bill.member.name == visit.name]
    if not own:
        return None
    fee = sum(line.cents for line in own[-1].standing if line.item == "fee")
    vat, total = own[-1].month_vat_cents, own[-1].month_total_cents
    cents = {"energy": total - fee - vat, "fee": fee, "vat": vat, "total": total}
    return {key: exact(amount * CENT) for key, amount in cents.items()}


def bills(visit: Visit) -> Data:
    """Your bills, newest first, and every amount and hash that the ledger holds for them.

    `unpaid` is what you still owe of a bill's month, or if negative are still owed.
    """
    left = unpaid(visit.pilot, visit.address)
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
                "unpaid": exact(left.get(each.bill.month, 0)),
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
        "takes_deposits": permit_domain(visit.market) is not None,
        "how_to_add": visit.how_to_add(),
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
        "owed": exact(sum(visit.debts.values())),
        "recoverable": recoverable,
        "takeover": {"key": offered, "from": visit.local(ready_at)} if int(offered, 16) else None,
    }
