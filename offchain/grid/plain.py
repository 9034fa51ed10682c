"""A network as plain data for JSON, and back, exactly."""

from base64 import b64decode, b64encode
from typing import Any

from offchain.grid.conductors import Conductors, Element, Outlet, Terminal
from offchain.grid.network import Branch, Bus, Capacitor, Load, Network, Source, VoltageControl


def to_plain(network: Network) -> dict[str, Any]:
    """Parts that a network does not use are left out, so that adding one changes no hash."""
    plain: dict[str, Any] = {
        part: [dict(vars(each)) for each in getattr(network, part)]
        for part in ("buses", "branches", "sources", "capacitors", "controls")
    }
    for branch in plain["branches"]:
        branch |= {end: _pair(branch[end]) for end in ("y_from_pu", "y_to_pu")}
    if network.loads:
        plain["loads"] = [dict(vars(load)) for load in network.loads]
    if network.conductors:
        plain["outlets"] = [dict(vars(outlet)) for outlet in network.conductors.outlets]
        plain["elements"] = list(map(_plain_element, network.conductors.elements))
    if network.unbalance_percent is not None:
        plain["unbalance_percent"] = network.unbalance_percent
    return plain


def from_plain(plain: dict[str, Any]) -> Network:
    conductors = None
    if "elements" in plain:
        outlets = (Outlet(**_tupled(outlet)) for outlet in plain["outlets"])
        conductors = Conductors(tuple(outlets), tuple(map(_element, plain["elements"])))
    return Network(
        tuple(Bus(**bus) for bus in plain["buses"]),
        tuple(map(_branch, plain["branches"])),
        tuple(Source(**source) for source in plain["sources"]),
        tuple(Capacitor(**bank) for bank in plain["capacitors"]),
        tuple(VoltageControl(**control) for control in plain["controls"]),
        tuple(Load(**_tupled(load)) for load in plain.get("loads", ())),
        conductors,
        plain.get("unbalance_percent"),
    )


def _pair(value: complex) -> Any:
    return [value.real, value.imag] if isinstance(value, complex) else value


def _tupled(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _tupled(each) for key, each in value.items()}
    return tuple(map(_tupled, value)) if isinstance(value, list) else value


def _branch(plain: dict[str, Any]) -> Branch:
    fields = _tupled(plain)
    for end in ("y_from_pu", "y_to_pu"):
        fields[end] = complex(*fields[end]) if isinstance(fields[end], tuple) else fields[end]
    return Branch(**fields)


def _plain_element(element: Element) -> dict[str, Any]:
    return vars(element) | {
        "terminals": [dict(vars(terminal)) for terminal in element.terminals],
        "admittance": b64encode(element.admittance).decode(),
        "emf_v": [_pair(complex(volts)) for volts in element.emf_v],
    }


def _element(plain: dict[str, Any]) -> Element:
    return Element(
        plain["kind"],
        plain["name"],
        tuple(Terminal(**_tupled(terminal)) for terminal in plain["terminals"]),
        b64decode(plain["admittance"]),
        tuple(complex(*volts) for volts in plain["emf_v"]),
        plain["limit_kva"],
    )
