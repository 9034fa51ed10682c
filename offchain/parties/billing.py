"""The utility posts bills: a community's month, or a day's deviations from scheduled windows."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, date, datetime, timedelta, tzinfo
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

from eth_account.signers.local import LocalAccount

from contracts.limits import MAX_BILL_AGE_SECONDS
from offchain.chain.times import moment
from offchain.community.types import midnight
from offchain.errors import InputError
from offchain.ledger import bills, paging
from offchain.ledger.bills import Receipt
from offchain.ledger.client import MarketClient
from offchain.ledger.events import Event
from offchain.ledger.record import WindowRecord
from offchain.ledger.sealing import derive
from offchain.market.outcomes import Meters
from offchain.market.payments import scheduled_injections_w
from offchain.parties.accounts import spelled
from offchain.parties.file_names import file_stem
from offchain.units import decimal_text, kilowatts

_DEVIATION_HEADER = "time,scheduled_kw,metered_kw,shortfall_price,surplus_price,amount\n"


class Charge(NamedTuple):
    """A period's whole amount, positive where the member pays, and the readings behind it."""

    member: str
    amount: int
    readings: str


class Posting(NamedTuple):
    """A bill's receipt and its event, or else the reason why it is not on the ledger."""

    receipt: Receipt | None
    event: Event | None = None
    refusal: str = ""


def post_bills(
    market: MarketClient, key: LocalAccount, start: int, end: int, charges: Sequence[Charge]
) -> dict[str, Posting]:
    """Post what is new or has changed, by member. One that cannot be billed holds up no other."""
    market.require_version_2("Bills")
    if market.keeps_time and market.chain.now() < end:
        raise InputError(
            f"A period is billed once it has ended, and this one ends at {moment(end)}."
        )
    addresses, found, due = market.addresses(), {}, []
    for charge in charges:
        if (account := addresses.get(charge.member)) is None:
            found[charge.member] = Posting(None, refusal="it is not admitted")
            continue
        receipt = _receipt(market, key, account, start, end, charge)
        posted = bills.postings(market, account, start, end)
        earlier = [event for event in posted if event.args["issuer"] == key.address]
        if len(earlier) < len(posted):
            # The contract keeps each utility's bills apart, and would charge the period anew.
            found[charge.member] = Posting(None, refusal="an earlier utility billed that period")
            continue
        if earlier and bills.states(earlier[-1], receipt):
            found[charge.member] = Posting(receipt, earlier[-1])
        elif refusal := refusal_of(market, account, start, end, charge.amount):
            found[charge.member] = Posting(None, refusal=refusal)
        else:
            due.append((receipt, charge.amount - (earlier[-1].args["amount"] if earlier else 0)))
    # Those who pay come first, so that there is money for those who are paid.
    receipts = [receipt for receipt, _ in sorted(due, key=lambda each: -each[1])]
    return found | _send(market, key, receipts)


def _receipt(
    market: MarketClient, key: LocalAccount, account: str, start: int, end: int, charge: Charge
) -> Receipt:
    """The salt is derived, so that billing again gives the same receipts."""
    content = json.dumps([market.address, account, start, end, charge.readings]).encode()
    salt = derive(bytes(key.key), "bill salt", content)
    where = market.chain.chain_id, market.address
    return Receipt(*where, charge.member, account, start, end, charge.amount, salt, charge.readings)


def refusal_of(market: MarketClient, account: str, start: int, end: int, amount: int) -> str:
    """Why the contract would not take this bill, or nothing."""
    earlier, month = market.view("billed", account, start, end)
    cap, since = market.view("bill_cap", account)
    cap = cap if end > since else 0
    if amount <= earlier:
        return ""
    if market.keeps_time and end + MAX_BILL_AGE_SECONDS < market.chain.now():
        return f"the period ended over {MAX_BILL_AGE_SECONDS // 86_400} days ago"
    if month - earlier + amount <= cap:
        return ""
    if not cap:
        return "it has not set a limit for bills that covers that period"
    return f"that month's bills would pass the {spelled(market, cap)} that it agreed to"


def _send(market: MarketClient, key: LocalAccount, due: Sequence[Receipt]) -> dict[str, Posting]:
    found: dict[str, Posting] = {}
    for batch in paging.batches(due):
        lines = [(receipt.account, receipt.amount, receipt.digest) for receipt in batch]
        mined = market.send(key, "post_bills", batch[0].start, batch[0].end, lines)
        events = {e.args["account"]: e for e in market.events_of(mined) if e.name == "Billed"}
        found |= {receipt.member: Posting(receipt, events[receipt.account]) for receipt in batch}
    return found


def write_receipts(
    postings: Mapping[str, Posting], folder: Path, period: str
) -> dict[str, dict[str, Any]]:
    """Write each receipt, readable by its owner alone. Gives what to tell of each member's bill."""
    told: dict[str, dict[str, Any]] = {}
    for member, (receipt, event, refusal) in postings.items():
        if receipt is None or event is None:
            told[member] = {"transaction": None, "receipt": None, "not_posted": refusal}
            continue
        folder.mkdir(parents=True, exist_ok=True)
        path = folder / f"{period}-{file_stem(member)}.receipt.json"
        path.touch(0o600)
        path.write_text(json.dumps(receipt.to_json(), indent=1) + "\n", encoding="utf-8")
        told[member] = {"transaction": "0x" + event.transaction.hex(), "receipt": str(path)}
    return told


def period_name(start: int) -> str:
    return f"{datetime.fromtimestamp(start, UTC):%Y%m%dT%H%MZ}"


def refusals(postings: Mapping[str, Posting]) -> list[str]:
    return [
        f"the bill of {member} is not on the ledger, as {posting.refusal}"
        for member, posting in postings.items()
        if posting.refusal
    ]


def debts_left(market: MarketClient, postings: Mapping[str, Posting]) -> list[str]:
    """Where a bill is on the ledger, and one side could not pay all of it."""
    found = []
    for member, (_, event, _) in postings.items():
        if event and event.args["owed"]:
            sides = event.args["account"], event.args["issuer"]
            if debt := market.view("debts", *sides):
                found.append(f"{member} still owes the utility {spelled(market, debt)}")
            if debt := market.view("debts", *reversed(sides)):
                found.append(f"the utility still owes {member} {spelled(market, debt)}")
    return found


def day_bounds(day: date, timezone: tzinfo) -> tuple[int, int]:
    """The start and the end of a local day."""
    return midnight(day, timezone), midnight(day + timedelta(1), timezone)


def unmetered_windows(
    market: MarketClient, start: int, end: int, seconds: int
) -> list[WindowRecord]:
    """The approved scheduled windows of this period, which the contract does not meter."""
    market.require_version_2("Bills")
    starts = takewhile(lambda each: each < end, (s for s, _ in market.scheduled_from(start)))
    records = map(market.window, filter(None, (market.view("window_at", s) for s in starts)))
    found = [each for each in records if each.is_approved and not each.terms.reading_seconds]
    if not found:
        raise InputError("No scheduled window was traded on that day.")
    if other := [each.number for each in found if each.terms.seconds != seconds]:
        raise InputError(f"Window {other[0]} is not as long as the case's windows.")
    return found


def deviation_charges(played: Iterable[tuple[WindowRecord, Meters]]) -> list[Charge]:
    """What readings make of approved windows that the contract does not meter."""
    amounts: dict[str, int] = defaultdict(int)
    rows: dict[str, str] = defaultdict(lambda: _DEVIATION_HEADER)
    for record, meters in played:
        clearing, approval = record.clearing(), record.approval()
        assert clearing is not None and approval is not None
        prices = meters.metering.shortfall_price, meters.metering.surplus_price
        moment = f"{datetime.fromtimestamp(record.terms.start, UTC):%Y-%m-%dT%H:%M:%SZ}"
        for name, scheduled_w in scheduled_injections_w(clearing, approval).items():
            if (metered_w := meters.readings_w.get(name)) is not None:
                amount = -meters.worth(metered_w - scheduled_w, record.terms.seconds)
                amounts[name] += amount
                powers = (str(kilowatts(power_w)) for power_w in (scheduled_w, metered_w))
                money = map(decimal_text, (*prices, amount))
                rows[name] += ",".join((moment, *powers, *money)) + "\n"
    return [Charge(name, amounts[name], rows[name]) for name in sorted(amounts)]
