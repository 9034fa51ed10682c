"""pandapower's loads, plants and stores one by one, and the taps that it would ignore."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, Literal

from offchain.grid.network import Load
from offchain.networks.draft import Draft, Unit, rating
from offchain.networks.pandapower.checks import LOADS, label
from offchain.networks.pandapower.model import Model, figure

Row = Mapping[str, Any]

_KINDS: dict[str, Literal["load", "plant", "storage"]] = {
    **dict.fromkeys(LOADS, "load"),
    **dict.fromkeys(("sgen", "asymmetric_sgen", "gen"), "plant"),
    "storage": "storage",
}
# What the `type` of a plant begins with, in pandapower's own networks and in SimBench's.
_RESOURCES = {"solar": ("pv", "solar"), "wind": ("wp", "wind"), "hydro": ("hydro",)}
_EXPONENTS = {"i": 1.0, "z": 2.0}
_TAP_CHANGERS = ("Ratio", "Symmetrical", "Ideal")


def _in_service(model: Model, table: str) -> Iterator[tuple[str, Row]]:
    for index, row in model.tables[table].items():
        if row.get("in_service", True):
            yield label(table, index, row.get("name")), row


def _power_kva(table: str, row: Row) -> complex:
    if table == "motor":
        share = figure(row, "loading_percent", 100) / (figure(row, "efficiency_percent", 100) or 1)
        angle = math.acos(min(abs(figure(row, "cos_phi", 1)), 1))
        mva = figure(row, "pn_mech_mw", 0) * share * complex(1, math.tan(angle))
    else:
        parts = ("_a", "_b", "_c") if table.startswith("asymmetric") else ("",)
        mva = sum(complex(figure(row, f"p{x}_mw", 0), figure(row, f"q{x}_mvar", 0)) for x in parts)
    return mva * 1000 * figure(row, "scaling", 1) * (-1 if table == "storage" else 1)


def _text(row: Row, column: str) -> str:
    return value if isinstance(value := row.get(column), str) else ""


def add_units(model: Model, draft: Draft) -> None:
    for table, kind in _KINDS.items():
        for _, row in _in_service(model, table):
            if row.get("slack"):
                continue
            kva, sort = _power_kva(table, row), _text(row, "type").lower()
            resources = (name for name, starts in _RESOURCES.items() if sort.startswith(starts))
            rated_mw = rating(figure(row, "sn_mva")) or rating(figure(row, "max_p_mw")) or 0
            unit = Unit(
                kind,
                _text(row, "name"),
                str(int(row["bus"])),
                kva.real + 0.0,
                kva.imag + 0.0,
                profile=_text(row, "profile"),
                resource={"storage": "battery", "load": ""}.get(kind, next(resources, "")),
                rated_kw=rated_mw * 1000,
                kwh=(rating(figure(row, "max_e_mwh")) or 0) * 1000,
            )
            draft.units.append(unit)


def add_varying_loads(model: Model, draft: Draft) -> None:
    """Each load's own shares of constant current and constant impedance."""
    for element, row in _in_service(model, "load"):
        kva, bus = _power_kva("load", row) * model.scales.load, str(int(row["bus"]))
        shares = {
            part: [figure(row, f"const_{part}_{power}_percent", 0) / 100 for power in "pq"]
            for part in _EXPONENTS
        }
        if any(sum(both) > 1 + 1e-9 for both in zip(*shares.values(), strict=True)):
            draft.refuse(f"{element} is more than 100% constant current and impedance")
        for part, (active, reactive) in shares.items():
            exponent = _EXPONENTS[part]
            load = Load(bus, kva.real * active, kva.imag * reactive, exponent, exponent)
            draft.vary(element, load)


def _why_ignored(table: str, row: Row, tap: str) -> str:
    sides = ("hv", "lv") if table == "trafo" else ("hv", "mv", "lv")
    if row.get(f"{tap}_side") not in sides:
        return f"its {tap}_side is not {' or '.join(sides)}"
    if row.get(f"{tap}_dependency_table"):
        return ""
    if row.get(f"{tap}_changer_type") not in _TAP_CHANGERS:
        return f"its {tap}_changer_type is not {', '.join(_TAP_CHANGERS[:-1])} or Ideal"
    if f"{tap}_neutral" not in row:
        return f"it has no {tap}_neutral"
    if not (row.get(f"{tap}_step_percent") or row.get(f"{tap}_step_degree")):
        return f"it has no {tap}_step_percent"
    return ""


def warn_of_idle_taps(model: Model, draft: Draft) -> None:
    for table in ("trafo", "trafo3w"):
        for element, row in _in_service(model, table):
            for tap in ("tap", "tap2"):
                neutral = figure(row, f"{tap}_neutral", 0)
                position = figure(row, f"{tap}_pos", neutral)
                if position != neutral and (why := _why_ignored(table, row, tap)):
                    problem = f"the tap of {element} is ignored, as in pandapower 3"
                    draft.warn("tap", f"{problem}: its {tap}_pos is {position:g}, but {why}")
