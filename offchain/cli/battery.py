"""`peerwatt trader battery`: a battery that bids for itself."""

from typing import Annotated

import typer

from offchain.cli import service
from offchain.cli.console import say
from offchain.cli.options import KeyOption, with_location
from offchain.cli.session import session
from offchain.errors import Fault, InputError
from offchain.ledger.location import Location


@with_location
def battery(
    location: Location,
    key: KeyOption,
    kwh: Annotated[str, typer.Option("--kwh", metavar="KWH", help="The energy that it holds.")],
    kw: Annotated[
        str | None, typer.Option("--kw", metavar="KW", help="Its power.  [default: half of --kwh]")
    ] = None,
    efficiency: Annotated[str, typer.Option(metavar="PART", help="Kept each way.")] = "0.95",
    wear: Annotated[str, typer.Option(metavar="PRICE", help="For each kWh that it gives.")] = "0",
    stored: Annotated[str, typer.Option(metavar="KWH", help="What it held at --since.")] = "0",
    since: Annotated[
        int, typer.Option(metavar="WINDOW", min=1, help="Count its trades from this window on.")
    ] = 1,
    in_the_open: Annotated[bool, typer.Option("--open", help="Do not seal its bids.")] = False,
    once: Annotated[
        bool, typer.Option("--once", help="Bid for the next window, and stop.")
    ] = False,
    health_port: service.HealthOption = None,
) -> None:
    """Bid for a battery in every window until stopped, and guard those bids."""
    from offchain.cases.batteries import ENERGY, POWER, read_efficiency
    from offchain.market.battery import HOURS, Battery
    from offchain.parties.battery_bidder import BatteryBidder
    from offchain.parties.following import Watcher
    from offchain.parties.recovery import refuse_if_offered
    from offchain.parties.trader import Trader
    from offchain.tables.findings import BadValueError
    from offchain.tables.numbers import TARIFF, Quantity

    def read(flag: str, kind: Quantity | None, text: str) -> float:
        try:
            return kind.read(text)[0] if kind else read_efficiency(text)
        except BadValueError as error:
            raise InputError(error.at(flag)) from error

    size_kwh, held_kwh = read("--kwh", ENERGY, kwh), read("--stored", ENERGY, stored)
    power_kw = size_kwh / HOURS if kw is None else read("--kw", POWER, kw)
    if not (size_kwh and power_kw) or held_kwh > size_kwh:
        raise InputError(Fault("--kwh and --kw must be above 0, and --stored within --kwh"))
    losses = read("--efficiency", None, efficiency), int(read("--wear", TARIFF, wear))
    with session(location, key) as (market, account, _):
        trader, own = Trader(market, account), Battery(size_kwh, power_kw, *losses, held_kwh)
        bidder = BatteryBidder(trader, own, since, sealed=not in_the_open)
        if once:
            step = bidder.act(market.chain.now())
            say(step or f"With {bidder.stored_kwh:.3f} kWh stored, there is no new bid to make.")
        else:

            def chore(now: int) -> str | None:
                return refuse_if_offered(market, account) or bidder.act(now)

            watcher = Watcher(market, [trader.act, trader.recover], chore)
            service.serve(watcher, f"the battery {account.address}", health_port)
