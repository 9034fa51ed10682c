"""A network's power flow with its own loads, and the limits that it breaks."""

from offchain.grid.circuit import Circuit
from offchain.grid.flow import Flow, describe
from offchain.grid.limits import Limits
from offchain.grid.network import Network


def own_flow(network: Network) -> tuple[Flow, tuple[str, ...]]:
    """With no trade and no capacitor bank on. The names are those of the broken limits."""
    circuit = Circuit(network)
    state = circuit.solve(circuit.spread({}))
    limits = Limits(circuit)
    return describe(circuit, state), limits.named(limits.excess_at(state) > 1)


def flow_json(flow: Flow) -> dict[str, object]:
    return {"load_kw": flow.load_kw, "loss_kw": flow.loss_kw, "voltages_pu": dict(flow.voltages_pu)}
