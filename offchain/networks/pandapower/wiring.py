"""Joining pandapower's buses, branches, switches and sources into a network."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from offchain.grid.network import BASE_KVA, Branch, Bus, Source
from offchain.networks.draft import HIGHEST_PU, Draft, rating
from offchain.networks.pandapower.checks import SWITCHED, label
from offchain.networks.pandapower.model import Model, figure

Row = Mapping[str, Any]

_WINDINGS = ("hv", "mv", "lv")


class End(NamedTuple):
    """One end of a branch, with its current limit as kVA at 1.0 p.u."""

    bus: str
    closed: bool = True
    limit_kva: float = math.inf


def _widest(row: Row, quantity: str) -> float:
    return 1000 * max(abs(figure(row, f"{end}_{quantity}", 0)) for end in ("min", "max"))


def _usable_share(row: Row) -> float:
    percent = rating(figure(row, "max_loading_percent")) or 100
    return percent / 100 * figure(row, "df", 1) * figure(row, "parallel", 1)


def _stub_admittance_pu(branch: Branch, fed_at_from: bool) -> complex:
    """What a branch that is open at its far end still draws: charging or magnetising current."""
    near, far = branch.y_from_pu, branch.y_to_pu
    if not fed_at_from:
        near, far = far, near
    total = near + far / (1 + complex(branch.r_pu, branch.x_pu) * far)
    return total / (branch.tap * branch.tap or math.nan) if fed_at_from else total


class Wiring:
    def __init__(self, model: Model, draft: Draft, switch_rx_ratio: float) -> None:
        self._model = model
        self._draft = draft
        self._switch_angle = math.atan2(1, switch_rx_ratio)
        self._switches: dict[tuple[str, int, int], list[Row]] = {}
        for row in model.tables["switch"].values():
            key = SWITCHED[row["et"]], row["element"], row["bus"]
            self._switches.setdefault(key, []).append(row)

    def add_all(self) -> None:
        self._add_buses()
        self._draft.raise_faults()
        self._add_sources()
        self._add_lines()
        self._add_transformers()
        self._add_three_winding_transformers()
        self._add_impedances()
        self._add_couplers()

    def _is_on(self, bus: int) -> bool:
        return bool(self._model.tables["bus"][bus].get("in_service", True))

    def _kv(self, bus: int) -> float:
        return figure(self._model.tables["bus"][bus], "vn_kv")

    def _in_service(self, table: str, *buses: str) -> Iterator[tuple[int, int, str, Row]]:
        """The position, index, label and cells of each row that is on, with these buses on too."""
        for position, (index, row) in enumerate(self._model.tables[table].items()):
            if row.get("in_service", True) and all(self._is_on(row[bus]) for bus in buses):
                yield position, index, label(table, index, row.get("name")), row

    def _add_buses(self) -> None:
        for index, row in self._model.tables["bus"].items():
            name = str(index)
            low = figure(row, "min_vm_pu", Bus.v_min_pu)
            self._draft.add_bus(name, self._kv(index), low, figure(row, "max_vm_pu", Bus.v_max_pu))
            self._draft.add_demand(
                f"an element at bus {name}", name, self._model.demands_kva[index]
            )
            self._draft.add_shunt(f"an element at bus {name}", name, self._model.shunts_kva[index])
            if isinstance(row.get("name"), str):
                self._draft.aliases.append((row["name"], name))
        for table in ("asymmetric_load", "asymmetric_sgen"):
            for _, _, element, _ in self._in_service(table, "bus"):
                self._draft.warn("phases", f"{element} is spread evenly over the three phases")

    def _add_sources(self) -> None:
        for table in ("gen", "ext_grid"):
            for _, _, element, row in self._in_service(table, "bus"):
                bus, voltage_pu = str(int(row["bus"])), figure(row, "vm_pu")
                if table == "ext_grid" or row.get("slack"):
                    limits = rating(figure(row, "max_p_mw") * 1000), rating(_widest(row, "q_mvar"))
                    angle_deg = figure(row, "va_degree", 0)
                    self._draft.add_source(element, Source(bus, voltage_pu, angle_deg, *limits))
                else:
                    power_kw = figure(row, "p_mw") * figure(row, "scaling", 1) * 1000
                    self._draft.add_demand(element, bus, -power_kw * self._model.scales.generation)
                    self._draft.add_control(element, bus, voltage_pu)

    def _current_kva(self, bus: int, current_ka: float) -> float:
        return rating(math.sqrt(3) * self._kv(bus) * current_ka * 1000) or math.inf

    def _end(self, table: str, index: int, bus: int, limit_kva: float) -> End:
        switches = self._switches.get((table, index, bus), [])
        limits_kva = [self._current_kva(bus, figure(row, "in_ka")) for row in switches]
        closed = self._is_on(bus) and all(row.get("closed", True) for row in switches)
        return End(str(int(bus)), closed, min([rating(limit_kva) or math.inf, *limits_kva]))

    def _winding(self, table: str, index: int, row: Row, side: str, rating_column: str) -> End:
        bus = row[f"{side}_bus"]
        rated_kva = figure(row, rating_column) * 1000 * _usable_share(row)
        rated_kv = figure(row, f"vn_{side}_kv") or math.nan
        return self._end(table, index, bus, rated_kva * self._kv(bus) / rated_kv)

    def _connect(self, element: str, kind: str, pi_model: Branch, start: End, end: End) -> None:
        if start.closed and end.closed:
            least = rating(min(start.limit_kva, end.limit_kva))
            limits = least and (rating(start.limit_kva) or least, rating(end.limit_kva) or least)
            branch = replace(
                pi_model,
                name=f"{start.bus}-{end.bus}",
                from_bus=start.bus,
                to_bus=end.bus,
                limit_current_kva=limits or None,
                kind=kind,
            )
            self._draft.add_branch(element, branch)
        elif start.closed or end.closed:
            admittance_kva = _stub_admittance_pu(pi_model, start.closed) * BASE_KVA
            self._draft.add_shunt(element, start.bus if start.closed else end.bus, admittance_kva)

    def _add_lines(self) -> None:
        for position, index, element, row in self._in_service("line"):
            current_ka = figure(row, "max_i_ka") * _usable_share(row)
            ends = (
                self._end("line", index, bus, self._current_kva(bus, current_ka))
                for bus in (row["from_bus"], row["to_bus"])
            )
            self._connect(element, "line", self._model.branches["line"][position], *ends)

    def _add_transformers(self) -> None:
        for position, index, element, row in self._in_service("trafo", "hv_bus", "lv_bus"):
            ends = (self._winding("trafo", index, row, side, "sn_mva") for side in ("hv", "lv"))
            self._connect(element, "transformer", self._model.branches["trafo"][position], *ends)

    def _add_inner_bus(self, name: str, beside: int) -> str:
        self._draft.add_bus(name, self._kv(beside), 0, HIGHEST_PU)
        return name

    def _add_three_winding_transformers(self) -> None:
        count = len(self._model.tables["trafo3w"])
        for position, index, element, row in self._in_service("trafo3w"):
            star = self._add_inner_bus(f"trafo3w {index}", row["hv_bus"])
            pi_models = self._model.branches["trafo3w"][position::count]
            for side, pi_model in zip(_WINDINGS, pi_models, strict=True):
                if self._is_on(row[f"{side}_bus"]):
                    terminal = self._winding("trafo3w", index, row, side, f"sn_{side}_mva")
                    # The rating is the terminal's, so the star point's must never bind first.
                    inner = End(star, limit_kva=2 * terminal.limit_kva)
                    ends = (terminal, inner) if side == "hv" else (inner, terminal)
                    self._connect(element, "transformer", pi_model, *ends)

    def _add_impedances(self) -> None:
        for position, _, element, row in self._in_service("impedance", "from_bus", "to_bus"):
            ends = End(str(int(row["from_bus"]))), End(str(int(row["to_bus"])))
            self._connect(element, "impedance", self._model.branches["impedance"][position], *ends)
        for position, index, element, row in self._in_service("xward", "bus"):
            inner = self._add_inner_bus(f"xward {index}", row["bus"])
            self._draft.add_control(element, inner, figure(row, "vm_pu"))
            ends = End(str(int(row["bus"]))), End(inner)
            self._connect(element, "impedance", self._model.branches["xward"][position], *ends)

    def _add_couplers(self) -> None:
        for _, _, element, row in self._in_service("switch", "bus"):
            buses = row["bus"], row["element"]
            if row["et"] == "b" and row.get("closed", True) and self._is_on(buses[1]):
                base_ohm = self._kv(buses[0]) ** 2 * 1000 / BASE_KVA
                z_pu = figure(row, "z_ohm", 0) / (base_ohm or math.nan)
                r_pu, x_pu = (z_pu * part(self._switch_angle) for part in (math.cos, math.sin))
                current_ka = figure(row, "in_ka")
                ends = (End(str(int(b)), True, self._current_kva(b, current_ka)) for b in buses)
                self._connect(element, "switch", Branch("", "", "", r_pu, x_pu), *ends)
