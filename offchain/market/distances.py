"""Electrical distance: between buses, between zones, and zones of buses that lie close together.

It is the resistance between two buses if each branch were a resistor the size of its impedance.
Substations count as one point, since the grid upstream joins them.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

from offchain.grid.network import BASE_KVA, Network

Floats = NDArray[np.float64]
_SWITCH_OHM = 1e-6
_MOST_PASSES = 50


class _Resistors:
    def __init__(self, network: Network) -> None:
        self._index = {name: at for at, name in enumerate(sorted(b.name for b in network.buses))}
        self._factors = splu(_conductances(network, self._index).tocsc())
        self._own_ohm: dict[int, float] = {}

    def rows(self, buses: Iterable[str]) -> list[int]:
        return [self._index[bus] for bus in buses]

    def volts(self, rows: Sequence[int]) -> Floats:
        """Every bus's voltage when these share one ampere."""
        amperes = np.bincount(rows, minlength=len(self._index)) / len(rows)
        volts: Floats = self._factors.solve(amperes)
        return volts

    def own_ohm(self, rows: Sequence[int]) -> Floats:
        """Each one's distance from the substation."""
        for row in set(rows) - self._own_ohm.keys():
            self._own_ohm[row] = float(self.volts([row])[row])
        return np.array([self._own_ohm[row] for row in rows])


_resistors = lru_cache(maxsize=1)(_Resistors)  # every window of a case asks of one network


def distances_ohm(
    network: Network, from_buses: set[str], to_buses: set[str]
) -> dict[tuple[str, str], float]:
    alone = ({bus: [bus] for bus in buses} for buses in (from_buses, to_buses))
    return mean_distances_ohm(network, *alone)


def mean_distances_ohm(
    network: Network, starts: Mapping[str, Sequence[str]], ends: Mapping[str, Sequence[str]]
) -> dict[tuple[str, str], float]:
    """For each two groups, the mean distance from a bus of the first to a bus of the second."""
    resistors = _resistors(network)
    rows = {name: resistors.rows(buses) for name, buses in starts.items()}
    start_ohm = [float(resistors.own_ohm(own).mean()) for own in rows.values()]
    sizes = np.array([len(own) for own in rows.values()], int)
    all_rows, firsts = [row for own in rows.values() for row in own], np.cumsum(sizes) - sizes
    distances = {}
    for end, buses in ends.items() if starts else ():
        end_rows = resistors.rows(buses)
        end_ohm = float(resistors.own_ohm(end_rows).mean())
        shared = np.add.reduceat(resistors.volts(end_rows)[all_rows], firsts) / sizes
        for start, own_ohm, shared_ohm in zip(starts, start_ohm, shared.tolist(), strict=True):
            distances[start, end] = max(0.0, own_ohm + end_ohm - 2 * shared_ohm)
    return distances


def find_zones(network: Network, buses: Sequence[str], count: int) -> list[int]:
    """Number at most `count` zones from the substation outwards, and give that of each bus.

    This is k-means, as electrical distance is the square of a Euclidean one. It starts from the
    buses that lie farthest apart. A bus weighs as often as it is listed.
    """
    resistors = _resistors(network)
    rows = np.array(resistors.rows(buses))
    own_ohm = resistors.own_ohm(rows.tolist())

    def from_centre(members: NDArray[np.bool_]) -> Floats:
        volts = resistors.volts(rows[members].tolist())[rows]
        ohms: Floats = np.round(own_ohm - 2 * volts + volts[members].mean(), 9)
        return ohms

    far_ohm = [from_centre(rows == rows[own_ohm.argmax()])]
    while len(far_ohm) < count and (nearest := np.min(far_ohm, axis=0)).max() > 10 * _SWITCH_OHM:
        far_ohm.append(from_centre(rows == rows[nearest.argmax()]))
    zones = np.argmin(far_ohm, axis=0)
    for _ in range(_MOST_PASSES):
        before = zones
        zones = np.argmin([from_centre(before == zone) for zone in np.unique(before)], axis=0)
        if (zones == before).all():
            break
    outwards = sorted(set(zones.tolist()), key=lambda zone: own_ohm[zones == zone].mean())
    return [outwards.index(zone) + 1 for zone in zones.tolist()]


def _conductances(network: Network, index: Mapping[str, int]) -> coo_array:
    """The nodal matrix with the substations earthed. A transformer is seen from its low side."""
    kv = {bus.name: bus.kv for bus in network.buses}
    entries = [(index[s.bus], index[s.bus], 1 / _SWITCH_OHM) for s in network.sources]
    for branch in network.branches:
        base_ohm = min(kv[branch.from_bus], kv[branch.to_bus]) ** 2 * 1000 / BASE_KVA
        siemens = 1 / max(math.hypot(branch.r_pu, branch.x_pu) * base_ohm, _SWITCH_OHM)
        i, j = index[branch.from_bus], index[branch.to_bus]
        entries += [(i, i, siemens), (j, j, siemens), (i, j, -siemens), (j, i, -siemens)]
    rows, columns, values = zip(*sorted(entries), strict=True)
    return coo_array((values, (rows, columns)), (len(index), len(index)))
