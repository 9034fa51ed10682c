import itertools
import random
from dataclasses import replace
from fractions import Fraction

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest

from contracts.limits import MAX_PRICE
from offchain.cases import read_case
from offchain.market import clearing as stage
from offchain.market.clearing import clear, welfare
from offchain.market.clearing.arrays import open_book
from offchain.market.clearing.model import welfare_model
from offchain.market.clearing.residual import make_optimal
from offchain.market.clearing.solver import estimate_flows
from offchain.market.conditions import faults
from offchain.market.types import Market
from offchain.market.zones import ZoneTariffs
from offchain.stopwatch import Batch
from scripts.make_market import synthetic_market
from tests.market.clearing.markets import KINDS, prices, quantities, random_market

every_kind = pytest.mark.parametrize("kind", KINDS)


def solve_with_networkx(market):
    """The best welfare in watts times price, and the pairs' watts under the documented tie rule.

    Network simplex on Python's integers, with the tie rule as ever smaller rewards.
    """
    names = sorted(bid.trader for bid in market.bids)
    ranked = [*names, *sorted(market.tariffs)]
    reward = {key: 2 ** (40 * place) for place, key in enumerate(reversed(ranked))}
    unit = 2 ** (40 * len(ranked) + 8)
    graph, forced_cost = nx.MultiDiGraph(), 0
    graph.add_nodes_from(["world", *names], demand=0)
    for bid in market.bids:
        way = 1 if bid.side == "buy" else -1
        graph.add_edge(*("world", bid.trader)[::way], weight=way * bid.utility_price * unit)
        graph.nodes[bid.trader]["demand"] += way * bid.min_w
        graph.nodes["world"]["demand"] -= way * bid.min_w
        left_w = bid.min_w
        for width_w, price in sorted(bid.steps, key=lambda step: -way * step.price):
            forced_w = min(left_w, width_w)
            left_w -= forced_w
            forced_cost -= way * price * forced_w
            arc = (bid.trader, "world")[::way]
            graph.add_edge(*arc, weight=-way * price * unit, capacity=width_w - forced_w)
    for (b, s), tariff in market.tariffs.items():
        graph.add_edge(s, b, weight=tariff * unit - reward[b] - reward[s] - reward[b, s])
    cost, flow = nx.network_simplex(graph)
    peers = {(b, s): flow[s][b][0] for b, s in market.tariffs if flow[s][b][0]}
    return -cost // unit - forced_cost, peers


def peer_quantities(clearing):
    return {pair: w for pair, w in quantities(clearing).items() if None not in pair}


@every_kind
def test_the_four_conditions_hold_and_peer_trades_form_a_forest(kind):
    traded = 0
    for seed in range(100):
        market = random_market(kind, seed, most=12)
        clearing = clear(market)
        assert faults(market, clearing) == [], seed
        assert all(abs(price) <= MAX_PRICE for price in prices(clearing).values()), seed
        assert not nx.cycle_basis(nx.Graph(list(peer_quantities(clearing)))), seed
        traded += bool(peer_quantities(clearing))
    assert traded > 80


@every_kind
def test_an_exact_independent_solver_finds_the_same_welfare_and_trades(kind):
    for seed in range(100):
        market = replace(random_market(kind, seed), seconds=3_600_000)  # so that nothing rounds
        clearing = clear(replace(market, ties="names"))
        assert welfare(market, clear(market)) == welfare(market, clearing), seed
        found = welfare(market, clearing), peer_quantities(clearing)
        assert found == solve_with_networkx(market), seed


def test_a_market_on_which_highs_stops_two_watts_short_clears_exactly():
    market = replace(random_market("extreme", 1429, most=10), ties="names")
    assert peer_quantities(clear(market)) == solve_with_networkx(market)[1]


@every_kind
def test_the_order_of_rows_changes_nothing(kind):
    for seed in range(30):
        market, draw = random_market(kind, seed), random.Random(seed)

        def mixed(rows, draw=draw):
            return tuple(draw.sample(list(rows), len(rows)))

        bids = mixed([replace(bid, steps=mixed(bid.steps)) for bid in market.bids])
        shuffled = Market(bids, dict(mixed(market.tariffs.items())), market.seconds)
        assert clear(shuffled) == clear(market), seed


@every_kind
def test_whatever_the_solver_returns_is_repaired_to_the_same_result(kind, monkeypatch):
    markets = [random_market(kind, seed, most=6) for seed in range(20)]
    expected = [clear(market) for market in markets]
    draw = np.random.default_rng(1)
    for wrong in (
        lambda book: np.zeros_like(book.pairs.tariff),
        lambda book: estimate_flows(book) + draw.integers(-1, 2, len(book.pairs.tariff)),
        lambda book: draw.integers(-(2**33), 2**33, len(book.pairs.tariff)),
    ):
        monkeypatch.setattr(stage, "estimate_flows", wrong)
        assert [clear(market) for market in markets] == expected


@every_kind
def test_highs_alone_reaches_the_optimum(kind):
    """The repair would hide a broken LP, at a great cost in time."""
    for seed in range(20):
        book = open_book(random_market(kind, seed, most=20))
        estimate_w = estimate_flows(book)
        assert make_optimal(book, estimate_w)[0].tolist() == estimate_w.tolist(), seed


def test_highs_alone_reaches_the_optimum_of_long_curves_that_it_takes_in_blocks():
    for seed in range(3):
        book = open_book(synthetic_market(900, 200, seed, zones=3))
        estimate_w = estimate_flows(book)
        assert make_optimal(book, estimate_w)[0].tolist() == estimate_w.tolist(), seed


def test_prices_are_the_floored_middle_of_all_that_meet_the_conditions():
    ranges = 0
    for seed in range(25):
        market = random_market("tied", seed, most=2)
        clearing, valid = clear(market), []
        for vector in itertools.product(range(-3, 4), repeat=len(market.bids)):
            if not faults(market, repriced(clearing, vector)):
                valid.append(vector)
        middle = [(min(own) + max(own)) // 2 for own in zip(*valid, strict=True)]
        assert list(prices(clearing).values()) == middle, seed
        ranges += len(valid) > 1
    assert ranges > 5


def repriced(clearing, vector):
    price = dict(zip(prices(clearing), vector, strict=True))
    positions = tuple(replace(p, price=price[p.trader]) for p in clearing.positions)
    trades = tuple(
        replace(t, buyer_price=price[t.buyer or t.seller], seller_price=price[t.seller or t.buyer])
        for t in clearing.trades
    )
    return replace(clearing, positions=positions, trades=trades)


def test_the_pyomo_model_has_the_same_optimum():
    markets = [random_market(kind, seed) for kind in ("ordinary", "negative") for seed in range(10)]
    for market in (*markets, read_case("ieee33").windows[0].market, synthetic_market(60, 12)):
        model = welfare_model(market)
        pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))
        stated = pyo.value(model.welfare) * 10**6 * Fraction(market.seconds, 3600)
        assert welfare(market, clear(market)) == pytest.approx(stated, abs=0.51)


def test_the_duals_of_the_pyomo_model_are_the_prices_where_those_are_unique():
    market = read_case("tiny").windows[0].market
    model = welfare_model(market)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory("highs").solve(model)
    duals = {name: round(model.dual[row] * 10**6) for name, row in model.balance.items()}
    assert duals == prices(clear(market))


def test_a_large_market_with_every_pair_tied_clears_to_a_forest():
    market = synthetic_market(300, 40)
    market = replace(market, tariffs=dict.fromkeys(market.tariffs, 10_000))
    clearing = clear(market)
    assert faults(market, clearing) == []
    assert nx.is_forest(nx.Graph(list(peer_quantities(clearing))))


def test_markets_cleared_together_come_out_as_each_does_alone():
    markets = [random_market(kind, seed) for seed in range(12) for kind in KINDS]
    markets += Market((), {}, 900), replace(markets[0], tariffs={})
    markets += (window.market for window in read_case("day").windows[44:50])
    flat = ZoneTariffs.flat(
        *([b.trader for b in markets[-1].bids if b.side == s] for s in ("buy", "sell")), 9
    )
    markets.insert(3, replace(markets[-1], tariffs=flat))
    assert stage.clear_each(markets, Batch(len(markets))) == [clear(market) for market in markets]
