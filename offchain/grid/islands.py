"""Leaving out the part of a network that no source reaches."""

from collections import defaultdict

from offchain.grid.conductors import Conductors
from offchain.grid.network import Network


def live_part(network: Network) -> tuple[Network, tuple[str, ...]]:
    """The network with only the buses that have a path to a source, and the others' names."""
    neighbours = defaultdict(list)
    for branch in network.branches:
        neighbours[branch.from_bus].append(branch.to_bus)
        neighbours[branch.to_bus].append(branch.from_bus)
    waiting = [source.bus for source in network.sources]
    live = set(waiting)
    while waiting:
        reached = set(neighbours[waiting.pop()]) - live
        live |= reached
        waiting += reached
    conductors = network.conductors and Conductors(
        tuple(outlet for outlet in network.conductors.outlets if outlet.bus in live),
        tuple(each for each in network.conductors.elements if each.terminals[0].bus in live),
    )
    kept = Network(
        tuple(bus for bus in network.buses if bus.name in live),
        tuple(branch for branch in network.branches if branch.from_bus in live),
        network.sources,
        tuple(bank for bank in network.capacitors if bank.bus in live),
        tuple(control for control in network.controls if control.bus in live),
        tuple(load for load in network.loads if load.bus in live),
        conductors,
        network.unbalance_percent,
    )
    return kept, tuple(bus.name for bus in network.buses if bus.name not in live)
