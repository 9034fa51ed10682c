"""Who bears a cut that several could bear, within a window and over a day."""

import random
from collections import Counter
from dataclasses import replace

import pytest

from offchain.grid.network import Bus
from offchain.market.approval import approve, assess, restorable, unequal_twins, worsened
from offchain.market.approval.program import Program
from offchain.market.clearing import clear
from offchain.market.models import Model, review
from offchain.market.payments import approved_totals_w
from offchain.market.types import Bid, Connection, Market, Step
from offchain.market.zones import ZoneTariffs
from tests.grid.synthetic import chain, line
from tests.market.approval.checks import approved, assert_confirmed
from tests.market.approval.windows import cleared, fault, on_buses, overloaded, random_window

NARROW = chain(line("a", "b", 0, limit_kw=100))
LONG = chain(line("a", "b", 0.1, 0.05), line("b", "c", 0.1, 0.05), line("a", "d"))


def totals_kw(clearing, grid):
    totals_w = approved_totals_w(clearing, approved(clearing, grid)[0])
    return {trader: power_w / 1000 for trader, power_w in totals_w.items()}


def test_four_equal_sellers_each_lose_a_quarter_of_the_cut():
    clearing, grid = fault("equal-sellers")
    assert approved(clearing, grid)[0].approved_w == (50_000,) * 4
    by_name = approve(clearing, replace(grid, ties="names"))
    assert sorted(by_name.approved_w) == [0, 0, 100_000, 100_000]
    assert unequal_twins(clearing, grid, by_name)


def test_traders_of_different_sizes_lose_the_same_fraction():
    clearing = cleared((None, "S1", 30), ("B", "S2", 100), (None, "S2", 70))
    found = totals_kw(clearing, on_buses(NARROW, B="a", S1="b", S2="b"))
    assert found == pytest.approx({"S1": 15, "S2": 85, "B": 50}, abs=0.01)


def test_neighbours_that_differ_only_by_losses_share():
    network = chain(line("a", "b", 0.01, limit_kw=100), line("b", "c", 0.02))
    clearing = cleared(("B1", None, 80), ("B2", None, 80))
    found = totals_kw(clearing, on_buses(network, B1="b", B2="c"))
    assert found["B1"] == pytest.approx(found["B2"], abs=0.2)


def test_what_one_minimum_spares_is_shared_by_the_rest():
    clearing = cleared(*((name, None, 60) for name in ("B1", "B2", "B3")), min_kw={"B1": 50})
    found = totals_kw(clearing, on_buses(NARROW, B1="b", B2="b", B3="b"))
    assert found == pytest.approx({"B1": 50, "B2": 25, "B3": 25}, abs=0.01)


@pytest.mark.parametrize("buses", [("b", "a"), ("a", "b")], ids=["unserved", "backup"])
def test_equal_minimums_fall_short_equally(buses):
    clearing = cleared(("B1", "S", 90), ("B2", "S", 90), min_kw={"B1": 80, "B2": 80})
    found = totals_kw(clearing, on_buses(NARROW, B1=buses[0], B2=buses[0], S=buses[1]))
    assert found == pytest.approx({"B1": 50, "B2": 50, "S": 100}, abs=0.01)


def test_a_seller_whose_partner_is_next_door_still_bears_its_share():
    clearing = cleared(("near", "S1", 20), ("far", "S1", 80), ("far", "S2", 100))
    found = totals_kw(clearing, on_buses(NARROW, near="b", far="a", S1="b", S2="b"))
    assert (found["S1"], found["S2"]) == pytest.approx((60, 60), abs=0.1)


def with_twins(seed):
    """A random window in which some traders stand three times, each with the same partners."""
    clearing, grid = random_window(seed, total_kw=4000)
    side = ("buy", "sell")[seed % 2]
    places = dict(grid.connections)
    split = [p.trader for p in clearing.positions if p.side == side]
    twins = {name: [f"{first}{name}" for first in "AMz"] for name in split}
    trades = []
    for trade in clearing.trades:
        pairs = [
            (buyer, seller)
            for buyer in twins.get(trade.buyer, [trade.buyer])
            for seller in twins.get(trade.seller, [trade.seller])
        ]
        trades += [(*pair, trade.cleared_w // 3 * (3 // len(pairs)) / 1000) for pair in pairs]
    min_kw = {}
    for position in clearing.positions:
        names = twins.get(position.trader, [position.trader])
        min_kw |= dict.fromkeys(names, position.min_w // len(names) / 1000)
        places |= dict.fromkeys(names, replace(places[position.trader], full=False))
    grid = replace(grid, connections=places, pair_weights={})
    return cleared(*trades, min_kw=min_kw), grid, twins.values()


def assert_cut_equally(clearing, approval, twins):
    totals_w = approved_totals_w(clearing, approval)
    cleared_w = {position.trader: position.cleared_w for position in clearing.positions}
    for names in twins:
        kept_w = [totals_w[name] for name in names]
        assert max(kept_w) - min(kept_w) <= 0.01 * cleared_w[names[0]]


@pytest.mark.parametrize("cuts", ["least", "even"])
@pytest.mark.parametrize("seed", range(24))
def test_equal_traders_are_cut_equally_at_almost_no_cost(seed, cuts):
    clearing, grid, twins = with_twins(seed)
    approval, assessment = approved(clearing, replace(grid, cuts=cuts))
    assert_cut_equally(clearing, approval, twins)
    if cuts == "least":
        by_name = assess(clearing, grid, approve(clearing, replace(grid, ties="names")))
        assert assessment.objective <= 1.003 * by_name.objective + 0.01


@pytest.mark.parametrize("seed", [117, 134, 156, 179, 202, 212])
def test_equal_traders_are_cut_equally_where_one_on_backup_would_prop_up_the_grid(seed):
    clearing, grid, twins = with_twins(seed)
    grid = overloaded(grid, seed)
    by_name = approve(clearing, replace(grid, ties="names"))
    assert unequal_twins(clearing, grid, by_name)
    approval, _ = approved(clearing, grid, assess(clearing, grid, by_name).status)
    assert_cut_equally(clearing, approval, twins)
    assert not worsened(clearing, grid, approval)


def day_of(sellers, buyers_kw, tariffs=None):
    """Each trader's approved total over 96 like windows, where 60% of the supply fits."""
    offers = [Bid(name, "sell", 100_000, 0, (Step(50_000, 150_000),)) for name in sellers]
    bids = [
        Bid(name, "buy", 300_000, 0, (Step(1000 * kw, 290_000),)) for name, kw in buyers_kw.items()
    ]
    tariffs = tariffs or ZoneTariffs.flat(buyers_kw, sellers, 10_000)
    network = chain(line("a", "b", limit_kw=30 * len(sellers)), line("a", "c"))
    buses = {name: "ac"[at % 2 * (name[0] == "x")] for at, name in enumerate(buyers_kw)}
    grid = on_buses(network, **buses, **sellers)
    totals_w = Counter()
    for window in range(96):
        clearing = clear(Market((*bids, *offers), tariffs, 900, start=1_782_000_000 + 900 * window))
        totals_w.update(approved_totals_w(clearing, approve(clearing, grid)))
    return totals_w


@pytest.mark.parametrize(
    ("count", "full", "buyers_kw"),
    [
        (2, True, {"B1": 50, "B2": 50}),
        (4, True, {"town": 200}),
        (3, True, {"x1": 70, "x2": 45, "x3": 35}),
        (3, False, {"B1": 40, "B2": 40, "x": 70}),
    ],
)
def test_over_a_day_equal_traders_get_the_same(count, full, buyers_kw):
    names = random.Random(count).sample(["ash", "elm", "oak", "yew", "fir"], count)
    totals_w = day_of(dict.fromkeys(names, Connection("b", full=full)), buyers_kw)
    for equals in names, [name for name in buyers_kw if name[0] == "B"]:
        kept_w = [totals_w[name] for name in equals] or [1]
        assert min(kept_w) >= 0.9 * max(kept_w) > 0


def test_whole_sellers_take_turns_though_each_has_partners_of_its_own():
    tariffs = dict.fromkeys((("x1", "S1"), ("x2", "S2"), ("x3", "S2")), 10_000)
    sellers = dict.fromkeys(("S1", "S2"), Connection("b", full=True))
    network = chain(line("a", "b", limit_kw=55), line("a", "c"))
    grid = on_buses(network, x1="a", x2="c", x3="a", **sellers)
    clearing = cleared(*((*pair, kw) for pair, kw in zip(tariffs, (50, 30, 20), strict=True)))
    turns = Counter(approve(replace(clearing, turn=turn), grid).approved_w for turn in range(8))
    assert turns == {(50_000, 0, 0): 4, (0, 30_000, 20_000): 4}
    by_name = replace(grid, ties="names")
    assert len({approve(replace(clearing, turn=n), by_name).approved_w for n in range(4)}) == 1


def test_even_cuts_take_one_fraction_from_all_who_load_the_limit_and_report_the_cost():
    clearing = cleared((None, "near", 300), (None, "far", 300), (None, "aside", 300))
    grid = on_buses(LONG, near="b", far="c", aside="d")
    least = Model().decide(clearing, grid)
    assert least.approval.approved_w[::2] == (300_000, 300_000) and least.even_cost is None

    grid = replace(grid, cuts="even")
    even = Model().decide(clearing, grid)
    aside_w, far_w, near_w = even.approval.approved_w
    assert aside_w == 300_000 and far_w == pytest.approx(near_w, abs=2)
    assert even.approval == approved(clearing, grid)[0]
    assert assert_confirmed(clearing, grid, even.approval).voltages_pu["c"] > 1.04998
    extra_kw = (sum(least.approval.approved_w) - sum(even.approval.approved_w)) / 1000
    assert extra_kw > 50 and even.even_cost == pytest.approx(extra_kw)
    assert review(clearing, grid, even.approval).even_cost == even.even_cost


def test_even_cuts_spare_minimums_and_go_deeper_only_behind_a_tighter_limit():
    network = chain(line("a", "b", 0, limit_kw=200), line("b", "c", 0, limit_kw=20))
    names = "B1", "B2", "clinic", "far"
    clearing = cleared(*((name, None, 100) for name in names), min_kw={"clinic": 90})
    grid = on_buses(network, B1=Connection("b", weight=5), B2="b", clinic="b", far="c")
    found = totals_kw(clearing, replace(grid, cuts="even"))
    assert found == pytest.approx({"B1": 45, "B2": 45, "clinic": 90, "far": 20}, abs=0.02)


def test_cuts_are_shared_on_a_grid_that_is_already_past_a_limit():
    network = chain(*NARROW.branches, buses=[Bus("b", 10, 105)])
    clearing = cleared(("B1", None, 9), ("B2", None, 9), min_kw={"B1": 2, "B2": 2})
    approval, _ = approved(clearing, on_buses(network, B1="b", B2="b"), "violated")
    assert approval.approved_w == (2_500, 2_500)


def test_where_time_runs_out_before_twins_are_equal_the_approval_says_so(monkeypatch):
    clearing, grid, _ = with_twins(134)
    grid, tie = overloaded(grid, 134), Program.tie

    def tie_too_late(program, trades):
        tie(program, trades)
        program._solver.deadline.has_passed = True

    monkeypatch.setattr(Program, "tie", tie_too_late)
    decision = Model(600).decide(clearing, grid)
    assert unequal_twins(clearing, grid, decision.approval) and decision.time_limited


@pytest.mark.parametrize("seed", [123, 134, 163, 176, 299, 486])
def test_even_cuts_keep_equal_traders_equal_on_an_overloaded_grid(seed):
    clearing, grid, twins = with_twins(seed)
    grid = replace(overloaded(grid, seed), cuts="even")
    approval = approve(clearing, grid, 600)
    assert_cut_equally(clearing, approval, twins)
    assert restorable(clearing, grid, approval) == ()
