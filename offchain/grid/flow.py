"""The AC power flow of a network, by name and in kW."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from math import fsum
from typing import NamedTuple

import numpy as np

from offchain.grid.circuit import Circuit
from offchain.grid.circuits import circuit_of
from offchain.grid.equations import Complexes, Equations, Indices, NoPowerFlow, State
from offchain.grid.network import BASE_KVA, Branch, Bus, Network
from offchain.grid.phase_limits import conductors_of
from offchain.grid.unbalanced import UnbalancedCircuit

__all__ = [
    "BranchFlow",
    "Flow",
    "NoPowerFlow",
    "Summary",
    "describe",
    "live_voltages",
    "power_flow",
    "summarise",
]


@dataclass(frozen=True)
class BranchFlow:
    """The power entering a branch at each end, as kW + j kvar.

    `loading` is the share in use of its tightest rating, or `None` where it has none. On three
    phases, `amperes` has each conductor's current at the from end, as "phase 1" or "neutral".
    """

    branch: Branch
    from_kva: complex
    to_kva: complex
    loading: float | None
    amperes: Mapping[str, float] = field(default_factory=dict, hash=False)

    @property
    def loss_kw(self) -> float:
        return (self.from_kva + self.to_kva).real


@dataclass(frozen=True)
class Flow:
    """Buses and branches are in the network's order.

    `load_kw` is what the fixed load draws, less fixed generation. `loss_kw` is lost in branches,
    magnetising included. `sources_kva` is what the sources at each bus supply.

    On three phases, voltages and angles are keyed `bus.node` and are to ground. `outlets_pu` then
    has what customers get at each bus, keyed as their `phases` are: "1" or "1-2".
    """

    load_kw: float
    loss_kw: float
    voltages_pu: Mapping[str, float]
    angles_deg: Mapping[str, float]
    sources_kva: Mapping[str, complex]
    branches: tuple[BranchFlow, ...]
    outlets_pu: Mapping[str, Mapping[str, float]] = field(default_factory=dict)

    @property
    def substation_kva(self) -> complex:
        return sum(self.sources_kva.values(), 0j)


class Summary(NamedTuple):
    """The part of a `Flow` that every window needs, which is much quicker to make."""

    loss_kw: float
    substation_kva: complex
    voltages_pu: Mapping[str, float]


def power_flow(
    network: Network,
    injections_kva: Mapping[str, complex] | None = None,
    capacitors_on: Iterable[str] = (),
) -> Flow:
    """Solve with these injections on top of the fixed load, or raise `NoPowerFlow`."""
    circuit = circuit_of(network)
    return describe(circuit, circuit.solve(circuit.spread(injections_kva or {}), capacitors_on))


def summarise(circuit: Equations, state: State) -> Summary:
    layout = _layout(circuit)
    powers_kva = _powers_kva(circuit, state)
    voltages_pu = np.abs(state.phasors[layout.phasors]).tolist()
    return Summary(
        fsum(powers_kva[layout.ends].real.tolist()),
        sum(_sources_kva(layout, powers_kva).values(), 0j),
        dict(zip(layout.names, voltages_pu, strict=True)),
    )


def describe(circuit: Equations, state: State) -> Flow:
    layout, summary = _layout(circuit), summarise(circuit, state)
    powers_kva = _powers_kva(circuit, state)
    angles_deg = np.degrees(np.angle(state.phasors[layout.phasors])).tolist()
    outlets_pu: dict[str, dict[str, float]] = {}
    if isinstance(circuit, UnbalancedCircuit):
        branches = _unbalanced_branches(circuit, state, powers_kva)
        outlets_pu = _outlets_pu(circuit, state)
    else:
        assert isinstance(circuit, Circuit)
        branches = _balanced_branches(circuit, powers_kva.tolist(), summary.voltages_pu)
    return Flow(
        _load_kw(circuit, state),
        summary.loss_kw,
        summary.voltages_pu,
        dict(zip(layout.names, angles_deg, strict=True)),
        _sources_kva(layout, powers_kva),
        tuple(branches[branch] for branch in circuit.network.branches),
        outlets_pu,
    )


def live_voltages(network: Network) -> dict[str, Bus]:
    """The keys of `voltages_pu` that are no neutral's, each with its bus."""
    if network.conductors is None:
        return {bus.name: bus for bus in network.buses}
    outlets = network.conductors.by_bus
    phases = [(bus, node) for bus in network.buses for node in outlets[bus.name].phases]
    names = _node_names(network, [(bus.name, node) for bus, node in phases])
    return {name: bus for name, (bus, _) in zip(names, phases, strict=True)}


def _node_names(network: Network, nodes: list[tuple[str, int]]) -> list[str]:
    """In lower case, unless that is all that tells two buses apart."""
    lower = len({bus.name.lower() for bus in network.buses}) == len(network.buses)
    return [f"{bus.lower() if lower else bus}.{node}" for bus, node in nodes]


class _Layout(NamedTuple):
    """The voltages that are reported, and which of `_powers_kva` are branches' and sources'."""

    names: list[str]
    phasors: Indices
    ends: Indices
    sources: Mapping[str, list[int]]


@lru_cache(maxsize=4)
def _layout(circuit: Equations) -> _Layout:
    buses = [bus.name for bus in circuit.network.buses]
    sources = defaultdict(list)
    if isinstance(circuit, Circuit):
        count = 2 * len(circuit.branches)
        for port, source in enumerate(circuit.sources, count):
            sources[source.bus].append(port)
        return _Layout(buses, circuit.locate(buses), np.arange(count), sources)
    assert isinstance(circuit, UnbalancedCircuit)
    for at, element in enumerate(circuit.elements):
        if element.emf_v:
            sources[element.terminals[0].bus] += range(*circuit.starts[at : at + 2])
    order = {bus: at for at, bus in enumerate(buses)}
    nodes = sorted(circuit.nodes, key=lambda end: (order[end[0]], end[1]))
    names = _node_names(circuit.network, nodes)
    ends = np.repeat([each.is_branch for each in circuit.elements], np.diff(circuit.starts))
    phasors = np.array([circuit.nodes[end] for end in nodes], np.intp)
    return _Layout(names, phasors, np.flatnonzero(ends), sources)


def _powers_kva(circuit: Equations, state: State) -> Complexes:
    """Into each end of a branch, and out of each source."""
    if isinstance(circuit, Circuit):
        return circuit.port_powers_kva(state)
    assert isinstance(circuit, UnbalancedCircuit)
    currents = circuit.drawn @ state.phasors - circuit.driven
    powers_kva: Complexes = (circuit.touch @ state.phasors) * currents.conj() * BASE_KVA
    for rows in _layout(circuit).sources.values():
        powers_kva[rows] *= -1
    return powers_kva


def _sources_kva(layout: _Layout, powers_kva: Complexes) -> dict[str, complex]:
    return {bus: sum(powers_kva[rows].tolist(), 0j) for bus, rows in layout.sources.items()}


def _load_kw(circuit: Equations, state: State) -> float:
    if circuit.varying is None:
        return fsum(bus.load_kw for bus in circuit.network.buses)
    drawn = circuit.load + circuit.varying.extra(state.voltages)
    if isinstance(circuit, UnbalancedCircuit):
        drawn += circuit.ballast * np.abs(state.voltages) ** 2
    return fsum(drawn.real.tolist()) * BASE_KVA


def _balanced_branches(
    circuit: Circuit, powers_kva: list[complex], voltages_pu: Mapping[str, float]
) -> dict[Branch, BranchFlow]:
    flows = {}
    for at, branch in enumerate(circuit.branches):
        ends_kva = powers_kva[at], powers_kva[len(circuit.branches) + at]
        shares = []
        for end, bus in enumerate((branch.from_bus, branch.to_bus)):
            shares += _shares(branch, ends_kva[end])
            if branch.limit_current_kva and branch.limit_current_kva[end]:
                shares.append(abs(ends_kva[end]) / voltages_pu[bus] / branch.limit_current_kva[end])
        flows[branch] = BranchFlow(branch, *ends_kva, max(shares, default=None))
    return flows


def _shares(branch: Branch, power_kva: complex) -> list[float]:
    used = (abs(power_kva.real), branch.limit_kw), (abs(power_kva), branch.limit_kva)
    return [power / limit for power, limit in used if limit]


def _unbalanced_branches(
    circuit: UnbalancedCircuit, state: State, powers_kva: Complexes
) -> dict[Branch, BranchFlow]:
    currents = circuit.drawn @ state.phasors - circuit.driven
    amperes = (np.abs(currents) * BASE_KVA * 1000 / circuit.base_v).tolist()
    kva = powers_kva.tolist()
    elements = {(each.kind, each.name): at for at, each in enumerate(circuit.elements)}
    flows = {}
    for branch in circuit.network.branches:
        at = elements[branch.kind, branch.name]
        conductors = list(conductors_of(circuit, at))
        ends_kva = [
            sum((kva[each.row] for each in conductors if each.terminal.bus == bus), 0j)
            for bus in (branch.from_bus, branch.to_bus)
        ]
        shares = [amperes[each.row] / each.limit_a for each in conductors if each.limit_a]
        shares += [share for each in conductors for share in _shares(branch, 3 * kva[each.row])]
        if whole_kva := circuit.elements[at].limit_kva:
            shares.append(max(map(abs, ends_kva)) / whole_kva)
        first = [c for c in conductors if c.terminal is conductors[0].terminal and c.node]
        by_label = {each.label: amperes[each.row] for each in first}
        loading = max(shares, default=None)
        flows[branch] = BranchFlow(branch, ends_kva[0], ends_kva[1], loading, by_label)
    return flows


def _outlets_pu(circuit: UnbalancedCircuit, state: State) -> dict[str, dict[str, float]]:
    sizes_pu = (np.abs(state.voltages) / circuit.nominal_pu).tolist()
    return {
        bus: {outlet.label(leg[:2]): sizes_pu[circuit.leg(bus, leg[:2])] for leg in outlet.legs}
        for bus, outlet in circuit.outlets.items()
    }
