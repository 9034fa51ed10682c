"""`peerwatt trader`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from offchain.cli import accounts, agreements, battery, bids, orders, recovery, service
from offchain.cli.console import print_json, say
from offchain.cli.options import JsonFlag, KeyOption, NetworksOption, with_location
from offchain.cli.printing import print_traders, print_trades
from offchain.cli.session import (
    RelayOption,
    WindowOption,
    group,
    own_window,
    session,
    waiting_windows,
)
from offchain.errors import InputError, PeerwattError
from offchain.ledger.location import Location
from offchain.units import decimal_text, kilowatts

if TYPE_CHECKING:
    from offchain.ledger.grid_store import Networks
    from offchain.ledger.record import WindowRecord
    from offchain.parties.trader import Trader

app = group("Deposit, bid, check results and withdraw.")

OracleOption = Annotated[
    str | None,
    typer.Option("--oracle", metavar="URL", help="Answer for your private bids at this oracle."),
]
OpenIfMarkedFlag = Annotated[
    bool,
    typer.Option("--open-if-marked", help="Open a private bid that would otherwise sit out."),
]

_VERDICTS = {
    "no bid": "You have no bid in this window.",
    "not cleared": "Your bid has not been cleared.",
    "unreadable": "Your bid is unreadable and sits out, unless `trader challenge` opens it.",
    "right": "Checked: your cleared quantity is your bid's best answer to your price.",
    "wrong": "WRONG: this is not your bid's best answer to its price. Run `trader challenge`.",
}


def _own_result(
    trader: "Trader", record: "WindowRecord", networks: "Networks | None"
) -> dict[str, Any]:
    from offchain.cli.status import window_json
    from offchain.ledger.cuts import cut_sentences

    name, own = record.name(trader.address), trader.own_bid(record)
    shown = window_json(record, {name: own.steps} if own else {}, cut_sentences(record, networks))
    best_first = sorted(own.steps, key=lambda s: s.price, reverse=own.side == "buy") if own else []
    steps = [{"kw": kilowatts(w), "price": decimal_text(p)} for w, p in best_first]
    return shown | {
        "offers": bids.offers_of(trader.market, record, trader.address),
        "steps": steps,
        "check": trader.check(record, record.clearing()),
        "trades": [trade for trade in shown["trades"] if name in (trade["buyer"], trade["seller"])],
        "traders": [row for row in shown["traders"] if row["trader"] == name],
    }


@app.command()
@with_location
def result(
    location: Location,
    key: KeyOption,
    window: WindowOption = None,
    networks: NetworksOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Show and check your result.

    The window is the newest that holds a bid of yours, unless --window names another. The exit
    status is 1 if the result is wrong.
    """
    from offchain.cli.status import headline
    from offchain.parties.trader import Trader

    with session(location, key) as (market, account, ledger):
        trader, currency = Trader(market, account), market.currency
        record = own_window(market, trader.address, window)
        own = _own_result(trader, record, ledger.networks(networks))
    if as_json:
        print_json(own)
    else:
        say(headline(record))
        if own["phase"] == "bidding":
            bids.print_offers(own["offers"], currency)
        if own["steps"]:
            say("Your bid: " + ", ".join(f"{s['kw']} kW at {s['price']}" for s in own["steps"]))
        if own["traders"]:
            print_trades(own["trades"], currency)
            print_traders(own["traders"], currency)
            say(own["traders"][0]["reason"])
        say(_VERDICTS[own["check"]])
    if own["check"] == "wrong":
        raise typer.Exit(1)


@app.command()
@with_location
def challenge(
    location: Location, key: KeyOption, window: WindowOption = None, relay: RelayOption = None
) -> None:
    """Open your sealed bid, if it was wronged.

    That is where its result is wrong or the oracle marked it unreadable. Otherwise nothing is sent.
    Without --window, every window that can still be disputed is checked.
    """
    from offchain.ledger.terms import Phase
    from offchain.parties.trader import Trader

    disputable = Phase.ANSWERING, Phase.CLEARED, Phase.CHALLENGED
    with session(location, key, relay) as (market, account, _):
        trader, has_opened = Trader(market, account), False
        for number in [window] if window else waiting_windows(market, *disputable):
            if step := trader.act(market.window(number), market.chain.now()):
                say(f"Window {number}: {step}.")
                has_opened = True
        if has_opened:
            return
        record = own_window(market, trader.address, window)
        verdict = trader.check(record, record.clearing())
    if verdict in ("wrong", "unreadable"):
        raise PeerwattError(
            f"Your bid in window {record.number} cannot be opened: the time has passed, it is "
            "open already, or it was not sealed properly."
        )
    say(f"Window {record.number}: there is nothing to challenge, and nothing was sent.")
    say(_VERDICTS[verdict])


@app.command()
@with_location
def watch(
    location: Location,
    key: KeyOption,
    health_port: service.HealthOption = None,
    oracle: OracleOption = None,
    open_if_marked: OpenIfMarkedFlag = False,
    relay: RelayOption = None,
) -> None:
    """Guard your bids until stopped.

    Each result is checked as it comes and challenged if wrong, overdue locks are freed, and an
    offer of the account to another key by the operator is refused.
    """
    from offchain.ledger.terms import Phase
    from offchain.parties.following import Watcher
    from offchain.parties.private.agent import Agent
    from offchain.parties.recovery import refuse_if_offered
    from offchain.parties.trader import Trader

    if relay and "://" not in relay:
        raise InputError("A service needs a relay's URL, not a file.")
    with session(location, key, relay) as (market, account, _):
        trader = Trader(market, account, opens_private=open_if_marked)
        last_checked: dict[int, int] = {}

        def confirm(record: "WindowRecord", _now: int) -> str | None:
            if record.phase != Phase.CLEARED or last_checked.get(record.number) == record.until:
                return None
            last_checked[record.number] = record.until
            verdict = trader.check(record, record.clearing())
            return None if verdict == "no bid" else f"checked the result: {verdict}"

        # Freeing locks is no member's call, and so cannot go through a relay.
        duties = [Agent(trader, oracle).act, trader.act, confirm, *[trader.recover] * (not relay)]
        watcher = Watcher(market, duties, lambda _now: refuse_if_offered(market, account))
        service.serve(watcher, f"the trader {account.address}", health_port)


for command in (
    bids.prices,
    bids.bid,
    bids.cancel,
    orders.order,
    orders.cap,
    battery.battery,
    agreements.agree_bills,
    agreements.check_bill,
    agreements.agree_fee,
    recovery.offer_account,
    recovery.take_account,
    recovery.refuse_recovery,
):
    app.command()(command)
accounts.add_to(app)
