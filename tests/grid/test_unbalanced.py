"""The unbalanced circuit with traders on it: flows against OpenDSS, slopes against differences."""

from dataclasses import replace

import numpy as np
import pytest

from offchain.errors import InputError
from offchain.grid import equations
from offchain.grid.flow import power_flow
from offchain.grid.model import model_of
from offchain.grid.network import Capacitor
from offchain.grid.phases import check_phases, read_phases
from offchain.grid.sensitivity import marginal_losses
from offchain.tables.findings import BadValueError
from tests.grid.synthetic import chain, line
from tests.grid.test_screening import assert_as_one_by_one
from tests.networks.opendss_reference import MODELS, model, solved, voltages_pu

# Each model's traders: their place, their kW, and the nodes of their legs in OpenDSS's terms.
TRADERS = {
    "street": [("end", "1", 9, ["1.0"]), ("mid", None, -12, ["1.0", "2.0", "3.0"])],
    "ungrounded_delta": [("shop", None, 60, ["1.2", "2.3", "3.1"]), ("town", "2-3", -90, ["2.3"])],
    "open_delta": [("barn", "2", 3, ["2.0"]), ("barn", "1-3", -5, ["1.3"])],
    "centre_tapped": [("home", "1-2", 8, ["1.2"]), ("home", None, -2, ["1.0", "2.0"])],
    "explicit_neutral": [("end", "2", 8, ["2.4"]), ("mid", "1.3", -6, ["1.4", "3.4"])],
    "floating": [("mill", "1-3", 100, ["1.3"]), ("pole", "3", -50, ["3.0"])],
    "regulated": [("far", "3", 200, ["3.0"]), ("third", None, -300, ["1.2", "2.3", "3.1"])],
}


def market(name):
    """With every kind of limit, and a switched bank at the first trader's bus."""
    network, places = model(name).network, [trader[:2] for trader in TRADERS[name]]
    network = replace(
        network,
        sources=(replace(network.sources[0], limit_kw=500, limit_kvar=200),),
        capacitors=(Capacitor("switched", places[0][0], abs(TRADERS[name][0][2]) / 2),),
        unbalance_percent=1.0,
    )
    return network, places, np.array([trader[2] * (1 + 0.2j) for trader in TRADERS[name]])


@pytest.mark.parametrize("name", sorted(set(TRADERS) - {"regulated"}))
def test_traders_move_the_voltages_as_in_opendss(name):
    network, places, kva = market(name)
    grid = model_of(network, places)
    flow = grid.flow(grid.solve(grid.sites(places).spread(kva)))
    loads = [
        f"New Load.t{at}{n} phases=1 bus1={bus}.{leg} kw={-kw / len(legs)} "
        f"kvar={-0.2 * kw / len(legs)} kv={network.conductors.by_bus[bus].base_v / 1000}"
        for at, (bus, _, kw, legs) in enumerate(TRADERS[name])
        for n, leg in enumerate(legs)
    ]
    expected = voltages_pu(solved(MODELS / f"{name}.dss", after=loads))
    assert flow.voltages_pu == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", TRADERS)
@pytest.mark.parametrize("reduced", [False, True])
def test_every_limits_slope_matches_a_central_difference(name, reduced):
    network, places, kva = market(name)
    grid = model_of(network, places if reduced else ())
    sites = grid.sites(places)
    linear = grid.linearise(grid.solve(sites.spread(kva), ["switched"]))
    every = np.arange(len(linear.readings))
    factors = np.exp(1j * every)
    gradients = sites.gather(linear.gradients(every, factors))
    summed = sites.gather(linear.gradient(every, factors))
    np.testing.assert_allclose(summed, gradients.sum(axis=0), 1e-6)
    for step in (*np.diag(np.abs(kva) / 100), *np.diag(1j * np.abs(kva) / 100)):
        up, down = (
            grid.read(grid.solve(sites.spread(kva + s), ["switched"])) for s in (step, -step)
        )
        change = (up - down) / 2
        predicted = linear.predict(sites.spread(step)) - linear.readings
        np.testing.assert_allclose(predicted, change, 1e-4, 0.01)
        slopes = (gradients.conj() * step).real.sum(axis=1)
        np.testing.assert_allclose(slopes, (factors * predicted).real, 1e-6, 1e-4)


@pytest.mark.parametrize("name", TRADERS)
def test_newtons_method_finds_what_the_sweeps_find(name, monkeypatch):
    network, places, kva = market(name)
    grid = model_of(network, places)
    injections = grid.sites(places).spread(kva)
    swept = grid.solve(injections, ["switched"]).voltages
    monkeypatch.setattr(equations, "_MOST_SWEEPS", 0)
    np.testing.assert_allclose(grid.solve(injections, ["switched"]).voltages, swept, 0, 1e-8)


@pytest.mark.parametrize("name", TRADERS)
def test_a_batch_of_windows_breaks_what_each_breaks_alone(name):
    network, places, kva = market(name)
    injections = np.random.default_rng(1).normal(0, 2, (20, 2)) * kva
    injections[3] = -1e4 * np.abs(kva)
    assert assert_as_one_by_one(network, places, injections).unsolved[3]


def test_a_bank_supplies_its_kvar_at_nominal_voltage():
    network, places, kva = market("ungrounded_delta")
    grid = model_of(network, places)
    state = grid.solve(grid.sites(places).spread(0 * kva), ["switched"])
    squares = [pu**2 for pu in grid.flow(state).outlets_pu["shop"].values()]
    assert grid.bank_kvar(state) == pytest.approx([30 * np.mean(squares)])


def test_unbalance_is_the_negative_sequence_over_the_positive():
    network, places, _ = market("street")
    grid = model_of(network, places)
    state = grid.solve(grid.sites(places).spread(np.array([-20.0, 0])))
    flow = grid.flow(state)
    a, b, c = (
        flow.voltages_pu[f"end.{n}"] * np.exp(1j * np.radians(flow.angles_deg[f"end.{n}"]))
        for n in (1, 2, 3)
    )
    # IEC 61000-4-30 has it from the sizes of the voltages between phases.
    sides = np.abs([a - b, b - c, c - a])
    root = np.sqrt(3 - 6 * (sides**4).sum() / (sides**2).sum() ** 2)
    at = grid.limits.names.index("bus end: unbalance 1%")
    assert abs(grid.read(state)[at]) * 1e-5 == pytest.approx(np.sqrt((1 - root) / (1 + root)))
    assert grid.limits.excess_at(state)[at] > 1


def test_a_band_holds_between_phases_just_where_somebody_is_connected_so():
    network, name = model("street").network, "bus end phases 1-2: max 1.05 p.u."
    assert name not in model_of(network, [("end", "1")]).limits.names
    assert name in model_of(network, [("end", "1-2")]).limits.names
    assert (
        "bus home phases 1-2: min 0.95 p.u."
        in model_of(model("centre_tapped").network).limits.names
    )


def test_marginal_losses_match_a_central_difference():
    network = model("explicit_neutral").network
    up, down = (power_flow(network, {"end": kw}).loss_kw for kw in (0.05, -0.05))
    assert marginal_losses(network)["end"].real == pytest.approx((up - down) / 0.1, abs=1e-6)


@pytest.mark.parametrize(
    ("spellings", "phases"),
    [
        (["", " ", "all"], None),
        (["1", "a", "A", "L1", "1.0", "1-N", "an", "phase 1", "R"], "1"),
        (["1.2.3", "abc", "L1,L2,L3", "L1L2L3", "3 2 1", "123", "ABCN"], "1.2.3"),
        (["1-2", "2-1", "a-b", "L1 - L2"], "1-2"),
        (["1.3", "ac", "3,1"], "1.3"),
        (["1-2.2-3.3-1", "1-2-3"], "1-2.1-3.2-3"),
    ],
)
def test_phases_are_read_in_any_usual_spelling(spellings, phases):
    assert {read_phases(each) for each in spellings} == {phases}


@pytest.mark.parametrize("cell", ["4", "0", "10", "1.1", "1-1", "x", "three", "1-", "2026-01-02"])
def test_anything_else_is_no_phase(cell):
    with pytest.raises(BadValueError, match="does not name phases"):
        read_phases(cell)


@pytest.mark.parametrize(
    ("name", "bus", "phases", "cause", "offer"),
    [
        ("street", "shed", "1", "no connection on phase 1", "one of 2,"),
        ("ungrounded_delta", "shop", "1", "has no neutral", "1-2, 1-3, 2-3"),
        ("open_delta", "barn", "3", "no connection on phase 3", "1, 2, 1-2"),
    ],
)
def test_a_connection_that_the_bus_lacks_is_refused_with_those_it_has(
    name, bus, phases, cause, offer
):
    with pytest.raises(InputError, match=f"{cause}.*{offer}"):
        model_of(model(name).network).sites([(bus, phases)])


def test_phases_on_a_balanced_network_are_refused_with_what_is_missing():
    with pytest.raises(BadValueError, match="this one is balanced") as caught:
        check_phases(chain(line("a", "b")), "b", "1")
    assert "r0_ohm" in caught.value.remedy
