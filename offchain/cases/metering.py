"""A case's metering: its prices, and the readings of each of its windows."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

from offchain.cases.case import CaseWindow
from offchain.cases.entries import Entries
from offchain.cases.meter_checks import Metered, sign_doubts, size_doubts
from offchain.cases.meter_readings import Averaging
from offchain.cases.meter_table import refuse_stray_times
from offchain.cases.settings import Settings
from offchain.errors import Fault
from offchain.market.types import Metering
from offchain.tables.findings import quoted
from offchain.tables.table import Table
from offchain.tables.times import time_text
from offchain.tables.words import keyword


def read_metering(settings: Settings, entries: Entries) -> Metering | None:
    if "metering" not in settings.stated:
        if table := entries.tables.get("meters"):
            how = "Add [metering] to case.toml, with" if settings.file else "Give"
            remedy = f"{how} shortfall_price and surplus_price."
            table.report.add(Fault("the readings have no prices", remedy, table.file))
        return None
    keys = "metering.shortfall_price", "metering.surplus_price"
    for key in keys:
        if key not in settings.stated:
            remedy = "Give both prices per kWh, or neither."
            settings.fault("metering", f"{key.partition('.')[2]} is missing", remedy)
    return Metering(*(settings.values.get(key, 0) for key in keys))


def with_readings(entries: Entries, starts: Sequence[datetime | None], seconds: int) -> Entries:
    table = entries.tables.get("meters")
    if table is None:
        return entries
    timed = list(filter(None, starts))
    if timed or not _drop_times(table):
        refuse_stray_times(table)
    averaging = Averaging(table, seconds)
    readings = averaging.readings(timed)
    # Without the bids, or with a time at fault, some windows are unknown.
    if "bids" in entries.tables and not any(each.has_faults for each in entries.tables.values()):
        remedy = "Give the time at which its interval starts" if timed else "Set the case's start"
        for time, row in {row["window"]: row for row in reversed(averaging.strays)}.items():
            problem = f"no window starts at {time_text(time)}, or takes it in"
            table.fault(row, "window", problem, f"{remedy}, or remove the row.")
    return replace(entries, meters=readings)


def _drop_times(table: Table) -> bool:
    """A case with no times needs none beside one reading a meter. Says whether that is so."""
    header = table.headers.get("window", table.stray_times)
    meters = {(row["trader"], row["meter"]) for row in table.rows}
    if header is None or keyword(header) == "window" or len(meters) < len(table.rows):
        return False
    problem = f"column {quoted(header)} is not read, as the case has no times"
    table.report.warn("times", Fault(problem, file=table.file))
    for row in table.rows:
        row["window"] = None
    return True


def warn_of_readings(entries: Entries, windows: Sequence[CaseWindow]) -> None:
    table = entries.tables.get("meters")
    if table is None:
        return
    largest_w: Counter[str] = Counter()
    pairs = {}
    # Windows that share their readings share their bids, and are looked at once.
    for window in {id(window.readings_w): window for window in windows}.values():
        readings = entries.meters.at(window.start)
        for bid in window.market.bids:
            largest_w[bid.trader] = max(largest_w[bid.trader], bid.max_w)
            if bid.trader in window.readings_w:
                pairs[id(bid), readings[bid.trader].row.number] = bid, readings[bid.trader]
    # A trader that bids a little of what it has is no more suspect than one that bids all.
    metered = [
        Metered(bid.trader, bid.side, largest_w[bid.trader], reading)
        for bid, reading in pairs.values()
    ]
    for kind, doubts in (("size", size_doubts), ("sign", sign_doubts)):
        for doubt in dict.fromkeys(doubts(metered, table.file)):
            table.report.warn(kind, doubt)
