"""The tables of buses and lines, as a network in per unit."""

import math
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

from offchain.cases.settings import Settings
from offchain.errors import Fault
from offchain.grid.network import BASE_KVA, Branch, Bus, Load, Network, Source
from offchain.networks.sequences import with_three_phases
from offchain.tables import sizes
from offchain.tables.findings import BadValueError, quoted
from offchain.tables.numbers import BASE_VOLTAGE, HIGHEST_VOLTAGE, LOWEST_VOLTAGE, power_limit, real
from offchain.tables.table import Column, Folder, Row, Table, optional
from offchain.tables.words import Names, choice, natural_order, read_name

_CLOSED = choice({True: "true yes y 1 t on closed", False: "false no n 0 f off open"})
_EXPONENTS = ("p_exponent", "q_exponent")
_ZERO_SEQUENCE = ("r0_ohm", "x0_ohm")
_JOINING = {"from_bus", "to_bus", "closed"}


def read_tables(
    folder: Folder, settings: Settings
) -> tuple[Table | None, Names | None, Network | None]:
    """The table of buses, their names, and the network with any dead buses still in it.

    The network is `None` where faults leave open what is joined to what.
    """
    table = folder.table("buses", _bus_columns(settings), max_rows=sizes.MAX_BUSES)
    rows = {row["bus"]: row for row in table.unique("bus")} if table else {}
    if table and not table.rows:
        folder.report.add(Fault("there is no bus", "Add the substation's at least.", table.file))
    names = Names("bus", Path(table.file).name, rows) if table and rows else None
    lines = folder.table("lines", _line_columns(names), max_rows=sizes.MAX_BRANCHES)
    closed = _closed_lines(lines) if lines else []
    if table is None or names is None:
        return table, None, None
    _check_bands(table, settings)
    substation = _substation(settings, names, next(iter(rows)))
    if not (lines and substation) or any(_JOINING.intersection(r.faulty) for r in lines.rows):
        return table, names, None
    levels = _voltage_levels(table, rows, closed)
    scale = settings.values.get("network.load_scale", 1.0)
    order = sorted(rows, key=lambda name: (name != substation, natural_order(name)))
    buses = tuple(_bus(rows[name], levels[name], scale) for name in order)
    branches = _named_apart([(_branch(lines, row, levels), row) for row in closed])
    loads = tuple(
        Load(bus.name, bus.load_kw, bus.load_kvar, *exponents)
        for bus in buses
        if any(exponents := [rows[bus.name][column] for column in _EXPONENTS])
    )
    network = Network(buses, tuple(b for b, _ in branches), (Source(substation),), loads=loads)
    if any(row[column] is not None for row in closed for column in _ZERO_SEQUENCE):
        zero_pu = {b.name: _zero_sequence_pu(lines, row, b, levels) for b, row in branches}
        network = with_three_phases(network, zero_pu)
    return table, names, network


def _bus_columns(settings: Settings) -> list[Column]:
    return [
        Column("bus", read_name),
        Column("kv", BASE_VOLTAGE),
        optional("load_kw", real("-1e9", "1e9", "kw$"), 0.0),
        optional("load_kvar", real("-1e9", "1e9", "kvar$"), 0.0),
        *(optional(column, real("0", "10"), 0.0) for column in _EXPONENTS),
        optional("v_min_pu", LOWEST_VOLTAGE, settings.values.get("network.v_min_pu", Bus.v_min_pu)),
        optional(
            "v_max_pu", HIGHEST_VOLTAGE, settings.values.get("network.v_max_pu", Bus.v_max_pu)
        ),
    ]


def _line_columns(buses: Names | None) -> list[Column]:
    bus = buses.read if buses else read_name
    return [
        Column("from_bus", bus),
        Column("to_bus", bus),
        Column("r_ohm", real("0", "1e6"), default=0.0),
        Column("x_ohm", real("-1e6", "1e6"), default=0.0),
        optional("r0_ohm", real("0", "1e6"), None),
        optional("x0_ohm", real("-1e6", "1e6"), None),
        optional("closed", _CLOSED, True),
        optional("limit_kw", power_limit("kw"), math.inf),
        optional("limit_kva", power_limit("kva"), math.inf),
    ]


def _closed_lines(lines: Table) -> list[Row]:
    closed = []
    for row in lines.having(*_JOINING):
        if row["from_bus"] == row["to_bus"]:
            problem = f"the line joins bus {quoted(row['to_bus'])} to itself"
            lines.fault(row, "to_bus", problem, "Correct one end or remove the row.")
        elif row["closed"]:
            closed.append(row)
    return closed


def _check_bands(table: Table, settings: Settings) -> None:
    keys = settings.section("network")
    band = keys.get("v_min_pu", Bus.v_min_pu), keys.get("v_max_pu", Bus.v_max_pu)
    for row in table.having("v_min_pu", "v_max_pu"):
        low, high = row["v_min_pu"], row["v_max_pu"]
        if low > high:
            problem, remedy = f"{low} is above v_max_pu, {high}", "Swap or correct the two."
            if (low, high) == band:
                settings.fault("network.v_min_pu", problem, remedy)
            else:
                table.fault(row, "v_min_pu", problem, remedy)


def _substation(settings: Settings, buses: Names, first: str) -> str | None:
    try:
        return buses.read(settings.values.get("network.substation", first))
    except BadValueError as error:
        settings.fault("network.substation", error.problem, error.remedy)
        return None


def _voltage_levels(table: Table, rows: dict[str, Row], closed: list[Row]) -> dict[str, float]:
    """Each bus's kV. A 0 stands for unknown, as in MATPOWER, and takes its neighbours' level."""
    neighbours = defaultdict(list)
    for line in closed:
        neighbours[line["from_bus"]].append(line["to_bus"])
        neighbours[line["to_bus"]].append(line["from_bus"])
    levels = {name: row["kv"] for name, row in rows.items() if row["kv"] != 0}
    for name, row in rows.items():
        if name not in levels:
            group, around = _unknown_group(name, rows, neighbours)
            level = next(iter(around), None)
            if len(around) == 1:
                table.warn("kv", row, "kv", "0 is read as the level of the buses next to it")
            elif neighbours[name] or len(rows) == 1:
                problem = "0 cannot turn ohms into per unit, and no one level lies next to it"
                table.fault(row, "kv", problem, "Give the bus's nominal line-to-line kV.")
            levels.update(dict.fromkeys(group, level))
    # What is still unknown is a dead bus or a fault, so no result depends on it.
    return {name: (microvolts or 0) / 10**9 for name, microvolts in levels.items()}


def _unknown_group(
    start: str, rows: dict[str, Row], neighbours: dict[str, list[str]]
) -> tuple[set[str], set[int | None]]:
    """The buses of unknown level that hang together with `start`, and the levels around them."""
    group, waiting, around = {start}, [start], set()
    while waiting:
        for other in neighbours[waiting.pop()]:
            if rows[other]["kv"] != 0:
                around.add(rows[other]["kv"])
            elif other not in group:
                group.add(other)
                waiting.append(other)
    return group, around


def _bus(row: Row, kv: float, load_scale: float) -> Bus:
    load = (row[column] * load_scale + 0.0 for column in ("load_kw", "load_kvar"))
    band = row["v_min_pu"], min(row["v_max_pu"], float(HIGHEST_VOLTAGE.high))
    return Bus(row["bus"], kv, next(load), next(load), *band)


def _branch(lines: Table, row: Row, levels: dict[str, float]) -> Branch:
    ends = row["from_bus"], row["to_bus"]
    from_kv, to_kv = (levels[end] for end in ends)
    transforms = bool(from_kv and to_kv) and from_kv != to_kv
    if transforms:
        problem = (
            f"read as a transformer from {from_kv:g} to {to_kv:g} kV, with its ohms at the first"
        )
        lines.warn("transformer", row, "", problem)
    for column in ("limit_kw", "limit_kva"):
        if row[column] == 0:
            lines.warn("limit", row, column, "0 lets nothing pass", "Leave it empty for no limit.")
    base_ohm = _base_ohm(from_kv)
    return Branch(
        "-".join(ends),
        *ends,
        row["r_ohm"] / base_ohm,
        row["x_ohm"] / base_ohm,
        limit_kw=None if row["limit_kw"] == math.inf else row["limit_kw"],
        limit_kva=None if row["limit_kva"] == math.inf else row["limit_kva"],
        kind="transformer" if transforms else "line",
    )


def _base_ohm(kv: float) -> float:
    return (kv or 1.0) ** 2 * (1000 / BASE_KVA)


def _zero_sequence_pu(lines: Table, row: Row, branch: Branch, levels: dict[str, float]) -> complex:
    """A switch or a transformer may go without, and then has its positive-sequence impedance."""
    positive_pu = complex(branch.r_pu, branch.x_pu)
    missing = [column for column in _ZERO_SEQUENCE if row[column] is None]
    if row.faulty or (len(missing) == 2 and (branch.kind == "transformer" or not positive_pu)):
        return positive_pu
    if missing:
        problem = "this is empty, and other cells give zero-sequence impedances"
        remedy = "Give r0_ohm and x0_ohm for every line, or for none."
        lines.fault(row, missing[0], problem, remedy)
        return positive_pu
    if positive_pu and not (row["r0_ohm"] or row["x0_ohm"]):
        problem = "a line with impedance cannot have none in the zero sequence"
        lines.fault(row, "r0_ohm", problem, "Give its own plus three times its neutral's.")
    return complex(row["r0_ohm"], row["x0_ohm"]) / _base_ohm(levels[branch.from_bus])


def _named_apart(lines: list[tuple[Branch, Row]]) -> list[tuple[Branch, Row]]:
    """Order lines by what they are, not by row, and number those that share a name."""

    def order(line: tuple[Branch, Row]) -> tuple[object, ...]:
        branch, zero = line[0], [repr(line[1][column]) for column in _ZERO_SEQUENCE]
        return natural_order(branch.from_bus), natural_order(branch.to_bus), repr(branch), zero

    lines.sort(key=order)
    taken = {branch.name for branch, _ in lines}
    seen: Counter[str] = Counter()
    for place, (branch, row) in enumerate(lines):
        seen[branch.name] += 1
        if seen[branch.name] > 1:
            while (name := f"{branch.name} ({seen[branch.name]})") in taken:
                seen[branch.name] += 1
            lines[place] = replace(branch, name=name), row
    return lines
