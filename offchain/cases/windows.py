"""Putting each window together from the tables. What windows have in common is one object."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from operator import itemgetter
from typing import Any

from contracts.limits import MAX_BUYERS, MAX_SELLERS
from offchain.cases.case import CaseWindow, Offer
from offchain.cases.entries import Entries, Steps
from offchain.cases.window_times import Changes, changes_of_side
from offchain.market.types import Bid, Connection, Grid, Market, Metering, Pair
from offchain.tables.findings import quoted
from offchain.tables.table import Row
from offchain.tables.times import in_window
from offchain.tables.words import loosely
from offchain.units import kilowatts

Start = datetime | None

_TERMS = itemgetter(
    "trader", "side", "utility_price", "bus", "power_factor", "curtailment", "weight", "phases"
)


@dataclass(frozen=True)
class _Listing:
    """The traders of a window, by name."""

    rows: dict[str, Row]
    changes: Changes
    offers: tuple[Offer, ...]
    connections: Mapping[str, Connection]
    resources: Mapping[str, str]


class Assembly:
    """Faults between tables go to their report; the windows are of use only if there are none.

    `grid` is what all windows share: the network and the rules.
    """

    def __init__(self, entries: Entries, grid: Grid, seconds: int, metering: Metering | None):
        self._entries = entries
        self._grid = grid
        self._seconds = seconds
        self._metering = metering
        self._listings: dict[Start, _Listing] = {}
        self._terms: dict[tuple[Any, ...], tuple[Offer, Connection]] = {}
        self._equals: dict[tuple[tuple[Any, Any], ...], Mapping[Any, Any]] = {}
        self._single_bids: dict[tuple[int, int], Bid] = {}
        self._bids: dict[Start, tuple[Bid, ...]] = {}
        self._pairs: dict[
            tuple[Changes, Start], tuple[Mapping[Pair, int], Mapping[Pair, float]]
        ] = {}
        self._readings: dict[Start, dict[str, int]] = {}
        self._grids: dict[tuple[int, int], Grid] = {}

    def window(self, start: Start) -> CaseWindow:
        entries = self._entries
        # Each part is kept under the window's start if the window alters it, and else under None.
        key = start if start in entries.traders.timed else None
        if key not in self._listings:
            self._listings[key] = self._listing(key)
        listing = self._listings[key]
        key = start if start in entries.bids.timed else key
        if key not in self._bids:
            self._bids[key] = self._window_bids(key, listing)
        bids = self._bids[key]
        key = start if start in entries.meters.timed else key
        if key not in self._readings:
            self._readings[key] = self._window_readings(key, listing, bids)
        readings = self._readings[key]
        lineup = listing.changes, start if start in entries.tariffs.rows.timed else None
        if lineup not in self._pairs:
            tariffs, own_weights = entries.tariffs.between(listing.rows, lineup[1])
            self._pairs[lineup] = tariffs, self._shared(own_weights)
        tariffs, weights = self._pairs[lineup]
        grid = self._grid_with(listing.connections, weights)
        market = Market(
            bids, tariffs, self._seconds, grid.ties, int(start.timestamp()) if start else 0
        )
        return CaseWindow(
            start, market, grid, listing.offers, self._metering, readings, listing.resources
        )

    def _grid_with(
        self, connections: Mapping[str, Connection], weights: Mapping[Pair, float]
    ) -> Grid:
        if (key := (id(connections), id(weights))) not in self._grids:
            self._grids[key] = replace(self._grid, connections=connections, pair_weights=weights)
        return self._grids[key]

    def _shared(self, mapping: Mapping[Any, Any]) -> Mapping[Any, Any]:
        return self._equals.setdefault(tuple(mapping.items()), mapping)

    def _terms_of(self, row: Row) -> tuple[Offer, Connection]:
        if (key := _TERMS(row)) not in self._terms:
            full = row["curtailment"] and row["side"] == "sell"
            self._terms[key] = (
                Offer(row["trader"], row["side"], row["utility_price"]),
                Connection(row["bus"], row["power_factor"], full, row["weight"], row["phases"]),
            )
        return self._terms[key]

    def _listing(self, start: Start) -> _Listing:
        rows = dict(sorted(self._entries.traders.at(start).items(), key=itemgetter(0)))
        for side, most in (("buy", MAX_BUYERS), ("sell", MAX_SELLERS)):
            seated = sorted(row.number for row in rows.values() if row["side"] == side)
            if len(seated) > most:
                row = next(row for row in rows.values() if row.number == seated[most])
                problem = (
                    f"{len(seated):,} {side}ers{in_window(start)} are past the limit of {most:,}"
                )
                remedy = "Let one trader stand for several, or split the market."
                self._entries.tables["traders"].fault(row, "side", problem, remedy)
        terms = [self._terms_of(row) for row in rows.values()]
        kinds = {n: r["resource"] for n, r in rows.items() if r["resource"] and r["side"] == "sell"}
        return _Listing(
            rows,
            changes_of_side(self._entries, start),
            tuple(offer for offer, _ in terms),
            self._shared({offer.trader: connection for offer, connection in terms}),
            self._shared(kinds),
        )

    def _window_bids(self, start: Start, listing: _Listing) -> tuple[Bid, ...]:
        for name, own in self._entries.bids.timed.get(start, {}).items():
            if name not in listing.rows:
                self._refuse_unlisted(own.row, listing)
        steps = self._entries.bids.at(start)
        bidders = (name for name in listing.rows if name in steps and steps[name].steps)
        return tuple(self._bid(listing.rows[name], steps[name]) for name in bidders)

    def _refuse_unlisted(self, row: Row, listing: _Listing) -> None:
        tables = self._entries.tables
        traders = tables.get("traders")
        # A fault among the traders may be all that hides this one.
        if traders and traders.rows and not traders.has_faults:
            if traders.report.is_full(tables["bids"].file):
                return
            problem = f"{quoted(row['trader'])} is not a trader{in_window(row['window'])}"
            remedy = "Give it a row among the traders with that time, or with none."
            name = loosely(row["trader"])
            if twin := next((other for other in listing.rows if loosely(other) == name), None):
                remedy = f"Is it {quoted(twin)}? Then spell it alike in every row of the traders."
            tables["bids"].fault(row, "window", problem, remedy)

    def _bid(self, row: Row, steps: Steps) -> Bid:
        key = row.number, steps.row.number
        if key not in self._single_bids:
            bid = Bid(row["trader"], row["side"], row["utility_price"], row["min_kw"], steps.steps)
            self._single_bids[key] = bid
            if bid.min_w > bid.max_w and steps.whole:
                problem = (
                    f"the minimum of {kilowatts(bid.min_w)} kW is above the "
                    f"{kilowatts(bid.max_w)} kW that {quoted(bid.trader)} bids"
                    + in_window(steps.row["window"])
                )
                remedy = (
                    f"Lower it, or widen the bid that begins at row {steps.row.number} of bids."
                )
                self._entries.tables["traders"].fault(row, "min_kw", problem, remedy)
        return self._single_bids[key]

    def _window_readings(
        self, start: Start, listing: _Listing, bids: tuple[Bid, ...]
    ) -> dict[str, int]:
        """The ledger takes a reading only of a trader that has bid."""
        tables, rows = self._entries.tables, self._entries.meters.at(start)
        if not rows:
            return {}
        metered = dict.fromkeys([b.trader for b in bids] if "bids" in tables else listing.rows)
        for name, own in self._entries.meters.timed.get(start, {}).items():
            if name not in metered and own.power_w:
                problem = f"the reading is not used, as {quoted(name)} has no bid{in_window(start)}"
                tables["meters"].warn("idle", own.row, "trader", problem)
        found = ((name, rows[name].power_w) for name in metered if name in rows)
        return {name: power_w for name, power_w in found if power_w is not None}
