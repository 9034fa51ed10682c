import json
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import pytest

from contracts.limits import MAX_POWER_W, MAX_PRICE, MAX_TARIFF
from offchain.cases import read_case
from offchain.market.clearing import clear, welfare
from offchain.market.conditions import faults
from offchain.market.types import Clearing
from tests.market.clearing.markets import buyer, market_of, prices, quantities, seller

EXPECTED = Path(__file__).parents[2] / "data" / "expected"


@pytest.mark.parametrize("name", ["tiny", "ieee33", "ieee123", "sagging", "congested"])
def test_a_bundled_case_clears_to_its_expected_welfare_and_watts(name):
    expected = json.loads((EXPECTED / f"{name}.json").read_text(), parse_float=Decimal)
    market = replace(read_case(name).windows[0].market, ties="names")
    clearing = clear(market)
    assert welfare(market, clearing) == expected["welfare"] * 10**6
    assert {
        f"{b or 'utility'} < {s or 'utility'}": Decimal(power_w) / 1000
        for (b, s), power_w in quantities(clearing).items()
    } == expected["cleared_kw"]
    assert faults(market, clearing) == []
    traditional = replace(market, tariffs={})
    assert welfare(traditional, clear(traditional)) == expected["traditional"]["welfare"] * 10**6


def test_a_range_of_prices_is_split_in_the_middle():
    market = market_of(buyer("b", (10_000, 400_000)), seller("s", (10_000, 100_000)))
    clearing = clear(market)
    assert prices(clearing) == {"b": 255_000, "s": 245_000}
    assert welfare(market, clearing) == 2_900_000


def test_a_negative_middle_is_floored():
    market = market_of(buyer("b", (5, -2), utility=0), seller("s", (5, -5), utility=-9), tariff=0)
    assert prices(clear(market)) == {"b": -4, "s": -4}


def test_bids_that_never_cross_trade_nothing():
    clearing = clear(market_of(buyer("b", (1_000, 220_000)), seller("s", (1_000, 280_000))))
    assert clearing.trades == ()
    assert prices(clearing) == {"b": 255_000, "s": 245_000}


def test_with_no_sellers_buyers_turn_to_the_utility():
    clearing = clear(market_of(buyer("b", (1_000, 400_000), (2_000, 300_000), (4_000, 299_999))))
    assert quantities(clearing) == {("b", None): 3_000}
    assert prices(clearing) == {"b": 300_000}


def test_with_no_traders_nothing_clears():
    assert clear(market_of()) == Clearing((), ())
    assert welfare(market_of(), Clearing((), ())) == 0


def test_an_empty_bid_and_a_pair_with_no_bids_sit_out():
    market = market_of(buyer("b"), seller("s", (1_000, 100_000)))
    market = replace(market, tariffs={("b", "s"): 0, ("absent", "s"): 0, ("s", "s"): 0})
    clearing = clear(market)
    assert quantities(clearing) == {(None, "s"): 1_000}
    assert prices(clearing) == {"s": 200_000}
    assert faults(market, clearing) == []


def test_only_allowed_pairs_trade():
    market = market_of(*(buyer(n, (5, 400_000)) for n in "ab"), seller("s", (20, 210_000)))
    clearing = clear(replace(market, tariffs={("b", "s"): 10_000}))
    assert quantities(clearing) == {("a", None): 5, ("b", "s"): 5}


def test_a_minimum_is_bought_even_at_a_loss():
    market = market_of(buyer("b", (4_000, 100_000), min_w=1_000))
    clearing = clear(market)
    assert quantities(clearing) == {("b", None): 1_000}
    assert welfare(market, clearing) == -200_000


def test_fixed_quantities_are_priced_between_the_utilitys_prices():
    market = market_of(buyer("b", (7, 0), min_w=7), seller("s", (7, 900_000), min_w=7))
    assert prices(clear(market)) == {"b": 255_000, "s": 245_000}


def test_an_idle_trader_with_no_pair_is_priced_between_its_best_step_and_the_utility():
    market = market_of(buyer("b", (1, 100_000), (1, 0)), seller("s", (1, 500_000)))
    assert prices(clear(replace(market, tariffs={}))) == {"b": 200_000, "s": 350_000}


def test_by_names_peers_trade_the_most_and_earlier_names_come_first():
    buyers = [buyer(name, (4, 260_000)) for name in "cab"]
    sellers = [seller(name, (5, 250_000)) for name in "yx"]
    assert quantities(clear(replace(market_of(*buyers, *sellers), ties="names"))) == {
        ("a", "x"): 4,
        ("b", "x"): 1,
        ("b", "y"): 3,
        ("c", "y"): 2,
    }


def test_a_peer_is_preferred_to_the_utility_at_the_same_price():
    market = market_of(buyer("b", (9, 400_000)), seller("s", (4, 290_000)))
    assert quantities(clear(market)) == {("b", "s"): 4, ("b", None): 5}


def test_one_millionth_decides_at_the_largest_sizes():
    market = market_of(
        buyer("a", (MAX_POWER_W, MAX_PRICE - 1), utility=MAX_PRICE),
        buyer("b", (MAX_POWER_W - 1, MAX_PRICE), utility=MAX_PRICE),
        seller("s", (MAX_POWER_W, -MAX_PRICE), utility=-MAX_PRICE),
        tariff=MAX_TARIFF,
    )
    clearing = clear(market)
    assert quantities(clearing) == {("a", "s"): 1, ("b", "s"): MAX_POWER_W - 1}
    assert prices(clearing)["s"] == MAX_PRICE - 1 - MAX_TARIFF
