"""Sensitivities against central differences of the power flow."""

from dataclasses import replace

import numpy as np
import pytest

from offchain.grid.circuit import Circuit
from offchain.grid.flow import power_flow
from offchain.grid.limits import Limits
from offchain.grid.model import model_of
from offchain.grid.network import Source
from offchain.grid.sensitivity import Sensitivity, marginal_losses
from tests.grid.synthetic import random_network

STEP_KVA = 0.5
INJECTIONS_KVA = {"n4": 500 + 50j, "n10": -700 - 200j}


def rated_network(seed):
    """Every kind of limit on every part, and in odd seeds a second source."""
    network = random_network(seed)
    ratings = {"limit_kw": 900, "limit_kva": 1000, "limit_current_kva": (1100, 1200)}
    sources = [replace(network.sources[0], limit_kw=2000, limit_kvar=800)]
    if seed % 2:
        sources.append(Source("n8", 1.01, -150 if sources[0].bus == "grid" else 0, 500, 500))
    branches = tuple(replace(branch, **ratings) for branch in network.branches)
    return replace(network, branches=branches, sources=tuple(sources))


@pytest.mark.parametrize("seed", range(10))
def test_every_limits_slope_at_every_bus_matches_a_central_difference(seed):
    circuit = Circuit(rated_network(seed))
    gauges, banks = Limits(circuit).gauges, [bank.name for bank in circuit.capacitors]
    base_kva = circuit.spread(INJECTIONS_KVA)
    linear = Sensitivity(circuit, circuit.solve(base_kva, banks), gauges)
    every = np.arange(len(linear.readings))
    factors = np.exp(1j * every)
    gradients = np.array([linear.gradient(at, factors[at]) for at in every[:, None]])
    np.testing.assert_allclose(linear.gradients(every, factors), gradients, 0, 1e-9)

    def read(change_kva):
        return gauges.read(circuit.solve(base_kva + change_kva, banks))

    for bus, unit in enumerate(np.eye(len(circuit.buses), dtype=complex)):
        for kind, slopes in ((1, gradients[:, bus].real), (1j, gradients[:, bus].imag)):
            step_kva = STEP_KVA * kind * unit
            change = (read(step_kva) - read(-step_kva)) / 2
            np.testing.assert_allclose(linear.predict(step_kva) - linear.readings, change, 0, 1e-4)
            np.testing.assert_allclose(STEP_KVA * slopes, (factors * change).real, 0, 1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_marginal_losses_match_a_central_difference(seed):
    network = rated_network(seed)
    slopes = marginal_losses(network, INJECTIONS_KVA)

    def slope(bus, step_kva):
        up, down = (
            power_flow(network, INJECTIONS_KVA | {bus: INJECTIONS_KVA.get(bus, 0) + step}).loss_kw
            for step in (step_kva, -step_kva)
        )
        return (up - down) / (2 * STEP_KVA)

    for bus in ("n0", "n4", "n11"):
        expected = complex(slope(bus, STEP_KVA), slope(bus, 1j * STEP_KVA))
        assert slopes[bus] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("seed", range(10))
def test_a_small_networks_dense_slopes_are_the_sparse_ones(seed):
    model = model_of(replace(rated_network(seed), controls=()))
    circuit, banks = model.circuit, [bank.name for bank in model.capacitors]
    state = model.solve(circuit.spread(INJECTIONS_KVA), banks)
    dense, sparse = model.linearise(state), Sensitivity(circuit, state, model.limits.gauges)
    assert type(dense) is not type(sparse)
    every = np.arange(len(dense.readings))
    factors, change_kva = np.exp(1j * every), circuit.spread({"n3": 40 - 9j, "n7": -25j})
    for ask in (
        lambda linear: linear.gradients(every, factors),
        lambda linear: linear.gradient(every, factors),
        lambda linear: linear.gradient(every[-1:], factors[-1:]),
        lambda linear: linear.predict(change_kva) - linear.readings,
    ):
        np.testing.assert_allclose(ask(dense), ask(sparse), 1e-6, 1e-6)
