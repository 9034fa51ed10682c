"""An unbalanced circuit seen from the few legs that are in use.

A feeder of thousands of nodes has tens of customers, and is linear between them. With a dense
matrix of the impedances between their legs, neither a power flow nor a slope needs a factorisation.
"""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from offchain.grid.equations import Complexes, Equations, Indices, Reals, State, fixed_point
from offchain.grid.gauges import Gauges, Sensitivity
from offchain.grid.network import BASE_KVA

_MOST_LEGS = 250
_MOST_ENTRIES = 4_000_000


def pays(legs: int, gauges: Gauges) -> bool:
    return legs <= _MOST_LEGS and legs * gauges.forms.shape[0] <= _MOST_ENTRIES


class Reduction:
    """`impedance` and `forms` are what a current into each leg adds to the legs and the gauges."""

    def __init__(self, circuit: Equations, gauges: Gauges, legs: Indices) -> None:
        assert circuit.unloaded is not None
        self.circuit, self.gauges, self.legs = circuit, gauges, legs
        self._factors, self._phasors = circuit.unloaded
        across = circuit.across[legs]
        self._into = across.T.tocsr()
        per_current = self._factors.solve(self._into.toarray().astype(complex))
        self.impedance: Complexes = across @ per_current
        self.forms: Complexes = gauges.forms @ per_current
        self._start: Complexes = circuit.across @ self._phasors
        self._varying = circuit.varying and circuit.varying.among(legs)

    def covers(self, by_leg: Complexes) -> bool:
        return bool(np.count_nonzero(by_leg) == np.count_nonzero(by_leg[self.legs]))

    def moved(self, currents: Complexes) -> Complexes:
        return np.asarray(self._factors.solve(self._into @ currents))

    def solve(self, injections_kva: Complexes, capacitors_on: Iterable[str] = ()) -> State:
        circuit, legs, switched = self.circuit, self.legs, tuple(capacitors_on)
        power, banks = injections_kva / BASE_KVA - circuit.load, circuit.banks(switched)
        shunt = np.zeros_like(power) if banks is None else banks
        with np.errstate(all="ignore"):
            start, respond = self._start[legs], self.impedance.dot
            currents = fixed_point(start, respond, power[legs], shunt[legs], self._varying)
        if currents is None or not self.covers(power):
            return circuit.solve(injections_kva, switched)
        change = self.moved(currents)
        return State(self._phasors + change, self._start + circuit.across @ change, power, shunt)

    def linearise(self, state: State) -> Sensitivity:
        if self.covers(state.power):
            return _ReducedSensitivity(self, state)
        return Sensitivity(self.circuit, state, self.gauges)


class _ReducedSensitivity(Sensitivity):
    """A slope at a leg that is not in use is NaN."""

    def __init__(self, reduction: Reduction, state: State) -> None:
        super().__init__(reduction.circuit, state, reduction.gauges)
        self._reduction = reduction

    def gradient(self, gauges: Indices, factors: Complexes) -> Complexes:
        return self._by_leg(self._by_term(gauges, factors)[0].sum(axis=0))

    def gradients(self, gauges: Indices, factors: Complexes) -> Complexes:
        rows, firsts = self._by_term(gauges, factors)
        return self._by_leg(np.add.reduceat(rows, firsts) if len(rows) else rows)

    @cached_property
    def _feedback(self) -> Reals:
        """From currents injected to the currents that flow, once the loads have answered."""
        legs, impedance = self._reduction.legs, self._reduction.impedance
        direct, mirrored = (each[legs, None] for each in self._circuit.leg_slopes(self._state))
        direct, mirrored = direct * impedance, mirrored * impedance.conj()
        matrix = np.eye(2 * len(legs))
        for column, slopes in enumerate((direct + mirrored, 1j * (direct - mirrored))):
            matrix[0::2, column::2] += slopes.real
            matrix[1::2, column::2] += slopes.imag
        return np.asarray(np.linalg.inv(matrix), float)

    def _moved(self, currents: Complexes) -> Complexes:
        if not self._reduction.covers(currents):
            return super()._moved(currents)
        flowing = self._feedback @ currents[self._reduction.legs].view(float)
        return self._reduction.moved(flowing.view(complex))

    def _by_term(self, gauges: Indices, factors: Complexes) -> tuple[Complexes, Indices]:
        """Each term's slopes in the currents that flow, and where each gauge's terms begin."""
        sums, forms = self._gauges.sums, self._reduction.forms
        counts = sums.indptr[gauges + 1] - sums.indptr[gauges]
        firsts = np.cumsum(counts) - counts
        entries = np.arange(counts.sum()) + np.repeat(sums.indptr[gauges] - firsts, counts)
        terms = sums.indices[entries]
        voltage, current = self._by_form(sums.data[entries] * np.repeat(factors, counts), terms)
        rows = voltage[:, None] * forms[terms] + current[:, None] * forms[len(self._terms) + terms]
        return rows, firsts

    def _by_leg(self, by_flow: Complexes) -> Complexes:
        legs = self._reduction.legs
        adjoint = (np.ascontiguousarray(by_flow.conj()).view(float) @ self._feedback).view(complex)
        slopes = np.full((*by_flow.shape[:-1], len(self._per_kva)), np.nan, complex)
        slopes[..., legs] = (adjoint * self._per_kva[legs]).conj()
        return slopes
