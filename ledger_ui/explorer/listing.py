"""A long table: the page of it that is asked for, in the order that is asked for."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from typing import Any
from urllib.parse import urlencode

from ledger_ui.explorer.site import Problem, Site
from ledger_ui.values import Data
from offchain.tables.words import natural_order


@dataclass(frozen=True)
class Listing:
    """Its parameters in the query are `page` and `sort`, after `prefix`."""

    site: Site
    prefix: str
    keys: Collection[str]
    rows: list[Data]
    paging: Data

    def direction(self, key: str) -> str | None:
        asked = self.site.query.get(f"{self.prefix}sort")
        return {key: "ascending", f"-{key}": "descending"}.get(asked or "")

    def link(self, key: str, largest_first: bool) -> str:
        """To the first page in this column's order, or in the reverse of its present one."""
        now = self.direction(key)
        descending = now == "ascending" if now else largest_first
        query = dict(self.site.query) | {f"{self.prefix}sort": "-" * descending + key}
        query.pop(f"{self.prefix}page", None)
        return f"{self.site.path}?{urlencode(query)}"


def listing(
    site: Site,
    count: int,
    fetch: Callable[[int, int], list[Data]],
    keys: Collection[str],
    *,
    prefix: str = "",
    newest_first: bool = False,
) -> Listing:
    """`fetch` gives the rows from one number to another. Only sorting reads them all."""
    asked = site.query.get(f"{prefix}sort")
    newest_first = newest_first and not asked
    first, last, paging = site.slice(count, newest_first=newest_first, name=f"{prefix}page")
    if not asked:
        return Listing(site, prefix, keys, fetch(first, last)[:: -1 if newest_first else 1], paging)
    if (key := asked.removeprefix("-")) not in keys:
        known = f"It sorts by {', '.join(keys)}." if keys else "Choose a month or a day first."
        raise Problem(400, "This list has no such order", known, site.path)
    rows = fetch(1, count)
    filled = [row for row in rows if row[key] is not None]
    filled.sort(key=lambda row: _rank(row[key]), reverse=asked != key)
    rows = filled + [row for row in rows if row[key] is None]
    return Listing(site, prefix, keys, rows[first - 1 : last], paging)


def listing_of(site: Site, rows: Sequence[Data], keys: Collection[str], name: str) -> Listing:
    """One of several tables on a page."""
    return listing(site, len(rows), lambda a, b: [*rows[a - 1 : b]], keys, prefix=f"{name}_")


def _rank(value: Any) -> Any:
    if isinstance(value, dict):  # a party
        return natural_order(value["name"] or value["role"] or value["address"])
    try:
        return Decimal(value)
    except InvalidOperation:
        return value
