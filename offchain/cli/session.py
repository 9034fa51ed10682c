"""What every party's command begins with: its market, its key, and often a window."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from offchain.errors import InputError
from offchain.ledger.location import Location

if TYPE_CHECKING:
    from eth_account.signers.local import LocalAccount

    from offchain.ledger.client import MarketClient
    from offchain.ledger.opening import Ledger
    from offchain.ledger.record import WindowRecord
    from offchain.ledger.terms import Phase

# How far back a command looks when it is not told which window.
RECENT_WINDOWS = 200

WindowOption = Annotated[
    int | None, typer.Option("--window", metavar="N", min=1, help="The window's number.")
]
WindowArgument = Annotated[
    int, typer.Argument(min=1, metavar="WINDOW", help="The window's number.")
]


class Session(NamedTuple):
    market: "MarketClient"
    key: "LocalAccount"
    ledger: "Ledger"


@contextmanager
def session(location: Location, key: Path) -> Iterator[Session]:
    from offchain.chain.keys import load_key
    from offchain.ledger.opening import open_ledger

    with open_ledger(location) as ledger:
        yield Session(ledger.market, load_key(key), ledger)


def require_role(role: str, holder: str, key: "LocalAccount") -> None:
    if holder != key.address:
        raise InputError(f"{role} is {holder}, and this key is {key.address}.")


def recent_windows(market: "MarketClient") -> range:
    """Confirmed windows, newest first."""
    from offchain.parties.following import window_count

    newest = window_count(market, market.chain.head())
    return range(newest, max(newest - RECENT_WINDOWS, 0), -1)


def waiting_windows(market: "MarketClient", *phases: "Phase") -> list[int]:
    """The recent windows that are in one of these phases, with time left in it."""
    recent = recent_windows(market)
    if not recent:
        return []
    first = market.status(recent[-1]).opened_block
    advances = market.events(first, market.chain.head(), "Advanced")
    latest = {event.args["window"]: event.args for event in advances}
    now = market.chain.now()
    return sorted(
        n for n, last in latest.items() if last["phase"] in phases and now < last["until"]
    )


def bidding_window(market: "MarketClient", number: int | None) -> "WindowRecord":
    """The window asked for, or else the one that is open for bids."""
    from offchain.ledger.terms import Phase

    numbers = waiting_windows(market, Phase.BIDDING) if number is None else [number]
    if not numbers:
        raise InputError("No window is open for bids. See `peerwatt status`.")
    if len(numbers) > 1:
        choices = ", ".join(map(str, numbers))
        raise InputError(f"Windows {choices} are open for bids. Choose one with --window.")
    return market.window(numbers[0])


def own_window(market: "MarketClient", address: str, number: int | None) -> "WindowRecord":
    """The window asked for, or else the newest in which this address has a bid, or may bid."""
    from offchain.ledger.terms import Phase

    if number is not None:
        return market.window(number)
    for record in map(market.window, recent_windows(market)):
        if address in record.bids:
            return record
    if numbers := waiting_windows(market, Phase.BIDDING):
        return market.window(numbers[-1])
    raise InputError("This trader has no bid in a recent window. Choose one with --window.")


def group(help_text: str) -> typer.Typer:
    return typer.Typer(help=help_text, no_args_is_help=True, rich_markup_mode=None)
