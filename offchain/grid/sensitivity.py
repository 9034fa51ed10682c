"""How losses move with each bus's injection."""

from collections.abc import Iterable, Mapping

import numpy as np
from scipy.sparse import csr_array

from offchain.grid.circuits import circuit_of
from offchain.grid.gauges import Gauges, Sensitivity
from offchain.grid.network import BASE_KVA, Network

__all__ = ["Sensitivity", "marginal_losses"]


def marginal_losses(
    network: Network,
    injections_kva: Mapping[str, complex] | None = None,
    capacitors_on: Iterable[str] = (),
) -> dict[str, complex]:
    """The kW of loss added per kW (real part) and per kvar (imaginary) injected at each bus.

    On three phases an injection is spread over all of its bus, and a bus with none is left out.
    """
    circuit = circuit_of(network)
    state = circuit.solve(circuit.spread(injections_kva or {}), capacitors_on)
    voltages, currents = circuit.branch_ends()
    count = voltages.shape[0]
    total = csr_array(np.full((1, count), BASE_KVA))
    loss = Gauges(voltages, currents, np.zeros(count, complex), np.zeros(count, np.intp), total)
    slopes = Sensitivity(circuit, state, loss).gradient(np.zeros(1, np.intp), np.ones(1, complex))
    outlets = network.conductors.by_bus if network.conductors else None
    buses = [bus.name for bus in network.buses if outlets is None or outlets[bus.name].legs]
    by_bus = circuit.shares([(bus, None) for bus in buses]).T @ slopes
    return dict(zip(buses, by_bus.tolist(), strict=True))
