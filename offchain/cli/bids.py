"""A trader's prices, its bid for one window, and taking that back."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

import typer

from offchain.chain.times import moment
from offchain.cli.console import print_json, say, warn
from offchain.cli.options import EncodingOption, JsonFlag, KeyOption, TimezoneOption, with_location
from offchain.cli.session import RelayOption, WindowOption, session, waiting_windows
from offchain.errors import InputError
from offchain.ledger.location import Location
from offchain.units import decimal_text, kilowatts

if TYPE_CHECKING:
    from offchain.ledger.client import MarketClient
    from offchain.ledger.record import WindowRecord
    from offchain.ledger.timetable import Timetable
    from offchain.market.types import Step

StepOption = Annotated[
    list[str] | None, typer.Option(metavar="KW@PRICE", help="One step; give it for each.")
]
MinKwOption = Annotated[str, typer.Option(metavar="KW", help="The least that you must trade.")]
SideOption = Annotated[
    Literal["buy", "sell"] | None, typer.Option(help="Needed only if the utility lets you do both.")
]
StartOption = Annotated[
    str | None, typer.Option(metavar="TIME", help="The start of a scheduled window.")
]
PrivateFlag = Annotated[
    bool,
    typer.Option("--private", help="Hide it from the oracle too. `trader watch` must then run."),
]
MOST_TARIFFS_SHOWN = 8


class _Scheduled(NamedTuple):
    """A window of the standing terms that nobody has opened."""

    start: int
    timetable: "Timetable"


def parse_step(text: str) -> "Step":
    from offchain.cases.party_input import parse_kw, parse_price
    from offchain.market.types import Step

    kw, at, price = text.partition("@")
    if not at:
        raise InputError("--step is KW@PRICE, such as 20@0.25.")
    step = Step(parse_kw(kw, "--step", warn), parse_price(price, "--step", warn))
    if not step.power_w:
        raise InputError("--step needs a width above zero.")
    return step


def _chosen(
    market: "MarketClient", number: int | None, start: str | None
) -> "WindowRecord | _Scheduled":
    """The window asked for, or else the one that is open for bids, or the next scheduled one."""
    from offchain.cases.party_input import parse_time
    from offchain.ledger.terms import Phase

    if number and start:
        raise InputError("Give either --window or --start.")
    numbers = [number] if number else [] if start else waiting_windows(market, Phase.BIDDING)
    if len(numbers) > 1:
        choices = ", ".join(map(str, numbers))
        raise InputError(f"Windows {choices} are open for bids. Choose one with --window.")
    if numbers:
        return market.window(numbers[0])
    now, asked = market.chain.now(), int(parse_time(start, "--start").timestamp()) if start else 0
    if asked > 0 and (taken := market.view("window_at", asked)):
        return market.window(taken)
    for each, timetable in market.scheduled_from(asked or now):
        if asked and each != asked:
            break
        if now < timetable.closes_at(each):
            taken = market.view("window_at", each)
            return market.window(taken) if taken else _Scheduled(each, timetable)
    if start:
        raise InputError("No window that is open for bids starts then. See `peerwatt status`.")
    raise InputError("No window is open for bids. See `peerwatt status`.")


def offers_of(
    market: "MarketClient", window: "WindowRecord | _Scheduled", address: str
) -> list[dict[str, Any]]:
    """A trader's utility price and its tariff with each peer, on each side that it may bid on."""
    tariffs: Mapping[tuple[str, str], int]
    names = market.names()
    if isinstance(window, _Scheduled):
        start, timetable = window
        seats, tariffs = timetable.seats(start), timetable.tariffs(start, names)
    else:
        seats, tariffs = window.open_seats, window.tariffs()
    own_name, offers = names.get(address, address), []
    for seat in (seat for seat in seats if seat.address == address):
        peers: dict[int, list[str]] = defaultdict(list)
        for other in seats:
            name = names.get(other.address, other.address)
            pair = (own_name, name) if seat.side == "buy" else (name, own_name)
            if other.side != seat.side and other.address != address and pair in tariffs:
                peers[tariffs[pair]].append(name)
        rows = [{"tariff": decimal_text(t), "peers": sorted(peers[t])} for t in sorted(peers)]
        price = decimal_text(seat.utility_price)
        offers.append({"side": seat.side, "utility_price": price, "tariffs": rows})
    return offers


def print_offers(offers: list[dict[str, Any]], currency: str) -> None:
    from offchain.tables.findings import listed

    for offer in offers:
        verb, to = ("sells to", "from") if offer["side"] == "buy" else ("buys from", "to")
        say(f"The utility {verb} you at {offer['utility_price']} {currency} per kWh.")
        rows = offer["tariffs"]
        if not rows:
            say(f"There is no peer that you may {offer['side']} {to}.")
        for row in rows[:MOST_TARIFFS_SHOWN]:
            say(f"  Tariff {row['tariff']} to {offer['side']} {to} {listed(row['peers'])}")
        if len(rows) > MOST_TARIFFS_SHOWN:
            say(f"  Higher tariffs, up to {rows[-1]['tariff']}, are in `trader prices --json`.")


def _times(window: "WindowRecord | _Scheduled") -> tuple[int, int]:
    """Its start, and the close of its bidding."""
    if isinstance(window, _Scheduled):
        return window.start, window.timetable.closes_at(window.start)
    return window.terms.start, window.terms.closes_at


def _named(window: "WindowRecord | _Scheduled") -> str:
    if isinstance(window, _Scheduled):
        return f"the window that starts at {moment(window.start)}"
    return f"window {window.number}"


@with_location
def prices(
    location: Location,
    key: KeyOption,
    window: WindowOption = None,
    start: StartOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Show your utility price and tariffs in the window that is open for bids."""
    from offchain.chain.keys import key_address
    from offchain.ledger.opening import open_ledger

    with open_ledger(location, read_only=True) as ledger:
        market = ledger.market
        chosen, currency = _chosen(market, window, start), market.currency
        offers = offers_of(market, chosen, market.account_of(key_address(key)))
    begins, closes = map(moment, _times(chosen))
    if as_json:
        number = None if isinstance(chosen, _Scheduled) else chosen.number
        print_json({"window": number, "start": begins, "closes_at": closes, "offers": offers})
    elif offers:
        say(f"Delivery begins at {begins}, and bidding closes at {closes}.")
        print_offers(offers, currency)
    else:
        say(f"The utility has given you no seat in {_named(chosen)}.")


@with_location
def bid(
    location: Location,
    key: KeyOption,
    step: StepOption = None,
    table: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The steps, in columns kw and price.")
    ] = None,
    min_kw: MinKwOption = "0",
    side: SideOption = None,
    in_the_open: Annotated[bool, typer.Option("--open", help="Do not seal the bid.")] = False,
    window: WindowOption = None,
    start: StartOption = None,
    timezone: TimezoneOption = None,
    encoding: EncodingOption = None,
    is_private: PrivateFlag = False,
    relay: RelayOption = None,
) -> None:
    """Place or replace your bid.

    It is sealed unless --open is given, and goes to the one window that is open for bids unless
    --window or --start names another. There it stands in place of your standing order.
    """
    from offchain.cases.party_input import parse_kw, read_bid, warn_of_price_units
    from offchain.parties.trader import Trader

    if bool(step) == bool(table):
        raise InputError("Give the bid either with --step or with --table.")
    if in_the_open and is_private:
        raise InputError("A bid is either --open or --private.")
    steps, min_w = tuple(map(parse_step, step or ())), parse_kw(min_kw, "--min-kw", warn)
    with session(location, key, relay) as (market, account, _):
        trader, chosen = Trader(market, account), _chosen(market, window, start)
        begins, closes = _times(chosen)
        if table:
            name = market.names().get(trader.address, trader.address)
            steps = read_bid(
                table, name, datetime.fromtimestamp(begins, UTC), warn, timezone, encoding
            )
        placing = side, min_w, steps, not in_the_open, is_private
        if isinstance(chosen, _Scheduled):
            seat = trader.bid_scheduled(chosen.timetable, chosen.start, *placing)
        else:
            seat = trader.bid(chosen, *placing)
        offers = [o for o in offers_of(market, chosen, trader.address) if o["side"] == seat.side]
        currency = market.currency
    warn_of_price_units(steps, seat.utility_price, warn)
    total_kw = kilowatts(sum(each.power_w for each in steps))
    kind = "an open" if in_the_open else "a private" if is_private else "a sealed"
    say(f"Placed {kind} bid to {seat.side} up to {total_kw} kW in {_named(chosen)}.")
    say(f"Bidding closes at {moment(closes)}.")
    if is_private:
        say("Keep `peerwatt trader watch --oracle URL` running until then, or the bid sits out.")
    print_offers(offers, currency)


@with_location
def cancel(
    location: Location,
    key: KeyOption,
    window: WindowOption = None,
    start: StartOption = None,
    relay: RelayOption = None,
) -> None:
    """Take back your bid while bidding is open. Your standing order sits that window out."""
    from offchain.parties.orders import NO_BID
    from offchain.parties.trader import require_bidding

    with session(location, key, relay) as (market, account, _):
        chosen = _chosen(market, window, start)
        if isinstance(chosen, _Scheduled):
            market.act(account, "bid_once", chosen.start, *NO_BID)
        else:
            require_bidding(chosen, market.chain.now())
            if market.account_of(account.address) not in chosen.bids:
                raise InputError(f"You have no bid in window {chosen.number}.")
            market.act(account, "cancel_bid", chosen.number)
    say(f"Cancelled your bid in {_named(chosen)}.")
