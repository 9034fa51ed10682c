"""A network's circuit, of whichever kind it needs, built once."""

from offchain.grid.circuit import Circuit
from offchain.grid.equations import Equations
from offchain.grid.network import Network
from offchain.grid.unbalanced import UnbalancedCircuit

_KEPT = 4
_recent: list[Equations] = []


def circuit_of(network: Network) -> Equations:
    # Hashing a network for each window would take longer than a power flow.
    for circuit in _recent[::-1]:
        if circuit.network is network or circuit.network == network:
            return circuit
    conductors = network.conductors
    built = UnbalancedCircuit(network, conductors) if conductors else Circuit(network)
    _recent[:] = [*_recent[1 - _KEPT :], built]
    return built
