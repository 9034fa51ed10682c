"""Looking over a month's bills, issuing them, and taking them away."""

import io
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZipFile

from flask import Response, abort, flash, redirect, render_template, send_file, url_for
from flask.typing import ResponseReturnValue

from ledger_ui.values import exact
from offchain.community.bills.bill import money_text, still_to_issue
from offchain.community.bills.issuing import file_name
from offchain.community.bills.pdf import bill_pdf
from offchain.community.bills.tables import write_bookkeeping
from offchain.pilot.billing import drafts_of, ends_at, issue_bills, unpaid_in
from offchain.pilot.pilot import Pilot
from offchain.units import counted


def _months(pilot: Pilot) -> list[str]:
    return sorted({*pilot.books.months(), *pilot.books.record.months()}, reverse=True)


def _is_over(pilot: Pilot, month: str) -> bool:
    return ends_at(pilot, month) <= pilot.market.chain.now()


def listing(pilot: Pilot) -> str:
    rows = [(m, _is_over(pilot, m), len(pilot.books.issued(m))) for m in _months(pilot)]
    return render_template("organiser/bills.html", rows=rows)


def of_month(pilot: Pilot, month: str) -> str:
    if month not in _months(pilot):
        abort(404)
    issued, drafts = pilot.books.issued(month), drafts_of(pilot, month).bills
    has_readings = any(bill.usage.missing < bill.usage.windows for bill in drafts)
    due = still_to_issue(issued, drafts, drafts[0].issued) if has_readings else []
    reasons = pilot.utility.refusals(month) if "utility" in pilot.roles else {}
    waiting = pilot.books.not_on_ledger(month)
    unposted = {bill.number: reasons.get(name, "it is waiting") for name, bill in waiting.items()}
    return render_template(
        "organiser/month.html",
        month=month,
        is_over=_is_over(pilot, month),
        has_readings=has_readings,
        due=due,
        issued=issued,
        unposted=unposted,
        unpaid={number: exact(left) for number, left in unpaid_in(pilot, month).items()},
        money_text=money_text,
    )


def issue(pilot: Pilot, month: str) -> ResponseReturnValue:
    if month not in _months(pilot):
        abort(404)
    before = len(pilot.books.issued(month))
    bills = issue_bills(pilot, month)["bills"]
    flash(f"Issued {counted(len(bills) - before, 'bill')}.")
    return redirect(url_for(".bills_of_month", month=month), 303)


def download(pilot: Pilot, month: str) -> Response:
    """The PDFs, and the table for the bookkeeper."""
    if not (issued := month in _months(pilot) and pilot.books.issued(month)):
        abort(404)
    archive = io.BytesIO()
    with ZipFile(archive, "w") as zipped, TemporaryDirectory() as work:
        table = Path(work) / f"bills-{month}.csv"
        write_bookkeeping(table, issued, list(map(file_name, issued)))
        zipped.write(table, table.name)
        for bill in issued:
            zipped.writestr(file_name(bill), bill_pdf(bill))
    archive.seek(0)
    return send_file(archive, "application/zip", True, f"bills-{month}.zip")
