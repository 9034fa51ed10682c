"""What needs the organiser's attention, gravest first."""

import time
from collections.abc import Iterator
from datetime import datetime
from typing import Literal, NamedTuple

from offchain.errors import InputError, PeerwattError
from offchain.parties.accounts import debts, spelled
from offchain.pilot.billing import ends_at
from offchain.pilot.pilot import Pilot
from offchain.tables.findings import listed
from offchain.units import counted

STALE_READINGS_DAYS = 35


class Matter(NamedTuple):
    """`page` is the organiser's page on which it is mended, if any."""

    text: str
    page: Literal["members", "readings", "bills"] | None = None
    is_fault: bool = False


def matters(pilot: Pilot) -> list[Matter]:
    found = [
        Matter(f"The {role}'s service: {problem}", is_fault=True)
        for role, health in pilot.health.items()
        for problem in health.problems.values()
    ]
    for look in (_of_market, _of_members, _of_readings, _of_bills):
        try:
            found += look(pilot)
        except PeerwattError as error:
            found.append(Matter(str(error), is_fault=True))
    return sorted(dict.fromkeys(found), key=lambda matter: not matter.is_fault)


def _of_market(pilot: Pilot) -> Iterator[Matter]:
    market = pilot.market
    utility = market.view("utility")
    if owed := sum(debts(market, utility).values()):
        text = f"The utility owes members {spelled(market, owed)}. It must deposit, and repay."
        yield Matter(text, is_fault=True)
    elif not market.account(utility).free:
        yield Matter("The utility has no funds in the market, so it cannot pay sellers.")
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
    for name, ready_at in pilot.recoveries().items():
        moment = f"{datetime.fromtimestamp(ready_at, pilot.timezone):%Y-%m-%d %H:%M}"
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
    if stale := [n for n, end in ends.items() if 0 < end < now - STALE_READINGS_DAYS * 86_400]:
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
