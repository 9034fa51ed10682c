"""`bill --ledger`: settling a community's month on a ledger."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from offchain.chain.keys import load_key
from offchain.community.bills.bill import CENT
from offchain.community.bills.record import Record
from offchain.errors import InputError
from offchain.ledger.client import MarketClient
from offchain.ledger.location import Location
from offchain.ledger.opening import open_ledger
from offchain.parties import billing
from offchain.parties.billing import Charge, Posting
from offchain.parties.rehearsal.participants import rehearsing
from offchain.tables.findings import Warn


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
    billed: dict[str, Any],
    folder: Path,
    location: Location,
    key: Path | None,
    out: Path,
    warn: Warn,
) -> dict[str, Any]:
    """Post the bills of `bill_month`, and give its result with their transactions and receipts.

    `key` is the utility's. Without it every party is played, with throw-away keys and play money.
    """
    month, currency = billed["month"], billed["currency"]
    period, charges = month_period(month), month_charges(folder, month)
    if key is None:
        with rehearsing(location, None, currency, None, warn) as participants:
            postings, where = participants.bill(*period, charges), _where(participants.market)
    else:
        with open_ledger(location) as ledger:
            postings = _post(ledger.market, key, currency, period, charges)
            where = _where(ledger.market)
            warn(tuple(billing.debts_left(ledger.market, postings)))
    warn(tuple(billing.refusals(postings)))
    told = billing.write_receipts(postings, out / "receipts", month)
    return billed | where | {"bills": [bill | told[bill["member"]] for bill in billed["bills"]]}


def _where(market: MarketClient) -> dict[str, Any]:
    return {"market": market.address, "rehearsal": market.is_rehearsal}


def _post(
    market: MarketClient,
    key: Path,
    currency: str,
    period: tuple[int, int],
    charges: Sequence[Charge],
) -> dict[str, Posting]:
    account = load_key(key)
    if currency not in ("", market.currency):
        raise InputError(f"The bills are in {currency} and the market in {market.currency}.")
    if (utility := market.view("utility")) != account.address:
        raise InputError(f"Bills are posted by {utility}, and this key is {account.address}.")
    return billing.post_bills(market, account, *period, charges)
