"""Three phases from a balanced network and its zero-sequence impedances."""

from collections import defaultdict, deque
from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from math import sqrt

import numpy as np
from numpy.typing import NDArray

from offchain.grid.conductors import GROUND, Conductors, Element, Outlet, Terminal, packed
from offchain.grid.network import BASE_KVA, Branch, Network, Source

_PHASES = (1, 2, 3)
# The phases of the zero, positive and negative sequence, in columns.
_SEQUENCES = np.exp(-2j * np.pi / 3 * np.outer(range(3), range(3)))
# A source or a switch has this impedance, which moves a voltage by 1e-8 p.u. for each MVA.
_LEAST_IMPEDANCE_PU = 1e-8
_DYN11 = np.exp(1j * np.pi / 6)


def with_three_phases(network: Network, zero_pu: Mapping[str, complex]) -> Network:
    """Each branch's neutral is reduced away. A transformer is Dyn11, with its delta upstream."""
    base_v = {bus.name: (bus.kv or 1) * 1000 / sqrt(3) for bus in network.buses}
    depths = _depths(network)
    elements = [_source(source, base_v) for source in network.sources]
    for branch in network.branches:
        ends = sorted((branch.from_bus, branch.to_bus), key=lambda bus: depths.get(bus, 0))
        elements.append(_branch(branch, zero_pu[branch.name], ends, base_v))
    outlets = tuple(_outlet(bus, volts) for bus, volts in base_v.items())
    return replace(network, conductors=Conductors(outlets, tuple(elements)))


def _depths(network: Network) -> dict[str, int]:
    neighbours = defaultdict(list)
    for branch in network.branches:
        neighbours[branch.from_bus].append(branch.to_bus)
        neighbours[branch.to_bus].append(branch.from_bus)
    depths = {source.bus: 0 for source in network.sources}
    waiting = deque(depths)
    while waiting:
        bus = waiting.popleft()
        reached = [other for other in neighbours[bus] if other not in depths]
        depths |= dict.fromkeys(reached, depths[bus] + 1)
        waiting += reached
    return depths


def _outlet(bus: str, base_v: float) -> Outlet:
    wye = ((phase, GROUND, base_v) for phase in _PHASES)
    pairs = ((first, second, base_v * sqrt(3)) for first, second in combinations(_PHASES, 2))
    return Outlet(bus, base_v, GROUND, (*wye, *pairs))


def _admittance_pu(impedance_pu: complex) -> complex:
    is_ideal = abs(impedance_pu) < _LEAST_IMPEDANCE_PU
    return 1 / (1j * _LEAST_IMPEDANCE_PU if is_ideal else impedance_pu)


def _siemens(per_unit: NDArray[np.complex128], base_v: list[float]) -> bytes:
    volts = np.repeat(base_v, 3)
    return packed(per_unit * (BASE_KVA * 1000 / 3) / np.outer(volts, volts))


def _source(source: Source, base_v: Mapping[str, float]) -> Element:
    volts = base_v[source.bus]
    emf_v = volts * _SEQUENCES[:, 1] * np.exp(1j * np.radians(source.angle_deg))
    siemens = _siemens(np.eye(3, dtype=complex) * _admittance_pu(0), [volts])
    terminals = (Terminal(source.bus, _PHASES),)
    return Element("source", source.bus, terminals, siemens, tuple(emf_v.tolist()))


def _branch(
    branch: Branch, zero_pu: complex, ends: list[str], base_v: Mapping[str, float]
) -> Element:
    zero, positive = _admittance_pu(zero_pu), _admittance_pu(complex(branch.r_pu, branch.x_pu))
    if branch.kind == "transformer":
        turning = np.array([[1, -_DYN11.conj()], [-_DYN11, 1]])
        by_sequence = zero * np.diag([0, 1]), positive * turning, positive * turning.conj()
        per_unit = sum(
            np.kron(ports, np.outer(phases, phases.conj()) / 3)
            for ports, phases in zip(by_sequence, _SEQUENCES.T, strict=True)
        )
    else:
        per_unit = np.kron([[1, -1], [-1, 1]], positive * np.eye(3) + (zero - positive) / 3)
    siemens = _siemens(np.asarray(per_unit), [base_v[bus] for bus in ends])
    return Element(branch.kind, branch.name, tuple(Terminal(b, _PHASES) for b in ends), siemens)
