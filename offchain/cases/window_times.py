"""Which windows a case has, and whether they fit together and within the limits."""

from datetime import datetime
from itertools import pairwise

from offchain.cases.entries import Entries
from offchain.cases.settings import Settings
from offchain.errors import Fault, InputError
from offchain.tables import sizes
from offchain.tables.table import Row, Table
from offchain.tables.times import time_text

DEFAULT_SECONDS = 15 * 60
_USUAL_LONGER_SECONDS = 20 * 60, 30 * 60, 60 * 60

# The sides and zones that a window's own rows give its traders, where they are not the usual ones.
Changes = frozenset[tuple[str, str, str]]


def window_starts(entries: Entries, settings: Settings) -> list[datetime | None]:
    """The times that the tables name, or else the one window of a case without them."""
    named: dict[datetime, tuple[Table, Row]] = {}
    for name, table in entries.tables.items():
        for row in table.rows if name != "meters" else ():
            if row["window"] and row["window"] not in named:
                named[row["window"]] = table, row
    start = settings.values.get("start")
    if not named:
        return [start]
    if start and start not in named:
        problem = f"no window starts at {time_text(start)}, as the tables name their own times"
        settings.report.warn("start", settings.at("start", problem, "Remove the key."))
    if len(named) > sizes.MAX_WINDOWS:
        problem = f"{len(named):,} windows are past the limit of {sizes.MAX_WINDOWS:,}"
        raise InputError(Fault(problem, "Split the case by time.", named[max(named)][0].file))
    if "window_minutes" in settings.values or "window_minutes" not in settings.stated:
        _check_overlaps(named, settings.values.get("window_minutes", DEFAULT_SECONDS))
    gaps = {(later - earlier).total_seconds() for earlier, later in pairwise(sorted(named))}
    if "window_minutes" not in settings.stated and min(gaps, default=0) in _USUAL_LONGER_SECONDS:
        problem = f"windows start {min(gaps) / 60:g} minutes apart, but last 15 by default"
        settings.report.warn("length", settings.at("window_minutes", problem, "State it."))
    return [*sorted(named)]


def _check_overlaps(named: dict[datetime, tuple[Table, Row]], seconds: int) -> None:
    for earlier, later in pairwise(sorted(named)):
        if (later - earlier).total_seconds() < seconds:
            table, row = named[later]
            problem = (
                f"the window at {time_text(later)} overlaps the one at {time_text(earlier)}, "
                f"which lasts {seconds / 60:g} minutes"
            )
            table.fault(row, "window", problem, "Correct the time, or window_minutes in case.toml.")


def changes_of_side(entries: Entries, start: datetime | None) -> Changes:
    usual = entries.traders.timeless
    return frozenset(
        (name, row["side"], row["zone"])
        for name, row in entries.traders.timed.get(start, {}).items()
        if name not in usual or any(usual[name][key] != row[key] for key in ("side", "zone"))
    )


def check_size(entries: Entries, folder: str) -> None:
    """Refuse, before building them, windows that would repeat too many rows without a time."""
    traders, tariffs = entries.traders, entries.tariffs.rows
    varied = {*traders.timed, *entries.bids.timed, *entries.meters.timed}
    lineups = {changes_of_side(entries, at) for at in traders.timed if at not in tariffs.timed}
    count = len(varied) * max(len(traders.timeless), len(entries.bids.timeless))
    count += (len(lineups) + len(tariffs.timed)) * len(tariffs.timeless)
    if count > sizes.MAX_ENTRIES:
        problem = (
            f"rows without a time come to {count:,} over all the windows that differ, "
            f"past the limit of {sizes.MAX_ENTRIES:,}"
        )
        raise InputError(Fault(problem, "Split the case by time.", folder))
