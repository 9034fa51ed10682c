"""The tables of traders, bids, tariffs and meter readings, each checked on its own."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import datetime
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

from contracts.limits import MAX_POWER_W, MAX_STEPS
from offchain.cases.feeder import Feeder
from offchain.cases.settings import resource_kind
from offchain.cases.window_rows import DUPLICATE, WindowRows, layered
from offchain.errors import Fault
from offchain.market.types import Pair, Step
from offchain.tables import numbers, sizes
from offchain.tables.findings import quoted, suggestion
from offchain.tables.row_limits import MERGE_STEPS, distinct, rows_of_a_bid
from offchain.tables.table import Column, Folder, Row, Table, optional
from offchain.tables.times import Clock
from offchain.tables.words import Names, choice, read_name
from offchain.units import kilowatts

_SIDE = choice({"buy": "buy buyer buys buying b", "sell": "sell seller sells selling s"})
_FULL = choice({False: "partial part", True: "full whole all-or-nothing"})

STEP_COLUMNS = Column("kw", numbers.POWER), Column("price", numbers.PRICE)
INJECTION = Column("injection_kw", numbers.NET_POWER)


class Steps(NamedTuple):
    """One bid's steps. It is not `whole` if one of its rows is at fault."""

    steps: tuple[Step, ...]
    row: Row
    whole: bool


@dataclass(frozen=True)
class Entries:
    """A table that is absent or could not be read is not in `tables`, and has empty layers."""

    tables: dict[str, Table]
    traders: WindowRows[str, Row]
    bids: WindowRows[str, Steps]
    tariffs: WindowRows[Pair, Row]
    meters: WindowRows[str, Row]


def read_entries(
    folder: Folder, feeder: Feeder, clock: Clock, kinds: Collection[str], without: Collection[str]
) -> Entries:
    """`kinds` are the resources that a seller may name."""
    window = optional("window", clock)
    caps = [distinct("trader", sizes.MAX_TRADERS), distinct("window", sizes.MAX_WINDOWS)]
    traders = folder.table("traders", [*_trader_columns(feeder), window], caps=caps)
    trader = _trader_reader(traders)
    pair = Column("buyer", trader), Column("seller", trader)
    columns = {
        "bids": [Column("trader", trader), *STEP_COLUMNS],
        "tariffs": [*pair, Column("tariff", numbers.TARIFF), optional("weight", numbers.WEIGHT)],
        "meters": [Column("trader", trader), INJECTION],
    }
    tables = {"traders": traders} if traders else {}
    for name in columns:
        if name in without:
            continue
        caps = [distinct("window", sizes.MAX_WINDOWS)]
        caps += [rows_of_a_bid()] if name == "bids" else []
        if table := folder.table(name, [*columns[name], window], name != "meters", caps=caps):
            tables[name] = table
    return Entries(
        tables,
        _traders(traders, feeder, kinds) if traders else WindowRows(),
        bid_layers(tables["bids"]) if "bids" in tables else WindowRows(),
        _tariffs(tables["tariffs"], traders) if "tariffs" in tables else WindowRows(),
        by_trader(tables["meters"]) if "meters" in tables else WindowRows(),
    )


def _trader_columns(feeder: Feeder) -> list[Column]:
    return [
        Column("trader", read_name),
        Column("side", _SIDE),
        feeder.bus_column(),
        Column("utility_price", numbers.PRICE),
        optional("min_kw", numbers.POWER, 0),
        optional("power_factor", numbers.real("0.01", "1"), 1.0),
        optional("curtailment", _FULL, False),
        optional("weight", numbers.WEIGHT, 1.0),
        optional("resource", resource_kind, ""),
    ]


def _trader_reader(traders: Table | None) -> Callable[[str], str]:
    if traders is None:
        return read_name
    names = {row["trader"] for row in traders.having("trader")}
    if not traders.rows:
        traders.report.add(Fault("there is no trader", "Add a row for each.", traders.file))
    return Names("trader", Path(traders.file).name, sorted(names)).read if names else read_name


def by_trader(table: Table) -> WindowRows[str, Row]:
    timed = any(row["window"] for row in table.rows)
    remedy = DUPLICATE if timed else "Remove or rename one of the two."
    return layered(table.unique("trader", "window", remedy=remedy), itemgetter("trader"))


def _traders(table: Table, feeder: Feeder, kinds: Collection[str]) -> WindowRows[str, Row]:
    sellers = {row["trader"] for row in table.rows if row["side"] != "buy"}
    for row in table.rows:
        if table.report.is_full(table.file):
            break
        if row["bus"] in feeder.dead_buses:
            problem = f"bus {quoted(row['bus'])} of {quoted(row['trader'])} has no path"
            remedy = "Add or close a line to it, or move the trader to another bus."
            table.fault(row, "bus", f"{problem} to the substation", remedy)
        if row["side"] == "sell" and row["resource"] and row["resource"] not in kinds:
            otherwise = f"Write one of {', '.join(kinds)}, or add it to [tariffs.ancillary]."
            remedy = suggestion(row["resource"], kinds, otherwise)
            table.fault(row, "resource", f"{quoted(row['resource'])} is no known kind", remedy)
        if row["curtailment"] and row["trader"] not in sellers:
            table.warn("full", row, "curtailment", "full has no effect on a buyer")
    return by_trader(table)


def bid_layers(table: Table) -> WindowRows[str, Steps]:
    groups: dict[tuple[datetime | None, str], list[Row]] = {}
    for row in table.having("trader", "window"):
        groups.setdefault((row["window"], row["trader"]), []).append(row)
    return WindowRows((start, name, _steps(table, rows)) for (start, name), rows in groups.items())


def _steps(table: Table, rows: list[Row]) -> Steps:
    for row in rows:
        if row["kw"] == 0:
            table.warn("zero", row, "kw", "a step of 0 kW is skipped")
    wide = [row for row in rows if row["kw"] and not row.faulty]
    bid = f"the bid of {quoted(rows[0]['trader'])}"
    if len(wide) > MAX_STEPS:
        problem = f"{bid} has {len(wide)} steps, past the limit of {MAX_STEPS}"
        table.fault(wide[MAX_STEPS], "kw", problem, MERGE_STEPS)
    if (total_w := sum(row["kw"] for row in wide)) > MAX_POWER_W:
        problem = f"{bid} adds up to {kilowatts(total_w)} kW"
        remedy = f"Keep it within {kilowatts(MAX_POWER_W)} kW."
        table.fault(wide[0], "kw", problem, remedy)
    steps = sorted((Step(row["kw"], row["price"]) for row in wide), key=itemgetter(1, 0))
    return Steps(tuple(steps), rows[0], not any(row.faulty for row in rows))


def _tariffs(table: Table, traders: Table | None) -> WindowRows[Pair, Row]:
    timed = any(row["window"] for row in table.rows)
    remedy = DUPLICATE if timed else "Remove one of the two."
    rows = table.unique("buyer", "seller", "window", remedy=remedy)
    for column, side, other in (("buyer", "buy", "sell"), ("seller", "sell", "buy")):
        listed = traders.rows if traders else []
        never = {r["trader"] for r in listed} - {r["trader"] for r in listed if r["side"] != other}
        for row in (row for row in rows if row[column] in never):
            problem = f"{quoted(row[column])} only ever {other}s"
            table.fault(row, column, problem, f"Swap the two names, or let it {side} as a trader.")
            if table.report.is_full(table.file):
                break
    pair = itemgetter("buyer", "seller")
    return layered(sorted(rows, key=pair), pair)
