"""A table of meter readings: its forms, and each trader's rows sorted into its meters."""

from collections.abc import Callable
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from contracts.limits import MAX_POWER_W
from offchain.errors import Fault
from offchain.tables.findings import BadValueError, quoted
from offchain.tables.headers import Forms
from offchain.tables.numbers import Quantity, whole_seconds
from offchain.tables.table import Column, Row, Table, optional
from offchain.tables.times import Clock
from offchain.tables.units import bare
from offchain.tables.words import keyword, read_name

# The decimal places that make whole watts of a power, and whole milliwatt-hours of an energy.
_PLACES = {"kw": 3, "kwh": 6, "w": 0, "wh": 3, "mw": 6, "mwh": 9}
_ADVICE = (
    "Name it injection_kw if it is mean power in kW, or injection_kwh if it is energy in kWh, "
    "which is converted. What was drawn must be negative."
)
START_HEADERS = "time", "start", "timestamp", "datetime", "start_time", "interval_start"
_METERS = "meters", "meter_id", "meter_number", "meter_no", "mpan", "serial"

Meter = tuple[str, str]  # the trader, and its meter's name


class Series(NamedTuple):
    """Each meter's rows by their time, if they have one. `is_energy` or else of mean power."""

    rows: dict[Meter, dict[datetime | None, Row]]
    column: str
    is_energy: bool


def meter_forms(trader: Callable[[str], str], clock: Clock) -> Forms:
    """Net injection, or import beside export, in any unit of power or energy."""
    shared = [
        Column("trader", trader, gappy=True, aliases=("member",)),
        Column("window", clock, required=False, aliases=START_HEADERS),
        Column("meter", read_name, required=False, default="", aliases=_METERS),
        optional("minutes", whole_seconds(366 * 86_400)),
    ]
    forms = []
    for names in (("injection",), ("import", "export")):
        for unit, places in _PLACES.items():
            most = Decimal(MAX_POWER_W).scaleb(3 * unit.endswith("h") - places)
            most *= 24 if unit.endswith("h") else 1
            kind = Quantity(-most if len(names) == 1 else Decimal(0), most, places, f"{unit}$")
            advice = _ADVICE if len(names) == 1 else ""
            figures = (Column(f"{name}_{unit}", kind, gappy=True, advice=advice) for name in names)
            forms.append([shared[0], *figures, *shared[1:], _unit_column(unit)])
    return forms


def _unit_column(unit: str) -> Column:
    def read(cell: str) -> str:
        if keyword(bare(cell)) != unit:
            problem = f"{quoted(cell)} is not the unit that the readings' header names"
            raise BadValueError(problem, "Give one unit for all, in the header: injection_kwh.")
        return unit

    return Column("unit", read, required=False, aliases=("units",))


def refuse_stray_times(table: Table) -> None:
    """Rows of other days would pass for those of the window."""
    if table.stray_times is not None and "window" not in table.headers:
        problem = f"column {quoted(table.stray_times)} holds times, and its meaning is unclear"
        remedy = "Name it window if each row's interval starts then. If not, remove it."
        table.report.add(Fault(problem, remedy, table.file))


def meter_series(table: Table) -> Series:
    """Each row gains its `net` injection, which is `None` where a cell is empty."""
    figures = [name for name in table.headers if name.rpartition("_")[2] in _PLACES]
    groups: dict[tuple[str, str, bool], dict[datetime | None, list[Row]]] = {}
    for row in (row for row in table.rows if not row.faulty):
        *drawn, fed = values = [row[name] for name in figures]
        row["net"] = None if None in values else fed - sum(drawn)
        if row["trader"] is None:
            table.warn("blank", row, "trader", "the cell is empty, so the row is not used")
        else:
            times = groups.setdefault((row["trader"], row["meter"], not row["window"]), {})
            times.setdefault(row["window"], []).append(row)
    series: dict[Meter, dict[datetime | None, Row]] = {}
    for (trader, meter, _), times in groups.items():
        count = _named_once(table, times) if meter else _count_meters(table, times)
        for place in range(count):
            rows = series.setdefault((trader, meter or f"no. {place + 1}"), {})
            rows.update((time, each[place]) for time, each in times.items())
    return Series(series, figures[0], figures[0].endswith("h"))


def _duplicate(table: Table, rows: list[Row], remedy: str) -> None:
    problem = f"this reading of {quoted(rows[0]['trader'])} is a duplicate of row {rows[0].number}"
    table.fault(rows[-1], "trader", problem, remedy)


def _named_once(table: Table, times: dict[datetime | None, list[Row]]) -> int:
    """Downloads that overlap repeat a meter's rows, which does no harm while they agree."""
    for rows in times.values():
        if other := next((row for row in rows if row["net"] != rows[0]["net"]), None):
            remedy = "Keep the right one. When clocks go back, tell the times apart by offsets."
            _duplicate(table, [rows[0], other], remedy)
    return 1


def _count_meters(table: Table, times: dict[datetime | None, list[Row]]) -> int:
    """Unnamed rows of one time are several meters, unless they may as well be anything else."""
    fullest = max(times.values(), key=len)
    if len(fullest) == 1:
        return 1
    uneven = any(len(rows) != len(fullest) for rows in times.values())
    copied = all(len({row["net"] for row in rows}) < len(rows) for rows in times.values())
    if uneven or table.unread or (copied and any(rows[0]["net"] for rows in times.values())):
        remedy = (
            "If they are of several meters, add them up, or name each in a column meter. "
            "If they are of several intervals, give their starts in a column window."
        )
        _duplicate(table, fullest, remedy)
        return 1
    problem = f"{quoted(fullest[0]['trader'])} has {len(fullest)} rows, which are added as meters"
    table.warn("meters", fullest[-1], "trader", problem, "To confirm, name each in a column meter.")
    return len(fullest)
