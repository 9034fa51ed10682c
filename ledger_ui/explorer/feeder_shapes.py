"""The shapes of a feeder's diagram. `templates/feeder.html` turns them into SVG."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from math import cos, pi, sin
from typing import NamedTuple

from ledger_ui.explorer.feeder_layout import Layout, lay_out
from ledger_ui.explorer.feeder_outline import outline
from offchain.grid.flow import BranchFlow, Flow
from offchain.grid.limits import VOLTAGE_TOLERANCE_PU
from offchain.grid.network import Branch, Bus, Network
from offchain.grid.phases import named

MARGIN, RADIUS, LINE_HEIGHT = 32, 7, 12
_LETTER_WIDTH, _LEAST_WIDTH, _LEAST_HEIGHT = 5.8, 42, 38
_BUS_LETTERS, _TRADER_LETTERS, _MOST_LINES = 10, 16, 3
# A loop runs this far to the left of a column and above a row, where there is no bus and no text.
_BESIDE, _ABOVE = 12, 22
_PADDING = RADIUS + _BESIDE + 5
# A reading this near its limit, as a share of the room that it has, is drawn as close to it.
NEAR = 0.8
_LOADING_TOLERANCE = 1e-4

Point = tuple[int, int]


class Attached(NamedTuple):
    """A trader or a capacitor bank at a bus. `style` is its marker's, and `note` its hover text."""

    bus: str
    name: str
    style: str
    note: str
    link: str | None = None
    phases: str | None = None

    @property
    def label(self) -> str:
        name = _short(self.name, _TRADER_LETTERS)
        return f"{name} (L{self.phases})" if self.phases else name


@dataclass(frozen=True)
class Node:
    """`sectors` has a path and a style for each phase, and `sign` says which limit is near."""

    x: int
    y: int
    label: str
    sectors: list[tuple[str, str]]
    sign: str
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
    hidden_buses: int


def served_pu(network: Network, flow: Flow) -> dict[str, Mapping[str, float]]:
    """What customers get at each bus, by phase. A balanced bus has one phase, with no name."""
    if network.conductors is None:
        return {bus: {"": pu} for bus, pu in flow.voltages_pu.items()}
    return {
        outlet.bus: {
            label: flow.outlets_pu[outlet.bus][label] for label in map(outlet.label, outlet.usual)
        }
        for outlet in network.conductors.outlets
    }


def diagram(network: Network, flow: Flow, attached: Sequence[Attached]) -> Diagram:
    at_bus: dict[str, list[Attached]] = defaultdict(list)
    for each in attached:
        at_bus[each.bus].append(each)
    shown = outline(network, list(at_bus))
    layout = lay_out(shown.network)
    markers = {bus.name: _markers(at_bus[bus.name]) for bus in shown.network.buses}
    points, (width, height) = _points(layout, markers)
    voltages, sources = served_pu(network, flow), {source.bus for source in network.sources}
    nodes = [
        Node(
            *points[bus.name],
            _short(bus.name, _BUS_LETTERS),
            _sectors([_voltage_style(bus, pu) for pu in voltages[bus.name].values()]),
            _sign(bus, list(voltages[bus.name].values())),
            bus.name in sources,
            _bus_note(bus, voltages[bus.name], flow, at_bus[bus.name]),
            markers[bus.name],
        )
        for bus in shown.network.buses
    ]
    largest_kva = max((abs(each.from_kva) for each in flow.branches), default=0) or 1
    wires = []
    for place, (branch, stretch) in enumerate(
        zip(shown.network.branches, shown.stretches, strict=True)
    ):
        heaviest = max((flow.branches[at] for at in stretch), key=lambda each: each.loading or 0)
        wire = Wire(
            _path(branch, layout.feeds.get(place), points),
            _loading_style(heaviest.loading) + ("" if place in layout.feeds else " tie"),
            round(1.5 + 4.5 * (abs(heaviest.from_kva) / largest_kva) ** 0.5, 1),
            _branch_note(heaviest, len(stretch)),
        )
        wires.append(wire)
    return Diagram(width, height, nodes, wires, len(network.buses) - len(nodes))


def _short(name: str, letters: int) -> str:
    return name if len(name) <= letters else f"{name[: letters - 1]}…"


def _points(
    layout: Layout, markers: Mapping[str, list[Attached]]
) -> tuple[dict[str, Point], Point]:
    """Each column is as wide, and each row as high, as its text needs. Then the whole size."""
    widths, heights = (
        [least] * (1 + max(cell[axis] for cell in layout.cells.values()))
        for axis, least in enumerate((_LEAST_WIDTH, _LEAST_HEIGHT))
    )
    for bus, (column, row) in layout.cells.items():
        labels = (len(each.label) + 2 for each in markers[bus])
        letters = max(len(_short(bus, _BUS_LETTERS)), *labels, 0)
        widths[column] = max(widths[column], round(letters * _LETTER_WIDTH) + _PADDING)
        heights[row] = max(heights[row], len(markers[bus]) * LINE_HEIGHT + _ABOVE + 10)
    xs, ys = (list(accumulate(sizes, initial=MARGIN)) for sizes in (widths, heights))
    return {bus: (xs[c], ys[r]) for bus, (c, r) in layout.cells.items()}, (xs[-1], ys[-1])


def _voltage_style(bus: Bus, voltage_pu: float) -> str:
    outside_pu = max(bus.v_min_pu - voltage_pu, voltage_pu - bus.v_max_pu)
    if outside_pu > VOLTAGE_TOLERANCE_PU:
        return "broken"
    return "near" if outside_pu >= (NEAR - 1) * (bus.v_max_pu - bus.v_min_pu) / 2 else "normal"


def _sign(bus: Bus, voltages_pu: list[float]) -> str:
    middle = (bus.v_max_pu + bus.v_min_pu) / 2
    near = [pu for pu in voltages_pu if _voltage_style(bus, pu) != "normal"]
    return "↑" * any(pu >= middle for pu in near) + "↓" * any(pu < middle for pu in near)


def _sectors(styles: list[str]) -> list[tuple[str, str]]:
    """Clockwise from the top."""
    if len(styles) < 2:
        return [("", style) for style in styles or ["normal"]]
    angles = (2 * pi * n / len(styles) for n in range(len(styles) + 1))
    rim = [f"{RADIUS * sin(angle):z.1f} {-RADIUS * cos(angle):z.1f}" for angle in angles]
    arc = f"A{RADIUS} {RADIUS} 0 0 1"
    return [(f"M0 0L{rim[n]}{arc} {rim[n + 1]}z", style) for n, style in enumerate(styles)]


def _loading_style(loading: float | None) -> str:
    if loading is None:
        return "unrated"
    if loading > 1 + _LOADING_TOLERANCE:
        return "overloaded"
    return "heavy" if loading >= NEAR else "light"


def _markers(attached: list[Attached]) -> list[Attached]:
    """The last line stands for the rest, so that a crowded bus stays legible."""
    if len(attached) <= _MOST_LINES:
        return attached
    rest = attached[_MOST_LINES - 1 :]
    notes = "\n".join(each.note for each in rest)
    style = "more cut" if any("cut" in each.style for each in rest) else "more"
    return [*attached[: _MOST_LINES - 1], Attached(rest[0].bus, f"{len(rest)} more", style, notes)]


def _bus_note(
    bus: Bus, voltages_pu: Mapping[str, float], flow: Flow, attached: list[Attached]
) -> str:
    each_phase = (
        f"{pu:.4f} p.u." + (label and f" on {named(label)}") for label, pu in voltages_pu.items()
    )
    lines = [f"Bus {bus.name}: {', '.join(each_phase) or 'no phase'}"]
    if bus.name in flow.sources_kva:
        lines.append(f"Substation supplies {flow.sources_kva[bus.name].real:,.1f} kW")
    if bus.load_kw:
        lines.append(f"Fixed load {bus.load_kw:,.1f} kW")
    return "\n".join([*lines, *(each.note for each in attached)])


def _branch_note(flow: BranchFlow, in_a_row: int) -> str:
    branch = flow.branch
    towards = branch.to_bus if flow.from_kva.real >= 0 else branch.from_bus
    power_kw = max(flow.from_kva.real, flow.to_kva.real)
    share = "" if flow.loading is None else f", {flow.loading:.1%} of its rating"
    lines = [
        f"{branch.kind.capitalize()} {branch.name}: {power_kw:,.1f} kW towards {towards}{share}",
        *(f"{label.capitalize()}: {amperes:,.1f} A" for label, amperes in flow.amperes.items()),
    ]
    if in_a_row > 1:
        lines.append(f"It is the most loaded of {in_a_row} lines in a row")
    return "\n".join(lines)


def _path(branch: Branch, fed: str | None, points: Mapping[str, Point]) -> str:
    ends = [branch.from_bus, branch.to_bus]
    (x1, y1), (x2, y2) = (points[bus] for bus in (ends[::-1] if fed == ends[0] else ends))
    if fed is not None:
        return f"M{x1} {y1}V{y2}H{x2}"
    out, back = f"l-{_BESIDE} -{_BESIDE}", f"V{y2 - _BESIDE}L{x2} {y2}"
    return f"M{x1} {y1}{out}" + (f"V{y2 - _ABOVE}H{x2 - _BESIDE}" if x1 != x2 else "") + back
