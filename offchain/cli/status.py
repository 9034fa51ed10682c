"""`peerwatt status`: what the chain says now, with no key."""

from typing import TYPE_CHECKING, Any

from offchain.cli.console import moment, print_json, print_table, say
from offchain.cli.options import JsonFlag, with_place
from offchain.cli.printing import print_traders, print_trades
from offchain.cli.session import WindowOption, recent_windows
from offchain.ledger.location import Location

if TYPE_CHECKING:
    from offchain.ledger.client import MarketClient
    from offchain.ledger.record import WindowRecord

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


def window_json(record: "WindowRecord") -> dict[str, Any]:
    """Until a window is approved, its approved quantities and its money are zero."""
    from offchain.market.payments import payments
    from offchain.market.results import trade_rows, trader_rows
    from offchain.market.types import Approval

    times = {"until": moment(record.until), "deadline": moment(record.deadline)}
    clearing = record.clearing()
    if clearing is None:
        return _summary(record) | times | {"trades": [], "traders": []}
    approval = record.approval() or Approval((0,) * len(clearing.trades))
    nets = payments(clearing, approval, record.terms.seconds).nets
    traders = trader_rows(clearing, approval, nets, record.deviations())
    if not record.is_approved:
        traders = [row | {"unserved_kw": 0} for row in traders]
    return _summary(record) | times | {"trades": trade_rows(clearing, approval), "traders": traders}


def headline(record: "WindowRecord") -> str:
    text = "Window {window}, starting {start}: {phase}".format_map(_summary(record))
    awaited = _AWAITED.get(record.phase.name)
    if record.is_finished or awaited is None:
        return text
    return f"{text}; {awaited} until {moment(record.until)}"


def _market_json(market: "MarketClient") -> dict[str, Any]:
    numbers = recent_windows(market)[:WINDOWS_SHOWN]
    return {
        "market": market.address,
        "contracts": market.form,
        "chain_id": market.chain.chain_id,
        "time": moment(market.chain.now()),
        "currency": market.currency,
        **{name: market.view(name) for name in ("token", "operator", "utility", "oracle")},
        "windows": [_summary(market.window(number)) for number in numbers],
    }


@with_place
def status(location: Location, window: WindowOption = None, as_json: JsonFlag = False) -> None:
    """Show a market's parties and newest windows.

    With --window, show that window's trades. No key is needed.
    """
    from offchain.ledger.opening import open_ledger

    with open_ledger(location, read_only=True) as ledger:
        market = ledger.market
        record = None if window is None else market.window(window)
        shown = window_json(record) if record else _market_json(market)
        if as_json:
            print_json(shown)
        elif record:
            say(headline(record))
            print_trades(shown["trades"], market.currency)
            print_traders(shown["traders"], market.currency)
        else:
            windows = shown.pop("windows")
            for name, value in shown.items():
                say(f"{name:<10} {value}")
            if windows:
                print()
                header = "Window", "Start", "Phase", "Bidding closes", "Bids"
                print_table(header, (each.values() for each in windows), names=4)
