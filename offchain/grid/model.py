"""The one way into either grid model: injections at places, power flows, limits and slopes."""

from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from offchain.errors import Fault, InputError
from offchain.grid.circuits import circuit_of
from offchain.grid.equations import (
    MOST_DENSE_LEGS,
    Complexes,
    Equations,
    Place,
    Reals,
    State,
    compact,
)
from offchain.grid.flow import Flow, Summary, describe, summarise
from offchain.grid.gauges import Sensitivity
from offchain.grid.limits import Limits
from offchain.grid.network import Network
from offchain.grid.phases import check_phases
from offchain.grid.reduction import Reduction, pays
from offchain.tables.findings import BadValueError, quoted

__all__ = ["GridModel", "Place", "Sites", "model_of"]


class Sites:
    """Some places, between their own order and the circuit's legs."""

    def __init__(self, shares: Any) -> None:
        self.shares = shares
        self._forth, self._back = compact(shares), shares.T.tocsr().astype(complex)
        self._is_one_leg_each = bool((np.diff(self._back.indptr) == 1).all())

    def spread(self, power_kva: Complexes | Reals) -> Complexes:
        """The injections that this power at each place makes."""
        return np.asarray(self._forth @ power_kva)

    def gather(self, gradients: Complexes) -> Complexes:
        """The slope at each place, from that at each leg along the last axis."""
        if self._is_one_leg_each:
            return np.asarray(gradients[..., self._back.indices])
        return np.asarray(self._back @ gradients.T).T


class GridModel:
    def __init__(self, circuit: Equations, limits: Limits, places: Sequence[Place]) -> None:
        self.circuit = circuit
        self.network = circuit.network
        self.capacitors = circuit.capacitors
        self.limits = limits
        self._sites = lru_cache(maxsize=64)(self._new_sites)
        self.bank_sites = self.sites([(bank.bus, None) for bank in self.capacitors])
        self._bank_kvar = compact(circuit.bank_kvar.T.tocsr())
        self._places = places

    def has_bus(self, bus: str) -> bool:
        return bus in self.circuit.index

    def sites(self, places: Sequence[Place]) -> Sites:
        return self._sites(tuple(places))

    def solve(self, injections_kva: Complexes, capacitors_on: Iterable[str] = ()) -> State:
        """One input has one answer, or raises `NoPowerFlow`."""
        if not capacitors_on and not np.count_nonzero(injections_kva):
            return self._idle
        return (self._reduction or self.circuit).solve(injections_kva, capacitors_on)

    def read(self, state: State) -> Complexes:
        return self.limits.gauges.read(state)

    def linearise(self, state: State) -> Sensitivity:
        """Where the model was given places, slopes are for those and the banks alone."""
        if reduction := self._reduction or self._whole:
            return reduction.linearise(state)
        return Sensitivity(self.circuit, state, self.limits.gauges)

    def bank_kvar(self, state: State) -> Reals:
        """What each bank supplies at these voltages when it is on."""
        return np.asarray(self._bank_kvar @ np.abs(state.voltages) ** 2).real

    def summary(self, state: State) -> Summary:
        return summarise(self.circuit, state)

    def flow(self, state: State) -> Flow:
        return describe(self.circuit, state)

    @cached_property
    def _idle(self) -> State:
        return (self._reduction or self.circuit).solve(np.zeros_like(self.circuit.load))

    @cached_property
    def _reduction(self) -> Reduction | None:
        if not self._places:
            return None
        banks = ((bank.bus, None) for bank in self.capacitors)
        legs = self.circuit.in_use(self.circuit.shares([*self._places, *banks]))
        gauges = self.limits.gauges
        return Reduction(self.circuit, gauges, legs) if pays(len(legs), gauges) else None

    @cached_property
    def _whole(self) -> Reduction | None:
        """A small balanced network is linearised quicker with dense matrices."""
        legs = np.arange(len(self.circuit.load))
        if self.network.phases > 1 or len(legs) > MOST_DENSE_LEGS or not self.circuit.unloaded:
            return None
        return Reduction(self.circuit, self.limits.gauges, legs)

    def _new_sites(self, places: tuple[Place, ...]) -> Sites:
        _check(self.circuit, places)
        return Sites(self.circuit.shares(places))


def model_of(network: Network, places: Iterable[Place] = ()) -> GridModel:
    """Built once. A trader between two phases adds limits across its own terminals."""
    circuit = circuit_of(network)
    if network.phases == 1:
        return _model(circuit, frozenset())
    return _model(circuit, frozenset(place for place in places if place[0] in circuit.index))


@lru_cache(maxsize=4)
def _model(circuit: Equations, places: frozenset[Place]) -> GridModel:
    ordered = sorted(places, key=repr)
    _check(circuit, ordered)
    between = frozenset(place for place in places if "-" in (place[1] or ""))
    return GridModel(circuit, _limits(circuit, between), ordered)


_limits = lru_cache(maxsize=4)(Limits)


def _check(circuit: Equations, places: Iterable[Place]) -> None:
    faults = []
    for bus, phases in dict.fromkeys(places):
        if bus not in circuit.index:
            faults.append(Fault(f"{quoted(bus)} is no live bus of the network"))
            continue
        try:
            check_phases(circuit.network, bus, phases)
        except BadValueError as error:
            faults.append(error.at())
    if faults:
        raise InputError(*faults)
