"""Where to draw each bus of a network, as a one-line diagram on a grid of cells.

Each source feeds a tree that grows to the right, one column a branch. The longest way on from a
bus keeps its row; other ways take the nearest free row, so no two branches of a tree cross.
"""

from collections import defaultdict, deque
from dataclasses import dataclass
from typing import NamedTuple

from offchain.grid.network import Network


class Cell(NamedTuple):
    column: int
    row: int


@dataclass(frozen=True)
class Layout:
    """`feeds` maps a branch's place in the network to the bus that it feeds.

    The branches not in it close a mesh or join two sources.
    """

    cells: dict[str, Cell]
    feeds: dict[int, str]


def lay_out(network: Network) -> Layout:
    children, feeds = _span(network)
    cells: dict[str, Cell] = {}
    top = 0
    for root in dict.fromkeys(source.bus for source in network.sources):
        tree = _place(root, children)
        rows = [cell.row for cell in tree.values()]
        shift = top - min(rows)
        cells |= {bus: Cell(column, row + shift) for bus, (column, row) in tree.items()}
        top = max(rows) + shift + 1
    return Layout(cells, feeds)


def _span(network: Network) -> tuple[dict[str, list[str]], dict[int, str]]:
    """Give each bus to its nearest source. Children are listed with the deepest first."""
    neighbours: dict[str, list[tuple[int, str]]] = defaultdict(list)
    for place, branch in enumerate(network.branches):
        neighbours[branch.from_bus].append((place, branch.to_bus))
        neighbours[branch.to_bus].append((place, branch.from_bus))
    children: dict[str, list[str]] = {source.bus: [] for source in network.sources}
    feeds = {}
    queue = deque(children)
    while queue:
        bus = queue.popleft()
        for place, other in neighbours[bus]:
            if other not in children:
                children[bus].append(other)
                children[other] = []
                feeds[place] = other
                queue.append(other)
    depths: dict[str, int] = {}
    for bus, below in reversed(children.items()):
        below.sort(key=lambda child: -depths[child])
        depths[bus] = depths[below[0]] + 1 if below else 0
    return children, feeds


def _place(root: str, children: dict[str, list[str]]) -> dict[str, Cell]:
    """Rows count from the trunk, and are negative above it."""
    cells = {}
    taken: dict[int, dict[int, int]] = {1: defaultdict(int), -1: defaultdict(int)}
    # Laterals are placed from the far end back, so a nearer one passes outside the farther ones.
    waiting = [(root, 0, 0)]
    while waiting:
        bus, column, side = waiting.pop()
        run = [bus]
        while children[run[-1]]:
            run.append(children[run[-1]][0])
        row = 0
        if bus != root:
            span = range(column - 1, column + len(run))
            free = {way: 1 + max(taken[way][at] for at in span) for way in taken}
            side = side or min(free, key=free.__getitem__)
            taken[side].update(dict.fromkeys(span, free[side]))
            row = side * free[side]
        for at, member in enumerate(run, column):
            cells[member] = Cell(at, row)
            waiting += [(child, at + 1, side) for child in children[member][1:]]
    return cells
