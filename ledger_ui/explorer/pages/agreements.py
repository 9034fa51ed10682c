"""What a member has signed up to in version 2: its order, caps, bills, fee and keys."""

from collections.abc import Mapping
from typing import Any

from contracts.limits import MAX_START
from ledger_ui.explorer.site import Site
from ledger_ui.values import Data, exact, hexed, kw, moment, time_of_day
from offchain.ledger.events import Event

NEWEST_BILLS = 12
NEWEST_ONE_OFFS = 5


def agreements(site: Site, address: str) -> Data | None:
    if site.client.version < 2:
        return None
    _, cap = site.state("order", address)
    bill_cap, since = site.state("bill_cap", address)
    once = site.view.newest_of(address, "BidOnce", NEWEST_ONE_OFFS)
    return {
        "order": _order(site, address),
        "one_off_bids": [
            {"start": moment(e.args["start"])} | _bid(e.args) for e in _standing(once)
        ],
        "window_cap": exact(cap or None),
        "bill_cap": {"monthly": exact(bill_cap), "since": moment(since)} if bill_cap else None,
        "fee": _fee(site, address),
        "keys": _keys(site, address),
    }


def bills(site: Site, address: str) -> list[Data]:
    """The newest postings. `amount` is a bill in full, and `paid` and `owed` what this moved."""
    return [
        {
            "start": moment(args["start"]),
            "end": moment(args["end"]),
            **{part: exact(args[part]) for part in ("amount", "paid", "owed")},
            "corrects": args["paid"] + args["owed"] != -args["amount"],
            "readings_hash": hexed(args["readings"]),
            "transaction": hexed(event.transaction),
        }
        for event in site.view.newest_of(address, "Billed", NEWEST_BILLS)
        for args in [event.args]
    ]


def _standing(newest_first: list[Event]) -> list[Event]:
    """A later one-off bid replaces an earlier for the same window."""
    return [*{event.args["start"]: event for event in reversed(newest_first)}.values()]


def _order(site: Site, address: str) -> Data | None:
    newest = site.view.newest_of(address, "OrderSet")
    if not (newest and (rules := newest[0].args["rules"])):
        return None
    expires_at = newest[0].args["expires_at"]
    minutes = [time_of_day(rule["from_minute"]) for rule in rules]
    return {
        "rules": [
            {"from": begins, "until": ends} | _bid(rule)
            for rule, begins, ends in zip(rules, minutes, [*minutes[1:], minutes[0]], strict=True)
        ],
        "expires": moment(expires_at) if expires_at < MAX_START else None,
        "expired": expires_at <= site.now,
        "transaction": hexed(newest[0].transaction),
    }


def _bid(bid: Mapping[str, Any]) -> Data:
    """With no steps it sits out."""
    return {
        "side": "sell" if bid["selling"] else "buy",
        "min_kw": kw(bid["min_w"]),
        "steps": [{"kw": kw(s["power_w"]), "price": exact(s["price"])} for s in bid["steps"]],
    }


def _fee(site: Site, address: str) -> Data | None:
    payee, rate, period_seconds, paid_until = site.state("fee", address)
    if not int(payee, 16):
        return None
    return {
        "payee": site.party(payee),
        "joining": exact(site.view.newest_of(address, "FeeAgreed")[0].args["joining"]),
        "rate": exact(rate),
        "period_seconds": period_seconds,
        "paid_until": moment(paid_until),
    }


def _keys(site: Site, address: str) -> Data:
    """`acts_for` is another account, where this address has become its key."""
    offered, ready_at, recoverable = site.state("key_offer", address)
    served = site.state("account_of", address)
    return {
        "key": site.state("key_of", address),
        "offer": {"key": offered, "ready_at": moment(ready_at)} if int(offered, 16) else None,
        "recoverable": recoverable,
        "recovery_seconds": site.state("recovery_seconds"),
        "acts_for": site.party(served) if int(served, 16) and served != address else None,
    }
