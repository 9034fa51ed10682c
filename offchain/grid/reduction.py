"""A circuit seen from the few legs that are in use, or from all if it is small.

A feeder of thousands of nodes has tens of customers, and is linear between them. With a dense
matrix of the impedances between their legs, neither a power flow nor a slope needs a factorisation.
"""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from offchain.grid.equations import (
    Complexes,
    Equations,
    Indices,
    NoPowerFlow,
    Reals,
    State,
    fixed_point,
)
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
        self.is_whole = len(legs) == len(circuit.load)
        self._start: Complexes = circuit.across @ self._phasors
        self._varying = circuit.varying and circuit.varying.among(legs)

    def covers(self, by_leg: Complexes) -> bool:
        return self.is_whole or np.count_nonzero(by_leg) == np.count_nonzero(by_leg[self.legs])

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
        if len(gauges) != 1:
            return self._by_leg(self._by_term(gauges, factors)[0].sum(axis=0))
        sums, forms = self._gauges.sums, self._reduction.forms
        entries = slice(sums.indptr[gauges[0]], sums.indptr[gauges[0] + 1])
        terms = sums.indices[entries]
        voltage, current = self._by_form(sums.data[entries] * factors[0], terms)
        return self._by_leg(voltage @ forms[terms] + current @ forms[len(self._terms) + terms])

    def gradients(self, gauges: Indices, factors: Complexes) -> Complexes:
        rows, firsts = self._by_term(gauges, factors)
        return self._by_leg(np.add.reduceat(rows, firsts) if len(rows) else rows)

    @cached_property
    def _feedback(self) -> tuple[Reals, Indices]:
        """Factors that turn currents injected into those that flow, once loads have answered."""
        legs, impedance = self._reduction.legs, self._reduction.impedance
        shunt, load = self._circuit.leg_slopes(self._state)
        direct = (shunt - self._circuit.own_shunt)[legs] * impedance.T
        mirrored = load[legs] * impedance.T.conj()
        columns = np.empty((len(legs), 2, len(legs)), complex)
        columns[:, 0], columns[:, 1] = direct + mirrored, 1j * (direct - mirrored)
        matrix = columns.view(float).reshape(2 * len(legs), -1)
        matrix.flat[:: len(matrix) + 1] += 1
        factors, pivots, is_singular = dgetrf(matrix.T, overwrite_a=True)
        if is_singular:
            raise NoPowerFlow
        return factors, pivots

    def _moved(self, currents: Complexes) -> Complexes:
        reduction = self._reduction
        if not reduction.covers(currents):
            return super()._moved(currents)
        flowing = dgetrs(*self._feedback, currents[reduction.legs].view(float))[0].view(complex)
        if reduction.is_whole:
            return np.asarray(reduction.forms @ flowing)
        return np.asarray(self._gauges.forms @ reduction.moved(flowing))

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
        seeds = np.ascontiguousarray(by_flow.conj()).view(float)
        adjoint = (dgetrs(*self._feedback, seeds.T, 1)[0].T if seeds.size else seeds).view(complex)
        if self._reduction.is_whole:
            return np.asarray(adjoint * self._per_kva).conj()
        slopes = np.full((*by_flow.shape[:-1], len(self._per_kva)), np.nan, complex)
        slopes[..., legs] = (adjoint * self._per_kva[legs]).conj()
        return slopes
