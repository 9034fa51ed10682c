"""What the single parties give outside a case: a bid, meter readings, and values in flags."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import TypeVar

from offchain.cases.entries import STEP_COLUMNS, bid_layers
from offchain.cases.meter_readings import Averaging, Reading
from offchain.cases.meter_table import START_HEADERS, meter_forms, refuse_stray_times
from offchain.cases.plausibility import price_doubt
from offchain.errors import Fault, InputError
from offchain.market.types import Step
from offchain.tables import numbers
from offchain.tables.files import read_code_page
from offchain.tables.findings import BadValueError, Report, Warn, listed, quoted
from offchain.tables.numbers import Quantity
from offchain.tables.row_limits import rows_of_a_bid
from offchain.tables.sheets import Unreadable
from offchain.tables.table import Column, Row, Table, optional, read_table
from offchain.tables.times import Clock, read_zone, time_text
from offchain.tables.words import Names, keyword, loosely, read_name

T = TypeVar("T")


def _option(read: Callable[[str], T], text: str | None, flag: str) -> T | None:
    try:
        return read(text) if text else None
    except BadValueError as error:
        raise InputError(error.at(flag)) from error


def _clock(timezone: str | None) -> Clock:
    zone = _option(read_zone, timezone, "--timezone")
    return Clock(zone) if zone else Clock(is_guess=True)


def _zone_doubt(table: Table) -> Fault | None:
    if table.zoneless is None:
        return None
    row, time = table.zoneless
    remedy = "Name its zone, as in --timezone Europe/Berlin or --timezone UTC."
    return Fault(f"{quoted(time)} has no offset from UTC", remedy, table.file, row, "window")


def read_bid(
    path: str | Path,
    trader: str,
    start: datetime,
    warn: Warn | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
) -> tuple[Step, ...]:
    """The steps of `trader` for the window at `start`, from a table that may hold others' too."""
    code_page, clock = _option(read_code_page, encoding, "--encoding"), _clock(timezone)
    report, file = Report(), str(path)
    window = Column("window", clock, required=False, aliases=START_HEADERS)
    columns = [*STEP_COLUMNS, optional("trader", read_name, ""), window]
    with report.gathering():
        table = read_table(Path(path), columns, report, code_page, caps=[rows_of_a_bid()])
        refuse_stray_times(table)
        # Unlike a reading, a bid can be replaced, so a warning will do.
        if doubt := _zone_doubt(table):
            report.warn("zone", replace(doubt, problem=f"{doubt.problem}, and is read as UTC"))
        bids = bid_layers(replace(table, rows=_rows_of(trader, table)))
    report.raise_faults()
    bid = bids.at(start).get(trader)
    if not (bid and bid.steps):
        problem = f"{quoted(trader)} has no step for the window at {time_text(start)}"
        raise InputError(Fault(problem, "Add rows with that time, or with none.", file))
    report.finish(warn)
    return bid.steps


def _rows_of(trader: str, table: Table) -> list[Row]:
    """The trader's rows, which are all if none has a name. Each is given its name."""
    names = {row["trader"] for row in table.rows} - {""}
    own = {name for name in names if loosely(name) == loosely(trader)} if names else {""}
    if not own:
        problem = f"no row is of trader {quoted(trader)}"
        raise InputError(Fault(problem, f"It has bids of {listed(sorted(names))}.", table.file))
    for row in table.having("trader"):
        name = row["trader"]
        if names and not name:
            table.fault(row, "trader", "the cell is empty", "Name the trader in all rows or none.")
        elif name != trader and name in own and len(own) > 1:
            table.warn("twin", row, "trader", f"{quoted(name)} is read as {quoted(trader)}")
        elif name not in own and keyword(name) == keyword(trader):
            problem = f"{quoted(name)} is read as another trader than {quoted(trader)}"
            table.warn("twin", row, "trader", problem, "If they are one, spell them alike.")
    rows = [row for row in table.rows if row["trader"] in own]
    for row in rows:
        row["trader"] = trader
    return rows


def warn_of_price_units(steps: Iterable[Step], utility_price: int, warn: Warn) -> None:
    """Warn once of a bid that looks like cents or per MWh."""
    dearest = max((price for _, price in steps), key=abs, default=0)
    if doubt := price_doubt(dearest, abs(utility_price)):
        warn((str(doubt),))


def read_readings(
    path: str | Path,
    traders: Iterable[str],
    start: datetime,
    seconds: int,
    warn: Warn | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
) -> dict[str, Reading]:
    """The readings that the table gives in full for the window at `start`."""
    return read_many_readings(path, traders, [start], seconds, warn, timezone, encoding)[start]


def read_many_readings(
    path: str | Path,
    traders: Iterable[str],
    starts: Iterable[datetime],
    seconds: int,
    warn: Warn | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
) -> dict[datetime, dict[str, Reading]]:
    """The full readings of each of these windows that has any row. One at least must have.

    `traders` are all the names that the table may use. Rows far from the windows are not looked at.
    """
    report, code_page = Report(), _option(read_code_page, encoding, "--encoding")
    times, margin = sorted(starts), timedelta(hours=1, seconds=seconds)
    clock = replace(_clock(timezone), span=(times[0] - margin, times[-1] + margin))
    usual, *others = meter_forms(Names("trader", "the market's register", traders).read, clock)
    with report.gathering():
        table = read_table(path, usual, report, code_page, other_forms=others)
        refuse_stray_times(table)
        if doubt := _zone_doubt(table):
            raise InputError(doubt)
        layers = Averaging(table, seconds).readings(times)
        found = {start: rows for start in times if (rows := layers.at(start))}
        if not found and not report.count:
            problem = f"there is no reading for the window at {time_text(times[0])}"
            if len(times) > 1:
                problem += f", or for any up to {time_text(times[-1])}"
            raise InputError(Fault(problem, "Add rows with the window's time.", str(path)))
        _check_timeless(table, found.values(), len(times))
    report.finish(warn)
    return {
        start: {name: rows[name] for name in sorted(rows) if rows[name].power_w is not None}
        for start, rows in found.items()
    }


def _check_timeless(table: Table, found: Iterable[dict[str, Reading]], windows: int) -> None:
    for name, reading in (item for readings in found for item in readings.items()):
        if not reading.row["window"]:
            problem = f"the reading of {quoted(name)} has no time"
            if windows > 1:
                table.fault(
                    reading.row, "window", problem, "Give each row the start of its interval."
                )
            elif "window" in table.headers:
                table.warn(
                    "timeless", reading.row, "window", f"{problem}, and is taken for this window"
                )


def _parse(kind: Quantity, text: str, flag: str, warn: Warn | None) -> int:
    try:
        if isinstance(text, Unreadable):
            raise text.error
        value, warning = kind.read(text)
    except BadValueError as error:
        raise InputError(error.at(flag)) from error
    if warning and warn:
        warn((f"{flag}: {warning}",))
    return int(value)


def parse_kw(text: str, flag: str, warn: Warn | None = None, signed: bool = False) -> int:
    """Watts. `flag` names the value in messages."""
    return _parse(numbers.NET_POWER if signed else numbers.POWER, text, flag, warn)


def parse_price(text: str, flag: str, warn: Warn | None = None) -> int:
    """Millionths of the currency per kWh, of either sign."""
    return _parse(numbers.PRICE, text, flag, warn)


def parse_amount(text: str, flag: str, warn: Warn | None = None) -> int:
    """Millionths of the currency, not negative."""
    return _parse(numbers.AMOUNT, text, flag, warn)


def parse_time(text: str, flag: str) -> datetime:
    """A time in UTC."""
    try:
        return Clock().read(text)
    except BadValueError as error:
        raise InputError(error.at(flag)) from error
