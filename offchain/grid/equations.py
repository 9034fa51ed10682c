"""What the balanced and the unbalanced circuit have in common.

Both are a linear network of phasors with legs. A leg is a pair of terminals at which power is
drawn or injected: a whole bus if balanced, and otherwise two of its nodes. A fixed point on one
factorisation solves the power flow, and Newton's method takes over where that does not settle.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csc_array, csr_array, diags_array
from scipy.sparse.linalg import splu

from offchain.errors import PeerwattError
from offchain.grid.network import BASE_KVA, Load, Network

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]
Response = Callable[[Complexes], Complexes]

_STEP_PU = 1e-11
_FEWEST_SWEEPS, _MOST_SWEEPS = 3, 60
# Up to this many legs, a dense matrix is quicker than triangular solves.
MOST_DENSE_LEGS = 64
# From this size, OpenBLAS shares a product among threads, which costs more than it saves.
_MOST_DENSE_ENTRIES = MOST_DENSE_LEGS**2

# A bus and a trader's phases at it, where `None` is all of the bus.
Place = tuple[str, str | None]


class NoPowerFlow(PeerwattError):
    """The network cannot carry these injections at any voltage."""

    def __init__(self) -> None:
        super().__init__("the AC power flow has no solution: the network cannot carry this load")


@dataclass(frozen=True)
class State:
    """A solution in p.u., with each leg's voltage, admittance and injection at rated voltage."""

    phasors: Complexes
    voltages: Complexes
    power: Complexes
    shunt: Complexes


class VaryingLoads:
    """Loads that depend on the voltage. Arrays by leg may have a first axis of windows."""

    def __init__(self, loads: Sequence[Load], legs: Indices, count: int) -> None:
        self.legs = legs
        self._loads = loads
        figures = [(x.kw, x.kvar, x.p_exponent, x.q_exponent, x.rated_pu) for x in loads]
        kw, kvar, self._p, self._q, self._rated = np.array(figures, float).reshape(-1, 5).T
        self._active, self._reactive = kw / BASE_KVA, 1j * kvar / BASE_KVA
        self._by_leg = sparse(np.ones(len(legs)), legs, np.arange(len(legs)), (count, len(legs)))

    def among(self, legs: Indices) -> "VaryingLoads":
        """The same, for arrays that hold only these legs, in order."""
        return VaryingLoads(self._loads, np.searchsorted(legs, self.legs), len(legs))

    def extra(self, voltages: Complexes) -> Complexes:
        """What each leg draws beyond its load at rated voltage."""
        ratio = np.abs(voltages[..., self.legs]) / self._rated
        drawn = self._active * (ratio**self._p - 1) + self._reactive * (ratio**self._q - 1)
        return np.asarray(self._by_leg @ drawn.T).T

    def growth(self, voltages: Complexes) -> Complexes:
        """The slope of `extra` in the logarithm of the voltage."""
        ratio = np.abs(voltages[self.legs]) / self._rated
        slope = self._active * self._p * ratio**self._p + self._reactive * self._q * ratio**self._q
        return np.asarray(self._by_leg @ slope)


class Equations(ABC):
    """Built once for many power flows. Its parts are sorted, so row order changes no digit.

    `across @ phasors` gives the voltage of each leg, `load` is its fixed load, and `size` counts
    the real unknowns, which begin with the phasors.
    """

    across: Any
    load: Complexes
    nominal_pu: Reals
    own_shunt: Complexes | float = 0.0  # the part of a state's that `unloaded` already has
    size: int

    def __init__(self, network: Network) -> None:
        self.network = network
        self.buses = sorted(network.buses, key=lambda bus: bus.name)
        self.capacitors = sorted(network.capacitors, key=lambda bank: bank.name)
        self.index = {bus.name: at for at, bus in enumerate(self.buses)}
        self.varying: VaryingLoads | None = None

    @abstractmethod
    def legs(self, bus: str, phases: str | None) -> list[int]:
        """The legs that share the power of a customer on these phases."""

    @abstractmethod
    def solve(self, injections_kva: Complexes, capacitors_on: Iterable[str] = ()) -> State:
        """Always from the same start, so that one input has one answer."""

    @abstractmethod
    def factorise(self, state: State) -> Any:
        """SuperLU's factors of the Jacobian, with real and imaginary parts interleaved."""

    @property
    @abstractmethod
    def unloaded(self) -> tuple[Any, Complexes] | None:
        """The factors and the phasors of the linear network, unless a control makes it not so."""

    @abstractmethod
    def branch_ends(self) -> tuple[Any, Any]:
        """Matrices from the phasors to the voltage and current at each end of every branch."""

    def shares(self, places: Sequence[Place]) -> Any:
        """A matrix from the power at each place to that on each leg."""
        legs = [self.legs(*place) for place in places]
        counts = np.array([len(each) for each in legs], np.intp)
        columns = np.repeat(np.arange(len(legs)), counts)
        rows = [leg for each in legs for leg in each]
        return sparse(1 / counts[columns], rows, columns, (len(self.load), len(legs)))

    def spread(self, by_bus: Mapping[str, complex]) -> Complexes:
        shares = self.shares([(bus, None) for bus in by_bus])
        return np.asarray(shares @ np.array(list(by_bus.values()), complex))

    @cached_property
    def into(self) -> Any:
        """A matrix from a current injected on each leg to the balance of each phasor."""
        return self.across.T.tocsr()

    @cached_property
    def leg_maps(self) -> tuple[Any, Any]:
        """`across` and `into`, for products with vectors."""
        return compact(self.across), compact(self.into)

    @cached_property
    def bank_kvar(self) -> Any:
        """A matrix of what each bank supplies on each leg at 1 p.u."""
        shares = self.shares([(bank.bus, None) for bank in self.capacitors])
        kvar = np.array([bank.kvar for bank in self.capacitors], float)
        return (diags_array(self.nominal_pu**-2) @ shares).multiply(kvar).tocsr()

    def currents(self, power: Complexes, voltages: Complexes) -> Complexes:
        """What the loads and traders inject on each leg."""
        net = power - self.varying.extra(voltages) if self.varying else power
        return (net / voltages).conj()

    def in_use(self, shares: Any) -> Indices:
        """The legs with a fixed load, or with an entry in this matrix of shares."""
        used = (np.diff(shares.indptr) > 0) | (self.load != 0)
        if self.varying:
            used[self.varying.legs] = True
        return np.flatnonzero(used)

    def _sweep(self, power: Complexes, banks: Complexes | None) -> tuple[Complexes, ...] | None:
        """The phasors and the legs' voltages by the fixed point, unless it does not settle."""
        if self.unloaded is None:
            return None
        (factors, phasors), (start, respond) = self.unloaded, self._response
        currents = fixed_point(start, respond, power, banks, self.varying)
        if currents is None:
            return None
        across, into = self.leg_maps
        change = factors.solve(into @ currents)
        return phasors + change, start + across @ change

    @cached_property
    def _response(self) -> tuple[Complexes, Response]:
        """The legs' voltages with no load, and what currents add to them."""
        assert self.unloaded is not None
        factors, phasors = self.unloaded
        if len(self.load) > MOST_DENSE_LEGS:
            return self.across @ phasors, lambda x: self.across @ factors.solve(self.into @ x)
        impedance = self.across @ factors.solve(self.into.toarray().astype(complex))
        return self.across @ phasors, impedance.dot

    def _vary(self, loads: Sequence[Load], legs: Indices) -> None:
        kept = [at for at, load in enumerate(loads) if load.p_exponent or load.q_exponent]
        kept.sort(key=lambda at: repr(loads[at]))
        if kept:
            self.varying = VaryingLoads([loads[at] for at in kept], legs[kept], len(self.load))

    def banks(self, capacitors_on: Iterable[str]) -> Complexes | None:
        """The admittance that these banks add to each leg."""
        if not (switched := set(capacitors_on)):
            return None
        on = np.array([bank.name in switched for bank in self.capacitors], float)
        return np.asarray(1j * (self.bank_kvar @ on) / BASE_KVA)

    def leg_slopes(self, state: State) -> tuple[Complexes, Complexes]:
        """The slopes of the current that each leg draws, in its voltage and in the conjugate."""
        voltages = state.voltages
        if self.varying is None:
            return state.shunt, (state.power / voltages**2).conj()
        half = self.varying.growth(voltages) / 2
        power = state.power - self.varying.extra(voltages) + half
        return state.shunt + half.conj() / np.abs(voltages) ** 2, (power / voltages**2).conj()


def fixed_point(
    start: Complexes,
    respond: Response,
    power: Complexes,
    banks: Complexes | None,
    varying: VaryingLoads | None,
) -> Complexes | None:
    """The currents into some legs at which their voltages, `start` with no load, stand still."""
    voltages, last_step = start, np.inf
    for sweep in range(_MOST_SWEEPS):
        currents = ((power - varying.extra(voltages) if varying else power) / voltages).conj()
        if banks is not None:
            currents -= banks * voltages
        before, voltages = voltages, start + respond(currents)
        if sweep < _FEWEST_SWEEPS:
            continue
        step = np.abs(voltages - before).max(initial=0)
        if step < _STEP_PU:
            return currents
        if sweep > 3 and not step < last_step:
            break
        last_step = step
    return None


def sparse(values: ArrayLike, rows: ArrayLike, columns: ArrayLike, shape: tuple[int, int]) -> Any:
    """Entries at one position are summed."""
    positions = np.asarray(rows, np.intc), np.asarray(columns, np.intc)
    return csr_array((np.asarray(values), positions), shape)


def compact(matrix: Any) -> Any:
    """The form that multiplies complex vectors quickest: a small sparse product is all overhead."""
    height, width = matrix.shape
    return (matrix.toarray() if height * width < _MOST_DENSE_ENTRIES else matrix).astype(complex)


def factorised(matrix: Any, **options: object) -> Any:
    try:
        # A feeder's factors are too sparse for supernodes to pay.
        square = matrix if matrix.format == "csc" else csc_array(matrix)
        return splu(square, relax=1, panel_size=1, **options)
    except RuntimeError as error:
        raise NoPowerFlow from error
