"""The batched power flow, held to the ordinary one window by window."""

from dataclasses import replace

import numpy as np
import pytest

from offchain.grid import screening
from offchain.grid.flow import NoPowerFlow
from offchain.grid.model import model_of
from offchain.grid.network import Load
from offchain.grid.own_flow import own_flow
from offchain.grid.screening import screen
from tests.grid.synthetic import chain, line
from tests.grid.test_sensitivity import rated_network


def broken_in(result, window):
    return {result.names[at] for at in np.flatnonzero(np.unpackbits(result.broken[window]))}


def assert_as_one_by_one(network, places, injections_kva):
    result = screen(network, places, injections_kva)
    model = model_of(network, places)
    sites, limits = model.sites(places), model.limits
    for window, row in enumerate(injections_kva):
        try:
            state = model.solve(sites.spread(row))
        except NoPowerFlow:
            assert result.unsolved[window] and result.violated[window]
            continue
        broken = {limits.ratings[at] for at in np.flatnonzero(limits.excess_at(state) > 1)}
        assert broken_in(result, window) == broken
        assert result.violated[window] == bool(broken)
        extremes = result.lowest_pu[window], result.highest_pu[window]
        assert extremes == pytest.approx(limits.voltage_range_pu(model.read(state)), abs=1e-7)
        if all(source.limit_kw is None for source in network.sources):
            loading = max(each.loading or 0 for each in model.flow(state).branches)
            assert result.loading[window] == pytest.approx(loading, rel=1e-6)
    every = [name for window in range(len(injections_kva)) for name in broken_in(result, window)]
    assert result.counts == {name: every.count(name) for name in every}
    return result


@pytest.mark.parametrize("seed", range(8))
def test_each_window_breaks_what_its_own_power_flow_breaks(seed, monkeypatch):
    monkeypatch.setattr(screening, "_MOST_DENSE_LEGS", 400 if seed % 3 else 0)
    network = rated_network(seed)
    if seed % 4 == 0:
        sources = tuple(replace(each, limit_kw=None, limit_kvar=None) for each in network.sources)
        network = replace(network, sources=sources, loads=(Load("n5", 40, 10, 1, 2),))
    draw = np.random.default_rng(seed)
    injections_kva = draw.normal(0, 500, (40, 3)) + 1j * draw.normal(0, 100, (40, 3))
    injections_kva[7] = -1e7
    result = assert_as_one_by_one(network, [("n3", None), ("n9", None), ("n9", "")], injections_kva)
    assert np.flatnonzero(result.unsolved).tolist() == [7]
    assert result.counts


def test_no_windows_and_no_places_are_no_error():
    network = chain(line("a", "b"))
    assert screen(network, [("b", None)], np.zeros((0, 1))).violated.tolist() == []
    assert screen(network, [], np.zeros((2, 0))).lowest_pu.tolist() == [1, 1]


def test_a_transformers_two_sides_are_one_rating():
    network = chain(line("a", "b", kind="transformer", limit_current_kva=(100, 100)))
    high, low = network.buses
    network = replace(network, buses=(replace(high, kv=20), replace(low, kv=0.4, load_kw=150)))
    name = "transformer a-b: 2.887 A / 144.338 A"
    assert own_flow(network)[1] == (name,)
    assert screen(network, [("b", None)], np.array([[0.0], [100.0]])).counts == {name: 1}
