"""The options of private clearing in `oracle serve` and `trader watch`, and what they start."""

import math
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from offchain.cli.console import say
from offchain.errors import InputError

if TYPE_CHECKING:
    from eth_account.signers.local import LocalAccount

    from offchain.ledger.client import MarketClient
    from offchain.parties.oracle import Oracle

PATIENCE_SECONDS = 15.0

ListenOption = Annotated[
    str | None,
    typer.Option(
        metavar="[HOST:]PORT",
        help="Take calls from traders with private bids here. HOST is 127.0.0.1 unless given.",
    ),
]
PatienceOption = Annotated[
    float,
    typer.Option(
        metavar="SECONDS", help="How long a private bid's trader may keep others waiting."
    ),
]
OracleOption = Annotated[
    str | None,
    typer.Option("--oracle", metavar="URL", help="Answer for your private bids at this oracle."),
]
OpenIfMarkedFlag = Annotated[
    bool,
    typer.Option("--open-if-marked", help="Open a private bid that would otherwise sit out."),
]
PrivateFlag = Annotated[
    bool,
    typer.Option("--private", help="Hide it from the oracle too. `trader watch` must then run."),
]


@contextmanager
def listening_oracle(
    market: "MarketClient", key: "LocalAccount", listen: str | None, patience_s: float
) -> Iterator["Oracle"]:
    """With nowhere to listen, the oracle marks private bids as it does any that it cannot read."""
    from offchain.parties.oracle import Oracle

    if not 0 < patience_s < math.inf:
        raise InputError("--patience must be a positive number of seconds.")
    if listen is None:
        yield Oracle(market, key)
        return

    from offchain.parties.private.oracle import PrivateOracle
    from offchain.parties.private.switchboard import Switchboard

    host, _, port = listen.rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) < 6 and int(port) < 2**16):
        raise InputError("--listen is a port or HOST:PORT, such as 8700 or 0.0.0.0:8700.")
    with closing(Switchboard(host.strip("[]") or "127.0.0.1", int(port), patience_s)) as lines:
        say(f"Traders with private bids call {lines.url}")
        sys.stdout.flush()
        yield PrivateOracle(market, key, lines)
