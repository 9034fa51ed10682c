"""A large feeder with only the buses that matter, so that its diagram can be taken in."""

from collections.abc import Collection
from dataclasses import dataclass, replace

from offchain.grid.network import Branch, Network

MOST_BUSES = 150


@dataclass(frozen=True)
class Outline:
    """`stretches` has, for each branch of `network`, the places of the real ones in a row."""

    network: Network
    stretches: list[list[int]]


def outline(network: Network, occupied: Collection[str]) -> Outline:
    """Drop spurs that lead to nothing, and join lines that meet at a bus with nothing on it."""
    if len(network.buses) <= MOST_BUSES:
        return Outline(network, [[place] for place in range(len(network.branches))])
    kept = {*occupied, *(s.bus for s in network.sources), *(c.bus for c in network.controls)}
    kept |= {bus.name for bus in network.buses if bus.load_kw or bus.load_kvar}
    kept |= {end for b in network.branches if b.kind != "line" for end in (b.from_bus, b.to_bus)}
    # Each bus's stretches by their number, with the bus at the other end.
    ways: dict[str, dict[int, str]] = {bus.name: {} for bus in network.buses}
    stretches = {place: [place] for place in range(len(network.branches))}
    for place, branch in enumerate(network.branches):
        ways[branch.from_bus][place], ways[branch.to_bus][place] = branch.to_bus, branch.from_bus
    waiting = list(ways)
    while waiting:
        bus = waiting.pop()
        if bus in kept or bus not in ways:
            continue
        if len(ways[bus]) == 1:
            ((number, other),) = ways.pop(bus).items()
            del ways[other][number], stretches[number]
            waiting.append(other)
        elif len(ways[bus]) == len(set(ways[bus].values())) == 2:
            (number, near), (joined, far) = ways.pop(bus).items()
            stretches[number] += stretches.pop(joined)
            del ways[far][joined]
            ways[near][number], ways[far][number] = far, near
    ends = {number: (bus, other) for bus in ways for number, other in ways[bus].items()}
    buses = tuple(bus for bus in network.buses if bus.name in ways)
    branches = tuple(Branch("", *ends[number], 0, 0) for number in stretches)
    return Outline(replace(network, buses=buses, branches=branches), list(stretches.values()))
