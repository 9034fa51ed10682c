"""What every party's command begins with: its market, its key, and often a window."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple

import typer

from offchain.chain.times import moment
from offchain.cli.console import say
from offchain.errors import InputError
from offchain.ledger.location import Location

if TYPE_CHECKING:
    from eth_account.signers.local import LocalAccount

    from offchain.chain.interface import Call
    from offchain.ledger.client import MarketClient
    from offchain.ledger.opening import Ledger
    from offchain.ledger.record import WindowRecord
    from offchain.ledger.terms import Phase

# How far back a command looks when it is not told which window.
RECENT_WINDOWS = 200
SIGNED_FILE_SECONDS = 86_400

Who = Annotated[str, typer.Argument(metavar="WHO", help="A trader's name, or an address.")]
RelayOption = Annotated[
    str | None,
    typer.Option(
        "--relay",
        metavar="URL|FILE",
        envvar="PEERWATT_RELAY",
        help="Need no ether: sign the call, for this relay to send or into this file.",
    ),
]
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
def session(location: Location, key: Path, relay: str | None = None) -> Iterator[Session]:
    """With `relay`, the member's calls are signed and handed over instead of being sent."""
    from offchain.chain.keys import load_key
    from offchain.ledger.opening import open_ledger

    with open_ledger(location) as ledger:
        if relay:
            ledger.market.require_version_2("Signed calls")
            hand_over = _send_through if "://" in relay else _write_signed
            ledger.market.relay = partial(hand_over, relay, ledger.market)
        yield Session(ledger.market, load_key(key), ledger)


@contextmanager
def session_as(
    role: Literal["operator", "utility"], location: Location, key: Path
) -> Iterator[Session]:
    """A session whose key must hold this role in the market."""
    with session(location, key) as opened:
        require_role(f"This market's {role}", opened.market.view(role), opened.key)
        yield opened


def _send_through(url: str, market: "MarketClient", calls: Sequence["Call"]) -> None:
    from offchain.parties.relay_http import send_through

    send_through(url, market, calls)


def _write_signed(file: str, market: "MarketClient", calls: Sequence["Call"]) -> None:
    """This ends the command, which must not go on as if the call had been made."""
    from offchain.chain.new_files import write_new
    from offchain.ledger import signed

    expiry = market.chain.now() + SIGNED_FILE_SECONDS
    text = json.dumps(signed.to_json(market, signed.sign_calls(market, calls, expiry)), indent=1)
    try:
        write_new(Path(file), text.encode() + b"\n", 0o644)
    except FileExistsError:
        raise InputError(f"--relay: {file} exists. Choose another name.") from None
    say(f"Signed, and not sent. Until {moment(expiry)}, `peerwatt relay send {file}` sends it.")
    raise typer.Exit


def address_of(market: "MarketClient", who: str) -> str:
    """From an address, a trader's name, or a role."""
    from offchain.chain.addresses import is_address, parse_address
    from offchain.tables.findings import suggestion

    if is_address(who):
        return parse_address(who, "WHO")
    addresses = {role: market.view(role) for role in ("operator", "utility", "oracle")}
    addresses |= market.addresses()
    if who not in addresses:
        raise InputError(
            f"No trader has that name. {suggestion(who, addresses, 'Give an address.')}"
        )
    return str(addresses[who])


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
