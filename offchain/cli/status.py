"""`peerwatt status`: what the chain says now, with no key."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from offchain.chain.times import moment
from offchain.cli.console import print_json, print_table, say
from offchain.cli.options import JsonFlag, with_location
from offchain.cli.printing import print_traders, print_trades
from offchain.cli.session import WindowOption, recent_windows
from offchain.ledger.location import Location

if TYPE_CHECKING:
    from offchain.ledger.client import MarketClient
    from offchain.ledger.record import WindowRecord
    from offchain.market.types import Step

WINDOWS_SHOWN = 10
_AWAITED = {
    "BIDDING": "bids",
    "ANSWERING": "answers",
    "CLEARED": "challenges",
    "CHALLENGED": "challenges",
    "SETTLED": "meter readings",
}


def _summary(record: "WindowRecord") -> dict[str, Any]:
    return {
        "window": record.number,
        "start": moment(record.terms.start),
        "phase": record.phase.name.lower(),
        "closes_at": moment(record.terms.closes_at),
        "bids": len(record.bids),
    }


def window_json(
    record: "WindowRecord",
    opened: Mapping[str, tuple["Step", ...]] | None = None,
    cuts: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """Until a window is approved, its approved quantities and its money are zero.

    By name, `opened` gives the steps of sealed bids, and `cuts` the limits behind cuts.
    """
    from offchain.ledger.index.figures import outcomes, with_reading
    from offchain.market.reasons import reason
    from offchain.market.results import trade_rows, trader_row
    from offchain.market.types import Approval

    until, deadline = record.until, record.deadline
    if record.in_one_call:
        until, deadline = record.terms.closes_at, record.terms.start
    times = {"until": moment(until), "deadline": moment(deadline)}
    clearing = record.clearing()
    if clearing is None:
        return _summary(record) | times | {"trades": [], "traders": []}
    bids, deviations, traders = outcomes(record), record.deviations(), []
    readings = {record.name(address): reading for address, reading in record.readings.items()}
    for name in (position.trader for position in clearing.positions):
        bid = with_reading(bids[name], readings.get(name), record.terms)
        bid = replace(bid, steps=bid.steps or (opened or {}).get(name))
        row = trader_row(name, bid, reason(bid, (cuts or {}).get(name)), deviations)
        traders.append(row if record.is_approved else row | {"approved_kw": 0, "unserved_kw": 0})
    approval = record.approval() or Approval((0,) * len(clearing.trades))
    return _summary(record) | times | {"trades": trade_rows(clearing, approval), "traders": traders}


def headline(record: "WindowRecord") -> str:
    text = "Window {window}, starting {start}: {phase}".format_map(_summary(record))
    awaited = _AWAITED.get(record.phase.name)
    if record.is_finished or awaited is None:
        return text
    return f"{text}; {awaited} until {moment(record.until)}"


def _market_json(market: "MarketClient") -> dict[str, Any]:
    numbers, now = recent_windows(market)[:WINDOWS_SHOWN], market.chain.now()
    return {
        "market": market.address,
        "contracts": market.form,
        "version": market.version,
        "chain_id": market.chain.chain_id,
        "time": moment(now),
        "currency": market.currency,
        **{name: market.view(name) for name in ("token", "operator", "utility", "oracle")},
        "next_scheduled": next((moment(s) for s, _ in market.scheduled_from(now)), None),
        "windows": [_summary(market.window(number)) for number in numbers],
    }


@with_location
def status(location: Location, window: WindowOption = None, as_json: JsonFlag = False) -> None:
    """Show a market's parties and newest windows.

    With --window, show that window's trades. No key is needed.
    """
    from offchain.ledger.opening import open_ledger

    with open_ledger(location, read_only=True) as ledger:
        market = ledger.market
        record = None if window is None else market.window(window)
        shown = window_json(record) if record else _market_json(market)
        shown["rehearsal"] = market.is_rehearsal
        if market.is_rehearsal and not as_json:
            say("This market is a rehearsal: its windows may bear any date.")
        if as_json:
            print_json(shown)
        elif record:
            say(headline(record))
            print_trades(shown["trades"], market.currency)
            print_traders(shown["traders"], market.currency)
        else:
            windows = shown.pop("windows")
            for name, value in shown.items():
                if value and name != "rehearsal":
                    say(f"{name.removesuffix('_scheduled'):<10} {value}")
            if windows:
                print()
                header = "Window", "Start", "Phase", "Bidding closes", "Bids"
                print_table(header, (each.values() for each in windows), names=4)
