"""The power flows of many windows at once, and the limits that each breaks.

The network is linear apart from its loads, so one factorisation serves every window: a fixed point
moves the currents on the legs in use until their voltages stand still. A window that it does not
settle goes to the ordinary power flow.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offchain.grid.equations import Complexes, Flags, Indices, NoPowerFlow, Place, Reals
from offchain.grid.model import GridModel, model_of
from offchain.grid.network import BASE_KVA, Network

_STEP_PU = 1e-9
_MOST_SWEEPS = 50
# Beyond this many legs in use, triangular solves beat a dense matrix.
_MOST_DENSE_LEGS = 400
_VALUES_AT_ONCE = 250_000


@dataclass(frozen=True)
class Screening:
    """Arrays by window. One with no power flow is `unsolved` and `violated`, and has NaN figures.

    The voltages are the extremes of those that have a band. `loading` is the highest share in use
    of any rating, and 0 where there is none. `broken` has a bit for each of `names`.
    """

    names: tuple[str, ...]
    broken: NDArray[np.uint8]
    unsolved: Flags
    lowest_pu: Reals
    highest_pu: Reals
    loading: Reals

    @property
    def violated(self) -> Flags:
        return np.asarray(self.unsolved | self.broken.any(axis=1))

    @property
    def counts(self) -> dict[str, int]:
        """How many windows break each limit that any breaks, the commonest first."""
        by_bit = [(self.broken >> (7 - bit) & 1).sum(axis=0) for bit in range(8)]
        totals = np.array(by_bit, np.int64).T.ravel()
        order = np.argsort(-totals, kind="stable")[: np.count_nonzero(totals)]
        return {self.names[at]: int(totals[at]) for at in order}


def screen(network: Network, places: Sequence[Place], injections_kva: NDArray[Any]) -> Screening:
    """Judge a row of injections for each window, with capacitor banks off, as `assess` would."""
    model = model_of(network, places)
    judge = _Judge(model)
    flows = _Flows(model, places, judge)
    count = len(injections_kva)
    broken = np.zeros((count, (len(judge.names) + 7) // 8), np.uint8)
    figures = np.zeros((3, count))
    unsolved = np.zeros(count, bool)
    size = max(32, _VALUES_AT_ONCE // max(len(judge.offsets), 1))
    with np.errstate(all="ignore"):
        for start in range(0, count, size):
            batch = slice(start, start + size)
            values, unsolved[batch] = flows.solve(injections_kva[batch])
            broken[batch], figures[:, batch] = judge.judge(values)
    figures[:, unsolved] = np.nan
    broken[unsolved] = 0
    return Screening(judge.names, broken, unsolved, figures[0], figures[1], figures[2])


class _Judge:
    """Limits on many windows. Most bound the size of one linear form, which is all they need."""

    def __init__(self, model: GridModel) -> None:
        self._limits = limits = model.limits
        gauges, sums = limits.gauges, limits.gauges.sums
        count = len(gauges.orders)
        self.names = tuple(dict.fromkeys(limits.ratings))
        numbers = {name: at for at, name in enumerate(self.names)}
        self._name = np.array([numbers[name] for name in limits.ratings], np.intp)
        term = sums.indices[sums.indptr[:-1]]
        self._sized = np.flatnonzero(gauges.orders[term] == 1)
        self._others = np.flatnonzero(gauges.orders[term] != 1)
        sizes, rest = np.flatnonzero(gauges.orders == 1), np.flatnonzero(gauges.orders != 1)
        self._size = np.searchsorted(sizes, term[self._sized])
        self._gain = sums.data[sums.indptr[self._sized]].real
        self._sums, self._is_ratio = sums[self._others][:, rest], gauges.orders[rest] == 2
        self._parts = len(sizes), len(sizes) + len(rest)
        self.forms = gauges.forms[np.concatenate((count + sizes, rest, count + rest))]
        offsets = gauges.offsets
        self.offsets = np.concatenate((offsets[sizes], np.zeros(len(rest)), offsets[rest]))
        rated = ~limits.on_voltage & (gauges.orders[term] < 2) & (limits.bounds > 0)
        self._per_rating = np.where(rated, 1 / np.where(rated, limits.bounds, 1), 0)
        self._share = np.zeros(len(sizes))
        np.maximum.at(self._share, self._size, self._gain * self._per_rating[self._sized])
        # The voltages come first among the sizes.
        self._voltages = int(self._size[limits.on_voltage[self._sized]].max(initial=-1)) + 1

    def judge(self, values: Complexes) -> tuple[NDArray[np.uint8], Reals]:
        """From `forms @ phasors + offsets` in each row."""
        limits = self._limits
        sized, voltage, current = np.split(values, self._parts, axis=1)
        sizes = np.abs(sized)
        broken = np.zeros((len(values), len(self.names)), bool)
        extreme = np.where(self._gain > 0, *(f(sizes, 0)[self._size] for f in (np.max, np.min)))
        risky = np.flatnonzero(~(extreme * self._gain - limits.bounds[self._sized] <= 1))
        self._mark(broken, self._sized[risky], sizes[:, self._size[risky]] * self._gain[risky])
        terms = voltage * current.conj()
        terms[:, self._is_ratio] /= np.abs(voltage[:, self._is_ratio]) ** 2
        readings = (self._sums @ terms.T).T
        reached = np.where(limits.circular[self._others], np.abs(readings), readings.real)
        self._mark(broken, self._others, reached)
        volts, currents = np.split(sizes, [self._voltages], axis=1)
        loading = np.maximum(
            (currents * self._share[self._voltages :]).max(axis=1, initial=0),
            (reached * self._per_rating[self._others]).max(axis=1, initial=0),
        )
        extremes = volts.min(axis=1, initial=np.inf), volts.max(axis=1, initial=0)
        return np.packbits(broken, axis=1), np.array([*extremes, loading])

    def _mark(self, broken: Flags, chosen: Indices, reached: Reals) -> None:
        windows, at = np.nonzero(reached - self._limits.bounds[chosen] > 1)
        broken[windows, self._name[chosen[at]]] = True


class _Flows:
    """The values that a judge needs, from each window's injections."""

    def __init__(self, model: GridModel, places: Sequence[Place], judge: _Judge) -> None:
        self._model, self._judge = model, judge
        circuit = model.circuit
        self._sites = model.sites(places)
        legs = circuit.in_use(self._sites.shares)
        self._shares, self._load = self._sites.shares[legs] / BASE_KVA, circuit.load[legs]
        self._varying = circuit.varying and circuit.varying.among(legs)
        self._is_linear = circuit.unloaded is not None
        if circuit.unloaded is not None:
            factors, phasors = circuit.unloaded
            across = circuit.across[legs]
            self._start, self._idle = across @ phasors, judge.forms @ phasors + judge.offsets
            self._voltages = _response(factors, across, across)
            self._values = _response(factors, across, judge.forms)

    def solve(self, injections_kva: NDArray[Any]) -> tuple[Complexes, Flags]:
        values = np.ones((len(injections_kva), len(self._judge.offsets)), complex)
        left = np.ones(len(injections_kva), bool)
        if self._is_linear:
            currents, left = self._sweep((self._shares @ injections_kva.T).T - self._load)
            values = self._values(currents)
            values += self._idle
        for window in np.flatnonzero(left):
            try:
                state = self._model.solve(self._sites.spread(injections_kva[window]))
            except NoPowerFlow:
                values[window] = self._idle if self._is_linear else 1
            else:
                values[window] = self._judge.forms @ state.phasors + self._judge.offsets
                left[window] = False
        return values, left

    def _sweep(self, power: Complexes) -> tuple[Complexes, Flags]:
        """The currents on the legs in use, and the windows that have not settled."""
        power = np.ascontiguousarray(power)
        voltages = np.tile(self._start, (len(power), 1))
        currents = np.zeros_like(voltages)
        moving = np.arange(len(power))
        for _ in range(_MOST_SWEEPS):
            net = power - self._varying.extra(voltages) if self._varying else power
            currents[moving] = trial = (net / voltages).conj()
            before, voltages = voltages, self._voltages(trial) + self._start
            steps = np.abs(np.ascontiguousarray(voltages - before).view(float)).max(1, initial=0)
            if not (still := ~(steps < _STEP_PU)).all():
                moving, power, voltages = moving[still], power[still], voltages[still]
            if not len(moving):
                break
        return currents, np.isin(np.arange(len(currents)), moving)


def _response(factors: Any, across: Any, rows: Any) -> Callable[[Complexes], Complexes]:
    """What each window's currents on the legs add to `rows @ phasors`."""
    into = across.T.tocsr().astype(complex)
    if across.shape[0] > _MOST_DENSE_LEGS:
        return lambda currents: (rows @ factors.solve(into @ currents.T)).T
    dense = np.ascontiguousarray((rows @ factors.solve(into.toarray())).T)
    return lambda currents: currents @ dense
