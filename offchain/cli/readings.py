"""`peerwatt utility readings`."""

from pathlib import Path
from typing import Annotated

import typer

from offchain.cli.console import moment, say, warn
from offchain.cli.options import KeyOption, with_place
from offchain.cli.session import WindowArgument, require_role, session
from offchain.errors import InputError
from offchain.ledger.location import Location


@with_place
def readings(
    location: Location,
    window: WindowArgument,
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="Columns trader, injection_kw.")],
    key: KeyOption,
) -> None:
    """Post a settled window's meter readings.

    Readings that are on the chain already are passed over, so none counts twice.
    """
    from datetime import UTC, datetime

    from offchain.cases.party_input import read_meters
    from offchain.ledger.terms import Phase
    from offchain.parties.utility import post_readings
    from offchain.tables.findings import listed

    with session(location, key) as (market, account, _):
        record = market.window(window)
        require_role(f"The utility of window {window}", record.utility, account)
        if not record.terms.reading_seconds:
            raise InputError(f"Window {window} is not metered.")
        if record.phase != Phase.SETTLED:
            raise InputError(f"Window {window} is {record.phase.name.lower()}, not settled.")
        if market.chain.now() >= record.until:
            raise InputError(f"Readings for window {window} were due by {moment(record.until)}.")
        start = datetime.fromtimestamp(record.terms.start, UTC)
        injected_w = read_meters(table, market.names().values(), start, warn)
        posted = post_readings(market, account, record, injected_w)
        if passed := sorted(set(injected_w) - set(posted)):
            warn([f"passed over, having no bid or a reading already: {listed(passed)}"])
        say(f"Posted {len(posted)} readings; {len(record.unmetered) - len(posted)} are still due.")
