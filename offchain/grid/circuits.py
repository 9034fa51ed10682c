"""A network's circuit, of whichever kind it needs, built once."""

from offchain.grid.circuit import Circuit
from offchain.grid.equations import Equations
from offchain.grid.network import Network
from offchain.grid.unbalanced import UnbalancedCircuit

_KEPT = 4
_recent: list[tuple[Network, Equations]] = []


def circuit_of(network: Network) -> Equations:
    # Hashing or comparing a network for each window would take longer than a power flow.
    recent = _recent[::-1]
    if circuit := next((found for known, found in recent if known is network), None):
        return circuit
    circuit = next((found for known, found in recent if known == network), None)
    if circuit is None:
        conductors = network.conductors
        circuit = UnbalancedCircuit(network, conductors) if conductors else Circuit(network)
    _recent[:] = [*_recent[1 - _KEPT :], (network, circuit)]
    return circuit
