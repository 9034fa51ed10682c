"""Working out how customers connect at each bus: its phases, neutral and nominal voltages.

OpenDSS only numbers a bus's nodes. What they are shows in their voltages and in the windings that
feed them.
"""

import cmath
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from math import log, radians, sqrt

import numpy as np

from offchain.grid.conductors import GROUND, Element, Leg, Outlet
from offchain.networks.opendss.facts import BusFacts, Device, Part

_ROOT_3 = sqrt(3)
# Below this share of its bus's highest voltage, a node is a neutral or a dead phase.
_LOW = 0.3
_OPPOSITE = radians(150)
# A winding's path to ground, as a share of its own admittance, above OpenDSS's guard on floating.
_GROUNDING = 1e-4


@dataclass
class _Zone:
    """Buses with no transformer between them.

    `top_v` has its highest voltage to neutral and between phases, which load has lowered least.
    """

    winding_v: set[float] = field(default_factory=set)
    grounded: bool = False
    split: bool = False
    top_v: dict[bool, float] = field(default_factory=lambda: defaultdict(float))


def _zones(buses: Iterable[str], elements: Sequence[tuple[Part, Element]]) -> dict[str, _Zone]:
    neighbours = defaultdict(list)
    for part, _ in elements:
        if not part.winding_v:
            neighbours[part.buses[0]].append(part.buses[-1])
            neighbours[part.buses[-1]].append(part.buses[0])
    zones: dict[str, _Zone] = {}
    for start in buses:
        zone, waiting = _Zone(), [start]
        while waiting:
            if (bus := waiting.pop()) not in zones:
                zones[bus] = zone
                waiting += neighbours[bus]
    for part, element in elements:
        for bus, volts in zip(part.buses, part.winding_v, strict=False):
            if bus in zones:
                zones[bus].winding_v.add(volts)
        for bus in _grounded_by(element):
            zones[bus].grounded = True
    return zones


def _grounded_by(element: Element) -> list[str]:
    terminals = element.terminals
    if element.kind in ("line", "reactor") and len(terminals) == 2:
        pairs = zip(terminals[0].nodes, terminals[1].nodes, strict=True)
        return [terminals[0].bus] * any((a == GROUND) != (b == GROUND) for a, b in pairs)
    if element.kind in ("line", "reactor", "capacitor"):
        return []
    found, start = [], 0
    for terminal in terminals:
        rows = [start + at for at, node in enumerate(terminal.nodes) if node != GROUND]
        block = element.siemens[np.ix_(rows, rows)]
        if rows and abs(block.sum()) > _GROUNDING * np.abs(block).max():
            found.append(terminal.bus)
        start += len(terminal.nodes)
    return found


def _nearest(candidates: Iterable[float], volts: float) -> float:
    return min(sorted(candidates), key=lambda each: abs(log(each / volts)), default=volts)


def _snapped(volts: float, usual: Iterable[float], within: float) -> float:
    """The voltage that the bus's base stands for, if one is near."""
    near = _nearest(usual, volts)
    return near if abs(near / volts - 1) <= within else volts


class _Terminals:
    """One bus's phases, with their voltages to its neutral."""

    def __init__(
        self, bus: BusFacts, zone: _Zone, wired: set[int], neutrals: Iterable[int]
    ) -> None:
        self.bus, self.zone = bus, zone
        volts = {n: complex(*v) for n, v in zip(bus.nodes, bus.volts, strict=True) if n in wired}
        top_v = max(*map(abs, volts.values()), min(zone.winding_v, default=0) / 2, 0)
        low = {n for n, v in volts.items() if abs(v) <= top_v * _LOW * (2 if n > 3 else 1)}
        self.neutral = next((n for n in neutrals if n in low), GROUND if zone.grounded else None)
        origin = volts[self.neutral] if self.neutral else 0
        self.volts = {node: v - origin for node, v in sorted(volts.items()) if node not in low}
        if self.neutral is None:
            # With no ground, any phase may happen to lie near it.
            self.volts = {
                node: v for node, v in sorted(volts.items()) if node not in low or node < 4
            }
        pairs = combinations(self.volts.values(), 2)
        if self.neutral is not None and any(abs(cmath.phase(a / b)) > _OPPOSITE for a, b in pairs):
            zone.split = True
        self.across = self._across()
        for leg, size_v in self.across.items():
            zone.top_v[leg[1] == self.neutral] = max(zone.top_v[leg[1] == self.neutral], size_v)

    def _across(self) -> dict[Leg, float]:
        across = {
            (a, b): abs(self.volts[a] - self.volts[b]) for a, b in combinations(self.volts, 2)
        }
        if self.neutral is not None:
            across = {(node, self.neutral): abs(v) for node, v in self.volts.items()} | across
        least_v = min(self.zone.winding_v, default=0) * _LOW / 2
        return {leg: volts for leg, volts in across.items() if volts > least_v}

    def outlet(self) -> Outlet:
        base_v = self.bus.base_v or self._base_v()
        if self.zone.split:
            nominal = self._split_phase(base_v)
        else:
            nominal = {leg: self._nominal_v(leg, base_v) for leg in self.across}
        legs = tuple((*leg, volts) for leg, volts in nominal.items())
        return Outlet(self.bus.name, base_v, self.neutral, legs)

    def _nameplate_v(self, leg: Leg) -> float:
        rated = (w * factor for w in self.zone.winding_v for factor in (1 / _ROOT_3, 1, _ROOT_3))
        return _nearest(rated, self.zone.top_v[leg[1] == self.neutral])

    def _half_v(self) -> float:
        halves = (
            volts / (1 if leg[1] == self.neutral else 2) for leg, volts in self.across.items()
        )
        return _nearest((w / n for w in self.zone.winding_v for n in (1, 2)), min(halves))

    def _base_v(self) -> float:
        if not self.across:
            return min(self.zone.winding_v, default=1.0)
        if self.zone.split:
            return self._half_v()
        leg = next(iter(self.across))
        return self._nameplate_v(leg) / (1 if leg[1] == self.neutral else _ROOT_3)

    def _nominal_v(self, leg: Leg, base_v: float) -> float:
        usual_v = base_v * (1 if leg[1] == self.neutral else _ROOT_3)
        return _snapped(self._nameplate_v(leg), [usual_v], 0.1)

    def _split_phase(self, base_v: float) -> dict[Leg, float]:
        """A centre-tapped winding. The high leg of a four-wire delta serves nobody to neutral."""
        if not self.across:
            return {}
        half_v = _snapped(self._half_v(), (base_v, base_v * _ROOT_3 / 2), 0.03)
        return {
            leg: half_v if leg[1] == self.neutral else 2 * half_v
            for leg, volts in self.across.items()
            if leg[1] != self.neutral or volts < 1.4 * half_v
        }


def find_outlets(
    buses: Sequence[BusFacts], elements: Sequence[tuple[Part, Element]], devices: Iterable[Device]
) -> tuple[Outlet, ...]:
    zones = _zones((bus.name for bus in buses), elements)
    wired, carried, returns = (defaultdict[str, set[int]](set) for _ in range(3))
    for _, element in elements:
        for terminal in element.terminals:
            wired[terminal.bus].update(terminal.nodes)
            if element.kind == "line":
                carried[terminal.bus].update(terminal.nodes)
    for device in devices:
        returns[device.bus].update(leg[1] for leg in device.legs)
    found = []
    for bus in buses:
        # A star point that no line carries away is no neutral, unless a customer is on it.
        others = sorted(node for node in carried[bus.name] if node > 3)
        neutrals = [*sorted(returns[bus.name]), *others]
        found.append(_Terminals(bus, zones[bus.name], wired[bus.name], neutrals))
    return tuple(each.outlet() for each in found)
