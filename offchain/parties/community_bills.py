"""`bill --ledger`: settling a community's month on a ledger."""

from collections.abc import Callable, Iterator, Mapping
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

from eth_account.signers.local import LocalAccount

from offchain.chain.keys import load_key
from offchain.community.bills.bill import CENT, Bill
from offchain.community.bills.record import Record
from offchain.errors import InputError
from offchain.ledger.client import MarketClient
from offchain.ledger.location import Location
from offchain.ledger.opening import open_ledger
from offchain.parties import billing
from offchain.parties.billing import Charge, Posting
from offchain.parties.rehearsal.participants import rehearsing
from offchain.tables.findings import Warn, listed


def month_period(month: str) -> tuple[int, int]:
    """The ledger knows a month by its bounds in UTC, so that no change of zone bills it twice."""
    first = datetime.strptime(month, "%Y-%m").replace(tzinfo=UTC)
    following = (first + timedelta(days=32)).replace(day=1)
    return int(first.timestamp()), int(following.timestamp())


def month_charges(folder: Path, month: str) -> list[Charge]:
    """What each member's bill and its corrections come to."""
    record = Record(folder)
    last = {bill.member.name: bill for bill in record.bills(month)}
    return [Charge(n, b.month_total_cents * CENT, record.readings(b)) for n, b in last.items()]


def settle_month(
    bill: Callable[[Callable[[Bill], bool]], dict[str, Any]],
    folder: Path,
    location: Location,
    key: Path | None,
    out: Path,
    warn: Warn,
) -> dict[str, Any]:
    """Issue and post a month's bills, and give the result with their transactions and receipts.

    `bill` is `bill_month`, told which bills the ledger will take. `key` is the utility's. Without
    it every party is played, with throw-away keys and play money, so nothing is really paid.
    """
    if key is None:
        billed = bill(lambda _: False)
        month, currency = billed["month"], billed["currency"]
        with rehearsing(location, None, currency, None, warn) as participants:
            postings = participants.bill(*month_period(month), month_charges(folder, month))
            where = _where(participants.market)
    else:
        with open_ledger(location) as ledger:
            market, account = ledger.market, _utility_key(ledger.market, key)
            billed = bill(partial(_will_take, market, market.addresses()))
            month = billed["month"]
            charges = month_charges(folder, month)
            postings = billing.post_bills(market, account, *month_period(month), charges)
            where = _where(market)
            warn((*billing.debts_left(market, postings), *_also_invoiced(folder, month, postings)))
    warn(tuple(billing.refusals(postings)))
    told = billing.write_receipts(postings, out / "receipts", month)
    return billed | where | {"bills": [bill | told[bill["member"]] for bill in billed["bills"]]}


def _where(market: MarketClient) -> dict[str, Any]:
    return {"market": market.address, "rehearsal": market.is_rehearsal}


def _utility_key(market: MarketClient, key: Path) -> LocalAccount:
    market.require_version_2("Bills")
    account = load_key(key)
    if (utility := market.view("utility")) != account.address:
        raise InputError(f"Bills are posted by {utility}, and this key is {account.address}.")
    return account


def _will_take(market: MarketClient, addresses: Mapping[str, str], bill: Bill) -> bool:
    if bill.currency not in ("", market.currency):
        raise InputError(f"The bills are in {bill.currency} and the market in {market.currency}.")
    if (account := addresses.get(bill.member.name)) is None:
        return False
    start, end = month_period(bill.month)
    return not billing.refusal_of(market, account, start, end, bill.total_cents * CENT)


def _also_invoiced(folder: Path, month: str, postings: Mapping[str, Posting]) -> Iterator[str]:
    """A bill that was first issued with no ledger keeps its wording."""
    apart = {
        b.member.name for b in Record(folder).bills(month) if b.total_cents and not b.on_ledger
    }
    if names := sorted(name for name in apart if postings[name].event):
        yield (
            f"the bills of {listed(names)} are settled on the ledger, though their PDFs were "
            "issued for payment by transfer. See that they are not paid twice"
        )
