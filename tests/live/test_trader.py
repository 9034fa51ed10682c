"""A trader's commands, on an embedded ledger."""

import json
from dataclasses import replace
from unittest import mock

import pytest

from offchain.chain.times import moment
from offchain.ledger import sealing
from offchain.ledger.terms import Phase
from offchain.market.clearing import clear
from offchain.market.types import Step
from offchain.parties.oracle import Oracle
from tests.live.pilot import TRADERS


def clear_against_the_school(pilot, window):
    def solve(_oracle, market):
        lowered = (Step(10_000, 400_000), Step(40_000, 100_000))
        bids = (replace(b, steps=lowered) if b.trader == "school" else b for b in market.bids)
        return clear(replace(market, bids=tuple(bids)))

    pilot.end_wait(window)
    with mock.patch.object(Oracle, "solve", solve):
        pilot.serve("oracle")


def test_a_bid_locks_funds_until_it_is_replaced_or_cancelled(pilot):
    pilot.open()
    assert "a sealed bid to buy up to 40 kW" in pilot.ok("bakery", "bid", "--step", "40@0.4")
    assert "97 USD is free and 3 USD is locked" in pilot.refused("bakery", "withdraw", 98)
    assert pilot.ok("bakery", "withdraw", "all") == "Withdrew 97 USD.\n"
    assert "Deposit 0.075 USD more" in pilot.refused("bakery", "bid", "--step", "41@0.4")
    pilot.ok("bakery", "bid", "--step", "10@0.4", "--step", "10@-0.1", "--open")
    assert pilot.balance("bakery")["locked"] == "1.5"
    assert "10 kW at -0.1" in pilot.ok("bakery", "result")
    assert "cents" in pilot.do("bakery", "bid", "--step", "10@28").err
    pilot.ok("bakery", "cancel")
    assert pilot.balance("bakery")["locked"] == "0"
    assert "no bid" in pilot.refused("bakery", "cancel")


def test_a_traders_mistakes_are_named(pilot):
    assert "No window is open" in pilot.refused("bakery", "bid", "--step", "1@0.3")
    assert "no bid" in pilot.refused("bakery", "result")
    window = pilot.open()
    for command, cause in [
        (("bid",), "--step or with --table"),
        (("bid", "--step", "20"), "KW@PRICE"),
        (("bid", "--step", "0@0.3"), "above zero"),
        (("bid", "--step", "1@cheap"), "cheap"),
        (("bid", "--step", "1@0.3", "--min-kw", 2), "minimum of 2 kW"),
        (("bid", "--step", "1@0.3", "--side", "sell"), "no seat to sell"),
        (("bid", "--step", "1@0.3", "--window", 2**70), "no window"),
        (("bid", *["--step", "1@0.3"] * 33), "1 to 32 steps"),
        (("bid", "--table", pilot.folder / "missing.csv"), "missing.csv"),
        (("deposit", "0.01"), "holds 0 USD"),
        (("deposit", "NaN"), "AMOUNT"),
        (("release", window), "not overdue"),
    ]:
        assert cause in pilot.refused("bakery", *command)
    assert "no seat" in pilot.refused("stranger", "bid", "--step", "1@0.3")
    pilot.ok("utility", "withdraw", "all")
    assert "utility" in pilot.refused("solar-farm", "bid", "--step", "1@0.3", status=1)

    pilot.open()
    assert "Windows 1, 2 are open" in pilot.refused("bakery", "bid", "--step", "1@0.3")
    pilot.end_wait(window)
    assert "is closed" in pilot.refused("bakery", "bid", "--step", "1@0.3", "--window", window)


def test_a_result_is_the_traders_own_and_its_statement_adds_up(pilot):
    window = pilot.open_with_bids()
    pilot.settle(window)
    result = json.loads(pilot.ok("bakery", "result", "--json"))
    assert (result["check"], result["phase"]) == ("right", "settled")
    assert result["steps"] == [{"kw": 20, "price": "0.4"}, {"kw": 30, "price": "0.28"}]
    assert [(t["buyer"], t["approved_kw"]) for t in result["trades"]] == [("bakery", 37.5)]
    assert "nothing was sent" in pilot.ok("bakery", "challenge")
    pilot.ok("bakery", "withdraw", 10)
    lines = json.loads(pilot.ok("bakery", "statement", "--json"))["lines"]
    assert [(line["kind"], line["amount"], line["balance"]) for line in lines] == [
        ("deposit", "100", "100"),
        ("settlement", "-2.4375", "97.5625"),
        ("withdrawal", "-10", "87.5625"),
    ]
    assert "87.5625" in pilot.ok("bakery", "statement")
    assert "87.5625" in pilot.ok("bakery", "balance")


def test_a_wrong_result_is_challenged_even_after_a_bid_in_a_later_window(pilot, expected):
    window = pilot.open_with_bids()
    clear_against_the_school(pilot, window)
    status, out, _ = pilot.do("school", "result")
    assert (status, "WRONG" in out) == (1, True)
    pilot.open()
    pilot.ok("school", "bid", "--step", "1@0.3")
    assert "nothing was sent" in pilot.ok("bakery", "challenge")
    assert f"Window {window}: challenged" in pilot.ok("school", "challenge")
    pilot.ok("school", "cancel")
    pilot.settle(window)
    pilot.check_books(expected, window)


def test_a_late_challenge_says_so(pilot):
    window = pilot.open_with_bids()
    clear_against_the_school(pilot, window)
    pilot.end_wait(window)
    assert "time has passed" in pilot.refused("school", "challenge", status=1)


def test_a_watcher_answers_and_challenges_by_itself(pilot, expected):
    window, readable = pilot.open_with_bids(), sealing.readable_steps

    def all_but_the_bakery(*arguments):
        return {a: s for a, s in readable(*arguments).items() if a != pilot.addresses["bakery"]}

    pilot.end_wait(window)
    with mock.patch.object(sealing, "readable_steps", all_but_the_bakery):
        pilot.serve("oracle")
    assert "opened the bid" in pilot.serve("bakery").last_step
    clear_against_the_school(pilot, window)
    assert pilot.serve("bakery").last_step == "window 1: checked the result: right"
    assert "challenged" in pilot.serve("school").last_step
    pilot.settle(window)
    pilot.check_books(expected, window)


@pytest.mark.parametrize("by", ["release", "watch"])
def test_any_trader_frees_the_locks_when_the_oracle_stays_away(pilot, expected, by):
    window = pilot.open_with_bids()
    pilot.make_overdue(window)
    if by == "release":
        assert "holds no funds" in pilot.ok("school", "release", window)
    else:
        assert pilot.serve("school").windows == ()
    assert pilot.phase(window) == Phase.CANCELLED
    pilot.check_books(expected)


def test_processes_take_turns_on_an_embedded_ledger(pilot, expected):
    oracles = [pilot.start("oracle", "serve") for _ in range(2)]
    window = pilot.open()
    bidders = [pilot.start(trader, "bid", *pilot.bid_options(trader)) for trader in TRADERS]
    assert [bidder.status() for bidder in bidders] == [0, 0, 0]
    pilot.follow(window)
    for oracle in oracles:
        oracle.says("is serving")
        assert oracle.stop() == 0
    pilot.check_books(expected, window)


def test_a_trader_is_shown_its_utility_price_and_tariffs_while_bidding_is_open(pilot):
    pilot.open()
    (offer,) = json.loads(pilot.ok("bakery", "prices", "--json"))["offers"]
    assert offer == {
        "side": "buy",
        "utility_price": "0.3",
        "tariffs": [{"tariff": "0.01", "peers": ["solar-farm"]}],
    }
    for command in (("result",), ("bid", "--step", "5@0.3")):
        shown = pilot.ok("bakery", *command)
        assert "The utility sells to you at 0.3 USD per kWh." in shown
        assert "Tariff 0.01 to buy from" in shown


def test_a_trader_is_told_the_reason_and_the_savings_of_its_sealed_bid(pilot, expected):
    pilot.settle(pilot.open_with_bids())
    (wanted,) = (row for row in expected["traders"] if row["trader"] == "school")
    (own,) = json.loads(pilot.ok("school", "result", *pilot.networks, "--json"))["traders"]
    assert (own["savings"], "village-farm" in own["reason"]) == (wanted["savings"], True)
    assert own["reason"] in pilot.ok("school", "result", *pilot.networks)
    assert "village-farm" not in pilot.ok("school", "result")


def test_release_names_the_start_of_delivery_where_that_comes_before_the_deadline(pilot):
    start = (pilot.market.chain.now() // 900 + 8) * 900
    window = pilot.open("--start", moment(start)[:19] + "Z", "--step-seconds", 86_400)
    assert f"until {moment(start - 1)}" in pilot.refused("bakery", "release", window)
    pilot.skip_to(start)
    assert "holds no funds" in pilot.ok("bakery", "release", window)
