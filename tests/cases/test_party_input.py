"""The tables that a trader or the utility gives outside a case."""

from datetime import timedelta

import pytest

from offchain.cases.party_input import read_bid, read_meters, warn_of_price_units
from offchain.errors import InputError
from offchain.market.types import Step
from scripts.fuzz_tables import NOON

SONS = "O'Neill, Sons"
NIGHT = NOON + timedelta(hours=11, minutes=15)
STEPS = Step(1_500, 200_000), Step(2_000, 300_000)


def test_a_bid_needs_only_widths_and_prices(write):
    assert read_bid(write(bids="kW;Price\n2;0,3\n1,5;0,2\n") / "bids.csv", "home", NOON) == STEPS


def test_a_bid_is_picked_from_a_cases_table_by_trader_and_window(write):
    table = write() / "bids.csv"
    assert read_bid(table, SONS, NOON) == (Step(40_000, -5_000),)
    assert read_bid(table, SONS, NIGHT) == (Step(1_125, 210_000),)


@pytest.mark.parametrize(
    ("spelling", "steps", "words"),
    [("Home", STEPS, "is read as 'home'"), ("home.", STEPS[:1], "is read as another trader")],
)
def test_a_step_under_another_spelling_is_not_lost_in_silence(write, spelling, steps, words):
    table = write(bids=f"trader,kw,price\nhome,1.5,0.2\n{spelling},2,0.3\n") / "bids.csv"
    warnings = []
    assert read_bid(table, "home", NOON, warnings.extend) == steps
    assert [words in warning for warning in warnings] == [True]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("shop,1,1,", "It has bids of 'shop'"),
        ("home,1,1,\n,1,1,", "row 3, column trader: the cell is empty"),
        (f"home,1,1,{NIGHT}", "no step for the window at 2026-06-21T12:00:00Z"),
        ("home,one,1,", "row 2, column kw: 'one' is not a number"),
    ],
)
def test_a_table_without_a_usable_bid_is_refused(write, rows, words):
    with pytest.raises(InputError, match=words):
        read_bid(write(bids=f"trader,kw,price,window\n{rows}") / "bids.csv", "home", NOON)


def test_a_bid_in_cents_gets_a_warning():
    warnings = []
    warn_of_price_units(STEPS, 300_000, warnings.extend)
    assert not warnings
    warn_of_price_units([Step(1, 28_000_000)], 300_000, warnings.extend)
    assert "28 looks like cents beside the utility's 0.3" in warnings[0]


def test_readings_are_picked_by_window(write):
    readings = read_meters(write() / "meters.csv", ["Bäckerei", "home"], NIGHT)
    assert readings == {"Bäckerei": -21_500, "home": -1_125}


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("hom,1,", "Did you mean 'home'"),
        ("home,1,\nHOME,2,", "duplicate of row 2"),
        (f"home,1,{NIGHT}", "no reading for the window"),
    ],
)
def test_unusable_readings_are_refused(write, rows, words):
    table = write(meters=f"trader,injection_kw,window\n{rows}") / "meters.csv"
    with pytest.raises(InputError, match=words):
        read_meters(table, ["home"], NOON)
