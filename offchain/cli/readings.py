"""`peerwatt utility readings`, and the options of any table outside a case."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from offchain.cli.console import moment, print_table, say, warn
from offchain.cli.options import KeyOption, with_location
from offchain.cli.session import WindowArgument, require_role, session
from offchain.errors import Fault, InputError
from offchain.ledger.location import Location
from offchain.units import kilowatts

if TYPE_CHECKING:
    from offchain.cases.meter_checks import Metered
    from offchain.cases.meter_readings import Reading
    from offchain.ledger.client import MarketClient
    from offchain.ledger.record import WindowRecord

TimezoneOption = Annotated[
    str | None,
    typer.Option(
        "--timezone",
        metavar="ZONE",
        envvar="PEERWATT_TIMEZONE",
        help="The zone of the table's times that have no offset, such as Europe/Berlin.",
    ),
]
EncodingOption = Annotated[
    str | None,
    typer.Option(
        "--encoding", metavar="NAME", help="The table's code page, if it is not Unicode: cp1251."
    ),
]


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
    from datetime import UTC, datetime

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
