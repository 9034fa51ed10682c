"""`peerwatt oracle`."""

from offchain.cli import service
from offchain.cli.console import warn
from offchain.cli.options import KeyOption, NetworksOption, TimeLimitOption, with_place
from offchain.cli.session import group, session
from offchain.errors import InputError
from offchain.ledger.location import Location

app = group("Clear the windows.")


@app.command()
@with_place
def serve(
    location: Location,
    key: KeyOption,
    networks: NetworksOption = None,
    time_limit: TimeLimitOption = None,
    health_port: service.HealthOption = None,
) -> None:
    """Clear, approve and settle windows until stopped.

    Each window is cleared when its bidding closes. Where the utility has handed over the approval,
    its network must be in --networks.
    """
    from offchain.market.models import choose_model
    from offchain.parties.approver import Approver
    from offchain.parties.following import Watcher
    from offchain.parties.keeper import Keeper
    from offchain.parties.oracle import Oracle

    model = choose_model("ac", time_limit)
    with session(location, key) as (market, account, ledger):
        if account.address == market.view("utility"):
            raise InputError("This is the utility's key. The oracle needs one of its own.")
        if account.address != market.view("oracle"):
            warn([f"new windows go to the oracle {market.view('oracle')}, not to this key"])
        if (grids := ledger.networks(networks)) is None:
            warn(["without --networks, only windows that the utility approves can be settled"])
        oracle, keeper = Oracle(market, account), Keeper(market, account)
        approver = Approver(market, account, grids, model.decide)

        def keep_key_published(_now: int) -> str | None:
            return "published the key that bids are sealed to" if oracle.publish_key() else None

        duties = [keeper.cancel_if_pointless, oracle.act, approver.act, keeper.act]
        watcher = Watcher(market, duties, keep_key_published)
        service.serve(watcher, f"the oracle {account.address}", health_port)
