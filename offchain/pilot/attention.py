"""What needs the organiser's attention, gravest first."""

import time
from collections.abc import Iterator
from datetime import datetime
from typing import Literal, NamedTuple

from contracts.scheduled import DAY_SECONDS
from offchain.chain.keys import key_address
from offchain.chain.node import NodeChain
from offchain.chain.node.gas import market_fees
from offchain.errors import InputError, PeerwattError
from offchain.parties.accounts import debts, spelled
from offchain.pilot.billing import ends_at
from offchain.pilot.folder import PARTIES
from offchain.pilot.pilot import Pilot
from offchain.tables.findings import listed
from offchain.units import counted

STALE_READINGS_DAYS = 35
VIOLATION_DAYS = 7
LEAST_GAS = 1_000_000


class Matter(NamedTuple):
    """`page` is the organiser's page on which it is mended, and `window` one to look at."""

    text: str
    page: Literal["members", "readings", "bills"] | None = None
    is_fault: bool = False
    window: int | None = None


def matters(pilot: Pilot) -> list[Matter]:
    found = [
        Matter(f"The {role}'s service: {problem}", is_fault=True)
        for role, health in pilot.health.items()
        for problem in health.problems.values()
    ]
    for look in (_of_gas, _of_market, _of_grid, _of_members, _of_readings, _of_bills):
        try:
            found += look(pilot)
        except PeerwattError as error:
            found.append(Matter(str(error), is_fault=True))
    return sorted(dict.fromkeys(found), key=lambda matter: not matter.is_fault)


def _of_gas(pilot: Pilot) -> Iterator[Matter]:
    """Every key should hold gas for some calls, and the utility's for a day of windows."""
    market, chain = pilot.market, pilot.market.chain
    if not isinstance(chain, NodeChain):
        return
    price_wei = market_fees(chain.rpc, chain.rpc.ask("eth_getBlockByNumber", "latest", False)).most
    count = market.view("window_count")
    last = chain.transaction(market.opening(count).transaction) if count else None
    day_gas = last.gas_used * DAY_SECONDS // pilot.settings.window_seconds if last else 0
    for party in (party for role in pilot.roles for party in PARTIES[role]):
        address = key_address(pilot.folder.key(party))
        needed_wei = max(LEAST_GAS, day_gas * (party == "utility")) * price_wei
        if (held_wei := chain.ether(address)) < needed_wei:
            yield Matter(
                f"The {party}'s key is low on gas: it holds {held_wei / 10**18:.3g} ether, and "
                f"should have {needed_wei / 10**18:.3g}. Send ether to {address}."
            )


def _of_grid(pilot: Pilot) -> Iterator[Matter]:
    since = pilot.market.chain.now() - VIOLATION_DAYS * DAY_SECONDS
    if violated := pilot.books.schedules.violated(since):
        number, start = violated[-1]
        yield Matter(
            f"In the last {VIOLATION_DAYS} days, {counted(len(violated), 'window')} settled with "
            "a limit of the grid still broken after any cuts. The latest is window "
            f"{number}, of {pilot.clock(start)}. Have the network and its limits checked.",
            is_fault=True,
            window=number,
        )


def _of_market(pilot: Pilot) -> Iterator[Matter]:
    market = pilot.market
    utility = market.view("utility")
    if owed := sum(debts(market, utility).values()):
        text = f"The utility owes members {spelled(market, owed)}. It must deposit, and repay."
        yield Matter(text, is_fault=True)
    elif not market.account(utility).free:
        text = "The utility has no funds in the market, so it cannot pay sellers."
        yield Matter(f"{text} Send the token to {utility}, and run peerwatt utility deposit.")
    try:
        pilot.books.setup().common_prices((market.chain.now() // 3600 + 1) * 3600)
    except InputError:
        yield Matter("The price files do not cover the next hour, so nothing is traded ahead.")
    if "utility" in pilot.roles and pilot.utility.misfit:
        yield Matter(pilot.utility.misfit)


def _of_members(pilot: Pilot) -> Iterator[Matter]:
    market, setup, joined = pilot.market, pilot.books.checked_setup(), pilot.market.addresses()
    if not joined:
        yield Matter("Nobody has joined yet. Invite the first member.", "members")
    ready_at = {offer.account: offer.ready_at for offer in pilot.recoveries()}
    for name in (name for name, address in joined.items() if address in ready_at):
        moment = pilot.clock(ready_at[joined[name]])
        yield Matter(f"A new key may take the account of {name} from {moment}.", "members")
    if late := [each.name for each in pilot.invitations.unused() if each.expires_at < time.time()]:
        yield Matter(f"The invitation has expired unused for {listed(late)}.", "members")
    if owing := [name for name, address in joined.items() if market.account(address).creditors]:
        yield Matter(f"Bills are not paid in full by {listed(owing)}.", "members")
    unplaced = [m.name for m in setup.with_names(joined) if m.name in joined and m.bus is None]
    if unplaced and setup.feeder.network:
        text = f"No bus is known for {listed(unplaced)}, whose trades count as at the substation."
        yield Matter(text, "members")


def _of_readings(pilot: Pilot) -> Iterator[Matter]:
    books, now = pilot.books, pilot.market.chain.now()
    members, meters = books.members(), books.meters()
    if free := meters.keys() - {meter for member in members for meter in member.meters}:
        yield Matter(f"No member has the meter {listed(sorted(free))}.", "members")
    ends = {
        member.name: max((meters[m].end for m in member.meters if m in meters), default=0)
        for member in members
        if not member.left
    }
    if unread := [name for name, end in ends.items() if not end]:
        yield Matter(f"With no readings, nothing is shared with {listed(unread)}.", "readings")
    if stale := [n for n, end in ends.items() if 0 < end < now - STALE_READINGS_DAYS * DAY_SECONDS]:
        last = datetime.fromtimestamp(max(ends[name] for name in stale) - 1, pilot.timezone)
        yield Matter(f"There is no reading since {last:%Y-%m-%d} for {listed(stale)}.", "readings")


def _of_bills(pilot: Pilot) -> Iterator[Matter]:
    books, now = pilot.books, pilot.market.chain.now()
    for month in (month for month in books.months() if ends_at(pilot, month) <= now):
        if not books.issued(month):
            yield Matter(f"{month} is over, and has not been billed.", "bills")
        elif unposted := books.not_on_ledger(month):
            text = f"For {month}, the ledger lacks {counted(len(unposted), 'bill')}."
            yield Matter(text, "bills")
