"""`peerwatt oracle`."""

from offchain.cli import agreements, private, service
from offchain.cli.console import warn
from offchain.cli.options import KeyOption, NetworksOption, TimeLimitOption, with_location
from offchain.cli.session import group, session
from offchain.errors import InputError
from offchain.ledger.location import Location

app = group("Clear the windows.")


@app.command()
@with_location
def serve(
    location: Location,
    key: KeyOption,
    networks: NetworksOption = None,
    time_limit: TimeLimitOption = None,
    health_port: service.HealthOption = None,
    listen: private.ListenOption = None,
    patience: private.PatienceOption = private.PATIENCE_SECONDS,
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
        private.listening_oracle(market, account, listen, patience) as oracle,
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


app.command()(agreements.collect_fees)
