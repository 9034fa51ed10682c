"""What a member agrees to be charged outside windows: bills and an agent's fee."""

from pathlib import Path
from typing import Annotated

import typer

from offchain.chain.times import moment
from offchain.cli.accounts import AmountArgument
from offchain.cli.console import print_json, say, warn
from offchain.cli.options import JsonFlag, KeyOption, with_location
from offchain.cli.session import RelayOption, address_of, session
from offchain.ledger.location import Location
from offchain.units import decimal_text


@with_location
def agree_bills(
    location: Location,
    amount: AmountArgument,
    key: KeyOption,
    since: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="For periods that end after this.  [default: now]"),
    ] = None,
    relay: RelayOption = None,
) -> None:
    """Let the utility's bills charge you up to AMOUNT a month in all. 0 ends that."""
    from offchain.cases.party_input import parse_amount, parse_time
    from offchain.parties.accounts import spelled

    most = parse_amount(amount, "AMOUNT", warn)
    asked = max(int(parse_time(since, "--since").timestamp()), 0) if since else None
    with session(location, key, relay) as (market, account, _):
        market.require_version_2("Bills")
        cap, earlier = market.view("bill_cap", market.account_of(account.address))
        first = asked if asked is not None else earlier if cap else market.chain.now()
        market.act(account, "agree_bills", most, first)
        say(
            f"Bills for periods that end after {moment(first)} may charge you up to "
            f"{spelled(market, most)} a month."
        )


@with_location
def check_bill(
    location: Location,
    receipt: Annotated[Path, typer.Argument(metavar="RECEIPT", help="It came with the bill.")],
    as_json: JsonFlag = False,
) -> None:
    """Check that the ledger holds this bill's amount and readings. No key is needed."""
    from offchain.ledger.bills import Receipt, check_receipt
    from offchain.ledger.opening import open_ledger

    given = Receipt.read(receipt)
    with open_ledger(location, read_only=True) as ledger:
        posted, market = check_receipt(ledger.market, given), ledger.market
        currency, is_rehearsal = market.currency, market.is_rehearsal
    shown = {
        "member": given.member,
        "from": moment(given.start),
        "to": moment(given.end),
        "amount": decimal_text(given.amount),
        "currency": currency,
        "transaction": "0x" + posted.transaction.hex(),
        "rehearsal": is_rehearsal,
    }
    if as_json:
        print_json(shown)
        return
    verb = "charges" if given.amount >= 0 else "credits"
    say(
        f"The ledger {verb} {given.member} {decimal_text(abs(given.amount))} {currency} for "
        f"{shown['from']} to {shown['to']}, on exactly the readings in this receipt."
    )
    say("Whether those are your meter's, and the prices those agreed, is for you to compare.")
    if is_rehearsal:
        say("This market is a rehearsal.")


@with_location
def agree_fee(
    location: Location,
    payee: Annotated[str, typer.Argument(metavar="PAYEE", help="An address, or a role: oracle.")],
    key: KeyOption,
    joining: Annotated[str, typer.Option(metavar="AMOUNT", help="Paid once, now.")] = "0",
    rate: Annotated[str, typer.Option(metavar="AMOUNT", help="Paid after each period.")] = "0",
    days: Annotated[int, typer.Option(metavar="N", min=1, max=366, help="The period.")] = 30,
    relay: RelayOption = None,
) -> None:
    """Agree to the agent's fee. This ends any earlier agreement."""
    from offchain.cases.party_input import parse_amount
    from offchain.parties import fees
    from offchain.parties.accounts import spelled

    amounts = parse_amount(joining, "--joining", warn), parse_amount(rate, "--rate", warn)
    with session(location, key, relay) as (market, account, _):
        fees.agree(market, account, address_of(market, payee), *amounts, days * 86_400)
        once, each = (spelled(market, amount) for amount in amounts)
    say(f"Paid {once} to {payee}, and agreed to {each} every {days} days.")


@with_location
def collect_fees(location: Location, key: KeyOption) -> None:
    """Have every fee that is due paid to its payee. Any key may."""
    from offchain.parties import fees

    with session(location, key) as (market, account, _):
        market.require_version_2("Fees")
        step = fees.collect(market, account, market.chain.now()) or "no fee is due that can be paid"
    say(f"{step[0].upper()}{step[1:]}.")
