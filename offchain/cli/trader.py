"""`peerwatt trader`."""

from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from offchain.cli import accounts, service
from offchain.cli.console import moment, print_json, say, warn
from offchain.cli.offers import offers_json, print_offers
from offchain.cli.options import JsonFlag, KeyOption, NetworksOption, with_place
from offchain.cli.printing import print_traders, print_trades
from offchain.cli.readings import EncodingOption, TimezoneOption
from offchain.cli.session import (
    WindowOption,
    bidding_window,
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
    from offchain.market.types import Step
    from offchain.parties.trader import Trader

app = group("Deposit, bid, check results and withdraw.")

_VERDICTS = {
    "no bid": "You have no bid in this window.",
    "not cleared": "Your bid has not been cleared.",
    "unreadable": "Your bid is unreadable and sits out, unless `trader challenge` opens it.",
    "right": "Checked: your cleared quantity is your bid's best answer to your price.",
    "wrong": "WRONG: this is not your bid's best answer to its price. Run `trader challenge`.",
}


def _step(text: str) -> "Step":
    from offchain.cases.party_input import parse_kw, parse_price
    from offchain.market.types import Step

    kw, at, price = text.partition("@")
    if not at:
        raise InputError("--step is KW@PRICE, such as 20@0.25.")
    step = Step(parse_kw(kw, "--step", warn), parse_price(price, "--step", warn))
    if not step.power_w:
        raise InputError("--step needs a width above zero.")
    return step


def _offers(record: "WindowRecord", address: str) -> list[dict[str, Any]]:
    return offers_json(address, record.seats, record.tariffs(), record.names)


@app.command()
@with_place
def prices(
    location: Location, key: KeyOption, window: WindowOption = None, as_json: JsonFlag = False
) -> None:
    """Show your utility price and tariffs in the window that is open for bids."""
    from offchain.chain.keys import key_address
    from offchain.ledger.opening import open_ledger

    with open_ledger(location, read_only=True) as ledger:
        record = bidding_window(ledger.market, window)
        offers, currency = _offers(record, key_address(key)), ledger.market.currency
    if as_json:
        print_json({"window": record.number, "start": moment(record.terms.start), "offers": offers})
    else:
        say(f"Window {record.number}, starting {moment(record.terms.start)}")
        print_offers(offers, currency)


@app.command()
@with_place
def bid(
    location: Location,
    key: KeyOption,
    step: Annotated[
        list[str] | None, typer.Option(metavar="KW@PRICE", help="One step; give it for each.")
    ] = None,
    table: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The steps, in columns kw and price.")
    ] = None,
    min_kw: Annotated[str, typer.Option(metavar="KW", help="The least that you must trade.")] = "0",
    side: Annotated[
        Literal["buy", "sell"] | None,
        typer.Option(help="Needed only if the utility lets you do both."),
    ] = None,
    in_the_open: Annotated[bool, typer.Option("--open", help="Do not seal the bid.")] = False,
    window: WindowOption = None,
    timezone: TimezoneOption = None,
    encoding: EncodingOption = None,
) -> None:
    """Place or replace your bid.

    It is sealed unless --open is given, and goes to the one window that is open for bids unless
    --window names another.
    """
    from offchain.cases.party_input import parse_kw, read_bid, warn_of_price_units
    from offchain.parties.trader import Trader

    if bool(step) == bool(table):
        raise InputError("Give the bid either with --step or with --table.")
    steps, min_w = tuple(map(_step, step or ())), parse_kw(min_kw, "--min-kw", warn)
    with session(location, key) as (market, account, _):
        record = bidding_window(market, window)
        if table:
            name = market.names().get(account.address, account.address)
            start = datetime.fromtimestamp(record.terms.start, UTC)
            steps = read_bid(table, name, start, warn, timezone, encoding)
        seat = Trader(market, account).bid(record, side, min_w, steps, sealed=not in_the_open)
        print_offers(
            [o for o in _offers(record, account.address) if o["side"] == seat.side], market.currency
        )
    warn_of_price_units(steps, seat.utility_price, warn)
    total_kw = kilowatts(sum(each.power_w for each in steps))
    kind = "an open" if in_the_open else "a sealed"
    say(f"Placed {kind} bid to {seat.side} up to {total_kw} kW in window {record.number}.")
    say(f"Bidding closes at {moment(record.until)}.")


@app.command()
@with_place
def cancel(location: Location, key: KeyOption, window: WindowOption = None) -> None:
    """Take back your bid while bidding is open."""
    from offchain.parties.trader import require_bidding

    with session(location, key) as (market, account, _):
        record = bidding_window(market, window)
        require_bidding(record, market.chain.now())
        if account.address not in record.bids:
            raise InputError(f"You have no bid in window {record.number}.")
        market.send(account, "cancel_bid", record.number)
    say(f"Cancelled your bid in window {record.number}.")


def _cuts(record: "WindowRecord", networks: "Networks | None") -> dict[str, str]:
    """The limit behind each cut, where the utility's grid is at hand."""
    from offchain.ledger.grid_store import Report
    from offchain.market.approval import assess

    clearing, approval = record.clearing(), record.approval()
    secret = networks.get(record.network_hash) if networks else None
    if clearing is None or approval is None or secret is None:
        return {}
    if approval.approved_w == tuple(trade.cleared_w for trade in clearing.trades):
        return {}
    approval = secret.with_capacitors(approval, Report.decode(record.report))
    return {
        name: cut.sentence for name, cut in assess(clearing, secret.grid, approval).cuts.items()
    }


def _own_result(
    trader: "Trader", record: "WindowRecord", networks: "Networks | None"
) -> dict[str, Any]:
    from offchain.cli.status import window_json

    name, own = record.name(trader.key.address), trader.own_bid(record)
    shown = window_json(record, {name: own.steps} if own else {}, _cuts(record, networks))
    best_first = sorted(own.steps, key=lambda s: s.price, reverse=own.side == "buy") if own else []
    steps = [{"kw": kilowatts(w), "price": decimal_text(p)} for w, p in best_first]
    return shown | {
        "offers": _offers(record, trader.key.address),
        "steps": steps,
        "check": trader.check(record, record.clearing()),
        "trades": [trade for trade in shown["trades"] if name in (trade["buyer"], trade["seller"])],
        "traders": [row for row in shown["traders"] if row["trader"] == name],
    }


@app.command()
@with_place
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
        record, currency = own_window(market, account.address, window), market.currency
        own = _own_result(Trader(market, account), record, ledger.networks(networks))
    if as_json:
        print_json(own)
    else:
        say(headline(record))
        if own["phase"] == "bidding":
            print_offers(own["offers"], currency)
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
@with_place
def challenge(location: Location, key: KeyOption, window: WindowOption = None) -> None:
    """Open your sealed bid, if it was wronged.

    That is where its result is wrong or the oracle marked it unreadable. Otherwise nothing is sent.
    Without --window, every window that can still be disputed is checked.
    """
    from offchain.ledger.terms import Phase
    from offchain.parties.trader import Trader

    disputable = Phase.ANSWERING, Phase.CLEARED, Phase.CHALLENGED
    with session(location, key) as (market, account, _):
        trader, has_opened = Trader(market, account), False
        for number in [window] if window else waiting_windows(market, *disputable):
            if step := trader.act(market.window(number), market.chain.now()):
                say(f"Window {number}: {step}.")
                has_opened = True
        if has_opened:
            return
        record = own_window(market, account.address, window)
        verdict = trader.check(record, record.clearing())
    if verdict in ("wrong", "unreadable"):
        raise PeerwattError(
            f"Your bid in window {record.number} cannot be opened: the time has passed, it is "
            "open already, or it was not sealed properly."
        )
    say(f"Window {record.number}: there is nothing to challenge, and nothing was sent.")
    say(_VERDICTS[verdict])


@app.command()
@with_place
def watch(location: Location, key: KeyOption, health_port: service.HealthOption = None) -> None:
    """Guard your bids until stopped.

    Each result is checked as it comes and challenged if wrong, and overdue locks are freed.
    """
    from offchain.ledger.terms import Phase
    from offchain.parties.following import Watcher
    from offchain.parties.trader import Trader

    with session(location, key) as (market, account, _):
        trader = Trader(market, account)
        last_checked: dict[int, int] = {}

        def confirm(record: "WindowRecord", _now: int) -> str | None:
            if record.phase != Phase.CLEARED or last_checked.get(record.number) == record.until:
                return None
            last_checked[record.number] = record.until
            verdict = trader.check(record, record.clearing())
            return None if verdict == "no bid" else f"checked the result: {verdict}"

        watcher = Watcher(market, [trader.act, confirm, trader.recover])
        service.serve(watcher, f"the trader {account.address}", health_port)


accounts.add_to(app)
