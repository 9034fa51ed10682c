"""Taking the linear elements out of a solved OpenDSS circuit."""

from base64 import b64encode
from collections.abc import Collection, Iterator
from math import isclose, sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offchain.grid.conductors import packed
from offchain.networks.opendss.facts import Part

# OpenDSS's normal rating of a transformer that states none, as a share of its nameplate.
NORMAL_OVERLOAD = 1.1


def phasors(pairs: Any) -> NDArray[np.complex128]:
    return np.array(pairs, float).view(complex)


def leg_volts(kv: float, phases: int, is_delta: bool) -> float:
    """OpenDSS gives kV between phases, except for something on one phase."""
    return kv * 1000 / (sqrt(3) if phases > 1 and not is_delta else 1)


def linear_parts(circuit: Any, rated: Collection[str]) -> Iterator[Part]:
    element = circuit.ActiveCktElement
    for _ in circuit.PDElements:
        part = _part(element)
        if part.kind in ("transformer", "autotrans"):
            yield _transformer(part, element, element.Name.lower() in rated)
        elif part.kind == "line" or element.Name.lower() in rated:
            limits_a = [[max(element.NormalAmps, 0.0)] * len(nodes) for nodes in part.nodes]
            yield part._replace(limits_a=limits_a)
        else:
            yield part
    for source in circuit.Vsources:
        yield _source(_part(element), element, source)


def _siemens(element: Any) -> NDArray[np.complex128]:
    values = phasors(element.Yprim)
    return values.reshape(round(sqrt(len(values))), -1).T


def _part(element: Any) -> Part:
    kind, _, name = element.Name.lower().partition(".")
    buses = [bus.partition(".")[0].lower() for bus in element.BusNames]
    nodes = element.NodeOrder.reshape(len(buses), -1).tolist()
    siemens = b64encode(packed(_siemens(element))).decode()
    return Part(kind, name, buses, nodes, siemens, [[] for _ in buses], [])


def _listed(element: Any, name: str) -> list[str]:
    return str(element.Properties[name].Val).strip("[]() ").replace(",", " ").lower().split()


def _transformer(part: Part, element: Any, is_rated: bool) -> Part:
    """Each winding may carry its own kVA, or what `normhkva` makes of that."""
    phases = element.NumPhases
    kvs, kvas = ([float(x) for x in _listed(element, name)] for name in ("kvs", "kvas"))
    share = float(element.Properties["normhkva"].Val) / kvas[0]
    is_rated = is_rated or not isclose(share, NORMAL_OVERLOAD, rel_tol=1e-5)
    limits_a = []
    for nodes, kv, kva in zip(part.nodes, kvs, kvas, strict=True):
        amperes = kva * 1000 * (share if is_rated else 1) / phases / leg_volts(kv, phases, False)
        # One phase's winding may be connected from ground to its phase.
        first = int(phases == 1 and nodes[0] == 0)
        limits_a.append([amperes * (first <= at < first + phases) for at in range(len(nodes))])
    deltas = [conn == "delta" for conn in _listed(element, "conns")]
    volts = [leg_volts(kv, phases, is_delta) for kv, is_delta in zip(kvs, deltas, strict=True)]
    nameplate_kva = kvas[0] if phases > 1 and not is_rated else 0.0
    part = part._replace(limits_a=limits_a, winding_v=volts, nameplate_kva=nameplate_kva)
    return _autotransformer(part, phases) if part.kind == "autotrans" else part


def _autotransformer(part: Part, phases: int) -> Part:
    """The series winding ends on the second bus, and only its current is the whole load's."""
    series, *others = part.nodes
    return part._replace(
        buses=[part.buses[0], part.buses[1], *part.buses[1:]],
        nodes=[series[:phases], others[0][:phases], *others],
        limits_a=[part.limits_a[0][:phases], [], [], *part.limits_a[2:]],
        winding_v=[part.winding_v[0], part.winding_v[1], *part.winding_v[1:]],
    )


def _source(part: Part, element: Any, source: Any) -> Part:
    count = len(part.nodes[0])
    near, far = phasors(element.Voltages).reshape(2, -1)
    drop = np.linalg.solve(_siemens(element)[:count, :count], phasors(element.Currents)[:count])
    return part._replace(
        kind="source",
        winding_v=[leg_volts(source.BasekV, count, False)] * 2,
        emf_v=[[volts.real, volts.imag] for volts in (near - far - drop).tolist()],
        voltage_pu=source.pu,
        angle_deg=source.AngleDeg,
    )
