"""The tables of traders, bids, tariffs and meter readings, each checked on its own."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from datetime import datetime
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

from contracts.limits import MAX_POWER_W, MAX_STEPS
from offchain.cases.feeder import Feeder
from offchain.cases.meter_readings import Reading
from offchain.cases.meter_table import meter_forms
from offchain.cases.settings import Settings
from offchain.cases.tariff_table import TariffRows, missing_tariffs, read_tariffs
from offchain.cases.window_rows import DUPLICATE, WindowRows, layered
from offchain.errors import Fault
from offchain.grid.phases import read_phases
from offchain.market.tariffs import ANCILLARY_RATES, DEFAULT_RESOURCE
from offchain.market.types import Step
from offchain.tables import numbers, sizes
from offchain.tables.columns import says_nothing
from offchain.tables.findings import quoted, suggestion
from offchain.tables.row_limits import MERGE_STEPS, distinct, rows_of_a_bid
from offchain.tables.table import Column, Folder, Row, Table, optional
from offchain.tables.words import Names, category, choice, read_name
from offchain.units import kilowatts

_SIDE = choice({"buy": "buy buyer buys buying b", "sell": "sell seller sells selling s"})
_FULL = choice({False: "partial part", True: "full whole all-or-nothing"})

_BY_PRICE = itemgetter(1, 0)

STEP_COLUMNS = Column("kw", numbers.POWER), Column("price", numbers.PRICE)


class Steps(NamedTuple):
    """One bid's steps. It is not `whole` if one of its rows is at fault."""

    steps: tuple[Step, ...]
    row: Row
    whole: bool


@dataclass(frozen=True)
class Entries:
    """A table that is absent or could not be read is not in `tables`, and has empty layers.

    `meters` is filled in once the windows are known.
    """

    tables: dict[str, Table]
    traders: WindowRows[str, Row]
    bids: WindowRows[str, Steps]
    tariffs: TariffRows
    meters: WindowRows[str, Reading] = field(default_factory=WindowRows)


def read_entries(
    folder: Folder, feeder: Feeder | None, settings: Settings, without: Collection[str]
) -> Entries:
    """`feeder` is `None` in a case with no network."""
    window = optional("window", settings.clock)
    caps = [distinct("trader", sizes.MAX_TRADERS), distinct("window", sizes.MAX_WINDOWS)]
    traders = folder.table("traders", [*_trader_columns(feeder), window], caps=caps)
    trader = _trader_reader(traders)
    bids, tariffs, meters = None, TariffRows(), None
    if "bids" not in without:
        caps = [distinct("window", sizes.MAX_WINDOWS), rows_of_a_bid()]
        bids = folder.table("bids", [Column("trader", trader), *STEP_COLUMNS, window], caps=caps)
    if "tariffs" not in without:
        tariffs = read_tariffs(folder, traders, trader, window)
        with folder.report.gathering():
            if "market.tariff" not in settings.stated and not folder.find("tariffs"):
                folder.report.add(missing_tariffs(folder))
    if "meters" not in without:
        usual, *others = meter_forms(trader, settings.clock)
        meters = folder.table("meters", usual, False, other_forms=others)
    tables = {"traders": traders, "bids": bids, "tariffs": tariffs.table, "meters": meters}
    return Entries(
        {name: table for name, table in tables.items() if table},
        _traders(traders, feeder, settings) if traders else WindowRows(),
        bid_layers(bids) if bids else WindowRows(),
        replace(tariffs, general=settings.values.get("market.tariff")),
    )


def _trader_columns(feeder: Feeder | None) -> list[Column]:
    # On a balanced network `phase` may be the user's own note, as it was before there were phases.
    has_phases = bool(feeder and feeder.network and feeder.network.phases == 3)
    return [
        Column("trader", read_name),
        Column("side", _SIDE),
        feeder.bus_column() if feeder else optional("bus", read_name, ""),
        Column("utility_price", numbers.PRICE),
        optional("min_kw", numbers.POWER, 0),
        optional("power_factor", numbers.real("0.01", "1"), 1.0),
        optional("curtailment", _FULL, False),
        optional("weight", numbers.WEIGHT),
        optional("resource", category, ""),
        optional("zone", read_name, ""),
        Column("phases", read_phases, required=False, aliases=("phase",) * has_phases),
    ]


def _trader_reader(traders: Table | None) -> Callable[[str], str]:
    if traders is None:
        return read_name
    names = {row["trader"] for row in traders.having("trader")}
    if not traders.rows:
        traders.report.add(Fault("there is no trader", "Add a row for each.", traders.file))
    return Names("trader", Path(traders.file).name, sorted(names)).read if names else read_name


def _by_trader(table: Table) -> WindowRows[str, Row]:
    timed = any(row["window"] for row in table.rows)
    remedy = DUPLICATE if timed else "Remove or rename one of the two."
    return layered(table.unique("trader", "window", remedy=remedy), itemgetter("trader"))


def _traders(table: Table, feeder: Feeder | None, settings: Settings) -> WindowRows[str, Row]:
    sellers = {row["trader"] for row in table.rows if row["side"] != "buy"}
    for row in table.rows:
        if table.report.is_full(table.file):
            break
        if feeder:
            feeder.check_place(table, row)
        if row["curtailment"] and row["trader"] not in sellers:
            table.warn("full", row, "curtailment", "full has no effect on a buyer")
    _weigh_by_resource(table, settings)
    return _by_trader(table)


def _weigh_by_resource(table: Table, settings: Settings) -> None:
    """Give each trader with no weight that of its resource, and keep the kinds with a rate."""
    weights = settings.section("approval.weights")
    rated = {**ANCILLARY_RATES, **settings.section("tariffs.ancillary")}
    kinds = sorted({*rated, *weights})
    used = {row["resource"] or DEFAULT_RESOURCE for row in table.rows}
    for row in table.rows:
        kind = row["resource"]
        if kind not in kinds and says_nothing(kind):
            kind = ""
        if row["side"] == "sell" and kind and kind not in kinds:
            if table.report.is_full(table.file):
                break
            otherwise = f"Write one of {', '.join(kinds)}, or add it to [tariffs.ancillary]."
            problem = f"{quoted(kind)} is no known kind"
            table.fault(row, "resource", problem, suggestion(kind, kinds, otherwise))
        row["weight"] = row["weight"] or weights.get(kind or DEFAULT_RESOURCE, 1.0)
        row["resource"] = kind if kind in rated else ""
    for kind in (kind for kind in weights if kind not in used):
        remedy = suggestion(kind, used, "Name it in the traders' column resource.")
        idle = settings.at(f"approval.weights.{kind}", "no trader has this resource", remedy)
        settings.report.warn("weights", idle)


def bid_layers(table: Table) -> WindowRows[str, Steps]:
    groups: dict[tuple[datetime | None, str], list[Row]] = {}
    for row in table.having("trader", "window"):
        groups.setdefault((row["window"], row["trader"]), []).append(row)
    return WindowRows((start, name, _steps(table, rows)) for (start, name), rows in groups.items())


def _steps(table: Table, rows: list[Row]) -> Steps:
    wide, steps, total_w, is_whole = [], [], 0, True
    for row in rows:
        if (power_w := row["kw"]) == 0:
            table.warn("zero", row, "kw", "a step of 0 kW is skipped")
        if row.faulty:
            is_whole = False
        elif power_w:
            wide.append(row)
            steps.append(Step(power_w, row["price"]))
            total_w += power_w
    if len(wide) > MAX_STEPS:
        problem = f"has {len(wide)} steps, past the limit of {MAX_STEPS}"
        _refuse_bid(table, wide[MAX_STEPS], problem, MERGE_STEPS)
    if total_w > MAX_POWER_W:
        remedy = f"Keep it within {kilowatts(MAX_POWER_W)} kW."
        _refuse_bid(table, wide[0], f"adds up to {kilowatts(total_w)} kW", remedy)
    return Steps(tuple(sorted(steps, key=_BY_PRICE)), rows[0], is_whole)


def _refuse_bid(table: Table, row: Row, problem: str, remedy: str) -> None:
    table.fault(row, "kw", f"the bid of {quoted(row['trader'])} {problem}", remedy)
