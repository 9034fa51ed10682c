"""Taking the loads, plants and stores out of an OpenDSS circuit, and scaling them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from offchain.networks.opendss.facts import Device, Draw, Leg
from offchain.networks.opendss.parts import leg_volts, phasors
from offchain.networks.opendss.vocabulary import PLANT_CONTROLS, PLANTS

# The exponents of P and Q in each of OpenDSS's load models. Model 4 states its own.
_EXPONENTS = {1: (0, 0), 2: (2, 2), 3: (0, 2), 5: (1, 1), 6: (0, 0), 7: (0, 2)}
_FIXED_KVAR_MODELS = (6, 7)
_ZIP_MODEL = 8
_SIZES = {
    "generator": ("kw", "kvar", "kva"),
    "pvsystem": ("pmpp", "kva"),
    "storage": ("kwrated", "kva"),
}


def in_service(circuit: Any, kind: str) -> Iterator[Any]:
    circuit.SetActiveClass(kind)
    for name in circuit.ActiveClass.AllNames if circuit.ActiveClass.Count else ():
        circuit.SetActiveElement(f"{kind}.{name}")
        if circuit.ActiveCktElement.Enabled:
            yield circuit.ActiveCktElement


def _text(element: Any, name: str) -> str:
    return str(element.Properties[name].Val)


def _number(element: Any, name: str) -> float:
    return float(_text(element, name))


def _wiring(element: Any) -> tuple[str, list[int], list[tuple[int, int]]]:
    """The bus, each conductor's node, and the two conductors of each leg."""
    phases, count = element.NumPhases, element.NumConductors
    bus, *given = element.BusNames[0].lower().split(".")
    nodes = [at + 1 if at < phases else 0 for at in range(count)]
    nodes[: len(given)] = [int(node) for node in given[:count]]
    is_delta = _text(element, "conn").lower() == "delta"
    return bus, nodes, [(at, (at + 1) % count if is_delta else phases) for at in range(phases)]


def _device(element: Any, kva: complex) -> Device:
    kind, _, name = element.Name.lower().partition(".")
    bus, nodes, pairs = _wiring(element)
    legs: list[Leg] = [[nodes[first], nodes[second]] for first, second in pairs]
    profile = _text(element, "yearly") or _text(element, "daily")
    return Device(kind, name, bus, legs, kva.real, kva.imag, profile)


def _load_kva(circuit: Any, load: Any) -> complex:
    solution = circuit.Solution
    factor = solution.LoadMult if load.Status == 0 else 1.0
    return complex(
        load.kW * factor, load.kvar * (1 if load.Model in _FIXED_KVAR_MODELS else factor)
    )


def devices(circuit: Any) -> Iterator[Device]:
    element = circuit.ActiveCktElement
    for load in circuit.Loads:
        yield _device(element, _load_kva(circuit, load))
    for plant in circuit.Generators:
        kva = complex(plant.kW, plant.kvar)
        yield _device(element, kva)._replace(rated_kw=abs(kva.real))
    for plant in circuit.PVSystems:
        rated_kw = min(plant.Pmpp, plant.kVArated)
        yield _device(element, complex(plant.kW, plant.kvar))._replace(rated_kw=rated_kw)
    for store in in_service(circuit, "storage"):
        device = _device(store, complex(_number(store, "kw"), _number(store, "kvar")))
        yield device._replace(rated_kw=_number(store, "kwrated"), kwh=_number(store, "kwhrated"))


def scale(circuit: Any, load_scale: float, generation_scale: float) -> None:
    if load_scale == 0:
        for element in in_service(circuit, "load"):
            element.Enabled = False
    elif load_scale != 1:
        for load in circuit.Loads:
            load.kW, load.kvar = load.kW * load_scale, load.kvar * load_scale
    if generation_scale == 0:
        for kind in (*sorted(PLANT_CONTROLS), *sorted(PLANTS)):
            for element in in_service(circuit, kind):
                element.Enabled = False
    elif generation_scale != 1:
        for kind, sizes in _SIZES.items():
            for element in in_service(circuit, kind):
                for name, size in [(name, _number(element, name)) for name in sizes]:
                    element.Properties[name].Val = repr(size * generation_scale)


def _leg_voltages(element: Any) -> list[complex]:
    volts = phasors(element.Voltages).tolist()
    return [volts[first] - volts[second] for first, second in _wiring(element)[2]]


def strays(circuit: Any) -> Iterator[str]:
    """The loads that OpenDSS has turned into impedances, as their voltage is out of range."""
    element = circuit.ActiveCktElement
    for load in circuit.Loads:
        rated_v = leg_volts(load.kV, element.NumPhases, load.IsDelta)
        sizes_pu = [abs(volts) / rated_v for volts in _leg_voltages(element) if volts]
        if load.Model != 2 and any(not load.Vminpu < pu <= load.Vmaxpu for pu in sizes_pu):
            yield load.Name


def _terms(load: Any, kva: complex) -> list[tuple[float, float, float, float]]:
    """kW, kvar and their exponents."""
    if load.Model == _ZIP_MODEL:
        shares = load.ZIPV.tolist()
        return [(kva.real * shares[n], kva.imag * shares[3 + n], 2 - n, 2 - n) for n in range(3)]
    p_exponent, q_exponent = _EXPONENTS.get(load.Model, (load.CVRwatts, load.CVRvars))
    return [(kva.real, kva.imag, p_exponent, q_exponent)]


def load_draws(circuit: Any) -> Iterator[tuple[str, list[Draw], bool]]:
    """Each load's name, its draws, and whether OpenDSS has it take just that power."""
    element = circuit.ActiveCktElement
    for load in circuit.Loads:
        device = _device(element, kva := _load_kva(circuit, load))
        rated_v = leg_volts(load.kV, element.NumPhases, load.IsDelta)
        terms = _terms(load, kva / len(device.legs))
        draws = [Draw(device.bus, leg, *term, rated_v) for leg in device.legs for term in terms]
        ratios = [abs(volts) / rated_v for volts in _leg_voltages(element)]
        agrees = min(ratios) < 0.2 or abs(
            sum(complex(kw * r**p, kvar * r**q) for r in ratios for kw, kvar, p, q in terms)
            - phasors(element.Powers).sum()
        ) <= 1e-4 * max(abs(kva), 1)
        yield f"load.{device.name}", draws, agrees


def plant_draws(circuit: Any) -> Iterator[Draw]:
    """What each leg delivers now that the controls have settled, to be held from then on."""
    for kind in sorted(PLANTS):
        for element in in_service(circuit, kind):
            bus, nodes, pairs = _wiring(element)
            volts = np.array(_leg_voltages(element))
            if not volts.all():
                continue
            currents = phasors(element.Currents)
            ends = np.zeros((len(nodes), len(pairs)))
            for column, pair in enumerate(pairs):
                ends[pair, column] = 1, -1
            # A delta's terminals leave its circulating current open: take that of equal legs.
            even = (phasors(element.Powers).sum() * 1000 / len(pairs) / volts).conj()
            amperes = even + np.linalg.pinv(ends) @ (currents - ends @ even)
            exponent = 2 * (_text(element, "model") == "2")
            for pair, v, kva in zip(pairs, volts, volts * amperes.conj() / 1000, strict=True):
                leg = [nodes[at] for at in pair]
                yield Draw(bus, leg, kva.real, kva.imag, exponent, exponent, abs(v))
