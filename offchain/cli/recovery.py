"""Moving an account to a new key."""

from typing import Annotated

import typer

from offchain.chain.times import moment
from offchain.cli.console import say
from offchain.cli.options import KeyOption, with_location
from offchain.cli.session import RelayOption, Who, address_of, session, session_as
from offchain.ledger.location import Location

NewKey = Annotated[str, typer.Argument(metavar="ADDRESS", help="The new key's address.")]


@with_location
def offer_account(
    location: Location, address: NewKey, key: KeyOption, relay: RelayOption = None
) -> None:
    """Let a new key take over your account, with its name, funds, order and debts."""
    from offchain.chain.addresses import parse_address
    from offchain.parties import recovery

    with session(location, key, relay) as (market, account, _):
        recovery.offer(market, account, parse_address(address, "ADDRESS"))
    say("Offered. This key acts for the account until the new one runs `trader take-account`.")


@with_location
def take_account(location: Location, who: Who, key: KeyOption, relay: RelayOption = None) -> None:
    """Take over an account that has been offered to this key."""
    from offchain.parties import recovery

    with session(location, key, relay) as (market, account, _):
        recovery.take(market, account, address_of(market, who))
    say(f"This key now acts for {who}, and its former key does not.")


@with_location
def refuse_recovery(
    location: Location,
    key: KeyOption,
    for_good: Annotated[
        bool, typer.Option("--for-good", help="Bar the operator from making another.")
    ] = False,
    relay: RelayOption = None,
) -> None:
    """Drop any offer of your account to another key."""
    with session(location, key, relay) as (market, account, _):
        market.require_version_2("Changes of key")
        market.act(account, "refuse_recovery", for_good)
    later = "If this key is lost, so is the account." if for_good else "The operator may make one."
    say(f"No offer of your account stands. {later}")


@with_location
def recover(location: Location, who: Who, address: NewKey, key: KeyOption) -> None:
    """Offer a trader's account to a new key, as its own is lost.

    The new key can take it after a delay, in which the old one can refuse.
    """
    from offchain.chain.addresses import parse_address
    from offchain.parties import recovery

    with session_as("operator", location, key) as (market, account, _):
        lost, new_key = address_of(market, who), parse_address(address, "ADDRESS")
        ready_at = recovery.recover(market, account, lost, new_key)
    say(f"From {moment(ready_at)}, the new key can run `peerwatt trader take-account`.")
