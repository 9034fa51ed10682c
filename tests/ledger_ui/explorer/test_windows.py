import csv
import io
import json
import re
from dataclasses import replace
from decimal import Decimal

import pytest

from offchain.ledger.location import Location
from offchain.ledger.paging import approval_pages
from offchain.market.approval import approve_all
from offchain.market.types import Metering
from tests.commands import result_of
from tests.ledger_ui.explorer.story import (
    BAKERY,
    BIDDING,
    BIDS,
    CANCELLED,
    CHALLENGED,
    FORMULA,
    MARKUP,
    METERED,
    NAMES,
    OPEN,
    UNREADABLE,
)
from tests.ledger_ui.explorer.visits import Html, text_of, visit

TRADE = ("cleared_kw", "approved_kw", "buyer_price", "seller_price", "tariff")


def window(client, number=1):
    return client.get(f"/windows/{number}.json").json


def by_name(rows, *keys):
    return {row["trader"]["name"]: tuple(row[key] for key in keys) for row in rows}


def proofs(data):
    return [proof["state"] for proof in data["proofs"]]


def bid_names(client, query):
    section = client.get(f"/windows/1?{query}").text.partition('id="bids"')[2]
    return re.findall("<bdi>(.*?)</bdi>", section.partition("</section>")[0])


def test_a_real_run_is_shown_as_run_reported_it(tmp_path):
    (ran,) = result_of("run", "ieee33", "--ledger", tmp_path, "--sealed")["windows"]
    with visit(Location(tmp_path)) as client:
        shown, grid = window(client), client.get("/windows/1/grid.json").json
        assert "Every bid is sealed" in text_of(client, "/windows/1")
        drawn = curves(client, 1)
        paged = [bid_names(client, f"bids_sort=-net&bids_page={page}") for page in (1, 2)]
        listed = [*csv.DictReader(io.StringIO(client.get("/windows/1/bids.csv").text))]
    nets = {row["trader"]: Decimal(row["net"]) for row in ran["traders"]}
    assert [nets[name] for page in paged for name in page] == sorted(nets.values(), reverse=True)
    assert {row["trader"]: Decimal(row["net"]) for row in listed} == nets
    assert all(bool(row["traded_price"]) == (row["approved_kw"] != "0") for row in listed)
    assert sorted(drawn["Buyers"] + drawn["Sellers"]) == sorted(
        (row["cleared_kw"], float(row["price"])) for row in ran["traders"]
    )
    trades = [row for row in shown["trades"] if row["kind"] != "backup"]
    assert {(t["buyer"]["name"], t["seller"]["name"], *map(t.get, TRADE)) for t in trades} == {
        (t["buyer"], t["seller"], *map(t.get, TRADE)) for t in ran["trades"]
    }
    keys = "price", "cleared_kw", "approved_kw", "backup_kw", "net"
    assert by_name(shown["bids"], *keys) == {
        row["trader"]: tuple(map(row.get, keys)) for row in ran["traders"]
    }
    assert any(row["backup_kw"] for row in ran["traders"])
    assert shown["figures"]["tariff_income"] == ran["utility"]["tariff_income"]
    assert shown["figures"]["utility_energy_net"] == ran["utility"]["energy_net"]
    assert shown["limits"]["binding"] == ran["grid"]["binding"] != []
    assert grid["approved"]["voltages_pu"] == pytest.approx(ran["grid"]["voltages_pu"], abs=1e-6)
    assert grid["cleared"]["broken"] and not grid["approved"]["broken"]


def test_a_window_shows_its_steps_trades_payments_and_limits(client):
    data = window(client, OPEN)
    steps = [(step["step"], len(step["transactions"])) for step in data["steps"]]
    assert steps == [
        ("Opened", 1),
        ("Prices and tariffs listed", 1),
        ("Bidding", 3),
        ("Clearing", 1),
        ("Approval", 1),
        ("Settlement", 1),
    ]
    assert [(t["buyer"]["name"], *map(t.get, TRADE)) for t in data["trades"]] == [
        (FORMULA, 30, 10, "0.27", "0.25", "0.02"),
        (BAKERY, 50, 50, "0.26", "0.25", "0.01"),
    ]
    assert [tuple(row.values()) for row in data["payments"]] == [
        ("buyers", "sellers", "energy", "3.75"),
        ("buyers", "utility", "tariffs", "0.175"),
    ]
    figures = [data["figures"][key] for key in ("peer_kwh", "curtailed_kwh", "average_price")]
    assert figures == [15, 5, "0.261667"]
    assert data["limits"]["binding"] == ["line village-farm: 60 kW"]
    assert proofs(data) == ["proved"] * 4 + ["not checked"]


def curves(client, number):
    (spec,) = Html(client.get(f"/windows/{number}").text).values("data-chart")
    return {s["name"]: [(x, y) for x, y, _ in s["points"]] for s in json.loads(spec)["series"]}


def test_the_curves_are_the_open_bids_in_merit_order_beside_the_utility(client):
    drawn = curves(client, OPEN)
    assert drawn["Supply"] == [(0, 0.21), (40, 0.25), (100, 0.25)]
    assert drawn["Demand"] == [
        (0, 0.4),
        (20, 0.4),
        (30, 0.28),
        (60, 0.275),
        (80, 0.24),
        (100, 0.24),
    ]
    assert (drawn["Utility charges"][0], drawn["Utility pays"][0]) == ((0, 0.3), (0, 0.2))
    assert drawn["Cleared between peers"] == [(80, 0.26375)]


def test_a_sealed_bid_is_shown_as_sealed_and_left_off_the_curves(client):
    bids = by_name(window(client, CHALLENGED)["bids"], "state", "steps", "min_kw", "max_kw")
    assert bids[BAKERY] == ("sealed", None, 20, 30)
    assert curves(client, CHALLENGED)["Demand"][-1] == (50, 0.24)
    assert "The curves leave out 1 sealed bid." in text_of(client, f"/windows/{CHALLENGED}")


def test_a_challenge_is_shown_with_the_result_that_it_overturned(client):
    data = window(client, CHALLENGED)
    assert by_name(data["disputes"], "kind", "cleared_kw", "price") == {
        MARKUP: ("challenged", 100, "0.2")
    }
    assert [step["step"] for step in data["steps"]][3:6] == ["Clearing", "Challenged", "Clearing"]
    assert by_name(data["bids"], "cleared_kw", "price")[MARKUP] == (60, "0.25")
    assert proofs(data)[:3] == ["proved", "proved", "unchallenged"]


def test_unreadable_bids_are_shown_with_who_answered(client):
    data = window(client, UNREADABLE)
    assert sorted((row["trader"]["name"], row["kind"]) for row in data["disputes"]) == [
        (MARKUP, "answered"),
        (MARKUP, "unreadable"),
        (BAKERY, "unreadable"),
    ]
    assert by_name(data["bids"], "verdict", "net")[BAKERY] == ("sat out", None)


def test_a_cancelled_window_shows_no_trade_though_it_was_cleared(client):
    data = window(client, CANCELLED)
    assert (data["trades"], data["payments"], data["figures"]) == ([], [], None)
    assert set(by_name(data["bids"], "verdict", "price").values()) == {("cancelled", None)}
    assert "every lock has been returned" in data["standing"]


def test_meters_show_deviations_debts_and_a_missing_reading(client):
    readings = window(client, METERED)["metering"]["readings"]
    assert by_name(readings, "scheduled_kw", "metered_kw", "paid", "owed", "collateral_freed") == {
        BAKERY: (-20, -100, "-2.5", "-7.5", False),
        FORMULA: (-10, None, None, None, True),
        MARKUP: (30, 130, "1.25", "1.25", False),
    }


def test_at_negative_prices_sellers_pay(client):
    assert [tuple(row.values()) for row in window(client, METERED)["payments"]] == [
        ("sellers", "buyers", "energy at a negative price", "0.275"),
        ("sellers", "utility", "tariffs", "0.1"),
    ]


def test_nothing_is_called_proved_before_the_chain_has_proved_it(fresh, fresh_client):
    def now():
        assert fresh_client.get("/windows/1").status_code == 200
        data = window(fresh_client)
        return data["status"], proofs(data)[:4], len(data["trades"])

    pending = ["pending"] * 4
    fresh.open(sealed=NAMES, metering=Metering(500_000, 100_000))
    assert now() == ("bidding", pending, 0)
    fresh.wait()
    assert now() == ("closed", pending, 0)
    fresh.act(fresh.oracle)
    assert now() == ("cleared", ["proved", *pending[1:]], 2)
    assert "may challenge" in window(fresh_client)["standing"]
    fresh.wait()
    clearing = fresh.record.clearing()
    unsettled = approval_pages(fresh.record, clearing, approve_all(clearing), b"any report")
    fresh.market.send_each(fresh.oracle.key, "approve", unsettled)
    assert now() == ("approved", ["proved", "unchallenged", "proved", "pending"], 2)
    fresh.act(fresh.keeper)
    assert now() == ("settled", ["proved", "unchallenged", "proved", "proved"], 2)
    assert "3 meter readings due" in window(fresh_client)["standing"]
    fresh.wait()
    assert "3 meter readings never came" in window(fresh_client)["standing"]


def test_an_overturned_clearing_shows_no_trade_and_then_falls_overdue(fresh, fresh_client):
    fresh.challenge()
    data = window(fresh_client)
    assert (data["status"], data["trades"], proofs(data)[0]) == ("challenged", [], "pending")
    assert set(by_name(data["bids"], "verdict", "price").values()) == {("waiting", None)}
    fresh.chain.wait_until(fresh.record.deadline + 1)
    assert "Anyone may now cancel it" in text_of(fresh_client, "/windows/1")


def test_with_no_seller_the_utility_supplies_and_its_page_adds_that_up(fresh, fresh_client):
    fresh.play(bids=BIDS[:2])
    fresh.play(bids=[replace(BIDS[2], utility_price=220_000)])
    rows = [
        (t["kind"], t["seller"]["role"], t["approved_kw"]) for t in window(fresh_client)["trades"]
    ]
    assert rows == [("utility", "utility", 10), ("utility", "utility", 20)]
    assert "No buyer and seller could both gain" in text_of(fresh_client, "/windows/1")
    totals = fresh_client.get("/utility.json").json["totals"]
    assert (totals["utility_sold_kwh"], totals["utility_bought_kwh"]) == (7.5, 10)
    assert (totals["utility_energy_net"], totals["average_price"]) == ("0.05", None)


def test_a_market_with_no_network_says_that_nothing_was_checked(fresh, fresh_client):
    fresh.grid = replace(fresh.grid, network=None)
    fresh.play()
    shown = fresh_client.get("/windows/1").text
    assert "no trade was checked" in shown and "/windows/1/grid" not in shown


def test_the_overview_adds_up_the_windows(client):
    overview = client.get("/.json").json
    figures = [row["figures"] for row in overview["windows"] if row["figures"]]
    assert (overview["totals"]["windows"], len(figures)) == (BIDDING, 4)
    for key in figures[0].keys() - {"average_price"}:
        assert Decimal(overview["totals"][key]) == sum(Decimal(each[key]) for each in figures)


def test_trades_download_with_a_formula_kept_as_text(client):
    response = client.get(f"/windows/{METERED}/trades.csv")
    assert response.headers["Content-Disposition"] == "attachment; filename=window-5-trades.csv"
    rows = csv.DictReader(io.StringIO(response.data.decode("utf-8-sig")))
    assert [(row["buyer"], row["seller"], row["buyer_price"]) for row in rows] == [
        ("'=1+1", MARKUP, "-0.03"),
        (BAKERY, MARKUP, "-0.04"),
    ]
