"""Stopping soon after the row that takes a table past a limit, before the rest costs memory."""

from collections import Counter
from collections.abc import Callable, Mapping

from contracts.limits import MAX_STEPS
from offchain.tables import sizes
from offchain.tables.findings import BadValueError

# Given some more rows' text by column: the place among them of the first too many, and its fault.
Cap = Callable[[Mapping[str, list[str]]], tuple[int, BadValueError] | None]

MERGE_STEPS = "Merge steps of like price, or tell their windows apart in a column named window."


def distinct(column: str, most: int) -> Cap:
    seen = {""}

    def check(cells: Mapping[str, list[str]]) -> tuple[int, BadValueError] | None:
        new = [cell for cell in dict.fromkeys(cells.get(column, ())) if cell not in seen]
        if len(new) > (room := most + 1 - len(seen)):
            problem = f"the table is past the limit of {most:,} {column}s"
            error = BadValueError(problem, "Split the case into smaller ones.")
            return cells[column].index(new[room]), error
        seen.update(new)
        return None

    return check


def rows_of_a_bid() -> Cap:
    counts: Counter[tuple[str, ...]] = Counter()

    def check(cells: Mapping[str, list[str]]) -> tuple[int, BadValueError] | None:
        blank = [""] * max(map(len, cells.values()))
        bids = list(zip(cells.get("trader", blank), cells.get("window", blank), strict=True))
        counts.update(bids)
        if max(map(counts.__getitem__, bids)) <= sizes.MAX_BID_ROWS:
            return None
        counts.subtract(bids)
        for place, bid in enumerate(bids):  # noqa: B007
            counts[bid] += 1
            if counts[bid] > sizes.MAX_BID_ROWS:
                break
        problem = f"one bid has over {sizes.MAX_BID_ROWS:,} rows"
        return place, BadValueError(f"{problem}, past the limit of {MAX_STEPS} steps", MERGE_STEPS)

    return check
