"""An unbalanced network as nodal equations, and its power flow.

The unknowns are the voltages of the nodes to ground. The power flow works on their change from
no load, so that the huge admittance of a switch does not drown the mismatch in rounding.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array

from offchain.grid.conductors import GROUND, Conductors, Leg
from offchain.grid.equations import Complexes, Equations, NoPowerFlow, State, factorised, sparse
from offchain.grid.network import BASE_KVA, Load, Network
from offchain.grid.phases import legs_at

BASE_VA = BASE_KVA * 1000

_NEWTON_STEP_PU = 1e-9
_MOST_ITERATIONS = 20
_ROUNDING_KVA = 1e-9
# The matrices are symmetric in pattern, and their diagonal blocks are strong.
_ORDER = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.1}


class UnbalancedCircuit(Equations):
    """Conductors are numbered through all elements, and `starts` has each element's first.

    Their voltages are `touch @ phasors`, and the currents into them `drawn @ phasors - driven`.
    A current of 1 p.u. carries `BASE_KVA` on one conductor at its bus's base voltage.
    """

    def __init__(self, network: Network, conductors: Conductors) -> None:
        super().__init__(network)
        self.outlets = conductors.by_bus
        self.elements = sorted(conductors.elements, key=lambda each: (each.kind, each.name))
        loads = sorted(self._fixed_loads(), key=repr)
        ends = [(t.bus, node) for e in self.elements for t in e.terminals for node in t.nodes]
        loaded = [(load.bus, node) for load in loads for node in load.leg or ()]
        known = sorted({end for end in ends + loaded if end[1] != GROUND})
        self.nodes = {end: at for at, end in enumerate(known)}
        self.size = 2 * len(known)
        self.touch = self._incidence(ends)
        self.base_v = np.array([self.outlets[bus].base_v for bus, _ in ends])
        self._lay_out_elements()
        self._lay_out_legs(loads)
        shunts = self.into @ diags_array(self.ballast) @ self.across
        self._admittance = (self.touch.T @ self.drawn + shunts).tocsc()
        self._factors = factorised(self._admittance, **_ORDER)
        self._start: Complexes = self._factors.solve(self.touch.T @ self.driven)
        self._start_across: Complexes = self.across @ self._start

    def leg(self, bus: str, leg: Leg) -> int:
        return self._legs[bus, leg]

    def legs(self, bus: str, phases: str | None) -> list[int]:
        return [self._legs[bus, leg] for leg in legs_at(self.outlets[bus], phases)]

    @property
    def unloaded(self) -> tuple[Any, Complexes]:
        return self._factors, self._start

    def branch_ends(self) -> tuple[Any, Any]:
        kept = np.repeat([each.is_branch for each in self.elements], np.diff(self.starts))
        return self.touch[kept], self.drawn[kept]

    def solve(self, injections_kva: Complexes, capacitors_on: Iterable[str] = ()) -> State:
        power = injections_kva / BASE_KVA - self.load
        banks = self.banks(capacitors_on)
        shunt = np.zeros_like(power) if banks is None else banks
        with np.errstate(all="ignore"):
            if swept := self._sweep(power, banks):
                return State(swept[0], swept[1], power, shunt)
            return self._newton(power, shunt)

    def factorise(self, state: State) -> Any:
        direct, mirrored = self.leg_slopes(state)
        used = np.flatnonzero((direct != 0) | (mirrored != 0))
        across = self.across[used]
        parts = (
            _as_reals(across.T @ diags_array(slopes[used]) @ across, sign)
            for slopes, sign in ((direct, 1), (mirrored, -1))
        )
        return factorised(self._real_admittance + sum(parts), **_ORDER)

    def _injected(self, power: Complexes, shunt: Complexes, voltages: Complexes) -> Complexes:
        return np.asarray(self.into @ (self.currents(power, voltages) - shunt * voltages))

    def _state(self, change: Complexes, power: Complexes, shunt: Complexes) -> State:
        return State(self._start + change, self._start_across + self.across @ change, power, shunt)

    def _newton(self, power: Complexes, shunt: Complexes) -> State:
        change = np.zeros_like(self._start)
        for _ in range(_MOST_ITERATIONS):
            state = self._state(change, power, shunt)
            mismatch = self._admittance @ change - self._injected(power, shunt, state.voltages)
            if not np.isfinite(mismatch).all():
                break
            step = self.factorise(state).solve(mismatch.view(float)).view(complex)
            change = change - step
            largest = np.abs(self.across @ step).max(initial=0)
            if largest < _NEWTON_STEP_PU:
                return self._state(change, power, shunt)
            if largest > 1:
                break
        raise NoPowerFlow

    @cached_property
    def _real_admittance(self) -> Any:
        return _as_reals(self._admittance, 1)

    def _fixed_loads(self) -> Iterator[Load]:
        """Every load on a leg of its own. What has none is spread over all of its bus."""
        rest_kva: dict[str, complex] = defaultdict(complex)
        for load in self.network.loads:
            rest_kva[load.bus] -= complex(load.kw, load.kvar)
        spread = [load for load in self.network.loads if load.leg is None]
        for bus in self.buses:
            kva = complex(bus.load_kw, bus.load_kvar) + rest_kva[bus.name]
            if abs(kva) > _ROUNDING_KVA * max(1, abs(rest_kva[bus.name])):
                spread.append(Load(bus.name, kva.real, kva.imag))
        yield from (load for load in self.network.loads if load.leg and (load.kw or load.kvar))
        for load in spread:
            outlet = self.outlets[load.bus]
            volts = {leg[:2]: leg[2] for leg in outlet.legs}
            for leg in (legs := outlet.usual):
                kw, kvar, rated_pu = load.kw / len(legs), load.kvar / len(legs), load.rated_pu
                rated_pu *= volts[leg] / outlet.base_v
                yield replace(load, kw=kw, kvar=kvar, leg=leg, rated_pu=rated_pu)

    def _incidence(self, ends: list[tuple[str, int]]) -> Any:
        rows = [row for row, (_, node) in enumerate(ends) if node != GROUND]
        columns = [self.nodes[ends[row]] for row in rows]
        return sparse(np.ones(len(rows)), rows, columns, (len(ends), len(self.nodes)))

    def _lay_out_elements(self) -> None:
        sizes = np.array([sum(len(t.nodes) for t in each.terminals) for each in self.elements])
        self.starts = np.concatenate(([0], np.cumsum(sizes)))
        # The elements' matrices, one after the other, are the rows of a block diagonal one.
        widths, firsts = np.repeat(sizes, sizes), np.repeat(self.starts[:-1], sizes)
        rows = np.concatenate(([0], np.cumsum(widths)))
        columns = np.arange(rows[-1]) + np.repeat(firsts - rows[:-1], widths)
        siemens = np.frombuffer(b"".join(each.admittance for each in self.elements), "<c16")
        per_unit = siemens * np.repeat(self.base_v, widths) * self.base_v[columns] / BASE_VA
        blocks = csr_array((per_unit, columns.astype(np.intc), rows.astype(np.intc)))
        set_points = {source.bus: source.voltage_pu for source in self.network.sources}
        emf_v = np.zeros(len(self.base_v), complex)
        for element, start in zip(self.elements, self.starts, strict=False):
            if element.emf_v:
                emf = np.array(element.emf_v) * set_points[element.terminals[0].bus]
                emf_v[start : start + len(emf)] = emf
        self.drawn = blocks @ self.touch
        self.driven: Complexes = blocks @ (emf_v / self.base_v)

    def _lay_out_legs(self, loads: list[Load]) -> None:
        nominal_pu = {
            (bus.name, (first, second)): volts / self.outlets[bus.name].base_v
            for bus in self.buses
            for first, second, volts in self.outlets[bus.name].legs
        }
        placed = [(load, (load.bus, load.leg)) for load in loads if load.leg]
        # A load to ground on an ungrounded system, or to a star point of its own, is all that
        # fixes that voltage. It stands in the matrix as an impedance, and the sweeps add the rest.
        floating = [
            (load, key)
            for load, key in placed
            if key not in nominal_pu and (load.bus, key[1][::-1]) not in nominal_pu
        ]
        nominal_pu |= {key: load.rated_pu for load, key in placed if key not in nominal_pu}
        self._legs = {key: at for at, key in enumerate(nominal_pu)}
        self.nominal_pu = np.array(list(nominal_pu.values()))
        first, second = ([(bus, leg[end]) for bus, leg in self._legs] for end in (0, 1))
        self.across = self._incidence(first) - self._incidence(second)
        self.load, self.ballast = np.zeros((2, len(self._legs)), complex)
        for load, key in floating:
            self.ballast[self._legs[key]] += (
                complex(load.kw, -load.kvar) / BASE_KVA / load.rated_pu**2
            )
            undone = replace(load, kw=-load.kw, kvar=-load.kvar, p_exponent=2, q_exponent=2)
            placed.append((undone, key))
        legs = np.array([self._legs[key] for _, key in placed], np.intp)
        np.add.at(self.load, legs, [complex(x.kw, x.kvar) / BASE_KVA for x, _ in placed])
        self._vary([load for load, _ in placed], legs)


def _as_reals(matrix: Any, sign: int) -> Any:
    """The real matrix that multiplies a vector by this one, or its conjugate if `sign` is -1."""
    entries = matrix.tocoo()
    row, column, value = 2 * entries.row, 2 * entries.col, entries.data
    values = np.concatenate((value.real, -sign * value.imag, value.imag, sign * value.real))
    rows = np.concatenate((row, row, row + 1, row + 1))
    columns = np.concatenate((column, column + 1, column, column + 1))
    return sparse(values, columns, rows, (2 * matrix.shape[0],) * 2).T
