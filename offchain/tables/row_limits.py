"""Stopping at the first row that takes a table past a limit, before the rest costs memory."""

from collections import defaultdict
from collections.abc import Callable, Mapping

from contracts.limits import MAX_STEPS
from offchain.tables import sizes
from offchain.tables.findings import BadValueError

# Called after each row with the text so far, by column.
Cap = Callable[[Mapping[str, list[str]]], None]

MERGE_STEPS = "Merge steps of like price, or tell their windows apart in a column named window."


def distinct(column: str, most: int) -> Cap:
    seen: set[str] = set()

    def check(cells: Mapping[str, list[str]]) -> None:
        if column in cells and cells[column][-1]:
            seen.add(cells[column][-1])
            if len(seen) > most:
                problem = f"the table is past the limit of {most:,} {column}s"
                raise BadValueError(problem, "Split the case into smaller ones.")

    return check


def rows_of_a_bid() -> Cap:
    counts: defaultdict[tuple[str, str], int] = defaultdict(int)

    def check(cells: Mapping[str, list[str]]) -> None:
        bid = cells.get("trader", [""])[-1], cells.get("window", [""])[-1]
        counts[bid] += 1
        if counts[bid] > sizes.MAX_BID_ROWS:
            problem = f"one bid has over {sizes.MAX_BID_ROWS:,} rows"
            raise BadValueError(f"{problem}, past the limit of {MAX_STEPS} steps", MERGE_STEPS)

    return check
