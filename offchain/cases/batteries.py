"""A case's batteries: traders with a seat on both sides, whose bids are made window by window."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import median_low

from offchain.cases.case import CaseWindow, Offer
from offchain.cases.feeder import Feeder
from offchain.grid.phases import read_phases
from offchain.market.battery import HOURS, Battery
from offchain.market.types import Connection, Grid, Pair, Side
from offchain.market.zones import ZoneTariffs
from offchain.tables import numbers
from offchain.tables.findings import quoted
from offchain.tables.numbers import real
from offchain.tables.table import Column, Folder, Row, Table, optional
from offchain.tables.words import read_name

ENERGY = real("0", "1e6", "kwh$")
POWER = real("0", "1e6", "kw$")
_MAX_BATTERIES = 200
_PRICES: dict[Side, str] = {"buy": "retail_price", "sell": "feed_in_price"}


def read_efficiency(cell: str) -> float:
    """0.95 or 95%."""
    if cell.endswith("%"):
        return real("10", "100", "%$").read(cell)[0] / 100
    return real("0.1", "1").read(cell)[0]


def battery_columns(required: bool) -> list[Column]:
    """The columns that describe a battery, here and among a community's members."""
    return [
        Column("battery_kwh", ENERGY, required, 0.0),
        optional("battery_kw", POWER),
        optional("battery_efficiency", read_efficiency, Battery.efficiency),
        optional("battery_wear", numbers.TARIFF, 0),
    ]


def battery_of(table: Table, row: Row) -> Battery | None:
    energy_kwh, power_kw = row["battery_kwh"], row["battery_kw"]
    if not row.faulty and (power_kw == 0 if energy_kwh else power_kw):
        column = "battery_kw" if energy_kwh else "battery_kwh"
        table.fault(row, column, "a battery needs both energy and power", "Give more than 0.")
    if not energy_kwh:
        return None
    power_kw = power_kw or energy_kwh / HOURS
    return Battery(energy_kwh, power_kw, row["battery_efficiency"], row["battery_wear"])


def add_batteries(
    folder: Folder, feeder: Feeder | None, windows: tuple[CaseWindow, ...]
) -> tuple[tuple[CaseWindow, ...], dict[str, Battery]]:
    """Seat the batteries of `batteries.csv` in every window. Raises what is wrong with them."""
    columns = (
        Column("trader", read_name),
        feeder.bus_column() if feeder else optional("bus", read_name, ""),
        *battery_columns(required=True),
        optional("stored_kwh", ENERGY, 0.0),
        *(optional(name, numbers.PRICE) for name in _PRICES.values()),
        optional("tariff", numbers.TARIFF),
        optional("zone", read_name, ""),
        optional("phases", read_phases),
    )
    table = folder.table("batteries", columns, needed=False, max_rows=_MAX_BATTERIES)
    rows = table.unique("trader") if table else []
    folder.report.raise_faults()
    if table is None or not rows:
        return windows, {}
    taken = {offer.trader for window in windows for offer in window.offers}
    batteries = {row["trader"]: _checked(table, row, feeder, taken) for row in rows}
    seating = _Seating(table, rows, windows)
    seated = tuple(map(seating.window, windows))
    folder.report.raise_faults()
    return seated, {name: battery for name, battery in batteries.items() if battery}


def _checked(table: Table, row: Row, feeder: Feeder | None, taken: set[str]) -> Battery | None:
    if row["trader"] in taken:
        problem = f"{quoted(row['trader'])} is among the traders too"
        table.fault(row, "trader", problem, "A battery needs a name of its own, and no row there.")
    if feeder:
        feeder.check_place(table, row)
    battery = battery_of(table, row)
    if battery is None or row["stored_kwh"] > battery.energy_kwh:
        problem = "it is too small for what it stores" if battery else "it holds no energy"
        table.fault(row, "battery_kwh", problem, "Give its size in kWh.")
    return battery and replace(battery, stored_kwh=row["stored_kwh"])


def _usual_price(window: CaseWindow, side: Side) -> int | None:
    prices = [offer.utility_price for offer in window.offers if offer.side == side]
    return median_low(prices) if prices else None


class _Seating:
    """A battery that states no prices or tariff has the usual ones of the window's traders."""

    def __init__(self, table: Table, rows: list[Row], windows: Sequence[CaseWindow]) -> None:
        self._table, self._rows = table, rows
        # A window with nobody on one side keeps the prices and the tariff last seen.
        self._usual = {
            side: next((p for w in windows if (p := _usual_price(w, side)) is not None), None)
            for side in _PRICES
        }
        listed = (w.market.tariffs for w in windows if w.market.tariffs)
        self._tariff = _usual_tariff(next(listed, {}))
        self._tariffs: dict[tuple[int, int], Mapping[Pair, int]] = {}
        self._grids: dict[int, Grid] = {}

    def window(self, window: CaseWindow) -> CaseWindow:
        offers = list(window.offers)
        for side, column in _PRICES.items():
            usual = _usual_price(window, side)
            usual = self._usual[side] = self._usual[side] if usual is None else usual
            for row in self._rows:
                price = usual if row[column] is None else row[column]
                if price is None:
                    problem = f"no trader has a price to {side} at, for the battery to take"
                    self._table.fault(row, column, problem, "Give it one of its own.")
                offers.append(Offer(row["trader"], side, price or 0))
        if (key := (id(window.market.tariffs), id(window.offers))) not in self._tariffs:
            self._tariffs[key] = self._paired(window.market.tariffs, offers)
        if id(window.grid) not in self._grids:
            own = {
                row["trader"]: Connection(row["bus"], phases=row["phases"]) for row in self._rows
            }
            connections = dict(sorted({**window.grid.connections, **own}.items()))
            self._grids[id(window.grid)] = replace(window.grid, connections=connections)
        return replace(
            window,
            market=replace(window.market, tariffs=self._tariffs[key]),
            grid=self._grids[id(window.grid)],
            offers=tuple(sorted(offers, key=lambda offer: offer.trader)),
        )

    def _paired(self, tariffs: Mapping[Pair, int], offers: list[Offer]) -> Mapping[Pair, int]:
        if isinstance(tariffs, ZoneTariffs):
            return self._zoned(tariffs)
        self._tariff = _usual_tariff(tariffs) if tariffs else self._tariff
        pairs = dict(tariffs)
        for row in self._rows:
            name, tariff = row["trader"], self._tariff if row["tariff"] is None else row["tariff"]
            if row["zone"]:
                problem = "the case's tariffs are not by zone"
                self._table.fault(row, "zone", problem, "Give the battery a tariff instead.")
            for other in (offer for offer in offers if offer.trader != name):
                pairs[(other.trader, name) if other.side == "buy" else (name, other.trader)] = (
                    tariff
                )
        return pairs

    def _zoned(self, tariffs: ZoneTariffs) -> ZoneTariffs:
        table = dict(tariffs.table)
        zones: dict[str, str] = {}
        known = {zone for pair in table for zone in pair}
        for row in self._rows:
            zone = row["zone"]
            if zone and (zone not in known or row["tariff"] is not None):
                problem = "it has a tariff too" if zone in known else "no tariff names this zone"
                self._table.fault(row, "zone", problem, "Give a zone of the tariffs, or a tariff.")
            if zone not in known or row["tariff"] is not None:
                zone = f"battery {row['trader']}"
                tariff = _usual_tariff(tariffs) if row["tariff"] is None else row["tariff"]
                for other in {*known, *zones.values()}:
                    table[zone, other] = table[other, zone] = tariff
            zones[row["trader"]] = zone
        buyers, sellers = {**tariffs.buyers, **zones}, {**tariffs.sellers, **zones}
        return ZoneTariffs(buyers, sellers, dict(sorted(table.items())))


def _usual_tariff(tariffs: Mapping[Pair, int]) -> int:
    listed = tariffs.table if isinstance(tariffs, ZoneTariffs) else tariffs
    return median_low(listed.values()) if listed else 0
