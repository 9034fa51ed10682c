"""A trader's standing order and its cap."""

import re
from typing import TYPE_CHECKING, Annotated, Any

import typer

from offchain.chain.times import moment
from offchain.cli.accounts import AmountArgument, positive_amount
from offchain.cli.bids import MinKwOption, SideOption, StepOption, parse_step
from offchain.cli.console import print_json, say, warn
from offchain.cli.options import JsonFlag, KeyOption, with_location
from offchain.cli.session import RelayOption, session, waiting_windows
from offchain.errors import InputError
from offchain.ledger.location import Location
from offchain.units import decimal_text, kilowatts

if TYPE_CHECKING:
    from offchain.ledger.client import MarketClient
    from offchain.parties.orders import Order


def _minutes(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"([0-9]{1,2})(?::([0-5][0-9]))?-([0-9]{1,2})(?::([0-5][0-9]))?", text)
    hour, minute, last_hour, last_minute = map(int, found.groups("0")) if found else (99,) * 4
    first, end = 60 * hour + minute, 60 * last_hour + last_minute
    if first >= 1440 or end > 1440 or first == end:
        raise InputError("--hours is from one time of day to another, such as 22:00-06:30.")
    return first, end % 1440


@with_location
def order(
    location: Location,
    key: KeyOption,
    step: StepOption = None,
    side: SideOption = None,
    min_kw: MinKwOption = "0",
    hours: Annotated[
        str,
        typer.Option(metavar="FROM-TO", help="In the market's local time. Other hours stay."),
    ] = "0-24",
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="When the order ends.  [default: in a year]")
    ] = None,
    cap: Annotated[
        str | None,
        typer.Option(
            metavar="AMOUNT",
            help="The most that one window may cost.  [default: twice its size at your price]",
        ),
    ] = None,
    cancel: Annotated[bool, typer.Option("--cancel", help="Bid nothing in these hours.")] = False,
    relay: RelayOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Set your standing order, or show it.

    It bids for you, in the open, in every scheduled window. Give it once for each part of the day.
    """
    from contracts.scheduled import Bid
    from offchain.cases.party_input import parse_kw, parse_time
    from offchain.ledger.terms import Phase
    from offchain.parties import orders

    if step and cancel:
        raise InputError("Give either --step or --cancel.")
    if not step and (side or min_kw != "0" or (hours != "0-24" and not cancel)):
        raise InputError("--side, --min-kw and --hours describe a bid. Give its --step too.")
    steps, minutes = [parse_step(text) for text in step or ()], _minutes(hours)
    min_w, most = parse_kw(min_kw, "--min-kw", warn), positive_amount(cap, "--cap") if cap else None
    ends = int(parse_time(until, "--until").timestamp()) if until else None
    with session(location, key, relay) as (market, account, _):
        market.require_version_2("Standing orders")
        address = market.account_of(account.address)
        placed = orders.order_of(market, address)
        if steps or cancel or ends or most:
            rules = orders.in_effect(placed, market.chain.now())
            if steps or cancel:
                selling = bool(steps) and (side or orders.only_side(market, address)) == "sell"
                bid = Bid(selling, min_w, steps) if steps else orders.NO_BID
                rules = orders.with_bid(rules, *minutes, bid)
            placed = orders.completed(market, address, rules, ends, most, placed)
            orders.set_order(market, account, placed)
            for number in waiting_windows(market, Phase.BIDDING):
                if address in market.window(number).bids:
                    warn([f"your bid in window {number} stands, until `trader cancel`"])
        obstacles = orders.obstacles(market, address, orders.costs(market, address, placed.rules))
        shown = _order_json(market, placed)
    warn(f"the order will sit out, as {obstacle}" for obstacle in obstacles if shown["rules"])
    if as_json:
        print_json(shown)
    else:
        _print_order(shown)


def _order_json(market: "MarketClient", placed: "Order") -> dict[str, Any]:
    from offchain.parties.orders import in_effect

    rules = in_effect(placed, market.chain.now())
    times = [f"{rule.from_minute // 60:02}:{rule.from_minute % 60:02}" for rule in rules]
    return {
        "currency": market.currency,
        "until": moment(placed.expires_at) if rules else None,
        "cap": decimal_text(placed.cap) if placed.cap else None,
        "rules": [
            {
                "from": first,
                "to": end,
                "side": "sell" if rule.selling else "buy",
                "min_kw": kilowatts(rule.min_w),
                "steps": [{"kw": kilowatts(w), "price": decimal_text(p)} for w, p in rule.steps],
            }
            for rule, first, end in zip(rules, times, times[1:] + times[:1], strict=True)
            if rule.steps
        ],
    }


def _print_order(shown: dict[str, Any]) -> None:
    for rule in shown["rules"]:
        when = "All day" if rule["from"] == rule["to"] else f"{rule['from']} to {rule['to']}"
        limit = "at most" if rule["side"] == "buy" else "at least"
        steps = ", and ".join(f"{s['kw']} kW for {limit} {s['price']}" for s in rule["steps"])
        least = f"; no less than {rule['min_kw']} kW" if rule["min_kw"] else ""
        say(f"{when}: {rule['side']} {steps}{least}.")
    if shown["rules"]:
        say(
            f"It ends at {shown['until']}. No window costs over {shown['cap']} {shown['currency']}."
        )
    else:
        say("You have no standing order.")


@with_location
def cap(
    location: Location, amount: AmountArgument, key: KeyOption, relay: RelayOption = None
) -> None:
    """Set the most that any one window may cost you, with its meter reading."""
    from offchain.parties.accounts import spelled
    from offchain.parties.orders import check_cap

    most = positive_amount(amount)
    with session(location, key, relay) as (market, account, _):
        market.require_version_2("Caps")
        check_cap(market, most)
        market.act(account, "set_cap", most)
        say(f"No window that you bid in from now can cost you over {spelled(market, most)}.")
