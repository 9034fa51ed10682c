"""`peerwatt utility deviations`."""

from datetime import UTC, date, datetime, time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from offchain.cli.console import print_json, say, warn
from offchain.cli.options import CaseArgument, JsonFlag, KeyOption, with_location
from offchain.cli.readings import EncodingOption, TimezoneOption
from offchain.cli.session import require_role, session
from offchain.errors import Fault, InputError
from offchain.ledger.location import Location

if TYPE_CHECKING:
    from offchain.cases.meter_readings import Reading
    from offchain.ledger.record import WindowRecord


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
    period = billing.day_of(
        int(_noon(day).replace(tzinfo=read.timezone).timestamp()), read.timezone
    )
    with session(location, key) as (market, account, _):
        require_role("This market's utility", market.view("utility"), account)
        if read.currency != market.currency:
            raise InputError(f"The case is in {read.currency} and the market in {market.currency}.")
        records = billing.unmetered_windows(market, *period, seconds)
        starts = {datetime.fromtimestamp(each.terms.start, UTC): each for each in records}
        names = market.names().values()
        found = read_many_readings(table, names, list(starts), seconds, warn, timezone, encoding)
        doubts = [d for start in found for d in _doubts(starts[start], found[start], str(table))]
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


def _noon(day: str) -> datetime:
    try:
        if 1970 < (found := date.fromisoformat(day)).year < 6000:
            return datetime.combine(found, time(12))
    except ValueError:
        pass
    raise InputError("--day is a date, such as 2026-06-21.")


def _doubts(record: "WindowRecord", readings: dict[str, "Reading"], file: str) -> list[Fault]:
    from offchain.cases.meter_checks import Metered, sign_doubts, size_doubts

    due = [
        Metered(name, bid.seat.side, bid.max_w, readings[name])
        for address, bid in record.bids.items()
        if (name := record.name(address)) in readings
    ]
    return [*size_doubts(due, file), *sign_doubts(due, file)]
