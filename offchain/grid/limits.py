"""A network's limits, their names, and how far a power flow is past each."""

from collections import defaultdict
from collections.abc import Collection
from functools import cached_property
from math import sqrt

import numpy as np

from offchain.grid.circuit import Circuit
from offchain.grid.equations import Complexes, Equations, Flags, Place, Reals, State
from offchain.grid.gauges import Form, Gauges, matrix
from offchain.grid.limit_list import (
    FLOW_TOLERANCE_KW,
    VOLTAGE_TOLERANCE_PU,
    LimitList,
    Term,
    figure,
)
from offchain.grid.phase_limits import phase_limits
from offchain.grid.unbalanced import UnbalancedCircuit

__all__ = ["FLOW_TOLERANCE_KW", "VOLTAGE_TOLERANCE_PU", "Limits"]


class Limits:
    """Each limit bounds one reading from above: its real part, or its size if `circular`.

    Readings are counted in tolerances, so a limit of any kind is broken at an excess over 1.
    A rating holds at both ends and in both directions, so several limits may share a name.
    No trade moves a limit that is `held`: the voltage at a source or a voltage control.
    """

    def __init__(self, circuit: Equations, places: Collection[Place] = ()) -> None:
        if isinstance(circuit, UnbalancedCircuit):
            found = phase_limits(circuit, places)
        else:
            assert isinstance(circuit, Circuit)
            found = _balanced_limits(circuit)
        limits, terms, width = found.limits, found.terms, circuit.across.shape[1]
        self.names = [limit.name for limit in limits]
        self.bounds: Reals = np.array([limit.bound for limit in limits])
        self.circular: Flags = np.array([limit.circular for limit in limits], bool)
        self._circles = np.flatnonzero(self.circular)
        self.on_voltage: Flags = np.array([limit.on_voltage for limit in limits], bool)
        self.held: Flags = np.array([limit.held for limit in limits], bool)
        self.gauges = Gauges(
            matrix([term.voltage for term in terms], width),
            matrix([term.current for term in terms], width),
            np.array([term.offset for term in terms], complex),
            np.array([term.order for term in terms], np.intp),
            matrix([Form(x.terms, [x.scale] * len(x.terms)) for x in limits], len(terms)),
        )

    def excess(self, readings: Complexes) -> Reals:
        return self.reached(readings) - self.bounds

    def reached(self, readings: Complexes) -> Reals:
        """The part of each reading that is bounded."""
        if not len(self._circles):
            return readings.real
        return np.where(self.circular, np.abs(readings), readings.real)

    def excess_at(self, state: State) -> Reals:
        return self.excess(self.gauges.read(state))

    def voltage_range_pu(self, readings: Complexes) -> tuple[float, float]:
        """The lowest and highest voltage that a customer could get, on any phase."""
        sizes_pu = np.abs(readings.real[self.on_voltage]) * VOLTAGE_TOLERANCE_PU
        return float(sizes_pu.min()), float(sizes_pu.max())

    def directions(self, readings: Complexes) -> Complexes:
        """Factors that turn each reading onto the real axis, which makes a circle its tangent."""
        directions = np.ones(readings.shape, complex)
        if len(circles := self._circles):
            directions[..., circles] = np.exp(-1j * np.angle(readings[..., circles]))
        return directions

    @cached_property
    def ratings(self) -> list[str]:
        """`names` for a reader, to whom a transformer's currents on its sides are one rating.

        As on a nameplate, that is "transformer 0-4: 4.619 A / 230.94 A".
        """
        sides: dict[str, dict[str, None]] = defaultdict(dict)
        for name in self.names:
            if name.startswith("transformer ") and name.endswith(" A"):
                label, _, amperes = name.rpartition(": ")
                sides[label][amperes] = None
        joined = {
            f"{label}: {amperes}": f"{label}: {' / '.join(every)}"
            for label, every in sides.items()
            for amperes in every
        }
        return [joined.get(name, name) for name in self.names]

    def named(self, chosen: Flags) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.names[at] for at in chosen.nonzero()[0].tolist()))


def _balanced_limits(circuit: Circuit) -> LimitList:
    found = LimitList()
    for at, bus in enumerate(circuit.buses):
        found.band(f"bus {bus.name}", bus, Form((at,), (1,)), bus.name in circuit.held)
    ports = circuit.ports
    columns = (each.tolist() for each in (ports.bus, ports.current, ports.series, ports.shunt))
    powers = [
        Term(Form((bus,), (1,)), Form((current, bus), (series, shunt)), 0)
        for bus, current, series, shunt in zip(*columns, strict=True)
    ]
    count = len(circuit.branches)
    for at, branch in enumerate(circuit.branches):
        label = f"{branch.kind} {branch.name}"
        for end, name in enumerate((branch.from_bus, branch.to_bus)):
            power = powers[at + end * count]
            if branch.limit_kw is not None:
                found.both_ways(label, branch.limit_kw, "kW", [power])
            if (kva := branch.limit_kva) is not None:
                found.circle(f"{label}: {figure(kva)} kVA", kva, [power])
            if branch.limit_current_kva is not None:
                kva, kv = branch.limit_current_kva[end], circuit.buses[circuit.index[name]].kv
                rating = f"{figure(kva / sqrt(3) / kv)} A" if kv else f"{figure(kva)} kVA"
                found.circle(f"{label}: {rating}", kva, [power._replace(order=1)])
    for source, power in zip(circuit.sources, powers[2 * count :], strict=True):
        found.source(source, [power])
    return found
