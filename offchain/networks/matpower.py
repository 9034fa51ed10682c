"""Reading a MATPOWER case as its own power flow understands it."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from offchain.errors import Fault, InputError
from offchain.grid.network import BASE_KVA, Branch, Source
from offchain.networks.draft import Draft, NetworkFile, Unit, rating
from offchain.networks.matlab import Struct, run_script
from offchain.networks.matpower_columns import BRANCH, BUS, BUS_TYPES, CONSTANTS, GEN
from offchain.tables.findings import listed
from offchain.tables.sizes import MAX_BRANCHES, MAX_BUSES

Row = Mapping[str, float]

# Each table's columns, the last one that we need, and the most rows.
_TABLES = {
    "bus": (BUS, "VMIN", MAX_BUSES),
    "gen": (GEN, "GEN_STATUS", MAX_BUSES),
    "branch": (BRANCH, "BR_STATUS", MAX_BRANCHES),
}
_DESCRIPTIVE = {"version", "areas", "gencost", "dclinecost", "gentype", "genfuel", "bus_name"}
# Equipment that MATPOWER's extensions, MatACDC and PowerModels add to the format.
_EQUIPMENT = {
    *("bus3p", "gen3p", "load3p", "line3p", "xfmr3p", "shunt3p", "buslink"),
    *("busdc", "convdc", "branchdc", "dcbus", "dcconv", "dcbranch", "storage", "switch"),
}
_DC_LINE_STATUS = 2


def _name(number: float) -> str:
    return f"{number:.15g}"


class _Reader:
    def __init__(self, case: Struct, file: str, load_scale: float, generation_scale: float) -> None:
        self._case = case
        self._file = file
        self._load_scale = load_scale
        self._generation_scale = generation_scale
        self._draft = Draft(file)
        self._bus_rows: dict[str, Row] = {}
        base = case.get("baseMVA")
        if not (isinstance(base, np.ndarray) and base.size == 1 and 1e-9 < base.item() < 1e9):
            problem = "mpc.baseMVA is missing or is not a positive number"
            raise InputError(Fault(problem, "Is this a MATPOWER case file?", file))
        self._base_kva: float = base.item() * 1000

    def read(self) -> NetworkFile:
        self._check_other_fields()
        for element, row in self._rows("bus"):
            self._add_bus(element, row)
        self._draft.raise_faults()
        for element, row in self._rows("gen"):
            if self._in_service(element, row["GEN_STATUS"], row["GEN_BUS"]):
                self._add_generator(element, row)
        for element, row in self._rows("branch"):
            if self._in_service(element, row["BR_STATUS"], row["F_BUS"], row["T_BUS"]):
                self._add_branch(element, row)
        labels = self._case.get("bus_name")
        if isinstance(labels, list) and len(labels) == len(self._bus_rows):
            pairs = zip(labels, self._bus_rows, strict=True)
            self._draft.aliases += [(text, bus) for text, bus in pairs if isinstance(text, str)]
        return self._draft.finish("Give a bus of type 3 a generator in service.")

    def _check_other_fields(self) -> None:
        unread = []
        for field, value in self._case.items():
            if isinstance(value, np.ndarray) and not value.size:
                continue
            if field == "dcline" and isinstance(value, np.ndarray):
                is_off = value[:, _DC_LINE_STATUS : _DC_LINE_STATUS + 1] == 0
                for position in np.flatnonzero(~is_off.any(axis=1)):
                    self._draft.refuse_element(f"the DC line in mpc.dcline row {position + 1}")
            elif field in _EQUIPMENT:
                self._draft.refuse_element(f"the equipment in mpc.{field}")
            elif field not in ("baseMVA", *_TABLES, *_DESCRIPTIVE):
                unread.append(f"mpc.{field}")
        if unread:
            self._draft.warn("unread", f"not part of a power flow, so not read: {listed(unread)}")

    def _rows(self, table: str) -> Iterator[tuple[str, Row]]:
        columns, last, most = _TABLES[table]
        matrix = self._case.get(table)
        if not isinstance(matrix, np.ndarray) or (matrix.size and matrix.shape[1] < columns[last]):
            problem = f"mpc.{table} is missing or has fewer than {columns[last]} columns"
            raise InputError(Fault(problem, "See MATPOWER's caseformat.", self._file))
        self._draft.limit_count(f"rows of mpc.{table}", len(matrix), most)
        present = {name: n - 1 for name, n in columns.items() if n <= matrix.shape[1]}
        for number, cells in enumerate(matrix[:, list(present.values())] if present else (), 1):
            yield f"mpc.{table} row {number}", dict(zip(present, cells.tolist(), strict=True))

    def _in_service(self, element: str, status: float, *buses: float) -> bool:
        if math.isnan(status):
            self._draft.refuse(f"the status of {element} is not a number")
        if not status > 0:
            return False
        for name in map(_name, buses):
            if name not in self._bus_rows:
                self._draft.refuse(f"{element} names bus {name}, which is not in mpc.bus")
                return False
        return all(self._bus_rows[_name(bus)]["BUS_TYPE"] != BUS_TYPES["NONE"] for bus in buses)

    def _add_bus(self, element: str, row: Row) -> None:
        name = _name(row["BUS_I"])
        if not name.isdigit():
            self._draft.refuse(f"{element} has the bus number {name}", "Give a whole number.")
        if row["BUS_TYPE"] not in BUS_TYPES.values():
            self._draft.refuse(f"bus {name} has type {row['BUS_TYPE']:g}", "Give 1, 2, 3 or 4.")
        self._bus_rows[name] = row
        self._draft.add_bus(name, row["BASE_KV"], row["VMIN"], row["VMAX"])
        load_kva = complex(row["PD"], row["QD"]) * 1000
        self._draft.add_demand(f"bus {name}", name, load_kva * self._load_scale)
        if load_kva:
            self._draft.units.append(Unit("load", "", name, load_kva.real, load_kva.imag))
        self._draft.add_shunt(f"bus {name}", name, complex(row["GS"], row["BS"]) * 1000)

    def _add_generator(self, element: str, row: Row) -> None:
        bus = _name(row["GEN_BUS"])
        bus_type = self._bus_rows[bus]["BUS_TYPE"]
        if bus_type == BUS_TYPES["REF"]:
            limit_kw = rating(row.get("PMAX", 0) * 1000)
            limit_kvar = rating(max(abs(row["QMAX"]), abs(row["QMIN"])) * 1000)
            source = Source(bus, row["VG"], self._bus_rows[bus]["VA"], limit_kw, limit_kvar)
            self._draft.add_source(element, source)
            return
        holds_voltage = bus_type == BUS_TYPES["PV"]
        if holds_voltage:
            self._draft.add_control(element, bus, row["VG"])
        kva = complex(row["PG"], 0 if holds_voltage else row["QG"]) * 1000
        self._draft.add_demand(element, bus, -kva * self._generation_scale)
        rated_kw = rating(row.get("PMAX", 0) * 1000) or 0.0
        self._draft.units.append(Unit("plant", "", bus, kva.real, kva.imag, rated_kw=rated_kw))

    def _add_branch(self, element: str, row: Row) -> None:
        if not row["RATE_A"] >= 0:
            self._draft.refuse(f"{element} has a rating of {row['RATE_A']:g}", "Write 0 for none.")
        start, end = _name(row["F_BUS"]), _name(row["T_BUS"])
        rebase = BASE_KVA / self._base_kva
        charging_pu = complex(0, row["BR_B"] / rebase / 2)
        branch = Branch(
            name=f"{start}-{end}",
            from_bus=start,
            to_bus=end,
            r_pu=row["BR_R"] * rebase,
            x_pu=row["BR_X"] * rebase,
            y_from_pu=charging_pu,
            y_to_pu=charging_pu,
            tap=row["TAP"] or 1.0,
            shift_deg=row["SHIFT"],
            limit_kva=rating(row["RATE_A"] * 1000),
            kind="transformer" if row["TAP"] or row["SHIFT"] else "line",
        )
        self._draft.add_branch(element, branch)


def read_matpower(
    text: str, file: str, load_scale: float = 1.0, generation_scale: float = 1.0
) -> NetworkFile:
    return _Reader(run_script(text, file, CONSTANTS), file, load_scale, generation_scale).read()
