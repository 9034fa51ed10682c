"""Who may trade with whom, and at what tariff: by pair, by zone, or at one tariff for all."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from operator import itemgetter

from offchain.cases.window_rows import DUPLICATE, WindowRows, layered
from offchain.errors import Fault, InputError
from offchain.market.types import Pair
from offchain.market.zones import ZoneTariffs
from offchain.tables import numbers, sizes
from offchain.tables.findings import BadValueError, quoted, suggestion
from offchain.tables.row_limits import distinct
from offchain.tables.table import Column, Folder, Row, Table, optional
from offchain.tables.words import Names, read_name

_PAIR, _ZONES = ("buyer", "seller"), ("buyer_zone", "seller_zone")
_TERMS = Column("tariff", numbers.TARIFF), optional("weight", numbers.WEIGHT)


@dataclass(frozen=True)
class TariffRows:
    """`rows` are by pair of traders or of zones. `general` is the tariff of all other pairs."""

    table: Table | None = None
    rows: WindowRows[Pair, Row] = field(default_factory=WindowRows)
    general: int | None = None

    @property
    def by_zone(self) -> bool:
        return bool(self.table and _ZONES[0] in self.table.headers)

    def between(
        self, traders: Mapping[str, Row], start: datetime | None
    ) -> tuple[Mapping[Pair, int], dict[Pair, float]]:
        """The tariffs among one window's traders, and the weights that pairs have of their own."""
        buyers, sellers = (
            {name: row["zone"] for name, row in traders.items() if row["side"] == side}
            for side in ("buy", "sell")
        )
        rows = self.rows.at(start)
        if self.by_zone:
            return self._of_zones(buyers, sellers, rows), {}
        pairs = [pair for pair in rows if pair[0] in buyers and pair[1] in sellers]
        if len(rows) > len(self.rows.timeless):
            pairs.sort()
        weights = {pair: rows[pair]["weight"] for pair in pairs if rows[pair]["weight"]}
        if self.general is None:
            return {pair: rows[pair]["tariff"] for pair in pairs}, weights
        # A trader with a tariff of its own is a zone by itself, and all others share one.
        apart = {name for pair in pairs for name in pair}
        buyers, sellers = ({n: n if n in apart else "" for n in side} for side in (buyers, sellers))
        return self._of_zones(buyers, sellers, rows), weights

    def _of_zones(
        self, buyers: dict[str, str], sellers: dict[str, str], rows: Mapping[Pair, Row]
    ) -> ZoneTariffs:
        buying, selling = dict.fromkeys(buyers.values()), dict.fromkeys(sellers.values())
        table = {}
        if self.general is not None:
            if self.table and len(buying) * len(selling) > sizes.MAX_ROWS:
                problem = f"with the general tariff it is past the limit of {sizes.MAX_ROWS:,} rows"
                raise InputError(Fault(problem, "Group the traders in zones.", self.table.file))
            table = {(zone, other): self.general for zone in buying for other in selling}
        table |= {p: row["tariff"] for p, row in rows.items() if p[0] in buying and p[1] in selling}
        return ZoneTariffs(buyers, sellers, table)


def read_tariffs(
    folder: Folder, traders: Table | None, trader: Callable[[str], str], window: Column
) -> TariffRows:
    zones = {row["zone"] for row in traders.rows} - {""} if traders else set()
    by_pair = [*(Column(end, trader) for end in _PAIR), *_TERMS, window]
    by_zone = [*(Column(end, _zone_reader(zones)) for end in _ZONES), *_TERMS, window]
    caps = [distinct("window", sizes.MAX_WINDOWS)]
    table = folder.table("tariffs", by_pair, False, caps=caps, other_forms=[by_zone])
    if table is None:
        return TariffRows()
    ends = _ZONES if _ZONES[0] in table.headers else _PAIR
    timed = any(row["window"] for row in table.rows)
    rows = table.unique(*ends, "window", remedy=DUPLICATE if timed else "Remove one of the two.")
    if traders and ends == _ZONES:
        _check_zones(table, rows, traders, zones)
    elif traders:
        _check_sides(table, rows, traders)
    pair = itemgetter(*ends)
    return TariffRows(table, layered(sorted(rows, key=pair), pair))


def missing_tariffs(folder: Folder) -> Fault:
    columns = [*(Column(end, str) for end in _PAIR), *_TERMS]
    setting = "set tariff under [market] in case.toml" if folder.given is None else "give tariff"
    return folder.missing("tariffs", columns, f", or {setting} for all pairs")


def _zone_reader(zones: set[str]) -> Callable[[str], str]:
    """A utility's table may well have zones in which nobody trades."""
    known = Names("zone", "traders", zones)

    def read(cell: str) -> str:
        with suppress(BadValueError):
            return known.read(cell)
        return read_name(cell)

    return read


def _check_zones(table: Table, rows: list[Row], traders: Table, zones: set[str]) -> None:
    if not zones:
        problem = "the tariffs are by zone, and no trader has one"
        remedy = "Give each its zone in a column named zone."
        table.report.add(Fault(problem, remedy, traders.file))
        return
    if weighted := next((row for row in rows if row["weight"]), None):
        remedy = "Give weights to traders, or to their categories in [approval.weights]."
        table.fault(weighted, "weight", "zones have no weights", remedy)
    empty = {row[end]: (row, end) for row in rows[::-1] for end in _ZONES if row[end] not in zones}
    for place, (zone, (row, end)) in enumerate(empty.items()):
        remedy = suggestion(zone, zones, "") if place < 3 else ""
        table.warn("zone", row, end, f"no trader is in zone {quoted(zone)}", remedy)


def _check_sides(table: Table, rows: list[Row], traders: Table) -> None:
    for column, side, other in (("buyer", "buy", "sell"), ("seller", "sell", "buy")):
        never = {row["trader"] for row in traders.rows}
        never -= {row["trader"] for row in traders.rows if row["side"] != other}
        for row in (row for row in rows if row[column] in never):
            problem = f"{quoted(row[column])} only ever {other}s"
            table.fault(row, column, problem, f"Swap the two names, or let it {side} as a trader.")
            if table.report.is_full(table.file):
                break
