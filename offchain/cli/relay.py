"""`peerwatt relay`."""

from pathlib import Path
from typing import Annotated

import typer

from offchain.cli import service
from offchain.cli.console import say
from offchain.cli.options import KeyOption, with_location
from offchain.cli.session import group, session
from offchain.errors import InputError
from offchain.ledger.location import Location

app = group("Send members' signed calls, so that they need no ether.")


@app.command()
@with_location
def send(
    location: Location,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="As `--relay FILE` wrote it.")],
    key: KeyOption,
) -> None:
    """Send the signed calls in a file, at this key's cost."""
    from offchain.ledger import signed
    from offchain.parties.relay import Relay

    try:
        with file.open("rb") as opened:
            data = opened.read(signed.MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}.") from None
    with session(location, key) as (market, account, _):
        calls = signed.read_calls(market, data)
        Relay(market, account).send(calls)
    say(f"Sent {', '.join(call.function for call in calls)} for {calls[0].signer}.")


@app.command()
@with_location
def serve(
    location: Location,
    key: KeyOption,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any.")] = 8700,
    calls_a_day: Annotated[int, typer.Option(metavar="N", min=1, help="For each member.")] = 500,
) -> None:
    """Take signed calls over HTTP until stopped, and pay for their gas."""
    from offchain.parties.relay import Relay
    from offchain.parties.relay_http import create_app

    with session(location, key) as (market, account, _):
        service.serve_http(create_app(Relay(market, account, calls_a_day)), "the relay", host, port)
