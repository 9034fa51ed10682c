"""`peerwatt utility readings` and `deviations`: settling what the meters show."""

from datetime import UTC, date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from offchain.chain.times import moment
from offchain.cli.console import print_json, print_table, say, warn
from offchain.cli.options import (
    CaseArgument,
    EncodingOption,
    JsonFlag,
    KeyOption,
    TimezoneOption,
    with_location,
)
from offchain.cli.session import WindowArgument, require_role, session, session_as
from offchain.errors import Fault, InputError
from offchain.ledger.location import Location
from offchain.units import kilowatts

if TYPE_CHECKING:
    from offchain.cases.meter_checks import Metered
    from offchain.cases.meter_readings import Reading
    from offchain.ledger.client import MarketClient
    from offchain.ledger.record import WindowRecord


@with_location
def readings(
    location: Location,
    window: WindowArgument,
    table: Annotated[
        Path,
        typer.Argument(metavar="TABLE", help="Columns trader, and injection_kw or injection_kwh."),
    ],
    key: KeyOption,
    timezone: TimezoneOption = None,
    encoding: EncodingOption = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show what would be posted, and post nothing.")
    ] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Post readings that look wrong, or come early.")
    ] = False,
    correct: Annotated[
        bool, typer.Option("--correct", help="Also replace posted readings that differ.")
    ] = False,
) -> None:
    """Post a settled window's meter readings.

    Readings that are on the chain already are passed over, so none counts twice.
    """
    from offchain.cases.party_input import read_readings
    from offchain.parties.utility import correct_readings, post_readings

    with session(location, key) as (market, account, _):
        record, now = market.window(window), market.chain.now()
        require_role(f"The utility of window {window}", record.utility, account)
        _require_due(record, now)
        span = datetime.fromtimestamp(record.terms.start, UTC), record.terms.seconds
        read = read_readings(table, market.names().values(), *span, warn, timezone, encoding)
        due = _metered(market, record, record.unmetered, read)
        changed = _corrections(market, record, read, due, correct)
        doubts = _doubts([*due, *changed], record, now, str(table))
        if _is_past_the_rules(market, [*due, *changed], record, now):
            raise InputError(*doubts, "Nothing is posted. The market itself takes no such reading.")
        if doubts and not (force or dry_run):
            raise InputError(*doubts, "Nothing is posted. If all is as it should be, give --force.")
        warn(map(str, doubts))
        _show([*due, *changed], record)
        for send, chosen in ((post_readings, due), (correct_readings, changed)):
            if chosen and not dry_run:
                send(market, account, record, {e.trader: e.reading.power_w or 0 for e in chosen})
        done = "Would post" if dry_run else "Posted"
        more = f" and {len(changed)} corrections" if correct else ""
        say(f"{done} {len(due)} readings{more}; {len(record.unmetered) - len(due)} are still due.")


def _require_due(record: "WindowRecord", now: int) -> None:
    from offchain.ledger.terms import Phase

    if not record.terms.reading_seconds:
        raise InputError(f"Window {record.number} is not metered.")
    if record.phase != Phase.SETTLED:
        raise InputError(f"Window {record.number} is {record.phase.name.lower()}, not settled.")
    if now >= record.until:
        raise InputError(f"Readings for window {record.number} were due by {moment(record.until)}.")


def _metered(
    market: "MarketClient", record: "WindowRecord", addresses: list[str], read: dict[str, "Reading"]
) -> list["Metered"]:
    from offchain.cases.meter_checks import Metered

    due = []
    for address in addresses:
        if (name := record.name(address)) in read:
            bid, limit_w = record.bids[address], market.account(address).limit_w
            due.append(Metered(name, bid.seat.side, bid.max_w, read[name], limit_w))
    return sorted(due, key=lambda each: each.reading.row.number)


def _corrections(
    market: "MarketClient",
    record: "WindowRecord",
    read: dict[str, "Reading"],
    due: list["Metered"],
    wanted: bool,
) -> list["Metered"]:
    """The posted readings that the table differs from, if `wanted`. Warns of all else not due."""
    from offchain.tables.findings import listed

    differing = {
        name: address
        for address, posted in record.readings.items()
        if (name := record.name(address)) in read and read[name].power_w != posted.injected_w
    }
    if passed := sorted(read.keys() - differing.keys() - {each.trader for each in due}):
        warn([f"passed over, having no bid or a reading already: {listed(passed)}"])
    if wanted:
        market.require_version_2("Corrections")
        return _metered(market, record, list(differing.values()), read)
    if differing:
        remedy = " To replace it, give --correct." if market.version > 1 else ""
        warn([f"passed over, having another reading already: {listed(sorted(differing))}.{remedy}"])
    return []


def _is_past_the_rules(
    market: "MarketClient", chosen: list["Metered"], record: "WindowRecord", now: int
) -> bool:
    """Whether the contract would refuse one, so that no force helps."""
    from contracts.limits import READING_LIMITS

    if chosen and market.keeps_time and now < record.terms.start + record.terms.seconds:
        return True
    return market.version > 1 and any(
        abs(each.own_way_w) > READING_LIMITS * max(each.bid_w, each.admitted_w or 0)
        for each in chosen
    )


def _doubts(due: list["Metered"], record: "WindowRecord", now: int, file: str) -> list[Fault]:
    from offchain.cases.meter_checks import sign_doubts, size_doubts

    doubts = [*size_doubts(due, file), *sign_doubts(due, file)]
    ends_at = record.terms.start + record.terms.seconds
    if due and now < ends_at:
        problem = f"delivery in window {record.number} does not end until {moment(ends_at)}"
        doubts.append(Fault(problem, "No meter can have read it yet."))
    return doubts


def _show(due: list["Metered"], record: "WindowRecord") -> None:
    if not due:
        return
    minutes = record.terms.seconds / 60
    say(f"Window {record.number}: {minutes:g} minutes from {moment(record.terms.start)}.")
    rows = ((e.trader, e.side, kilowatts(e.bid_w), kilowatts(e.reading.power_w or 0)) for e in due)
    print_table(("Trader", "Side", "Bid kW", "Injection kW"), rows, names=2)


@with_location
def deviations(
    location: Location,
    case: CaseArgument,
    table: Annotated[
        Path, typer.Argument(metavar="TABLE", help="Columns window, trader and injection_kw.")
    ],
    key: KeyOption,
    day: Annotated[str, typer.Option(metavar="DATE", help="In the case's time zone: 2026-06-21.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the members' receipts go.")],
    timezone: TimezoneOption = None,
    encoding: EncodingOption = None,
    force: Annotated[bool, typer.Option("--force", help="Bill readings that look wrong.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Bill a day's deviations from its scheduled windows, in one call.

    The case gives their prices, and the table the whole day's readings. Only amounts and hashes
    become public. Given again with mended readings, this moves the difference.
    """
    from offchain.cases import read_case
    from offchain.cases.party_input import read_many_readings
    from offchain.market.outcomes import Meters
    from offchain.parties import billing

    read = read_case(case, without=("bids", "meters"))
    warn(read.warnings)
    metering, seconds = read.windows[0].metering, read.windows[0].market.seconds
    if metering is None:
        raise InputError("The case gives no prices for deviations. Add a [metering] section.")
    period = billing.day_bounds(_date(day), read.timezone)
    with session_as("utility", location, key) as (market, account, _):
        market.require_currency(read.currency)
        records = billing.unmetered_windows(market, *period, seconds)
        starts = {datetime.fromtimestamp(each.terms.start, UTC): each for each in records}
        names = market.names().values()
        found = read_many_readings(table, names, list(starts), seconds, warn, timezone, encoding)
        doubts = [
            d for start in found for d in _day_doubts(starts[start], found[start], str(table))
        ]
        if doubts and not force:
            raise InputError(*doubts[:20], "Nothing is billed. If all is well, give --force.")
        charges = billing.deviation_charges(
            (starts[start], Meters(metering, {n: r.power_w or 0 for n, r in found[start].items()}))
            for start in sorted(found)
        )
        postings = billing.post_bills(market, account, *period, charges)
    told = billing.write_receipts(postings, out, day)
    warn(refused := billing.refusals(postings))
    if as_json:
        print_json({"bills": [{"member": member} | each for member, each in told.items()]})
    else:
        say(f"{len(told) - len(refused)} bills are on the ledger, with their receipts in {out}.")
    if refused:
        raise typer.Exit(1)


def _date(day: str) -> date:
    try:
        if 1970 < (found := date.fromisoformat(day)).year < 6000:
            return found
    except ValueError:
        pass
    raise InputError("--day is a date, such as 2026-06-21.")


def _day_doubts(record: "WindowRecord", readings: dict[str, "Reading"], file: str) -> list[Fault]:
    from offchain.cases.meter_checks import Metered, sign_doubts, size_doubts

    due = [
        Metered(name, bid.seat.side, bid.max_w, readings[name])
        for address, bid in record.bids.items()
        if (name := record.name(address)) in readings
    ]
    return [*size_doubts(due, file), *sign_doubts(due, file)]
