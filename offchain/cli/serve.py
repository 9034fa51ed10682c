"""`peerwatt serve`."""

from contextlib import closing
from typing import Annotated

import typer

from offchain.cli import console
from offchain.cli.options import NetworksOption, with_location
from offchain.ledger.location import Location


@with_location
def serve(
    location: Location,
    networks: NetworksOption = None,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Listen here instead of on loopback.")
    ] = "127.0.0.1",
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65_535, help="0 takes any free port.")
    ] = 8000,
) -> None:
    """Open the ledger explorer. It only reads."""
    from ledger_ui.explorer.server import Explorer

    with closing(Explorer(location, networks, host, port)) as explorer:
        console.warn(explorer.prepare())
        print(f"The explorer is at {explorer.url} (Ctrl+C stops it)", flush=True)
        explorer.run()
