import random
from collections import Counter
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog

from offchain.cases import read_case
from offchain.market import clearing as stage
from offchain.market.clearing import clear
from offchain.market.conditions import best_answers, faults
from offchain.market.payments import payments
from offchain.market.seating import Look, seating
from offchain.market.types import Approval, Step
from tests.market.clearing.markets import (
    buyer,
    crowded_market,
    market_of,
    peer_totals,
    prices,
    quantities,
    random_market,
    seller,
    totals,
)

FAULTS = Path(__file__).parents[2] / "data" / "faults"
MIDNIGHT = 1_780_272_000


def test_two_equal_roofs_sell_and_earn_the_same():
    market = read_case(FAULTS / "tied-sellers-by-name" / "case").windows[0].market
    clearing = clear(market)
    approval = Approval(tuple(trade.cleared_w for trade in clearing.trades))
    nets = payments(clearing, approval, market.seconds).nets
    for roof in ("roof-a", "roof-b"):
        assert (totals(clearing)[roof], nets[roof]) == (3_000, 112_500)


def test_homes_that_fall_back_on_the_utility_share_their_neighbours_energy():
    homes = buyer("a", (2_000, 400_000)), buyer("b", (6_000, 400_000), min_w=6_000)
    clearing = clear(market_of(*homes, seller("s", (4_000, 0))))
    assert quantities(clearing) == {
        ("a", "s"): 1_000,
        ("a", None): 1_000,
        ("b", "s"): 3_000,
        ("b", None): 3_000,
    }


def test_who_can_reach_more_sellers_leaves_the_scarce_one_to_the_others():
    homes = [buyer(name, (10, 400_000)) for name in "abc"]
    market = market_of(*homes, seller("x", (4, 0)), seller("y", (7, 0)))
    pairs = [("a", "x"), ("a", "y"), ("b", "x"), ("c", "x")]
    clearing = clear(replace(market, tariffs=dict.fromkeys(pairs, 0)))
    assert peer_totals(clearing) == {"a": 7, "b": 2, "c": 2, "x": 4, "y": 7}


def exact_shares(market, clearing):
    """By LPs: the most peer trade, then the lowest fraction of tied watts raised, and so on."""
    price, names = prices(clearing), [bid.trader for bid in market.bids]
    pairs = [(b, s) for (b, s), t in market.tariffs.items() if price[b] - price[s] == t]
    if not pairs:
        return dict.fromkeys(names, 0)
    sums = np.array([[name in pair for pair in pairs] + [0] for name in names], float)
    least, most = np.array([best_answers(bid, price[bid.trader]) for bid in market.bids], float).T
    least[[price[bid.trader] == bid.utility_price for bid in market.bids]] = 0
    tied, floor, level = most - least, least.copy(), np.eye(len(pairs) + 1)[-1]

    def highest(goal, rising):
        below = np.outer(tied * rising, level) - sums
        found = linprog(-goal, np.vstack([sums, below]), np.r_[most, 1e-6 - floor])
        return -found.fun

    # Where every fraction is as high as it can be, so is the total.
    rising = tied > 0
    while rising.any():
        floor[rising] += highest(level, rising) * tied[rising]
        for row in np.flatnonzero(rising):
            rising[row] = highest(sums[row], 0) > floor[row] + 1e-3
    return dict(zip(names, floor, strict=True))


def test_each_trader_gets_its_exact_share_to_the_watt():
    unlike_names = 0
    for seed in range(40):
        market = crowded_market(seed)
        found = peer_totals(clear(market))
        assert found == pytest.approx(exact_shares(market, clear(market)), abs=1), seed
        by_names = peer_totals(clear(replace(market, ties="names")))
        assert sum(found.values()) == sum(by_names.values()), seed
        unlike_names += found != by_names
    assert unlike_names > 25


def tied_markets(count):
    for seed in range(count):
        yield crowded_market(seed)
        yield random_market("tied", seed, most=10)


def test_shared_ties_are_optimal_and_a_forest_whatever_the_solver_found(monkeypatch):
    markets = list(tied_markets(60))
    expected = [clear(market) for market in markets]
    for market, clearing in zip(markets, expected, strict=True):
        assert faults(market, clearing) == []
        assert not nx.cycle_basis(nx.Graph([p for p in quantities(clearing) if None not in p]))
    draw = np.random.default_rng(0)
    monkeypatch.setattr(
        stage, "estimate_flows", lambda book: draw.integers(0, 3_000, len(book.pairs.tariff))
    )
    assert [clear(market) for market in markets] == expected


def test_renaming_and_the_time_move_at_most_a_watt():
    for number, market in enumerate(tied_markets(100)):
        names = [bid.trader for bid in market.bids]
        new = dict(zip(names, random.Random(number).sample(names, len(names)), strict=True))
        renamed = replace(
            market,
            bids=tuple(replace(bid, trader=new[bid.trader]) for bid in market.bids),
            tariffs={(new[b], new[s]): tariff for (b, s), tariff in market.tariffs.items()},
            start=900 * number,
        )
        before, after = clear(market), clear(renamed)
        for measure in (totals, peer_totals):
            moved = [measure(before)[name] - measure(after)[new[name]] for name in names]
            assert max(map(abs, moved)) <= 1, number


def test_splitting_in_two_gains_nothing_beyond_rounding():
    for seed in range(150):
        market = crowded_market(seed)
        whole = random.Random(seed).choice(market.bids)
        steps = tuple(Step(power_w // 2, price) for power_w, price in whole.steps)
        half = replace(whole, steps=steps, min_w=whole.min_w // 2)
        others = (bid for bid in market.bids if bid is not whole)
        twin_pairs = {
            tuple("a twin" if name == whole.trader else name for name in pair): tariff
            for pair, tariff in market.tariffs.items()
        }
        split = replace(
            market,
            bids=(*others, half, replace(half, trader="a twin")),
            tariffs=market.tariffs | twin_pairs,
        )
        before, after = clear(market), clear(split)
        assert prices(after)["a twin"] == prices(before)[whole.trader], seed
        halves_w = peer_totals(after)["a twin"] + peer_totals(after)[whole.trader]
        assert abs(halves_w - peer_totals(before)[whole.trader]) <= 2, seed


def over_a_day(market, seconds=1800, first=MIDNIGHT):
    traded_w = Counter()
    for start in range(first, first + 86_400, seconds):
        traded_w.update(quantities(clear(replace(market, seconds=seconds, start=start))))
    return traded_w


@pytest.mark.parametrize("seconds", [900, 3600])
@pytest.mark.parametrize(("buyers", "sellers"), [(2, 2), (3, 3), (4, 2), (2, 6)])
def test_over_a_day_equal_traders_meet_each_partner_equally(buyers, sellers, seconds):
    homes = [buyer(f"b{n}", (600 * sellers, 400_000)) for n in range(buyers)]
    roofs = [seller(f"s{n}", (600 * buyers, 0)) for n in range(sellers)]
    traded_w = over_a_day(market_of(*homes, *roofs), seconds)
    assert list(traded_w.values()) == [600 * 86_400 // seconds] * (buyers * sellers)


def test_over_a_day_twins_meet_unlike_partners_alike_wherever_their_names_stand():
    sizes = {"a": 3_000, "b": 3_000, "c": 7_100, "d": 900, "e": 3_000}
    homes = [buyer(name, (power_w, 400_000)) for name, power_w in sizes.items()]
    roofs = [seller(name, (w, 0)) for name, w in {"w": 2_500, "x": 6_000, "y": 2_500}.items()]
    market = market_of(*homes, *roofs, seller("z", (2_000, 0)))
    del market.tariffs["d", "z"], market.tariffs["c", "x"]
    traded_w = over_a_day(market, 900, MIDNIGHT - 7_200)
    for equals, partners in (("abe", "wxyz"), ("wy", "abcde")):
        for partner in partners:
            met_w = [traded_w[one, partner] + traded_w[partner, one] for one in equals]
            assert max(met_w) - min(met_w) < 0.05 * 96 * 2_500, (equals, partner)


def test_the_same_hour_has_other_partners_on_other_days():
    market = market_of(*(buyer(n, (5, 400_000)) for n in "ab"), *(seller(n, (5, 0)) for n in "xy"))
    noons = (replace(market, start=MIDNIGHT + 43_200 + day * 86_400) for day in range(4))
    assert sum(("a", "x") in quantities(clear(noon)) for noon in noons) == 2


def test_the_seats_of_a_turn_never_change_since_ledgers_are_audited_by_them():
    looks = [Look(n < 3, 9, 0, 500) for n in range(7)]
    assert [seating(looks, turn) for turn in (0, 1, 13, 1_980_007)] == [
        ([1, 2, 0, 4, 5, 6, 3], 0),
        ([2, 0, 1, 3, 6, 4, 5], 0),
        ([0, 1, 2, 6, 3, 4, 5], 1),
        ([2, 0, 1, 4, 5, 6, 3], 165000),
    ]
