"""A trader's `phases`: reading them, and finding their legs at a bus."""

import re

from offchain.grid.conductors import Leg, Outlet
from offchain.grid.network import Network
from offchain.tables.findings import BadValueError, quoted

_LETTERS = str.maketrans("abcrst\u2013", "123123-")
_HOW = "Write 1, 2 or 3 for one phase, 1.2.3 for three, or 1-2 for a connection between two."
HOW_TO_GET_PHASES = (
    "Give the network as an OpenDSS file, or add the zero-sequence impedances r0_ohm and x0_ohm "
    "to lines.csv."
)


def read_phases(cell: str) -> str | None:
    """As "1", "1.2.3" or "1-2", from any usual spelling. `None` is all of the bus."""
    text = cell.strip().casefold()
    if text in ("", "all"):
        return None
    text = re.sub(r"phases?|l(?=\d)", " ", text).translate(_LETTERS)
    text = re.sub(r"\s*-\s*", "-", text).strip()
    # The neutral or the ground, which a leg from one phase has anyway.
    text = re.sub(r"(?<=[123])([-.,+ ]?n|[-.,]0+)(?![0-9])", "", text)
    if text == "1-2-3":
        text = "1-2.2-3.3-1"
    found = re.findall(r"[123]-[123]|[123]", text)
    legs = sorted("-".join(sorted(leg.split("-"))) for leg in found)
    if (
        not re.fullmatch(r"(([123]-[123]|[123])[.,;/+& ]*)+", text)
        or len(set(legs)) < len(legs)
        or any(leg[0] == leg[2:] for leg in legs)
    ):
        raise BadValueError(f"{quoted(cell)} does not name phases", _HOW)
    return ".".join(legs)


def legs_at(outlet: Outlet, phases: str | None) -> list[Leg]:
    known = {outlet.label(leg[:2]): leg[:2] for leg in outlet.legs}
    if not known:
        problem = f"bus {quoted(outlet.bus)} has no live phase that a trader could be connected to"
        raise BadValueError(problem, "Give another bus.")
    if not phases:
        return outlet.usual
    labels = ["-".join(sorted(label.split("-"))) for label in phases.split(".")]
    for label in labels:
        if label not in known:
            lacks = "has no neutral" if outlet.neutral is None and "-" not in label else ""
            lacks = lacks or f"has no connection on {named(label)}"
            remedy = f"Give one of {', '.join(known)}, or leave phases empty."
            raise BadValueError(f"bus {quoted(outlet.bus)} {lacks}", remedy)
    return [known[label] for label in labels]


def check_phases(network: Network, bus: str, phases: str | None) -> None:
    """Raise `BadValueError` unless a trader can be connected so."""
    if network.conductors:
        if outlet := network.conductors.by_bus.get(bus):
            legs_at(outlet, phases)
    elif phases:
        problem = f"phases {quoted(phases)} need a three-phase network, and this one is balanced"
        raise BadValueError(problem, f"{HOW_TO_GET_PHASES} Or leave phases empty.")


def named(label: str) -> str:
    return f"phases {label}" if len(label) > 1 else f"phase {label}"
