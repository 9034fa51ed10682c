"""What `peerwatt bill` does: issue what is due for a month, and write all of its bills."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from offchain.community.accounts import settle
from offchain.community.bills.bill import Bill, draft, money_text, still_to_issue
from offchain.community.bills.pdf import bill_pdf, unprintable
from offchain.community.bills.record import FOLDER, Record, read_month, write_whole
from offchain.community.bills.tables import readings_csv, write_bookkeeping
from offchain.community.reading import meter_paths, read_community
from offchain.community.settings import Options
from offchain.community.types import Community
from offchain.errors import Fault, InputError
from offchain.tables.findings import Warn, listed, quoted


class Drafts(NamedTuple):
    """A month's bills with no numbers yet, and by a member's name the readings behind its own."""

    community: Community
    month: str
    bills: Sequence[Bill]
    readings: Callable[[str], str]


def bill_month(
    folder: Path,
    month: str,
    out: Path,
    options: Options,
    with_readings: bool = False,
    warn: Warn | None = None,
    on_ledger: Callable[[Bill], bool] = lambda bill: False,
) -> dict[str, Any]:
    """All the month's bills, first ones and corrections, whether issued now or before."""
    month = read_month(month)
    if not (folder.is_dir() and meter_paths(folder)):
        problem = "this is not a folder with meters.csv or meters/"
        remedy = "Put the exports in its meters/, since bills are recorded beside them."
        raise InputError(Fault(problem, remedy, str(folder)))
    community = read_community([folder], replace(options, first=month, last=month), warn)
    accounts, today = settle(community), datetime.now(community.zone).date()
    places = {member.name: place for place, member in enumerate(community.members)}
    drafts = [
        draft(community, community.members[places[statement.member]], statement, today)
        for statement in accounts.statements
    ]
    drafts = [replace(bill, on_ledger=on_ledger(bill)) for bill in drafts]

    def readings(name: str) -> str:
        return readings_csv(community, accounts, places.get(name))

    return issue(
        Drafts(community, month, drafts, readings), Record(folder), out, with_readings, warn
    )


def issue(
    drafts: Drafts, record: Record, out: Path, with_readings: bool = False, warn: Warn | None = None
) -> dict[str, Any]:
    """Record what the drafts add to the month's bills, and write all of those into `out`."""
    community, month = drafts.community, drafts.month
    out.mkdir(parents=True, exist_ok=True)
    with record.locked(month):
        earlier = record.bills(month)
        new = _issue(drafts, earlier, record, out)
        bills = earlier + new
        for bill in bills:
            if not (out / file_name(bill)).exists():
                write_whole(out / file_name(bill), bill_pdf(bill))
        table = out / f"bills-{month}.csv"
        write_bookkeeping(table, bills, list(map(file_name, bills)))
    if with_readings:
        (out / "readings").mkdir(exist_ok=True)
        for bill in bills:
            path = out / "readings" / Path(file_name(bill)).with_suffix(".csv")
            write_whole(path, record.readings(bill).encode())
    if warn:
        warn(_warnings(community, new))
    return {
        "month": month,
        "currency": community.currency,
        "bills": [_json(bill, out) for bill in bills],
        "csv": str(table),
    }


def file_name(bill: Bill) -> str:
    """The number makes it unique. Of the member's name only letters and digits are kept."""
    name = "-".join(re.findall(r"[^\W_]+", bill.member.name))[:40]
    return f"{bill.number}-{name}".rstrip("-") + ".pdf"


def _issue(given: Drafts, earlier: list[Bill], record: Record, out: Path) -> list[Bill]:
    community, month, drafts, readings = given
    if earlier and earlier[-1].currency not in ("", community.currency):
        problem = f"{month} was billed in {quoted(earlier[-1].currency)}"
        raise InputError(Fault(problem, "Keep that currency for its corrections."))
    if not any(bill.usage.missing < bill.usage.windows for bill in drafts):
        raise InputError(Fault(f"no member has a reading in {month}", "Check --month."))
    new = still_to_issue(earlier, drafts, drafts[0].issued)
    _check_numbers(new, out, record)
    for bill in new:
        record.keep_readings(bill, readings(bill.member.name))
    if new:
        record.keep(month, earlier + new)
    return new


def _check_numbers(new: Sequence[Bill], out: Path, record: Record) -> None:
    """A PDF with a number that is not in the record means that the record is lost, or another's."""
    taken = {"-".join(path.stem.split("-")[:3]): path for path in out.glob("*.pdf")}
    for bill in new:
        if bill.number in taken and taken[bill.number].read_bytes() != bill_pdf(bill):
            problem = f"another bill has this number, and is not in {record.folder / FOLDER}"
            remedy = "Restore that folder. If these bills were never sent, remove them."
            raise InputError(Fault(problem, remedy, str(taken[bill.number])))


def _warnings(community: Community, new: Sequence[Bill]) -> tuple[str, ...]:
    found = []
    if new and not community.billing.issuer:
        found.append("the bills carry the community's name, as [billing] gives no issuer")
    if new and not community.currency:
        found.append("the bills name no currency. Give one in community.toml, or with --currency")
    if corrected := [bill.member.name for bill in new if bill.corrects]:
        found.append(f"the amounts have changed, so corrections go to {listed(corrected)}")
    if odd := [bill.number for bill in new if unprintable(bill)]:
        found.append(f"the font lacks some letters of {listed(odd)}, which print as code points")
    return tuple(found)


def _json(bill: Bill, out: Path) -> dict[str, Any]:
    return {
        "member": bill.member.name,
        "number": bill.number,
        "kind": bill.kind,
        "corrects": bill.corrects,
        "net": money_text(bill.net_cents),
        "vat": money_text(bill.vat_cents),
        "total": money_text(bill.total_cents),
        "file": str(out / file_name(bill)),
    }
