import math
from dataclasses import replace

import networkx as nx
import pytest

from contracts.limits import MAX_PRICE
from offchain.cases import read_case
from offchain.errors import InputError
from offchain.grid.flow import NoPowerFlow, power_flow
from offchain.grid.network import Branch, Bus, Network, Source
from offchain.market.distances import distances_ohm, find_zones
from offchain.market.tariffs import Rates, derive_tariffs, operating_point
from offchain.market.types import Connection, Grid, Step
from tests.market.clearing.markets import buyer, seller


def window_of(name):
    return read_case(name).windows[0]


def derive(window, rates=None, resources=None, bids=None):
    sides = ([o.trader for o in window.offers if o.side == side] for side in ("buy", "sell"))
    bids = window.market.bids if bids is None else bids
    return derive_tariffs(window.grid, *sides, resources or {}, rates or Rates(), bids=bids)


def loss_kw(window, moved_kw):
    """The loss with each trader halfway through its range, plus `moved_kw` for some."""
    injections = {}
    for bid in window.market.bids:
        place = window.grid.connections[bid.trader]
        kw = (bid.min_w + bid.max_w) / 2000 + moved_kw.get(bid.trader, 0)
        kva = complex(kw, kw * math.sqrt(place.power_factor**-2 - 1))
        injections[place.bus] = injections.get(place.bus, 0) + (kva if bid.side == "sell" else -kva)
    return power_flow(window.grid.network, injections).loss_kw


@pytest.mark.parametrize("name", ["tiny", "ieee33", "ieee123", "sagging"])
def test_the_loss_part_matches_finite_differences_of_the_power_flow(name):
    window = window_of(name)
    lagging = {
        n: replace(c, power_factor=0.9) for n, c in list(window.grid.connections.items())[::2]
    }
    grid = replace(window.grid, connections={**window.grid.connections, **lagging})
    window = replace(window, grid=grid)
    tariffs = derive(window)
    for pair in list(tariffs)[:: len(tariffs) // 15 + 1]:
        more, less = (loss_kw(window, dict.fromkeys(pair, kw)) for kw in (0.5, -0.5))
        assert tariffs[pair].losses == pytest.approx(200_000 * (more - less), abs=0.6), pair


def test_a_trade_against_the_flow_earns_a_credit_and_the_total_stops_at_zero():
    tariffs = derive(window_of("ieee33"), Rates(wholesale_price=2_000_000)).values()
    assert any(sum(tariff) < 0 and tariff.total == 0 for tariff in tariffs)
    assert any(tariff.losses < 0 < tariff.total == sum(tariff) for tariff in tariffs)


def test_no_bid_price_moves_a_tariff():
    window = window_of("ieee33")
    free = [replace(bid, steps=(Step(bid.max_w, 0),)) for bid in reversed(window.market.bids)]
    assert derive(window, bids=free) == derive(window)


def test_ancillary_service_follows_the_sellers_resource_and_power_factor():
    window = window_of("tiny")
    pair = "bakery", "solar-farm"
    assert derive(window)[pair].ancillary == 3_000
    assert derive(window, resources={"solar-farm": "wind"})[pair].ancillary == 5_000
    connections = {**window.grid.connections, "solar-farm": Connection("farm", power_factor=0.8)}
    window = replace(window, grid=replace(window.grid, connections=connections))
    assert derive(window)[pair].ancillary == 3_000 + 7_500


def test_network_use_on_a_radial_feeder_is_the_rate_times_the_ohms_on_the_way():
    tariffs = derive(window_of("tiny"), Rates(distance_rate=100_000))
    assert tariffs["school", "solar-farm"].network_use == round(100_000 * math.hypot(0.8, 0.5))


def test_distance_on_a_meshed_feeder_is_the_resistance_distance():
    network = window_of("ieee33").grid.network
    graph = nx.Graph()
    for line in network.branches:
        graph.add_edge(line.from_bus, line.to_bus, ohm=math.hypot(line.r_pu, line.x_pu) * 12.66**2)
    for (start, end), ohm in distances_ohm(network, {"1", "12", "18"}, {"18", "25", "33"}).items():
        assert ohm == pytest.approx(nx.resistance_distance(graph, start, end, "ohm"), abs=1e-6)


def test_distance_crosses_switches_transformers_and_substations():
    buses = Bus("a", 10), Bus("b", 10), Bus("low", 0.4), Bus("c", 10), Bus("d", 10)
    branches = (
        Branch("switch", "a", "b", 0, 0),
        Branch("transformer", "b", "low", 0, 0.1),
        Branch("line", "c", "d", 0.03, 0.04),
    )
    network = Network(buses, branches, (Source("a"), Source("c")))
    assert distances_ohm(network, {"low"}, {"a", "d"}) == pytest.approx(
        {("low", "a"): 0.016, ("low", "d"): 5.016}, abs=1e-5
    )


def test_bids_beyond_the_network_are_halved_until_it_carries_them():
    network = window_of("ieee33").grid.network
    grid = Grid(network, {"b": Connection("18"), "s": Connection("2")})
    point = operating_point(grid, [buyer("b", (80_000_000, 1)), seller("s", (1_000, 1))])
    assert point.share < 1
    assert point.injections_kva["18"] == -40_000 * point.share
    power_flow(network, point.injections_kva)
    with pytest.raises(NoPowerFlow):
        power_flow(network, {bus: 2 * kva for bus, kva in point.injections_kva.items()})


def test_a_tariff_too_large_for_the_ledger_is_refused():
    with pytest.raises(InputError, match=r"case\.toml: the tariff of 'bakery'.*Lower the rates"):
        derive(window_of("tiny"), Rates(distance_rate=MAX_PRICE))


@pytest.mark.parametrize("count", [1, 3, 6])
def test_zones_are_unbroken_stretches_of_the_feeder_numbered_from_the_substation(count):
    network = window_of("ieee123").grid.network
    buses = [bus.name for bus in network.buses]
    zones = dict(zip(buses, find_zones(network, buses, count), strict=True))
    assert (set(zones.values()), zones[network.sources[0].bus]) == (set(range(1, count + 1)), 1)
    graph = nx.Graph((branch.from_bus, branch.to_bus) for branch in network.branches)
    for zone in range(1, count + 1):
        assert nx.is_connected(graph.subgraph(bus for bus in buses if zones[bus] == zone))


def test_traders_on_one_bus_are_never_parted():
    network = window_of("tiny").grid.network
    assert find_zones(network, [network.buses[1].name] * 3, 2) == [1, 1, 1]
