"""The per-unit figures of an ordinary feeder, without pandapower, which is slow to import.

They equal those of `model.build_model` to the last bit, because a ledger knows a network by the
hash of its figures. So the order of the arithmetic here matters. A file with a rarer element, an
older format or any doubtful cell is left to pandapower.
"""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offchain.grid.network import BASE_KVA, Branch
from offchain.networks.pandapower.checks import ELEMENTS
from offchain.networks.pandapower.document import Cell, Document, Table
from offchain.networks.pandapower.model import Model, Records, Scales, figure, pi_model

Reals = NDArray[np.float64]
Tables = dict[str, Records]

_BASE_MVA = BASE_KVA / 1000
_FORMATS = re.compile(r"3\.[0-3]\.\d+")
_POWERS = "bus p_mw q_mvar scaling"
# The elements that are read here, with the columns in which every row must have a number.
_NEEDED = {
    "bus": "vn_kv",
    "ext_grid": "vm_pu va_degree",
    "gen": "vm_pu p_mw scaling",
    "switch": "z_ohm",
    "line": "length_km r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km parallel df",
    "trafo": "sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent pfe_kw i0_percent shift_degree "
    "parallel df",
    "load": f"{_POWERS} const_z_p_percent const_z_q_percent const_i_p_percent const_i_q_percent",
    "sgen": _POWERS,
    "storage": _POWERS,
    "shunt": "p_mw q_mvar step",
}
_RARE_IF_SET = re.compile(r"(tap|step)_dependency_table|tap_step_degree")
_RARE_COLUMN = re.compile(r"tap2_|tap_phase_shifter|leakage_|const_._percent|imax_ka|tp_|vsc")
_OF_NUMBERS = re.compile(r"_(pu|mw|mwh|mvar|mva|ka|kv|ohm|percent|degree|pos|neutral)$")
_BLANK = type(None)
_TYPES: dict[Cell, set[type]] = {
    "bool": {bool},
    "boolean": {bool, _BLANK},
    "float64": {float, int, _BLANK},
    "Int64": {int, _BLANK},
    **{whole: {int} for whole in ("int64", "int32", "uint32")},
}


def direct_model(document: Document, scales: Scales) -> Model | None:
    """`None` for a file that needs pandapower."""
    given = {name: t for name, t in document.tables.items() if name in ELEMENTS and t.rows}
    if not _is_current(document) or not all(_is_ordinary(*each) for each in given.items()):
        return None
    tables = {name: _records(given[name]) if name in given else {} for name in ELEMENTS}
    if not _is_complete(tables):
        return None
    if not (angles := document.options.get("calculate_voltage_angles", True)):
        for row in tables["ext_grid"].values():
            row["va_degree"] = 0.0
    try:
        with np.errstate(all="raise"):
            as_t = document.options.get("trafo_model", "t") == "t"
            branches = {
                "line": _lines(tables, figure(document.settings, "f_hz")),
                "trafo": _transformers(tables, bool(angles), as_t),
            }
            return Model(tables, branches, _demands(tables, scales), _shunts(tables), scales)
    except FloatingPointError:
        return None


def _is_current(document: Document) -> bool:
    version, layout = (str(document.settings.get(key)) for key in ("version", "format_version"))
    has_frequency = math.isfinite(figure(document.settings, "f_hz"))
    return has_frequency and version.startswith("3.") and bool(_FORMATS.fullmatch(layout))


def _is_ordinary(name: str, table: Table) -> bool:
    """Whether it has nothing rare, and each cell is of its column's type with no conversion."""
    for column, cells in zip(table.columns, zip(*table.rows, strict=True), strict=True):
        usual = _TYPES["float64"] if _OF_NUMBERS.search(column) else None
        types = _TYPES.get(table.dtypes.get(column), usual)
        if types and not types.issuperset(map(type, cells)):
            return False
        if _RARE_COLUMN.match(column) or (_RARE_IF_SET.match(column) and any(cells)):
            return False
    return name in _NEEDED and len(set(table.columns)) == len(table.columns)


def _records(table: Table) -> Records:
    """Rows by index, without their blank cells."""
    return {
        int(index or 0): {
            column: cell
            for column, cell in zip(table.columns, row, strict=True)
            if cell is not None and cell == cell
        }
        for index, row in zip(table.index, table.rows, strict=True)
    }


def _is_complete(tables: Tables) -> bool:
    """Whether no figure is missing, and nothing is there that pandapower would object to."""
    held = [row for name in ("ext_grid", "gen") for row in tables[name].values()]
    return (
        all(
            np.isfinite(list(_columns(tables[name], columns))).all()
            for name, columns in _NEEDED.items()
        )
        and any(row.get("in_service") for row in tables["ext_grid"].values())
        and len({row["bus"] for row in held}) == len(held)
        and all(row["parallel"] > 0 for name in ("line", "trafo") for row in tables[name].values())
        and all(map(_is_plain_transformer, tables["trafo"].values()))
    )


def _is_plain_transformer(row: Mapping[str, Any]) -> bool:
    # A tap would change the sign of a shift of minus zero, and with it the hash.
    shifts = row.get("tap_changer_type") == "Ideal" or str(row["shift_degree"]) == "-0.0"
    return row["df"] > 0 and not shifts


def _columns(rows: Records, names: str, blank: float = math.nan) -> Iterator[Reals]:
    return (np.array([figure(row, name, blank) for row in rows.values()]) for name in names.split())


def _bus_kv(tables: Tables, name: str, end: str) -> Reals:
    return np.array([figure(tables["bus"][row[end]], "vn_kv") for row in tables[name].values()])


def _branches(*columns: Reals) -> list[Branch]:
    return [pi_model(*row) for row in zip(*(each.tolist() for each in columns), strict=True)]


def _lines(tables: Tables, f_hz: float) -> list[Branch]:
    km, r_ohm, x_ohm, c_nf, g_us, parallel, _ = _columns(tables["line"], _NEEDED["line"])
    base_ohm = np.square(_bus_kv(tables, "line", "from_bus")) / _BASE_MVA
    r, x = (ohm * km / base_ohm / parallel for ohm in (r_ohm, x_ohm))
    siemens = g_us * 1e-6, 2 * f_hz * math.pi * c_nf * 1e-9
    g, b = (each * base_ohm * km * parallel for each in siemens)
    zero = np.zeros(len(km))
    return _branches(r, x, g, b, zero, zero, zero + 1, zero)


def _tapped_kv(rows: Records, side: str, rated_kv: Reals) -> Reals:
    position, neutral, percent = _columns(rows, "tap_pos tap_neutral tap_step_percent")
    kinds = ((row.get("tap_side"), row.get("tap_changer_type")) for row in rows.values())
    moves = np.array([at == side and kind in ("Ratio", "Symmetrical") for at, kind in kinds], bool)
    added_kv = rated_kv * np.nan_to_num(percent * (position - neutral) / 100)
    return np.where(moves, np.abs(rated_kv + added_kv), rated_kv)


def _transformers(tables: Tables, angles: bool, as_t: bool) -> list[Branch]:
    rows = tables["trafo"]
    mva, hv_kv, lv_kv, vk, vkr, pfe_kw, i0, shift, parallel, _ = _columns(rows, _NEEDED["trafo"])
    high_bus_kv, low_bus_kv = (_bus_kv(tables, "trafo", end) for end in ELEMENTS["trafo"])
    high_kv, low_kv = _tapped_kv(rows, "hv", hv_kv), _tapped_kv(rows, "lv", lv_kv)
    ratio = high_kv / low_kv / (high_bus_kv / low_bus_kv)
    z, r = (each / 100 / mva * (np.square(low_kv / low_bus_kv) * _BASE_MVA) for each in (vk, vkr))
    r, x = r / parallel, np.sign(z) * np.sqrt(z**2 - r**2) / parallel
    iron_mw = pfe_kw * 0.001
    magnetising_mvar = np.sqrt(np.maximum(np.square(i0 / 100 * mva) - np.square(iron_mw), 0))
    base_ohm = np.square(low_bus_kv) / _BASE_MVA
    g, b = (
        power / lv_kv**2 * base_ohm * parallel / np.square(low_kv / lv_kv)
        for power in (iron_mw, -magnetising_mvar)
    )
    if as_t:
        # The magnetising branch stands between two halves of the impedance. That star is a delta.
        at = (g != 0) | (b != 0)
        half, core = r[at] * 0.5 + x[at] * 0.5 * 1j, 1 / (g + 1j * b)[at]
        products = half * half + half * core + half * core
        series, shunt = products / core, 1 / (products / half)
        r[at], x[at], g[at], b[at] = series.real, series.imag, 2 * shunt.real, 2 * shunt.imag
    zero = np.zeros(len(rows))
    return _branches(r, x, g, b, zero, zero, ratio, shift if angles else zero)


def _in_service(rows: Records) -> Reals:
    return next(_columns(rows, "in_service", 1))


def _demands(tables: Tables, scales: Scales) -> dict[int, complex]:
    kinds = {"load": scales.load, "sgen": -scales.generation, "storage": scales.generation}
    mw, mvar = [], []
    for name, scale in kinds.items():
        p, q, scaling = _columns(tables[name], "p_mw q_mvar scaling")
        share = _in_service(tables[name]) * (scaling * scale)
        mw.append(p * share)
        mvar.append(q * share)
    buses = [row["bus"] for name in kinds for row in tables[name].values()]
    return _by_bus(tables, buses, np.concatenate(mw), np.concatenate(mvar))


def _shunts(tables: Tables) -> dict[int, complex]:
    rows, bus_kv = tables["shunt"], _bus_kv(tables, "shunt", "bus")
    p, q, step, rated_kv = _columns(rows, "p_mw q_mvar step vn_kv")
    ratio = (bus_kv / np.where(np.isnan(rated_kv), bus_kv, rated_kv)) ** 2
    mw, mvar = (power * step * ratio * _in_service(rows) for power in (p, -q))
    return _by_bus(tables, [row["bus"] for row in rows.values()], mw, mvar)


def _by_bus(tables: Tables, buses: list[int], mw: Reals, mvar: Reals) -> dict[int, complex]:
    """In kVA. Each bus's sum is the rise of one running total, and rounds as that does."""
    indices = list(tables["bus"])
    place = {index: at for at, index in enumerate(indices)}
    places = np.array([place[bus] for bus in buses], np.int64)
    order = np.argsort(places)
    last = np.flatnonzero(np.diff(places[order], append=-1))
    kw, kvar = (np.diff(each[order].cumsum()[last], prepend=0) * 1000 for each in (mw, mvar))
    sums = zip(places[order][last].tolist(), map(complex, kw, kvar), strict=True)
    return dict.fromkeys(indices, 0j) | {indices[at]: kva for at, kva in sums}
