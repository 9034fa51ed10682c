from dataclasses import replace
from datetime import UTC
from decimal import Decimal

import numpy as np
import pytest
from scipy.optimize import linprog

from offchain.community import synthetic
from offchain.community.accounts import settle
from offchain.community.batteries import best
from offchain.community.batteries.running import schedule, with_batteries
from offchain.community.outcome import BatteryOptions
from offchain.community.sharing import Zone
from offchain.community.types import Community, Member, Reading, UtilityPrice, Windows
from offchain.market.battery import Battery
from tests.community import folders

MAY = 1_777_593_600
BATTERIES = Battery(12, 4), Battery(5, 5, 0.9, 10_000), None, None, Battery(8, 2)
NO_OWN = np.full(len(BATTERIES), np.nan)
RULES = "own", "market", "best"


def village(days, prices="flat", seed=0):
    """Two solar homes with batteries, a shop, a solar barn, and a battery on its own."""
    windows = Windows(MAY, 3600, 24 * days, UTC)
    net = synthetic.net_kwh(
        windows, np.array([0.6, 0.4, 2, 0.2, 0]), np.array([9, 5, 0, 8, 0]), seed
    )
    hour, flat = np.arange(windows.count) % 24, np.ones(windows.count)
    spot = np.random.default_rng(seed).normal(50_000, 200_000, windows.count).round()
    retail, feed_in = {
        "flat": (300_000 * flat, 80_000 * flat),
        "time of use": (np.where(hour < 6, 2e5, np.where(hour // 4 == 4, 4.5e5, 3e5)), 8e4 * flat),
        "negative": (spot + 150_000, spot),
        "retail below feed-in": (spot + 150_000, 80_000 * flat),
    }[prices]
    members = tuple(Member(f"m{at}", battery=each) for at, each in enumerate(BATTERIES))
    energies = np.maximum(net, 0), np.maximum(-net, 0), np.zeros(net.shape, np.uint8)
    terms = UtilityPrice(retail, NO_OWN), UtilityPrice(feed_in, NO_OWN), 100_000
    return Community("village", "EUR", members, windows, *energies, *terms)


def cost(community, planned):
    statements = settle(with_batteries(community, planned)).statements
    return (sum(each.cost for each in statements) + sum(planned.wear)) / 1e6


@pytest.mark.parametrize("prices", ["time of use", "negative", "retail below feed-in"])
def test_no_battery_leaves_its_limits_and_none_beats_the_best(prices):
    community, costs = village(2, prices), {}
    community.readings[30:34, 0] = Reading.MISSING
    community.drawn[30:34, 0] = community.fed[30:34, 0] = 0
    for rule in RULES:
        planned = schedule(community, rule)
        for put, battery in zip(planned.put.T, filter(None, BATTERIES), strict=True):
            stored = np.where(put > 0, put * battery.efficiency, put / battery.efficiency).cumsum()
            assert np.abs(put).max() <= battery.power_kw + 1e-9
            assert -1e-9 <= stored.min() <= stored.max() <= battery.energy_kwh + 1e-9
        assert planned.put.any()
        assert not planned.put[30:34, 0].any()
        assert planned.proven
        costs[rule] = cost(community, planned)
    assert costs["best"] < min(costs["own"], costs["market"])


@pytest.mark.parametrize("rule", ["own", "market"])
@pytest.mark.parametrize("now", [1, 13, 24, 25, 61, 84])
def test_the_future_never_changes_the_past(rule, now):
    one, other = village(5, "time of use"), village(5, "negative", seed=1)
    for name in ("drawn", "fed"):
        getattr(other, name)[:now] = getattr(one, name)[:now]
    for name in ("retail", "feed_in"):
        getattr(other, name).common[:now] = getattr(one, name).common[:now]
    first, second = schedule(one, rule).put, schedule(other, rule).put
    assert first[:now] == pytest.approx(second[:now], abs=1e-12)
    assert np.abs(first[now:] - second[now:]).max() > 1


def least_cost(community):
    """Another LP: all feed-in earns its price, a draw adds the tariff, and a shortage the rest."""
    net = community.drawn - community.fed
    count, owners = len(net), [at for at, each in enumerate(BATTERIES) if each]
    retail, feed_in, tariff = community.retail.common, community.feed_in.common, community.tariff
    size = (3 * len(owners) + 1) * count
    *cells, short = np.eye(size).reshape(-1, count, size)
    price, rows, limits, tops, moved = (retail - tariff - feed_in) @ short, [], [], [], 0
    for number, at in enumerate(owners):
        battery, (charge, give, draw) = BATTERIES[at], cells[3 * number : 3 * number + 3]
        stored = (charge * battery.efficiency - give / battery.efficiency).cumsum(axis=0)
        rows += [stored, -stored, charge - give - draw]
        limits += [np.full(count, battery.energy_kwh), np.zeros(count), -net[:, at]]
        price += feed_in @ (charge - give) + (tariff * draw + battery.wear * give).sum(axis=0)
        tops += [battery.power_kw] * 2 * count + [None] * count
        moved = moved + charge - give
    rows, limits = np.vstack([*rows, moved - short]), np.concatenate([*limits, -net.sum(axis=1)])
    found = linprog(price, rows, limits, bounds=[(0, top) for top in tops + [None] * count])
    others = np.delete(community.drawn, owners, axis=1).sum()
    return (found.fun + feed_in @ net.sum(axis=1) + tariff * others) / 1e6


@pytest.mark.parametrize("prices", ["flat", "time of use"])
def test_the_best_equals_an_independent_lp(prices):
    community = village(4, prices)
    found = cost(community, schedule(community, "best"))
    assert found == pytest.approx(least_cost(community), abs=1e-4)


def test_a_long_period_planned_in_parts_costs_the_same(monkeypatch):
    monkeypatch.setattr(best, "_WHOLE_DAYS", 5)
    monkeypatch.setattr(best, "_KEPT_DAYS", 1)
    community = village(7, "time of use")
    found = cost(community, schedule(community, "best"))
    assert found == pytest.approx(least_cost(community), abs=1e-4)


@pytest.mark.parametrize(
    "terms",
    [
        {"zones": (Zone(np.array([0, 2, 4]), 20_000),)},
        {"zones": (Zone(np.array([0, 2]), 20_000),), "tariff": None},
        {"price": 120_000},
        {"retail": UtilityPrice(np.full(48, 3e5), np.array([2.5e5, np.nan, 4e5, np.nan, np.nan]))},
        {"members": tuple(Member(f"m{n}", share=0.2, battery=b) for n, b in enumerate(BATTERIES))},
    ],
)
def test_no_nearby_plan_beats_the_best_under_any_terms(terms):
    community, random = replace(village(2), **terms), np.random.default_rng(0)
    planned = schedule(community, "best")
    least = cost(community, planned)
    rivals = [schedule(community, rule).put for rule in ("own", "market")]
    for _ in range(40):
        nudge = random.normal(0, 0.2, planned.put.shape) * (random.random(planned.put.shape) < 0.03)
        rivals.append(planned.fleet.follow(planned.put + nudge))
    assert min(cost(community, replace(planned, put=put)) for put in rivals) > least - 1e-4


@pytest.mark.parametrize("prices", ["flat", "time of use"])
def test_the_market_rule_closes_most_of_the_gap_to_the_best(prices):
    community = village(21, prices)
    own, market, least = (cost(community, schedule(community, rule)) for rule in RULES)
    assert own - market > 0.7 * (own - least)


def test_gains_are_told_apart_for_the_owner_and_the_others(tmp_path):
    members = "member,battery_kwh,battery_kw,battery_efficiency\nann,,,\nsun,10,20,90%\n"
    folder = folders.community(tmp_path, {"ann": [2, 0], "sun": [-2, 2]}, members=members)
    result = folders.share(folder, batteries=BatteryOptions("own"))
    assert folders.column(result, "cost_alone") == {"ann": "0.6", "sun": "0.44"}
    assert folders.column(result, "cost") == {"ann": "0.6", "sun": "0.114"}
    assert folders.column(result, "battery_gain") == {"ann": "-0.12", "sun": "0.206"}
    assert [(row["given_kwh"], row["cycles"]) for row in result["batteries"]] == [(1.62, 0.18)]


def test_a_tried_size_gains_what_a_listed_battery_does(tmp_path):
    nets = {"ann": [0, 0, 2, 2], "sun": [-3, -3, 1, 1]}
    tried = BatteryOptions("none", "sun", "2,4", "500")
    sizes = folders.share(folders.community(tmp_path, nets, minutes=60), None, tried)["sizing"][
        "sizes"
    ]
    (tmp_path / "members.csv").write_text("member,battery_kwh\nann,\nsun,4\n")
    gains = folders.column(folders.share(tmp_path, None, BatteryOptions("market")), "battery_gain")
    everyone = sum(map(Decimal, gains.values()))
    assert (sizes[1]["owner_gain"], Decimal(sizes[1]["community_gain"])) == (gains["sun"], everyone)
    assert 0 < Decimal(sizes[0]["community_gain"]) < everyone
    yearly = float(everyone) * 365.25 * 24 / 4
    assert sizes[1]["community_payback_years"] == pytest.approx(4 * 500 / yearly, abs=0.01)
