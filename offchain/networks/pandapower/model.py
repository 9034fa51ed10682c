"""Having pandapower turn its tables into per-unit figures, as its own power flow would."""

import logging
import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from offchain.errors import Fault, InputError
from offchain.grid.network import BASE_KVA, Branch
from offchain.networks.pandapower.checks import ELEMENTS, LOADS, PLANTS
from offchain.networks.pandapower.document import Document, Table
from offchain.tables.findings import cause

Records = dict[int, dict[str, Any]]

_CHARACTERISTICS = ("trafo_characteristic_table", "shunt_characteristic_table")
_DTYPES = ("bool", "boolean", "float64", "int64", "Int64", "int32", "uint32")
_PI_COLUMNS = "BR_R", "BR_X", "BR_G", "BR_B", "BR_G_ASYM", "BR_B_ASYM", "TAP", "SHIFT"
_INSTALL = 'In Peerwatt\'s folder, run: pip install ".[pandapower]"'


class Scales(NamedTuple):
    load: float
    generation: float


@dataclass(frozen=True)
class Model:
    """The tables in today's format, and what pandapower makes of them.

    `branches` has a nameless pi model for each row of a table, or for each of its three windings.
    """

    tables: dict[str, Records]
    branches: dict[str, list[Branch]]
    demands_kva: dict[int, complex]
    shunts_kva: dict[int, complex]
    scales: Scales


def figure(row: Mapping[str, Any], column: str, blank: float = math.nan) -> float:
    value = row.get(column, blank)
    return float(value) if isinstance(value, int | float) else math.nan


@contextmanager
def quiet() -> Iterator[None]:
    """Keep pandapower's advice about its own API from our users."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield
    finally:
        logger.setLevel(level)


def _frame(name: str, table: Table) -> Any:
    import pandas

    frame = pandas.DataFrame(table.rows, pandas.Index(table.index, "int64"), table.columns, object)
    for column in table.columns:
        dtype = table.dtypes.get(column)
        try:
            cells = frame[column]
            frame[column] = cells.astype(dtype) if dtype in _DTYPES else cells.infer_objects()
        except (TypeError, ValueError) as error:
            raise ValueError(f"column {column} of {name}: {error}") from error
    return frame


def _net(document: Document) -> Any:
    from pandapower.convert_format import convert_format
    from pandapower.create import create_empty_network

    net = create_empty_network(add_stdtypes=False)
    for name in ("version", "format_version", "f_hz", "sn_mva"):
        net[name] = document.settings.get(name, net[name])
    for name, table in document.tables.items():
        if table.rows and name in (*ELEMENTS, *_CHARACTERISTICS):
            net[name] = _frame(name, table)
    net = convert_format(net)
    if not document.options.get("calculate_voltage_angles", True):
        net.ext_grid["va_degree"] = 0.0
    return net


def _records(frame: Any) -> Records:
    """Rows by index, without their blank cells."""
    rows = frame.astype(object).where(frame.notna(), None).to_dict("index")
    return {i: {k: cell for k, cell in row.items() if cell is not None} for i, row in rows.items()}


def _case(net: Any, document: Document, scales: Scales) -> Any:
    """pandapower's internal case, with every bus and branch kept: switching them is our part."""
    from pandapower.converter.pypower import to_ppc
    from pandapower.pd2ppc import _pd2ppc

    net.sn_mva = BASE_KVA / 1000
    net.switch = net.switch.iloc[:0]
    net.bus["in_service"] = True
    for name in (*LOADS, *PLANTS):
        net[name]["scaling"] *= scales.load if name in LOADS else scales.generation
    to_ppc(
        net,
        calculate_voltage_angles=document.options.get("calculate_voltage_angles", True),
        trafo_model=document.options.get("trafo_model", "t"),
        check_connectivity=False,
        init="flat",
        mode="pf",
        voltage_depend_loads=False,
    )
    # to_ppc has set the options, but its result lacks rows and columns that we need.
    losses_side = document.options.get("trafo3w_losses", "hv")
    net._options.update(enforce_q_lims=False, trafo3w_losses=losses_side)
    return _pd2ppc(net)[0]


def pi_model(
    r: float, x: float, g: float, b: float, more_g: float, more_b: float, tap: float, shift: float
) -> Branch:
    """`g` and `b` are twice the shunt at the from end, and that at the to end has `more`."""
    y_from = complex(g, b) / 2
    return Branch("", "", "", r, x, y_from, y_from + complex(more_g, more_b) / 2, tap, shift)


def _model(document: Document, scales: Scales) -> Model:
    from pandapower.pypower import idx_brch, idx_bus

    net = _net(document)
    tables = {name: _records(net[name]) for name in ELEMENTS}
    case = _case(net, document, scales)
    lookups = net._pd2ppc_lookups
    rows = case["branch"][:, [getattr(idx_brch, column) for column in _PI_COLUMNS]].real.tolist()
    branches = {
        name: [pi_model(*row) for row in rows[first:last]]
        for name, (first, last) in lookups["branch"].items()
    }
    buses = {index: case["bus"][lookups["bus"][index]] * 1000 for index in tables["bus"]}
    return Model(
        tables,
        branches,
        {index: complex(row[idx_bus.PD], row[idx_bus.QD]) for index, row in buses.items()},
        {index: complex(row[idx_bus.GS], row[idx_bus.BS]) for index, row in buses.items()},
        scales,
    )


def build_model(document: Document, file: str, scales: Scales) -> Model:
    with quiet():
        try:
            import pandapower  # noqa: F401
        except ImportError as error:
            problem = "a file with these elements, or of this version, needs pandapower to be read"
            raise InputError(Fault(problem, _INSTALL, file)) from error
        try:
            return _model(document, scales)
        except Exception as error:  # pandapower meets bad data with every kind of exception
            problem = f"pandapower cannot use this network ({type(error).__name__}: {cause(error)})"
            remedy = "Check that pandapower.runpp solves it, and save it again."
            raise InputError(Fault(problem, remedy, file)) from error
