"""`peerwatt utility readings`, and the options of any table outside a case."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from offchain.cli.console import moment, print_table, say, warn
from offchain.cli.options import KeyOption, with_place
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


@with_place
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
) -> None:
    """Post a settled window's meter readings.

    Readings that are on the chain already are passed over, so none counts twice.
    """
    from datetime import UTC, datetime

    from offchain.cases.party_input import read_readings
    from offchain.parties.utility import post_readings
    from offchain.tables.findings import listed

    with session(location, key) as (market, account, _):
        record, now = market.window(window), market.chain.now()
        require_role(f"The utility of window {window}", record.utility, account)
        _require_due(record, now)
        span = datetime.fromtimestamp(record.terms.start, UTC), record.terms.seconds
        read = read_readings(table, market.names().values(), *span, warn, timezone, encoding)
        due = _due(market, record, read)
        if passed := sorted(set(read) - {each.trader for each in due}):
            warn([f"passed over, having no bid or a reading already: {listed(passed)}"])
        doubts = _doubts(due, record, now, str(table))
        if doubts and not (force or dry_run):
            raise InputError(*doubts, "Nothing is posted. If all is as it should be, give --force.")
        warn(map(str, doubts))
        _show(due, record)
        if not dry_run:
            post_readings(market, account, record, {e.trader: e.reading.power_w or 0 for e in due})
        done = "Would post" if dry_run else "Posted"
        say(f"{done} {len(due)} readings; {len(record.unmetered) - len(due)} are still due.")


def _require_due(record: "WindowRecord", now: int) -> None:
    from offchain.ledger.terms import Phase

    if not record.terms.reading_seconds:
        raise InputError(f"Window {record.number} is not metered.")
    if record.phase != Phase.SETTLED:
        raise InputError(f"Window {record.number} is {record.phase.name.lower()}, not settled.")
    if now >= record.until:
        raise InputError(f"Readings for window {record.number} were due by {moment(record.until)}.")


def _due(
    market: "MarketClient", record: "WindowRecord", read: dict[str, "Reading"]
) -> list["Metered"]:
    from offchain.cases.meter_checks import Metered

    due = []
    for address in record.unmetered:
        if (name := record.name(address)) in read:
            bid, limit_w = record.bids[address], market.account(address).limit_w
            due.append(Metered(name, bid.seat.side, bid.max_w, read[name], limit_w))
    return sorted(due, key=lambda each: each.reading.row.number)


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
