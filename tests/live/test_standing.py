"""Standing terms and orders on a live market, through the parties' own commands."""

import json
from decimal import Decimal
from unittest import mock

import pytest

from offchain.ledger.terms import Phase
from offchain.parties.keeper import Keeper
from offchain.parties.scheduled_windows import ScheduledWindows
from tests.commands import copy_case, peerwatt
from tests.live.pilot import FUNDS, TRADERS


def traded(pilot):
    return [event.args["start"] for event in pilot.events("Traded")]


@pytest.fixture
def standing(pilot):
    pilot.post_terms()
    for trader in TRADERS:
        pilot.order(trader)
    return pilot


def test_windows_follow_each_other_with_no_call_but_the_oracles(standing, expected):
    before = len(standing.events())
    starts = [standing.trade_next() for _ in range(2)]
    assert traded(standing) == starts == [starts[0], starts[0] + 900]
    assert len(standing.events()) == before + 2
    assert json.loads(standing.ok("bakery", "result", "--json"))["check"] == "right"
    for window in (1, 2):
        nets = [row["net"] for row in standing.status("--window", window)["traders"]]
        assert nets == [row["net"] for row in expected["traders"]]
    standing.audit()


def test_nothing_is_traded_before_the_close_or_after_the_start(standing):
    start = standing.next_start()
    standing.skip_to(start - 320)
    standing.serve("oracle")
    standing.skip_to(start)
    assert not standing.serve("oracle").problems
    assert traded(standing) == []


def test_an_order_is_set_hour_by_hour(pilot):
    assert "--cap" in pilot.refused("bakery", "order", "--step", "2@0.3", "--side", "buy")
    pilot.post_terms()
    pilot.ok("bakery", "order", "--step", "2@0.25")
    pilot.ok("bakery", "order", "--step", "8@0.2", "--min-kw", 1, "--hours", "22:30-6")
    shown = pilot.ok("bakery", "order", "--cancel", "--hours", "12-14", "--cap", 1)
    assert shown.splitlines()[:3] == [
        "06:00 to 12:00: buy 2 kW for at most 0.25.",
        "14:00 to 22:30: buy 2 kW for at most 0.25.",
        "22:30 to 06:00: buy 8 kW for at most 0.2; no less than 1 kW.",
    ]
    assert pilot.ok("bakery", "order") == shown
    assert pilot.ok("bakery", "order", "--cancel") == "You have no standing order.\n"
    for options, cause in [
        (("--step", "101@0.3"), "above the 100 kW"),
        (("--step", "1@0.3", "--hours", "25-3"), "--hours"),
        (("--step", "1@0.3", "--until", "2020-01-01T00:00Z"), "has passed"),
        (("--step", "1@0.3", "--cancel"), "either"),
        (("--min-kw", "1"), "--step too"),
        (("--hours", "9-17", "--cap", "2"), "--step too"),
        (["--step", "1@0.3"] * 9, "at most 8 steps"),
    ]:
        assert cause in pilot.refused("bakery", "order", *options)


def test_an_order_that_cannot_be_honoured_says_so_and_sits_out(standing):
    assert "above your cap" in standing.do("bakery", "order", "--cap", "0.5").err
    standing.ok("school", "withdraw", "all")
    assert "more than you have free" in standing.do("school", "order").err
    assert "no seat" in standing.do("solar-farm", "order", "--step", "1@0.3", "--side", "buy").err
    standing.trade_next()
    assert traded(standing) == []


def test_a_bid_stands_in_for_the_order_in_one_window(standing):
    shown = standing.ok("bakery", "bid", "--open", "--step", "3@0.4")
    assert "The utility sells to you at 0.3" in shown
    standing.ok("school", "cancel")
    standing.trade_next(), standing.trade_next()
    first, second = (standing.market.window(number).known_bids() for number in (1, 2))
    assert [(bid.trader, bid.max_w) for bid in first] == [("bakery", 3000), ("solar-farm", 100_000)]
    assert [bid.max_w for bid in second] == [50_000, 50_000, 100_000]


def test_what_the_contract_would_refuse_is_named_beforehand(pilot):
    assert "2.5 times" in pilot.refused("utility", "terms", "tiny", "--lead-seconds", 299)
    pilot.post_terms()
    assert "trader cap" in pilot.refused("bakery", "bid", "--open", "--step", "3@0.4")
    pilot.ok("bakery", "cap", 1)
    pilot.ok("bakery", "bid", "--open", "--step", "3@0.4")
    assert "above your cap" in pilot.refused("bakery", "bid", "--open", "--step", "30@0.4")
    assert "starts then" in pilot.refused("bakery", "cancel", "--start", "2099-01-01T00:01Z")


def test_a_sealed_bid_trades_beside_standing_orders(standing, expected):
    start = standing.next_start()
    sealed = "bakery", "bid", *standing.bid_options("bakery")
    assert "takes sealed bids in" in standing.refused(*sealed)
    standing.skip_to(start - 800)
    standing.ok(*sealed)
    assert [bid.state for bid in standing.market.window(1).bids.values()].count("sealed") == 1
    assert "window 1 stands" in standing.do("school", "order", "--cancel").err
    standing.settle(1)
    assert standing.market.chain.now() < start
    nets = [row["net"] for row in standing.status("--window", 1)["traders"]]
    assert nets == [row["net"] for row in expected["traders"]]
    standing.audit()


def test_two_parties_may_seat_a_window_at_once(standing):
    market, key = standing.market, standing.account("bakery")
    standing.skip_to((start := standing.next_start()) - 800)
    market.send(key, "open_scheduled", start)
    unseated = market.window(1)
    assert "seated the members" in standing.serve("oracle").last_step
    Keeper(market, key).seat_members(unseated, market.chain.now())
    assert (standing.phase(1), len(market.window(1).bids)) == (Phase.BIDDING, 3)


def test_a_member_that_spoils_the_call_is_left_out_and_no_other(standing):
    settle = ScheduledWindows.settle

    def after_a_withdrawal(windows, *arguments):
        if standing.balance("school")["free"] != "0":
            standing.ok("school", "withdraw", "all")
        return settle(windows, *arguments)

    with mock.patch.object(ScheduledWindows, "settle", after_a_withdrawal):
        standing.trade_next()
    assert [bid.trader for bid in standing.market.window(1).known_bids()] == [
        "bakery",
        "solar-farm",
    ]
    standing.audit()


def test_the_utilitys_service_keeps_terms_to_its_members_and_may_approve(pilot, tmp_path):
    traders = ("bakery,buy", "stranger,buy,village,0,1,0.30\nbakery,buy")
    case = copy_case("tiny", tmp_path / "case", traders=traders)
    service = "utility", case, "--standing", "--approver", "utility"
    pilot.serve(*service), pilot.serve(*service)
    pilot.ok("operator", "admit", "stranger", pilot.addresses["stranger"], "--max-kw", 5)
    pilot.serve(*service)
    assert [len(event.args["members"]) for event in pilot.events("TermsPosted")] == [3, 4]
    pilot.order("bakery")
    start = pilot.trade_next()
    assert traded(pilot) == []
    pilot.serve(*service)
    assert traded(pilot) == [start]


def test_a_days_deviations_are_billed_within_caps_checked_and_mended(standing, metered, tmp_path):
    for trader, cap in (("bakery", 5), ("school", 5), ("solar-farm", "0.01")):
        standing.ok(trader, "agree-bills", cap)
    start = standing.trade_next()
    moment = standing.status("--window", 1)["start"].removesuffix(" UTC")
    rows = standing.status("--window", 1)["traders"]
    drawn_kw = next(row["approved_kw"] for row in rows if row["trader"] == "bakery")

    def bill(name, more_kw):
        meters = f"window,trader,injection_kw\n{moment}Z,bakery,{-drawn_kw - more_kw}\n"
        meters += f"{moment}Z,solar-farm,50\n"
        (table := tmp_path / f"{name}.csv").write_text(meters)
        options = "--day", moment[:10], "--out", tmp_path / name
        return standing.do("utility", "deviations", metered, table, *options), tmp_path / name

    assert "once it has ended" in bill("early", 10)[0].err
    standing.skip_to(start + 86_400)
    assert "--force" in bill("absurd", 6000)[0].err
    before = Decimal(standing.balance("bakery")["free"])
    outcome, out = bill("first", 10)
    assert (outcome.status, "solar-farm is not on the ledger" in outcome.err) == (1, True)
    assert Decimal(standing.balance("bakery")["free"]) == before - 1
    (receipt,) = out.iterdir()
    check = "trader", "check-bill", *standing.where
    assert "charges bakery 1 USD" in peerwatt(*check, receipt).out
    forged = tmp_path / "forged.json"
    for old, new, cause in [('"1"', '"2"', "bill is 1 USD"), ("0.4", "0.5", "not the readings")]:
        forged.write_text(receipt.read_text().replace(old, new))
        assert cause in peerwatt(*check, forged).err
    forged.write_text("[]")
    assert peerwatt(*check, forged).status == 2

    bill("again", 10), bill("mended", 4)
    assert [event.args["paid"] for event in standing.events("Billed")] == [-(10**6), 600_000]
    assert "was corrected" in peerwatt(*check, receipt).err
    lines = json.loads(standing.ok("bakery", "statement", "--json"))["lines"]
    assert [line["kind"] for line in lines] == ["deposit", "settlement", "bill", "bill"]
    assert lines[-1]["balance"] == standing.balance("bakery")["free"] != str(FUNDS)
    standing.audit()


def test_a_paged_window_is_cancelled_when_delivery_begins(pilot):
    window = pilot.open_with_bids("--step-seconds", 60)
    pilot.end_wait(window)
    pilot.serve("oracle")
    pilot.skip_to(pilot.market.window(window).terms.start)
    assert not pilot.serve("oracle").problems
    assert pilot.phase(window) == Phase.CANCELLED
    assert pilot.balance("bakery")["free"] == str(FUNDS)
