"""From OpenDSS's facts to a network."""

from base64 import b64decode
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import sqrt
from pathlib import Path
from typing import Literal

import numpy as np

from offchain.errors import Fault, InputError
from offchain.grid.conductors import GROUND, Conductors, Element, Outlet, Terminal
from offchain.grid.islands import live_part
from offchain.grid.network import BASE_KVA, Branch, Bus, Load, Network, Source
from offchain.networks.draft import NetworkFile, Unit, left_out
from offchain.networks.opendss.base_case import checked
from offchain.networks.opendss.facts import Device, Facts, Part
from offchain.networks.opendss.outlets import find_outlets
from offchain.tables.findings import listed, quoted
from offchain.tables.sizes import MAX_BUSES

# OpenDSS leaves about 1e-12 siemens in an open conductor.
_OPEN_SIEMENS = 1e-9
_DEAD_SHARE = 0.2
_KINDS: dict[str, tuple[Literal["load", "plant", "storage"], str]] = {
    "load": ("load", ""),
    "generator": ("plant", "generator"),
    "pvsystem": ("plant", "solar"),
    "storage": ("storage", "battery"),
}


def assemble(facts: Facts, file: str) -> NetworkFile:
    if len(facts.buses) > MAX_BUSES:
        problem = f"{len(facts.buses):,} buses are past the limit of {MAX_BUSES:,}"
        raise InputError(Fault(problem, "Reduce the network.", file))
    warnings = list(facts.warnings)
    sources = _sources(facts.parts, file)
    elements = [(part, _element(part, sources, file)) for part in facts.parts]
    names = dict.fromkeys((*(bus.name for bus in facts.buses), *(d.bus for d in facts.devices)))
    links = [link for _, element in elements for link in _links(element)]
    skeleton = tuple(Bus(name, 0) for name in names), tuple(link for link, _ in links)
    joined, dead = live_part(Network(*skeleton, tuple(sources.values())))
    live = {bus.name for bus in joined.buses}
    elements = [(p, _within(e, live)) for p, e in elements if live.intersection(p.buses)]
    outlets = find_outlets([b for b in facts.buses if b.name in live], elements, facts.devices)
    conductors = Conductors(outlets, tuple(element for _, element in elements))
    units = [_unit(device, conductors.by_bus.get(device.bus)) for device in facts.devices]
    if dead:
        warnings.append(left_out(dead, units))
    if unset := [bus.name for bus in facts.buses if bus.name in live and not bus.base_v]:
        warnings.append(f"bus {listed(unset, most=3)} has no voltage base, so takes its winding's")
    loads = tuple(_loads(facts, conductors.by_bus, warnings))
    network = Network(
        _buses(outlets, loads, facts.band_pu),
        tuple(_sized(*link, conductors.by_bus) for link in links if link[0].from_bus in live),
        joined.sources,
        loads=loads,
        conductors=conductors,
    )
    return NetworkFile(
        checked(network, facts, file, warnings),
        tuple(str(Fault(warning, file=file)) for warning in warnings),
        dead,
        (),
        tuple(unit for unit in units if unit.bus in live),
        tuple(Path(file).parent / name for name in facts.files),
        tuple(facts.holding),
    )


def _sources(parts: list[Part], file: str) -> dict[str, Source]:
    sources: dict[str, Source] = {}
    for part in parts:
        if part.emf_v and part.voltage_pu > 0:
            bus = part.buses[0]
            sources.setdefault(bus, Source(bus, part.voltage_pu, part.angle_deg))
    if not sources:
        raise InputError(Fault("the network has no source", "Put a Vsource in service.", file))
    return sources


def _element(part: Part, sources: Mapping[str, Source], file: str) -> Element:
    ends = zip(part.buses, part.nodes, part.limits_a, strict=True)
    terminals = (Terminal(bus, tuple(n), tuple(a) if any(a) else ()) for bus, n, a in ends)
    source = sources.get(part.buses[0])
    emf_v = [complex(*volts) / source.voltage_pu for volts in part.emf_v or () if source]
    kind = "transformer" if part.kind == "autotrans" else part.kind
    element = Element(kind, part.name, tuple(terminals), b64decode(part.siemens), tuple(emf_v))
    if not (np.isfinite(element.siemens).all() and np.isfinite(emf_v).all()):
        problem = f"the impedance of {kind} {quoted(part.name)} is missing or infinite"
        raise InputError(Fault(problem, "Correct it in the file.", file))
    return element


def _links(element: Element) -> Iterator[tuple[Branch, complex]]:
    """A branch to each other bus that the element joins, with about its balanced admittance."""
    first, *others = element.terminals
    start, seen = len(first.nodes), {first.bus}
    for terminal in others if element.is_branch else ():
        block = element.siemens[: len(first.nodes), start : start + len(terminal.nodes)]
        start += len(terminal.nodes)
        if terminal.bus not in seen and np.abs(block).max() > _OPEN_SIEMENS:
            seen.add(terminal.bus)
            mutual = block[0, 1] if element.kind == "line" and len(block) > 1 else 0
            siemens = complex(mutual - block.flat[np.abs(block).argmax()])
            yield Branch(element.name, first.bus, terminal.bus, 0, 0, kind=element.kind), siemens


def _sized(branch: Branch, siemens: complex, outlets: Mapping[str, Outlet]) -> Branch:
    volts_squared = outlets[branch.from_bus].base_v * outlets[branch.to_bus].base_v
    z_pu = BASE_KVA * 1000 / (3 * volts_squared * siemens) if siemens else 0j
    return replace(branch, r_pu=abs(z_pu.real), x_pu=abs(z_pu.imag))


def _within(element: Element, live: set[str]) -> Element:
    """An end on a dead bus is open, so it might as well be on the ground."""
    bus = next(terminal.bus for terminal in element.terminals if terminal.bus in live)
    terminals = (
        each if each.bus in live else Terminal(bus, (GROUND,) * len(each.nodes))
        for each in element.terminals
    )
    return replace(element, terminals=tuple(terminals))


def _unit(device: Device, outlet: Outlet | None) -> Unit:
    kind, resource = _KINDS[device.kind]
    labels = {frozenset(x[:2]): outlet.label(x[:2]) for x in outlet.legs} if outlet else {}
    found = [labels.get(frozenset(leg), "") for leg in device.legs]
    phases = ".".join(sorted(set(found))) if all(found) else None
    power, size = (device.kw, device.kvar), (device.rated_kw, device.kwh)
    return Unit(kind, device.name, device.bus, *power, phases, device.profile, resource, *size)


def _loads(facts: Facts, outlets: Mapping[str, Outlet], warnings: list[str]) -> Iterator[Load]:
    volts = {
        (bus.name, node): complex(*phasor)
        for bus in facts.buses
        for node, phasor in zip(bus.nodes, bus.volts, strict=True)
    }
    unfed: dict[str, float] = defaultdict(float)
    for draw in facts.draws:
        if draw.bus not in outlets or not (draw.kw or draw.kvar):
            continue
        first, second = draw.leg
        across_v = abs(volts.get((draw.bus, first), 0) - volts.get((draw.bus, second), 0))
        outlet = outlets[draw.bus]
        if facts.solved and across_v < _DEAD_SHARE * min(outlet.base_v, draw.rated_v):
            unfed[f"{draw.bus}.{first}.{second}"] += draw.kw
            continue
        turned = any(leg[:2] == (second, first) for leg in outlet.legs)
        leg = (second, first) if turned else (first, second)
        exponents = float(draw.p_exponent), float(draw.q_exponent)
        yield Load(draw.bus, draw.kw, draw.kvar, *exponents, leg, draw.rated_v / outlet.base_v)
    if unfed:
        load_kw = sum(unfed.values())
        warnings.append(f"no source reaches {listed(unfed)}: left out, with {load_kw:g} kW of load")


def _buses(
    outlets: tuple[Outlet, ...], loads: tuple[Load, ...], band_pu: list[float]
) -> tuple[Bus, ...]:
    kva: dict[str, complex] = defaultdict(complex)
    for load in loads:
        kva[load.bus] += complex(load.kw, load.kvar)
    return tuple(
        Bus(x.bus, round(x.base_v * sqrt(3) / 1000, 9), kva[x.bus].real, kva[x.bus].imag, *band_pu)
        for x in outlets
    )
