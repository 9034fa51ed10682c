"""Readings of a power flow in one form for every limit, and how they move with the injections."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import vstack

from offchain.grid.equations import Complexes, Equations, Indices, State, compact, sparse
from offchain.grid.network import BASE_KVA


class Form(NamedTuple):
    """A weighted sum of phasors."""

    phasors: Sequence[int]
    weights: Sequence[complex]


def matrix(forms: Sequence[Form], width: int) -> Any:
    rows = np.repeat(np.arange(len(forms)), [len(form.phasors) for form in forms])
    weights = np.array([weight for form in forms for weight in form.weights], complex)
    return sparse(weights, rows, [at for form in forms for at in form.phasors], (len(forms), width))


class Gauges:
    """Each reading is a weighted sum, by `sums`, of terms `V * conj(I) / |V| ** order`.

    V is a row of `voltages @ phasors`, and I of `currents @ phasors + offsets`. Order 0 gives a
    power, order 1 a current or, with I = V, the size of a voltage, and order 2 a ratio.
    """

    def __init__(
        self, voltages: Any, currents: Any, offsets: Complexes, orders: Indices, sums: Any
    ) -> None:
        self.forms = vstack((voltages, currents), "csr")
        self.offsets = offsets
        self.orders = orders
        self.sums = sums
        self.summing = compact(sums)
        self._once, self._twice = orders > 0, np.flatnonzero(orders == 2)

    def read(self, state: State) -> Complexes:
        voltage, current, scale = self.parts(self.forms @ state.phasors)
        return np.asarray(self.summing @ (voltage * current.conj() * scale))

    def parts(self, values: Complexes) -> tuple[Complexes, Complexes, Any]:
        """V, I and the factor of each term, from `forms @ phasors`, along the last axis."""
        count = len(self.orders)
        voltage = values[..., :count]
        scale = 1 / np.where(self._once, np.abs(voltage), 1)
        if len(self._twice):
            scale[..., self._twice] **= 2
        return voltage, values[..., count:] + self.offsets, scale

    @cached_property
    def transposed(self) -> tuple[Any, Any]:
        return compact(self.sums.T.tocsr()), self.forms.T.tocsr()


class Sensitivity:
    """Gauges linearised at one power flow. Each question costs one pair of triangular solves."""

    def __init__(self, circuit: Equations, state: State, gauges: Gauges) -> None:
        self._circuit, self._gauges = circuit, gauges
        self._across, self._into = circuit.leg_maps
        self._per_kva = 1 / (state.voltages * BASE_KVA)
        self._reals = 2 * len(state.phasors)
        self._state = state
        voltage, current, scale = gauges.parts(gauges.forms @ state.phasors)
        self._terms = voltage * current.conj() * scale
        self._by_voltage, self._by_current = current.conj() * scale, voltage * scale
        self._shrink = gauges.orders / np.where(gauges.orders > 0, voltage, 1)
        self.readings: Complexes = gauges.summing @ self._terms

    def predict(self, change_kva: Complexes) -> Complexes:
        """Every reading after this change in each leg's injection."""
        voltage, current = self._moved((change_kva * self._per_kva).conj()).reshape(2, -1)
        terms = self._by_voltage * voltage + self._by_current * current.conj()
        terms -= self._terms * (self._shrink * voltage).real
        return np.asarray(self.readings + self._gauges.summing @ terms)

    def gradient(self, gauges: Indices, factors: Complexes) -> Complexes:
        """The slope of the real part of `sum(factors * readings[gauges])` at each leg.

        Its real part is per kW injected there, and its imaginary part per kvar.
        """
        chosen = np.zeros(len(self.readings), complex)
        np.add.at(chosen, gauges, factors)
        return self._slopes(chosen)

    def gradients(self, gauges: Indices, factors: Complexes) -> Complexes:
        """A row for each of these gauges on its own."""
        chosen = np.zeros((len(gauges), len(self.readings)), complex)
        chosen[np.arange(len(gauges)), gauges] = factors
        return self._slopes(chosen)

    @cached_property
    def _factors(self) -> Any:
        return self._circuit.factorise(self._state)

    def _moved(self, currents: Complexes) -> Complexes:
        """The change in the gauges' forms from these currents into the legs."""
        balance = np.zeros(self._circuit.size)
        balance[: self._reals] = (self._into @ currents).view(float)
        phasors = self._factors.solve(balance)[: self._reals].view(complex)
        return np.asarray(self._gauges.forms @ phasors)

    def _by_form(self, weights: Complexes, terms: Indices) -> tuple[Complexes, Complexes]:
        """The slopes of the real part of these weighted terms, in their V and in their I."""
        shrunk = (weights * self._terms[terms]).real * self._shrink[terms]
        return weights * self._by_voltage[terms] - shrunk, (
            weights * self._by_current[terms]
        ).conj()

    def _slopes(self, factors: Complexes) -> Complexes:
        sums, forms = self._gauges.transposed
        weights, count = (sums @ factors.T).T, len(self._terms)
        terms = np.flatnonzero(np.atleast_2d(weights).any(axis=0))
        by_form = np.zeros((*factors.shape[:-1], 2 * count), complex)
        by_form[..., terms], by_form[..., count + terms] = self._by_form(weights[..., terms], terms)
        seed = np.zeros((*factors.shape[:-1], self._circuit.size))
        seed[..., : self._reals].view(complex)[:] = (forms @ by_form.T).T.conj()
        adjoint = self._factors.solve(seed.T, "T").T[..., : self._reals].view(complex)
        return np.asarray(((self._across @ adjoint.T).T * self._per_kva).conj())
