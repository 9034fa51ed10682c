"""How far each line's angle can go, and so which of the loss segments it can reach.

With u = v - j theta and S_i the power fed in at bus i, (15), (16), (33) and (34) read

    sum over lines i-j of conj(y) (u_i - u_j + squared angle / 2) = S_i

so every angle is linear in the injections and in the lines' squared angles. An injection lies
between nothing and what was cleared, and moving it from there adds to the objective. The squares
lie within the bounds found so far, which start at the paper's own limit. Each pass is therefore
valid by itself, and tightens the next.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from offchain.grid.network import BASE_KVA, Network
from offchain.market.paper.costs import Costs
from offchain.market.paper.feeder import admittance_pu, highest_pu
from offchain.market.types import Clearing, Grid

Floats = NDArray[np.float64]
Factors = dict[str, NDArray[np.complex128]]

_PASSES = 30
_MARGIN_RAD = 1e-6  # keeps every bound clear of the solver's tolerances


@dataclass(frozen=True)
class Reach:
    """Bounds on one line's angle. Low is above high where the angle must pass phi."""

    low_rad: float
    high_rad: float

    def segments(self, width_rad: float, count: int) -> range:
        """The segments, counted from 1, that may be partly filled. Those before are full."""
        nearest_rad = max(self.low_rad, -self.high_rad, 0.0)
        farthest_rad = max(self.high_rad, -self.low_rad)
        first = min(math.floor(nearest_rad / width_rad) + 1, count)
        return range(first, min(math.floor(farthest_rad / width_rad) + 1, count) + 1)


class Angles:
    """The lines' angles as a function of the decisions. Each array has a row for each line."""

    def __init__(self, clearing: Clearing, grid: Grid, costs: Costs) -> None:
        network = grid.network_for("the paper's model")
        per_kva, self._per_square = _angle_factors(network)
        per_kw, banks = _trader_effects(clearing, grid, per_kva), _bank_effects(network, per_kva)
        traders = [per_kw[p.trader] * p.cleared_w / 1000 for p in clearing.positions]
        loads = [(per_kva[b.name] * -complex(b.load_kw, b.load_kvar)).real for b in network.buses]
        self._idle = np.sum(loads, axis=0)
        self._cleared = self._idle + sum(traders)
        self._swings = self._columns([*traders, *banks])

        moves = [(bank, costs.bank) for bank in banks]
        for trade, cost in zip(clearing.trades, costs.cuts, strict=True):
            both = sum(per_kw[t] for t in (trade.buyer, trade.seller) if t is not None)
            moves.append(
                (-np.asarray(both) * trade.cleared_w / 1000, cost * trade.cleared_w / 1000)
            )
        for p in clearing.positions:
            moves.append((per_kw[p.trader] * p.min_w / 1000, costs.backup * p.min_w / 1000))
        self._moves = self._columns([move for move, _ in moves])
        self._costs = np.array([cost for _, cost in moves])

    def reaches(self, budget: float, phi_rad: float, segments: int) -> list[Reach]:
        """Bounds that hold at every point of the printed model that costs `budget` or less."""
        least, most = -self._farthest(-1, budget), self._farthest(1, budget)
        knots = np.linspace(0, phi_rad, segments + 1)
        raising, lowering = self._per_square.clip(min=0), self._per_square.clip(max=0)
        low, high = np.full(len(least), -phi_rad), np.full(len(least), phi_rad)
        for _ in range(_PASSES):
            smallest = np.interp(np.maximum(low, -high).clip(min=0), knots, knots**2)
            largest = np.interp(np.maximum(high, -low), knots, knots**2)
            low = np.maximum(low, least + raising @ smallest + lowering @ largest)
            high = np.minimum(high, most + raising @ largest + lowering @ smallest)
            if (low > high).any():
                break
        return [Reach(*bounds) for bounds in zip(low.tolist(), high.tolist(), strict=True)]

    def _farthest(self, sign: int, budget: float) -> Floats:
        """How far the injections alone can turn each angle one way."""
        at_any_cost = sign * self._idle + (sign * self._swings).clip(min=0).sum(axis=1)
        afforded = sign * self._cleared + _most_gained(sign * self._moves, self._costs, budget)
        return np.asarray(np.minimum(at_any_cost, afforded) + _MARGIN_RAD)

    def _columns(self, columns: list[Floats]) -> Floats:
        return np.reshape(columns, (len(columns), len(self._idle))).T


def _most_gained(gains: Floats, costs: Floats, budget: float) -> Floats:
    """Each row's fractional knapsack. What is free is given a cost that any budget covers."""
    gains, costs = gains.clip(min=0), costs.clip(min=1e-15)
    order = np.argsort(-gains / costs, axis=1)
    spent_before = costs[order].cumsum(axis=1) - costs[order]
    taken = ((budget + 1e-9 - spent_before) / costs[order]).clip(0, 1)
    return np.asarray((taken * np.take_along_axis(gains, order, axis=1)).sum(axis=1))


def _trader_effects(clearing: Clearing, grid: Grid, per_kva: Factors) -> dict[str, Floats]:
    """The angles that one kW of each trader gives, with its reactive power."""
    effects = {}
    for position in clearing.positions:
        connection = grid.connections[position.trader]
        kva = complex(1, connection.kvar_per_kw)
        sign = 1 if position.side == "sell" else -1
        effects[position.trader] = (per_kva[connection.bus] * sign * kva).real
    return effects


def _bank_effects(network: Network, per_kva: Factors) -> list[Floats]:
    """The angles that each bank gives at the most that (31) lets it supply."""
    v_max_pu = {bus.name: highest_pu(bus) for bus in network.buses}
    return [
        (per_kva[bank.bus] * 1j * bank.kvar * (2 * v_max_pu[bank.bus] - 1)).real
        for bank in network.capacitors
    ]


def _angle_factors(network: Network) -> tuple[Factors, Floats]:
    """A, by bus, and C such that the lines' angles are Re(A injections) + C squared angles."""
    count = len(network.branches)
    place = {bus.name: number for number, bus in enumerate(network.buses)}
    ends = [place[bus] for branch in network.branches for bus in (branch.from_bus, branch.to_bus)]
    incidence = sparse.csr_array(
        (np.tile([1.0, -1.0], count), (np.repeat(np.arange(count), 2), ends)),
        shape=(count, len(place)),
    )
    admittances = sparse.diags_array(np.conj([admittance_pu(b) for b in network.branches]))
    free = [number for bus, number in place.items() if bus != network.sources[0].bus]
    reduced = incidence[:, free]
    factors = splu((reduced.T @ admittances @ reduced).tocsc())
    per_pu = np.zeros((count, len(place)), dtype=complex)
    per_pu[:, free] = 1j * factors.solve(reduced.T.toarray().astype(complex)).T
    per_square = -(per_pu @ (abs(incidence).T @ admittances)).real / 2
    return dict(zip(place, per_pu.T / BASE_KVA, strict=True)), per_square
