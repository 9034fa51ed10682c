"""Readings of a power flow in one form for every limit, and how they move with the injections."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import vstack

from offchain.grid.equations import Complexes, Equations, Indices, State, sparse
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
        self._once, self._twice = orders > 0, np.flatnonzero(orders == 2)

    def read(self, state: State) -> Complexes:
        voltage, current, scale = self.parts(self.forms @ state.phasors)
        return np.asarray(self.sums @ (voltage * current.conj() * scale))

    def parts(self, values: Complexes) -> tuple[Complexes, Complexes, Any]:
        """V, I and the factor of each term, from `forms @ phasors`, along the last axis."""
        count = len(self.orders)
        voltage = values[..., :count]
        scale = 1 / np.where(self._once, np.abs(voltage), 1)
        scale[..., self._twice] **= 2
        return voltage, values[..., count:] + self.offsets, scale

    @cached_property
    def transposed(self) -> tuple[Any, Any]:
        return self.sums.T.tocsr(), self.forms.T.tocsr()


class Sensitivity:
    """Gauges linearised at one power flow. Each question costs one pair of triangular solves."""

    def __init__(self, circuit: Equations, state: State, gauges: Gauges) -> None:
        self._circuit, self._gauges = circuit, gauges
        self._per_kva = 1 / (state.voltages * BASE_KVA)
        self._reals = 2 * len(state.phasors)
        self._state = state
        voltage, current, scale = gauges.parts(gauges.forms @ state.phasors)
        self._terms = voltage * current.conj() * scale
        self._by_voltage, self._by_current = current.conj() * scale, voltage * scale
        self._shrink = gauges.orders / np.where(gauges.orders > 0, voltage, 1)
        self.readings: Complexes = gauges.sums @ self._terms

    def predict(self, change_kva: Complexes) -> Complexes:
        """Every reading after this change in each leg's injection."""
        moved = self._moved((change_kva * self._per_kva).conj())
        voltage, current = (self._gauges.forms @ moved).reshape(2, -1)
        terms = self._by_voltage * voltage + self._by_current * current.conj()
        terms -= self._terms * (self._shrink * voltage).real
        return np.asarray(self.readings + self._gauges.sums @ terms)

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
        """The change in the phasors from these currents into the legs."""
        balance = np.zeros(self._circuit.size)
        balance[: self._reals] = (self._circuit.into @ currents).view(float)
        return np.asarray(self._factors.solve(balance)[: self._reals].view(complex))

    def _by_form(self, weights: Complexes, terms: Indices | slice) -> tuple[Complexes, Complexes]:
        """The slopes of the real part of these weighted terms, in their V and in their I."""
        shrunk = (weights * self._terms[terms]).real * self._shrink[terms]
        return weights * self._by_voltage[terms] - shrunk, (
            weights * self._by_current[terms]
        ).conj()

    def _slopes(self, factors: Complexes) -> Complexes:
        sums, forms = self._gauges.transposed
        by_form = np.concatenate(self._by_form((sums @ factors.T).T, slice(None)), axis=-1)
        seed = np.zeros((*factors.shape[:-1], self._circuit.size))
        slopes = (forms @ by_form.T).T
        seed[..., : self._reals : 2], seed[..., 1 : self._reals : 2] = slopes.real, -slopes.imag
        solved = self._factors.solve(seed.T, "T")
        adjoint = solved[: self._reals : 2] + 1j * solved[1 : self._reals : 2]
        return np.asarray(((self._circuit.across @ adjoint).T * self._per_kva).conj())
