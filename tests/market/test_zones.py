from dataclasses import replace

import pytest

from offchain.market.clearing import clear
from offchain.market.conditions import faults
from offchain.market.prices import NotOptimal, middle_prices
from offchain.market.types import Trade
from offchain.market.zones import ZoneTariffs, among, best_offers, repriced
from scripts.make_market import synthetic_market
from tests.market.clearing.markets import KINDS, buyer, market_of, prices, seller, zoned_market

ZONES = ZoneTariffs(
    {"a": "hill", "b": "town", "both": "town"},
    {"x": "hill", "both": "town"},
    {("hill", "hill"): 1, ("town", "hill"): 3, ("town", "town"): 2},
)
PAIRS = {("a", "x"): 1, ("b", "x"): 3, ("b", "both"): 2, ("both", "x"): 3}


def listed(market):
    return replace(market, tariffs=dict(market.tariffs))


def test_zones_read_as_their_pairs():
    assert (dict(ZONES), len(ZONES)) == (PAIRS, 4)
    for pair in (("a", "both"), ("both", "both"), ("x", "a"), ("nobody", "x")):
        assert pair not in ZONES
    assert dict(ZoneTariffs.flat("ab", "x", 5)) == {("a", "x"): 5, ("b", "x"): 5}


@pytest.mark.parametrize("tariffs", [ZONES, PAIRS])
def test_a_changed_table_keeps_its_form(tariffs):
    changed = repriced(among(tariffs, ["b"], ["x", "both"]), lambda tariff: 2 * tariff)
    assert type(changed) is type(tariffs)
    assert changed == {("b", "x"): 6, ("b", "both"): 4}


@pytest.mark.parametrize("tariffs", [ZONES, PAIRS])
def test_each_trader_is_told_its_best_partners_offer(tariffs):
    assert best_offers(tariffs, {"a": 20, "b": 30}, {"x": 10, "both": 10}) == {
        "a": (11, "x"),
        "b": (12, "both"),
        "x": (27, "b"),
        "both": (28, "b"),
    }
    assert best_offers(tariffs, {"a": 20}, {"both": 10}) == {}


@pytest.mark.parametrize("ties", ["shared", "names"])
@pytest.mark.parametrize("kind", KINDS)
def test_zones_clear_exactly_as_their_pairs_do(kind, ties):
    for seed in range(60):
        market = replace(zoned_market(kind, seed), ties=ties)
        clearing = clear(market)
        assert clearing == clear(listed(market)), seed
        assert faults(market, clearing) == [], seed
        assert middle_prices(market, clearing.trades) == prices(clearing), seed


def test_a_large_market_is_cleared_and_proved_with_no_pair_listed(monkeypatch):
    market = synthetic_market(600, 60, zones=4)
    expected = clear(listed(market))
    monkeypatch.setattr(ZoneTariffs, "__iter__", None)
    assert clear(market) == expected
    assert faults(market, expected) == []
    assert middle_prices(market, expected.trades) == prices(expected)


def test_a_gain_left_open_between_zones_is_a_fault():
    market = market_of(buyer("a", (5, 400_000)), buyer("b", (5, 100_000)), seller("x", (5, 0)))
    apart = clear(replace(market, tariffs={}))
    assert faults(replace(market, tariffs=ZoneTariffs.flat("ab", "x", 10_000)), apart) == [
        "condition 1: a's price is above x's by more than their tariff"
    ]


def test_the_right_total_of_a_zone_from_the_wrong_trader_has_no_prices():
    homes = buyer("a", (5, 400_000)), buyer("b", (5, 400_000), utility=210_000)
    market = market_of(*homes, seller("x", (5, 250_000)))
    market = replace(market, tariffs=ZoneTariffs.flat("ab", "x", 0))
    with pytest.raises(NotOptimal, match="what b trades with x"):
        middle_prices(market, [Trade("b", "x", 5, 0, 0), Trade("a", None, 5, 0, 0)])
