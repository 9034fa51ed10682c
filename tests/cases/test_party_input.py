"""The tables that a trader or the utility gives outside a case."""

from datetime import timedelta

import pytest

from offchain.cases.party_input import read_bid, warn_of_price_units
from offchain.errors import InputError
from offchain.market.types import Step
from scripts.fuzz_tables import NOON

SONS = "O'Neill, Sons"
BAKERY = "Пекарня"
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


def test_a_bids_times_are_in_the_zone_given_or_else_in_utc_with_a_warning(write):
    table = write(bids="kw,price,time\n1,0.2,2026-06-21 12:00\n2,0.3,2026-06-21 14:00") / "bids.csv"
    warnings = []
    assert read_bid(table, "home", NOON, warnings.extend, "Europe/Berlin") == STEPS[1:]
    assert not warnings
    assert read_bid(table, "home", NOON, warnings.extend) == (Step(1_000, 200_000),)
    assert ["is read as UTC. Name its zone" in warning for warning in warnings] == [True]


def test_a_bid_may_be_in_a_named_code_page(write):
    table = write(bids=f"trader,kw,price\n{BAKERY},2,0.3".encode("cp1251")) / "bids.csv"
    assert read_bid(table, BAKERY, NOON, encoding="cp1251") == STEPS[1:]
    with pytest.raises(InputError, match="--encoding: 'cp99' is not a code page"):
        read_bid(table, BAKERY, NOON, encoding="cp99")


def test_steps_of_other_days_are_not_taken_for_todays(write):
    table = write(bids="kw,price,Datum\n1,0.2,20.06.2026\n2,0.3,21.06.2026") / "bids.csv"
    with pytest.raises(InputError, match="'Datum' holds times"):
        read_bid(table, "home", NOON)
