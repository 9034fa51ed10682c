"""The shapes of a feeder's diagram. `templates/feeder.html` turns them into SVG."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ledger_ui.explorer.feeder_layout import Layout
from offchain.grid.flow import BranchFlow, Flow
from offchain.grid.limits import VOLTAGE_TOLERANCE_PU
from offchain.grid.network import Bus, Network

CELL_WIDTH, CELL_HEIGHT, MARGIN = 46, 44, 26
LABEL_LETTERS = 6
# A reading this near its limit, as a share of the room that it has, is drawn as close to it.
NEAR = 0.8
_LOADING_TOLERANCE = 1e-4


class Attached(NamedTuple):
    """A trader or a capacitor bank at a bus. `style` is its marker's, and `note` its hover text."""

    bus: str
    style: str
    note: str
    link: str | None = None


@dataclass(frozen=True)
class Node:
    x: int
    y: int
    label: str
    style: str
    is_source: bool
    note: str
    markers: list[Attached]


@dataclass(frozen=True)
class Wire:
    path: str
    style: str
    width: float
    note: str


@dataclass(frozen=True)
class Diagram:
    width: int
    height: int
    nodes: list[Node]
    wires: list[Wire]


def diagram(network: Network, layout: Layout, flow: Flow, attached: Sequence[Attached]) -> Diagram:
    points = {
        bus: (MARGIN + column * CELL_WIDTH, MARGIN + row * CELL_HEIGHT)
        for bus, (column, row) in layout.cells.items()
    }
    at_bus: dict[str, list[Attached]] = defaultdict(list)
    for each in attached:
        at_bus[each.bus].append(each)
    sources = {source.bus for source in network.sources}
    nodes = [
        Node(
            *points[bus.name],
            bus.name if len(bus.name) <= LABEL_LETTERS + 1 else f"{bus.name[:LABEL_LETTERS]}…",
            _voltage_style(bus, flow.voltages_pu[bus.name]),
            bus.name in sources,
            _bus_note(bus, flow, at_bus[bus.name]),
            _markers(at_bus[bus.name]),
        )
        for bus in network.buses
    ]
    largest_kva = max((abs(each.from_kva) for each in flow.branches), default=0) or 1
    wires = [
        Wire(
            _path(each, layout.feeds.get(place), points),
            _loading_style(each.loading) + ("" if place in layout.feeds else " tie"),
            round(1.5 + 4.5 * (abs(each.from_kva) / largest_kva) ** 0.5, 1),
            _branch_note(each),
        )
        for place, each in enumerate(flow.branches)
    ]
    width, height = (max(point[axis] for point in points.values()) for axis in (0, 1))
    return Diagram(width + CELL_WIDTH + MARGIN, height + MARGIN + 8, nodes, wires)


def _voltage_style(bus: Bus, voltage_pu: float) -> str:
    if voltage_pu < bus.v_min_pu - VOLTAGE_TOLERANCE_PU:
        return "under"
    if voltage_pu > bus.v_max_pu + VOLTAGE_TOLERANCE_PU:
        return "over"
    middle, room = (bus.v_max_pu + bus.v_min_pu) / 2, (bus.v_max_pu - bus.v_min_pu) / 2
    used = abs(voltage_pu - middle) / room if room else 0
    if used < NEAR / 2:
        return "normal"
    return ("low" if voltage_pu < middle else "high") + ("" if used >= NEAR else " slightly")


def _loading_style(loading: float | None) -> str:
    if loading is None:
        return "unrated"
    if loading > 1 + _LOADING_TOLERANCE:
        return "overloaded"
    return "heavy" if loading >= NEAR else "light"


def _markers(attached: list[Attached]) -> list[Attached]:
    """One marker for each kind of thing at a bus, so that a crowded bus stays legible."""
    kinds: dict[str, list[Attached]] = defaultdict(list)
    for each in attached:
        kinds[each.style.split()[0]].append(each)
    return [
        max(alike, key=lambda each: "cut" in each.style)._replace(
            note="\n".join(each.note for each in alike),
            link=alike[0].link if len(alike) == 1 else None,
        )
        for alike in kinds.values()
    ]


def _bus_note(bus: Bus, flow: Flow, attached: list[Attached]) -> str:
    lines = [f"Bus {bus.name}: {flow.voltages_pu[bus.name]:.4f} p.u."]
    if bus.name in flow.sources_kva:
        lines.append(f"Substation supplies {flow.sources_kva[bus.name].real:,.1f} kW")
    if bus.load_kw:
        lines.append(f"Fixed load {bus.load_kw:,.1f} kW")
    return "\n".join([*lines, *(each.note for each in attached)])


def _branch_note(flow: BranchFlow) -> str:
    branch = flow.branch
    towards = branch.to_bus if flow.from_kva.real >= 0 else branch.from_bus
    power_kw = max(flow.from_kva.real, flow.to_kva.real)
    share = "" if flow.loading is None else f", {flow.loading:.1%} of its rating"
    return f"{branch.kind.capitalize()} {branch.name}: {power_kw:,.1f} kW towards {towards}{share}"


def _path(flow: BranchFlow, fed: str | None, points: dict[str, tuple[int, int]]) -> str:
    ends = [flow.branch.from_bus, flow.branch.to_bus]
    (x1, y1), (x2, y2) = (points[bus] for bus in (ends[::-1] if fed == ends[0] else ends))
    if fed is not None:
        return f"M{x1} {y1}V{y2}H{x2}"
    # A tie bows, or it would hide behind the buses between its ends.
    return f"M{x1} {y1}Q{(x1 + x2) // 2 + 16} {(y1 + y2) // 2 + CELL_HEIGHT} {x2} {y2}"
