"""The utility's commands, on an embedded ledger."""

import json
import re

import pytest

from offchain.ledger.terms import Phase
from tests.commands import copy_case
from tests.live.pilot import PERIODS, TRADERS, work_off

DAY = ("window_minutes = 15", "window_minutes = 1440")
DAILY = ("--lead-seconds", 7200, "--bidding-seconds", 86_400, "--challenge-seconds", 3600)


def readings(pilot, **injections_kw):
    path = pilot.folder / "meters.csv"
    rows = (f"{name.replace('_', '-')},{kw}\n" for name, kw in injections_kw.items())
    path.write_text("trader,injection_kw\n" + "".join(rows))
    return path


def test_the_utility_needs_no_bids_and_is_told_what_would_keep_traders_out(pilot):
    newcomer = ("school,", "mill,buy,village,0,1,0.30\nschool,")
    case = copy_case("tiny", pilot.folder / "case", traders=newcomer)
    (case / "bids.csv").unlink()
    pilot.ok("utility", "withdraw", 99)
    status, out, err = pilot.do("utility", "open", case, *PERIODS)
    assert (status, out.startswith("Window 1: opened")) == (0, True)
    assert re.search("no seat: .?mill", err)
    assert "may lock up to 5 USD of the utility's, and 1 USD is free" in err


def test_the_utilitys_mistakes_are_named(pilot):
    euros = copy_case("tiny", pilot.folder / "euros", case=("USD", "EUR"))
    window = pilot.open("--start", "2099-01-01T12:00", "--approver", "utility")
    for command, cause in [
        (("open", euros), "in EUR and the market in USD"),
        (("open", "tiny", "--start", "2099-01-01T12:00"), "Window 1 already starts"),
        (("open", "tiny", "--start", "2099-01-01T12:05"), "no two overlap"),
        (("open", "tiny", "--start", "noon"), "--start"),
        (("approve", window), "bidding, not cleared"),
        (("readings", window, readings(pilot, bakery=1)), "not metered"),
    ]:
        assert cause in pilot.refused("utility", *command)
    nearer = pilot.market.window(pilot.open())
    assert nearer.terms.start < pilot.market.chain.now() + 86_400


def test_a_schedule_opens_each_window_once_and_approves_with_a_network_that_it_keeps(pilot):
    case = copy_case("tiny", pilot.folder / "case", case=DAY)
    schedule = case, *DAILY, "--step-seconds", 7000, "--approver", "utility"
    midnight = (pilot.market.chain.now() // 86_400 + 3) * 86_400
    pilot.skip_to(midnight - 86_400)
    for _restart in range(2):
        assert pilot.serve("utility", *schedule).problems == {}
    (opened,) = pilot.events("Opened")
    terms = opened.args["terms"]
    assert (terms["start"], terms["closes_at"]) == (midnight, midnight - 7200)

    for trader in TRADERS:
        pilot.ok("operator", "mint", trader, 1000)
        pilot.ok(trader, "deposit", 1000)
    pilot.ok("operator", "mint", pilot.addresses["utility"], 1000)
    pilot.ok("utility", "deposit", 1000)
    for trader in TRADERS:
        pilot.ok(trader, "bid", *pilot.bid_options(trader))
    no_networks = "--networks", pilot.folder / "empty"
    for _ in ("bidding", "challenges"):
        pilot.end_wait(1)
        assert pilot.serve("oracle", *no_networks).problems == {}
    assert pilot.phase(1) == Phase.CLEARED
    pilot.serve("utility", *schedule)
    assert [trade["approved_kw"] for trade in pilot.status("--window", 1)["trades"]] == [37.5, 22.5]
    assert [each["phase"] for each in pilot.status()["windows"]] == ["bidding", "settled"]
    assert pilot.market.window(2).terms.start == midnight + 86_400
    pilot.audit()


def test_a_case_with_times_gives_the_schedule_its_windows_and_then_runs_out(pilot):
    rows = "".join(f"bakery,solar-farm,0.0{day},2099-01-0{day}T12:00\n" for day in (1, 2))
    case = copy_case("tiny", pilot.folder / "case", tariffs=f"buyer,seller,tariff,window\n{rows}")
    first_noon = 4_070_952_000

    def script(watcher):
        for day in range(2):
            assert pilot.market.view("window_count") == day
            pilot.skip_to(first_noon + day * 86_400 - 80_000)
            work_off(watcher)

    health = pilot.serve("utility", case, *DAILY, script=script)
    assert "no later window" in health.problems["chore 0"]
    assert [list(pilot.market.window(n).tariffs().values()) for n in (1, 2)] == [[10_000], [20_000]]


@pytest.fixture
def settled(pilot, metered):
    """A metered window: the bakery is to draw 37.5 kW, the school 22.5, the farm to feed 60."""
    window = pilot.open_with_bids(case=metered)
    assert pilot.balance("solar-farm")["locked"] == "10"
    assert "not settled" in pilot.refused("utility", "readings", window, readings(pilot, bakery=1))
    pilot.settle(window)
    terms = pilot.market.window(window).terms
    pilot.skip_to(terms.start + terms.seconds)
    return window


def test_readings_pay_for_deviations_once_and_a_missing_one_frees_its_collateral(pilot, settled):
    table = readings(pilot, bakery=-29.5, solar_farm=0)
    assert "Posted 2 readings; 1 " in pilot.ok("utility", "readings", settled, table)
    assert "Posted 0 readings; 1 " in pilot.ok("utility", "readings", settled, table)
    assert "bakery" in pilot.refused("utility", "readings", settled, readings(pilot, bakry=1))
    rows = pilot.status("--window", settled)["traders"]
    assert [row["deviation_net"] for row in rows] == ["0.2", "0", "-6"]
    assert [pilot.balance(trader)["locked"] for trader in TRADERS] == ["0", "5", "0"]

    pilot.end_wait(settled)
    assert "were due by" in pilot.refused("utility", "readings", settled, readings(pilot, school=0))
    assert "freed the collateral of 1" in pilot.serve("oracle").last_step
    assert [pilot.balance(party)["locked"] for party in ("school", "utility")] == ["0", "0"]
    pilot.audit()


def test_a_debt_blocks_only_bids_whose_trader_cannot_repay_it(pilot, settled):
    pilot.ok("utility", "readings", settled, readings(pilot, school=-102.5, solar_farm=260))
    assert [pilot.balance(party)["debt"] for party in ("school", "utility")] == ["3", "2.5"]
    last = json.loads(pilot.ok("school", "statement", "--json"))["lines"][-1]
    assert (last["kind"], last["amount"], last["owes"]) == ("meter", "-5", "3")
    assert "Is owed" in pilot.ok("solar-farm", "statement")

    pilot.open()
    pilot.ok("solar-farm", "bid", "--step", "1@0.3")
    pilot.ok("school", "withdraw", "all")
    assert "and your debt" in pilot.refused("school", "bid", "--step", "1@0.3")
    assert "Deposit the difference" in pilot.refused("school", "repay")
    pilot.ok("school", "deposit", 4)
    assert pilot.ok("school", "repay") == "Repaid 3 USD.\n"
    assert pilot.ok("utility", "repay") == "Repaid 2.5 USD.\n"
    assert pilot.ok("school", "repay") == "There is no debt.\n"
    pilot.ok("school", "bid", "--step", "1@0.3")
    pilot.audit()
