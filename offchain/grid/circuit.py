"""A balanced network as equations, and Newton's method on them.

The unknowns are each bus's voltage, each branch's series current and each source's current,
then the reactive power of each voltage control. With currents among the unknowns no impedance
is ever inverted, so a closed switch is an ordinary branch whose flow is known.
"""

from collections import Counter
from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csc_array, diags_array, eye_array

from offchain.grid.equations import (
    Complexes,
    Equations,
    Flags,
    Indices,
    NoPowerFlow,
    Reals,
    State,
    factorised,
    sparse,
)
from offchain.grid.network import BASE_KVA, Network

__all__ = ["Circuit", "Complexes", "Flags", "Indices", "NoPowerFlow", "Reals", "State"]

# A loop of ideal switches would leave its current undetermined. This reactance shares it out,
# and at 100 MVA it moves a voltage by 1e-8 p.u.
_LEAST_IMPEDANCE_PU = 1e-10
_MISMATCH_PU = 1e-10
_MOST_ITERATIONS = 25
_LOAD_STEPS = 8


@dataclass(frozen=True)
class Ports:
    """Every from end, then every to end, then every source, with power into the network.

    A port's current is `series * phasors[current] + shunt * phasors[bus]`.
    """

    bus: Indices
    current: Indices
    series: Complexes
    shunt: Complexes


class Circuit(Equations):
    """Each bus is one leg."""

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self.branches = sorted(network.branches, key=repr)
        self.sources = sorted(network.sources, key=repr)
        self.ports = self._ports()
        self.load = _per_unit(complex(bus.load_kw, bus.load_kvar) for bus in self.buses)
        self._shunt = _per_unit(complex(bus.shunt_kw, bus.shunt_kvar) for bus in self.buses)
        np.add.at(self._shunt, self.ports.bus, self.ports.shunt)
        self.own_shunt = self._shunt

        fed = {source.bus for source in self.sources}
        controls = sorted((c.bus, c.voltage_pu) for c in network.controls if c.bus not in fed)
        set_points = dict(controls)
        self.held = fed | set(set_points)
        self._controlled = self.locate(set_points)
        self._set_points = np.array(list(set_points.values()))

        self._phasors = len(self.buses) + len(self.branches) + len(self.sources)
        self.size = 2 * self._phasors + len(set_points)
        self.across = eye_array(len(self.buses), self._phasors, format="csr")
        self.nominal_pu = np.ones(len(self.buses))
        self._vary(network.loads, self.locate(load.bus for load in network.loads))
        self._linear = self._linear_part()
        self._driven = np.zeros(self._phasors, complex)
        self._driven[-len(self.sources) :] = [
            source.voltage_pu * np.exp(1j * np.radians(source.angle_deg)) for source in self.sources
        ]
        self._lay_out_jacobian()
        # The unloaded network is a start that already has every tap and phase shift in it.
        self._start: Complexes = factorised(self._linear).solve(self._driven)

    def locate(self, buses: Iterable[str]) -> Indices:
        return np.array([self.index[bus] for bus in buses], np.intp)

    def legs(self, bus: str, phases: str | None) -> list[int]:
        return [self.index[bus]]

    def solve(self, injections_kva: Complexes, capacitors_on: Iterable[str] = ()) -> State:
        banks = self.banks(capacitors_on)
        shunt = self._shunt if banks is None else self._shunt + banks
        power = injections_kva / BASE_KVA - self.load
        with np.errstate(all="ignore"):
            if swept := self._sweep(power, banks):
                return State(swept[0], swept[1], power, shunt)
        try:
            return self._newton(self._unsolved(power.copy(), shunt))
        except NoPowerFlow:
            if not len(self._controlled):
                raise
        # Voltage controls can hold a solution far from the start: take up the load in steps.
        state = self._unsolved(np.zeros_like(power), shunt)
        for _ in range(_LOAD_STEPS):
            state.power[:] += power / _LOAD_STEPS
            self._newton(state)
        return state

    @cached_property
    def unloaded(self) -> tuple[Any, Complexes] | None:
        if len(self._controlled):
            return None
        try:
            factors = factorised(self._linear + self.into @ diags_array(self._shunt) @ self.across)
        except NoPowerFlow:  # A shunt in resonance, which only the load damps.
            return None
        return factors, factors.solve(self._driven)

    def branch_ends(self) -> tuple[Any, Any]:
        ports, ends = self.ports, np.arange(2 * len(self.branches))
        shape = len(ends), self._phasors
        series = sparse(ports.series[ends], ends, ports.current[ends], shape)
        shunt = sparse(ports.shunt[ends], ends, ports.bus[ends], shape)
        return sparse(np.ones(len(ends)), ends, ports.bus[ends], shape), series + shunt

    def port_powers_kva(self, state: State) -> Complexes:
        ports = self.ports
        voltages = state.phasors[ports.bus]
        currents = ports.series * state.phasors[ports.current] + ports.shunt * voltages
        return voltages * currents.conj() * BASE_KVA

    def factorise(self, state: State) -> Any:
        shunt, load = self.leg_slopes(state)
        held = state.voltages[self._controlled]
        reactive = 1j / held.conj()
        moving = (
            *((shunt + load).real, (load - shunt).imag, (shunt + load).imag, (shunt - load).real),
            *(reactive.real, reactive.imag, 2 * held.real, 2 * held.imag),
        )
        # A copy, as threads share a circuit.
        jacobian = copy(self._jacobian)
        jacobian.data = jacobian.data.copy()
        jacobian.data[self._moving] = np.concatenate(moving)
        return factorised(jacobian)

    def _unsolved(self, power: Complexes, shunt: Complexes) -> State:
        phasors = self._start.copy()
        return State(phasors, phasors[: len(power)], power, shunt)

    def _newton(self, state: State) -> State:
        """Move this state to a solution."""
        with np.errstate(all="ignore"):
            tolerance = _MISMATCH_PU * max(1.0, np.abs(state.power).max())
            for _ in range(_MOST_ITERATIONS):
                mismatch = self._mismatch(state)
                worst = np.abs(mismatch).max()
                if not np.isfinite(worst):
                    break
                if worst < tolerance:
                    return state
                step = self.factorise(state).solve(mismatch)
                state.phasors[:] -= step[: 2 * self._phasors].view(complex)
                state.power[self._controlled] -= 1j * step[2 * self._phasors :]
        raise NoPowerFlow

    def _mismatch(self, state: State) -> Reals:
        voltages = state.voltages
        balance = self._linear @ state.phasors - self._driven
        balance[: len(voltages)] += state.shunt * voltages - self.currents(state.power, voltages)
        off_target = np.abs(voltages[self._controlled]) ** 2 - self._set_points**2
        return np.concatenate((balance.view(float), off_target))

    def _ports(self) -> Ports:
        branches, sources = self.branches, self.sources
        taps = np.array([branch.tap for branch in branches])
        ratios = taps * np.exp(1j * np.radians([branch.shift_deg for branch in branches]))
        buses = [b.from_bus for b in branches] + [b.to_bus for b in branches]
        currents = len(self.buses) + np.arange(len(branches) + len(sources))
        shunts = [b.y_from_pu / b.tap**2 for b in branches] + [b.y_to_pu for b in branches]
        return Ports(
            self.locate(buses + [source.bus for source in sources]),
            np.concatenate((currents[: len(branches)], currents)),
            np.concatenate((1 / ratios.conj(), -np.ones(len(branches)), np.ones(len(sources)))),
            np.array(shunts + [0] * len(sources), complex),
        )

    def _linear_part(self) -> Any:
        """Kirchhoff's current law at each bus, and Ohm's law on each branch and source."""
        ports = self.ports
        leaving = ports.series.copy()
        leaving[-len(self.sources) :] = -1
        least = 1j * _LEAST_IMPEDANCE_PU
        given = (complex(branch.r_pu, branch.x_pu) for branch in self.branches)
        impedances = [z if abs(z) >= _LEAST_IMPEDANCE_PU else least for z in given]
        sharing = Counter(source.bus for source in self.sources)
        impedances += [-least if sharing[source.bus] > 1 else 0 for source in self.sources]
        currents = np.arange(len(self.buses), self._phasors)
        values = np.concatenate((leaving, ports.series.conj(), -np.array(impedances)))
        rows = np.concatenate((ports.bus, ports.current, currents))
        columns = np.concatenate((ports.current, ports.bus, currents))
        return csc_array((values, (rows, columns)), (self._phasors,) * 2)

    def _lay_out_jacobian(self) -> None:
        """Fix its pattern and its constant entries, and note where the others go."""
        linear = self._linear.tocoo()
        row, column, value = 2 * linear.row, 2 * linear.col, linear.data
        bus, held = 2 * np.arange(len(self.buses)), 2 * self._controlled
        control = np.arange(2 * self._phasors, self.size)
        rows = (row, row, row + 1, row + 1, bus, bus, bus + 1, bus + 1)
        columns = (column, column + 1, column, column + 1, bus, bus + 1, bus, bus + 1)
        all_rows = np.concatenate((*rows, held, held + 1, control, control))
        all_columns = np.concatenate((*columns, control, control, held, held + 1))
        constant = np.concatenate((value.real, -value.imag, value.imag, value.real))
        values = np.concatenate((constant, np.ones(len(all_rows) - len(constant))))
        kept = np.flatnonzero(values)
        order = kept[np.lexsort((all_rows[kept], all_columns[kept]))]
        starts = np.searchsorted(all_columns[order], np.arange(self.size + 1))
        pattern = all_rows[order].astype(np.intc), starts.astype(np.intc)
        self._jacobian = csc_array((values[order], *pattern), (self.size,) * 2)
        self._moving = np.argsort(order)[np.count_nonzero(constant) :]


def _per_unit(powers_kva: Iterable[complex]) -> Complexes:
    return np.array([power_kva / BASE_KVA for power_kva in powers_kva], complex)
