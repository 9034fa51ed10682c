"""A network's power flow with its own loads, and the limits that it breaks."""

from itertools import compress

from offchain.grid.flow import Flow
from offchain.grid.model import model_of
from offchain.grid.network import Network


def own_flow(network: Network) -> tuple[Flow, tuple[str, ...]]:
    """With no trade and no capacitor bank on. The names are those of the broken limits."""
    model = model_of(network)
    state = model.solve(model.circuit.spread({}))
    broken = compress(model.limits.ratings, model.limits.excess_at(state) > 1)
    return model.flow(state), tuple(dict.fromkeys(broken))


def flow_json(flow: Flow) -> dict[str, object]:
    return {"load_kw": flow.load_kw, "loss_kw": flow.loss_kw, "voltages_pu": dict(flow.voltages_pu)}
