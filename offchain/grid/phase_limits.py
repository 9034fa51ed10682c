"""The limits of an unbalanced network: for each phase, and for each conductor."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from offchain.grid.conductors import GROUND, Element, Leg, Outlet, Terminal
from offchain.grid.equations import NoPowerFlow, Place
from offchain.grid.gauges import Form
from offchain.grid.limit_list import (
    FLOW_TOLERANCE_KW,
    VOLTAGE_TOLERANCE_PU,
    LimitList,
    Term,
    figure,
)
from offchain.grid.network import Branch, Bus
from offchain.grid.phases import legs_at, named
from offchain.grid.unbalanced import UnbalancedCircuit

# The tolerance of a current is at most this share of its rating.
_RATING_TOLERANCE = 5e-4
# A source with at least this admittance holds its bus's voltage whatever is traded.
_STIFF_PU = 1e7
_NO_SHUNT_VA = 0.1
_TURN = np.exp(2j * np.pi * np.arange(3) / 3)


class Conductor(NamedTuple):
    """One conductor at one end of an element, with its number in the circuit."""

    row: int
    terminal: Terminal
    node: int
    limit_a: float
    label: str


def conductors_of(circuit: UnbalancedCircuit, at: int) -> Iterator[Conductor]:
    """Labelled "phase 1" or "neutral". A line's conductor has one label, that of its first end."""
    element, row = circuit.elements[at], int(circuit.starts[at])
    for terminal in element.terminals:
        naming = element.terminals[0] if element.kind == "line" else terminal
        phases = circuit.outlets[naming.bus].phases
        limits_a = terminal.limits_a or (0.0,) * len(terminal.nodes)
        for node, known_as, limit_a in zip(terminal.nodes, naming.nodes, limits_a, strict=True):
            label = f"phase {known_as}" if known_as in phases else "neutral"
            yield Conductor(row, terminal, node, limit_a, label)
            row += 1


def limited_legs(circuit: UnbalancedCircuit, places: Collection[Place]) -> dict[str, list[Leg]]:
    """Where a bus's band holds: on its usual legs, and across every load's and trader's own."""
    chosen = {bus: {*outlet.usual, *outlet.wye} for bus, outlet in circuit.outlets.items()}
    for load in circuit.network.loads:
        if load.leg:
            chosen[load.bus] |= {load.leg, (load.leg[1], load.leg[0])}
    for bus, phases in places:
        chosen[bus].update(legs_at(circuit.outlets[bus], phases))
    return {
        bus: [leg[:2] for leg in outlet.legs if leg[:2] in chosen[bus]]
        for bus, outlet in circuit.outlets.items()
    }


def phase_limits(circuit: UnbalancedCircuit, places: Collection[Place]) -> LimitList:
    found = _PhaseLimits(circuit)
    legs = limited_legs(circuit, places)
    for bus in circuit.buses:
        found.add_bus(bus, legs[bus.name])
    branches = {(branch.kind, branch.name): branch for branch in circuit.network.branches}
    for at, element in enumerate(circuit.elements):
        found.add_element(at, element, branches.get((element.kind, element.name)))
    for source in sorted(circuit.network.sources, key=repr):
        found.source(source, found.supplies[source.bus])
    return found


class _PhaseLimits(LimitList):
    def __init__(self, circuit: UnbalancedCircuit) -> None:
        super().__init__()
        self._circuit = circuit
        self.supplies: dict[str, list[Term]] = {each.bus: [] for each in circuit.network.sources}
        self._stiff = {
            element.terminals[0].bus
            for element, start in zip(circuit.elements, circuit.starts, strict=False)
            if element.emf_v and abs(circuit.driven[start]) > _STIFF_PU
        }
        self._at_rest = circuit.across @ circuit.unloaded[1]
        with suppress(NoPowerFlow):
            self._at_rest = circuit.solve(np.zeros_like(circuit.load)).voltages

    def add_bus(self, bus: Bus, legs: list[Leg]) -> None:
        circuit, outlet = self._circuit, self._circuit.outlets[bus.name]
        for leg in legs:
            at = circuit.leg(bus.name, leg)
            weight = 1 / float(circuit.nominal_pu[at])
            label = f"bus {bus.name} {named(outlet.label(leg))}"
            held = bus.name in self.supplies and self._is_held(bus, abs(self._at_rest[at]) * weight)
            self.band(label, bus, self._form(bus.name, leg, (weight, -weight)), held)
        percent = circuit.network.unbalance_percent
        if percent is not None and len(outlet.phases) == 3:
            self._add_unbalance(outlet, percent)

    def add_element(self, at: int, element: Element, branch: Branch | None) -> None:
        label = f"{element.kind} {element.name}"
        shared = branch and (branch.limit_kw, branch.limit_kva) != (None, None)
        rated = any(any(terminal.limits_a) for terminal in element.terminals)
        if not (rated or shared or element.emf_v or element.limit_kva):
            return
        conductors = list(conductors_of(self._circuit, at))
        live = [conductor for conductor in conductors if conductor.node != GROUND]
        if element.emf_v:
            self.supplies[element.terminals[0].bus] += map(self._power, live)
        if kva := element.limit_kva:
            for terminal in element.terminals:
                terms = [self._power(each) for each in live if each.terminal is terminal]
                self.circle(f"{label}: {figure(kva)} kVA", kva, terms)
        if branch and shared:
            self._add_shares(label, branch, live)
        if element.kind == "line" and _has_no_shunt(
            element, self._circuit.base_v[conductors[0].row]
        ):
            conductors = conductors[: len(element.terminals[0].nodes)]
        for conductor in conductors:
            if conductor.limit_a:
                self._add_current(label, conductor)

    def _is_held(self, bus: Bus, at_rest_pu: float) -> bool:
        """A source set outside its bus's band is the utility's to mend, and no reason to cut."""
        outside_pu = max(bus.v_min_pu - at_rest_pu, at_rest_pu - bus.v_max_pu)
        return bus.name in self._stiff or outside_pu > VOLTAGE_TOLERANCE_PU

    def _add_unbalance(self, outlet: Outlet, percent: float) -> None:
        forms = [self._form(outlet.bus, outlet.phases, turn) for turn in (_TURN, _TURN.conj())]
        # The phases may be numbered against their rotation.
        phasors = self._circuit.unloaded[1]
        forms.sort(key=lambda form: -abs(phasors[list(form.phasors)] @ np.array(form.weights)))
        self.unbalance(f"bus {outlet.bus}", percent, *forms)

    def _add_shares(self, label: str, branch: Branch, conductors: list[Conductor]) -> None:
        """A rating in kW or kVA is for three phases, and each has a third of it."""
        for conductor in conductors:
            name, terms = f"{label} {conductor.label}", [self._power(conductor)]
            if branch.limit_kw is not None:
                self.both_ways(name, branch.limit_kw / 3, "kW", terms)
            if (kva := branch.limit_kva) is not None:
                self.circle(f"{name}: {figure(kva / 3)} kVA", kva / 3, terms)

    def _add_current(self, label: str, conductor: Conductor) -> None:
        outlet = self._circuit.outlets[conductor.terminal.bus]
        # The angle of a current is taken from a live leg, as a neutral has next to no voltage.
        outlet = (
            outlet if outlet.legs else next(o for o in self._circuit.outlets.values() if o.legs)
        )
        reference = self._form(outlet.bus, outlet.legs[0][:2], (1, -1))
        term = self._power(conductor)._replace(voltage=reference, order=1)
        kva = conductor.limit_a * float(self._circuit.base_v[conductor.row]) / 1000
        name = f"{label} {conductor.label}: {figure(conductor.limit_a)} A"
        self.circle(name, kva, [term], min(FLOW_TOLERANCE_KW, _RATING_TOLERANCE * kva))

    def _power(self, conductor: Conductor) -> Term:
        drawn, row = self._circuit.drawn, conductor.row
        entries = slice(drawn.indptr[row], drawn.indptr[row + 1])
        current = Form(drawn.indices[entries].tolist(), drawn.data[entries].tolist())
        voltage = self._form(conductor.terminal.bus, (conductor.node,), (1,))
        return Term(voltage, current, 0, -self._circuit.driven[row])

    def _form(self, bus: str, nodes: Collection[int], weights: Collection[complex]) -> Form:
        kept = [pair for pair in zip(nodes, weights, strict=True) if pair[0] != GROUND]
        return Form([self._circuit.nodes[bus, n] for n, _ in kept], [weight for _, weight in kept])


def _has_no_shunt(line: Element, base_v: float) -> bool:
    """Then the same currents leave it as enter it."""
    into, out_of = np.split(line.siemens, 2)
    return bool(np.abs(into + out_of).sum() * base_v**2 < _NO_SHUNT_VA)
