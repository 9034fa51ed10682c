"""`peerwatt oracle`."""

import math
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from offchain.cli import agreements, service
from offchain.cli.console import say, warn
from offchain.cli.options import KeyOption, NetworksOption, TimeLimitOption, with_location
from offchain.cli.session import group, session
from offchain.errors import InputError
from offchain.ledger.location import Location

if TYPE_CHECKING:
    from eth_account.signers.local import LocalAccount

    from offchain.ledger.client import MarketClient
    from offchain.parties.oracle import Oracle

app = group("Clear the windows.")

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


@app.command()
@with_location
def serve(
    location: Location,
    key: KeyOption,
    networks: NetworksOption = None,
    time_limit: TimeLimitOption = None,
    health_port: service.HealthOption = None,
    listen: ListenOption = None,
    patience: PatienceOption = PATIENCE_SECONDS,
) -> None:
    """Clear, approve and settle windows until stopped.

    Each window is cleared when its bidding closes. Where the utility has handed over the approval,
    its network must be in --networks.
    """
    from offchain.market.models import choose_model
    from offchain.parties import fees
    from offchain.parties.approver import Approver
    from offchain.parties.following import Watcher
    from offchain.parties.keeper import Keeper
    from offchain.parties.scheduled_windows import ScheduledWindows

    model = choose_model("ac", time_limit)
    with (
        session(location, key) as (market, account, ledger),
        _listening_oracle(market, account, listen, patience) as oracle,
    ):
        if account.address == market.view("utility"):
            raise InputError("This is the utility's key. The oracle needs one of its own.")
        if account.address != market.view("oracle"):
            warn([f"new windows go to the oracle {market.view('oracle')}, not to this key"])
        if (grids := ledger.networks(networks)) is None:
            warn(["without --networks, only windows that the utility approves can be settled"])
        keeper = Keeper(market, account)
        approver = Approver(market, account, grids, model.decide)

        def keep_key_published(_now: int) -> str | None:
            return "published the key that bids are sealed to" if oracle.publish_key() else None

        duties = [
            keeper.cancel_if_pointless,
            keeper.seat_members,
            oracle.act,
            approver.act,
            keeper.act,
        ]
        chores = keep_key_published, ScheduledWindows(approver).act, fees.collector(market, account)
        watcher = Watcher(market, duties, *chores)
        service.serve(watcher, f"the oracle {account.address}", health_port)


@contextmanager
def _listening_oracle(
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


app.command()(agreements.collect_fees)
