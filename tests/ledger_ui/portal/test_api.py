"""What the API does for a member, and that its description is true."""

import json
import re
import runpy
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from eth_account import Account

from ledger_ui.portal.client import Refused
from offchain.meters.series import Series
from offchain.parties import accounts, orders
from tests.ledger_ui.portal.serving import joined, served_pilot

EXAMPLE = Path(__file__).parents[3] / "examples" / "standing_order.py"


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with served_pilot(tmp_path_factory.mktemp("api")) as rig:
        yield rig


@pytest.fixture
def member(shared):
    return joined(shared, f"Member {len(shared.market.names())}")


def words(member):
    return [part["words"].replace("\xa0", " ") for part in member.ask("/me/order")["parts"]]


def test_parts_of_the_day_are_set_and_stopped_alone(shared, member):
    member.act("order", side="buy", kw=2, price="0.2", to="06:00", **{"from": "22:00"})
    member.act("order", side="sell", kw="4.5", price="0.12", to="24:00", **{"from": "10:00"})
    member.act("order", side="none", to="23:00", **{"from": "15:00"})
    assert words(member) == [
        "Buy up to 2 kW for at most 20 ct a kWh, from 00:00 to 06:00.",
        "Sell up to 4.5 kW for at least 12 ct a kWh, from 10:00 to 15:00.",
        "Sell up to 4.5 kW for at least 12 ct a kWh, from 23:00 to 00:00.",
    ]
    member.act("order", side="none")
    assert words(member) == []
    assert orders.order_of(shared.market, member.key.address).rules == []


def test_a_larger_order_raises_its_cap_and_so_trades(shared, member):
    member.act("order", side="buy", kw="1", price="0.31")
    drafted = member.act("order", side="buy", kw="40", price="0.31")
    assert "more than 6.00\xa0EUR" in drafted["summary"][-1]
    assert "The utility meets that price itself" in drafted["warnings"][0]
    start = shared.trade_next()
    (trade,) = member.ask("/me/trades")["trades"]
    assert (trade["start"], trade["kwh"], trade["net"]) == (start, 10, "-3")

    member.act("withdrawal", amount="95")
    (warning,) = member.ask("/me/order")["warnings"]
    assert warning.startswith("Your balance is 1.00\xa0EUR short")


def test_a_bid_for_one_window_replaces_the_order_there(shared, member):
    start, _ = shared.next_window()
    member.act("bid", side="sell", kw="2", price="0.05", start=start)
    member.act("bid", side="buy", kw="2", price="0.5", start=start + 900)
    member.act("bid", side="none", start=start + 900)
    bids = [row["bid"] for row in member.ask("/me/windows")["windows"][:3]]
    assert bids == ["Sell up to 2 kW for at least 5\xa0ct a kWh", "Sit out", None]
    assert shared.trade_next() == start
    assert member.ask("/me/trades")["trades"][0]["net"] == "0.04"


def test_money_leaves_and_comes_back(shared, member):
    friend = Account.create().address
    member.act("withdrawal", amount="0.000001", to=friend)
    member.act("withdrawal", amount="all")
    member.act("deposit", amount="40.5")
    money = member.ask("/me/money")
    assert (money["free"], money["wallet"]) == ("40.5", "59.499999")
    assert accounts.wallet(shared.market, friend) == 1


def test_a_wish_that_cannot_be_met_is_refused_with_its_cause(shared, member):
    buy = {"side": "buy", "kw": "1", "price": "0.2"}
    for draft, wish, cause in [
        ("order", buy | {"kw": "50.001"}, "can be at most 50"),
        ("order", buy | {"kw": "0"}, "above zero"),
        ("order", buy | {"kw": "1,5"}, "must be a number"),
        ("order", buy | {"price": "NaN"}, "must be a number"),
        ("order", buy | {"price": "0.0000001"}, "too many decimals"),
        ("order", buy | {"side": ["buy"]}, "buy, sell or none"),
        ("order", buy | {"from": "25:00"}, "time of day"),
        ("order", buy | {"until": "2020-01-01"}, "has passed"),
        ("order", buy | {"until": "9999-12-31"}, "as a date"),
        ("order", buy | {"form": "22:00"}, "takes no form"),
        ("order", buy | {"price": "0.0028"}, "Did you mean 28\xa0ct"),
        ("bid", buy | {"side": "sell", "price": "0.0012"}, "Did you mean 12\xa0ct"),
        ("order", buy | {"small_price": "no"}, "true or false"),
        ("bid", buy | {"start": 1}, "takes no bid from you now"),
        ("bid", buy | {"sealed": True}, "must not be sent"),
        ("bid", buy | {"sealed": "yes"}, "true or false"),
        ("withdrawal", {"amount": "100.01"}, "only 100.00"),
        ("withdrawal", {"amount": "-1"}, "above zero"),
        ("withdrawal", {"amount": "1", "to": shared.market.address}, "would be lost"),
        ("withdrawal", {"amount": "1", "to": "0x12"}, "must be an address"),
        ("deposit", {"amount": "1"}, "holds nothing"),
        ("repayment", {}, "owe nothing"),
    ]:
        with pytest.raises(Refused, match=cause) as refusal:
            member.act(draft, **wish)
        assert refusal.value.status == 400


def test_a_small_or_zero_price_is_possible(member):
    for wish in ({"price": "0"}, {"price": "0.01"}, {"price": "0.0012", "small_price": True}):
        member.act("order", side="sell", kw="1", **wish)
        assert member.ask("/me/order")["parts"][0]["steps"][0]["price"] == wish["price"]


def test_an_order_says_what_a_window_costs_and_which_hours_are_idle(shared, member):
    def said(**wish):
        drafted = member.ask("/me/drafts/order", wish)
        return " ".join(drafted["summary"] + drafted["warnings"]).replace("\xa0", " ")

    # A quarter hour of 3.7 kW is 0.925 kWh, at 22 ct, at 30 ct and at twice that.
    buying = said(side="buy", kw="3.7", price="0.22")
    assert re.search("at most 20.35 ct.*utility's price: 27.75 ct.*more than 55.5 ct", buying)
    name, start = member.ask("/me")["name"], shared.pilot.books.span("2026-06")[0]
    is_sunny = np.isin(np.arange(96) // 4, range(10, 16))
    energies = 500_000 * ~is_sunny, 250_000 * is_sunny
    shared.pilot.books.readings.add([Series(name, start, 15, *energies, np.zeros(96, np.uint8))])
    sale = {"side": "sell", "kw": "1", "price": "0.12"}
    assert "In 6 of those 24 hours you usually feed in about 1 kW" in said(**sale)
    assert "usually" not in said(**sale, to="16:00", **{"from": "10:00"})
    assert "usually feed in nothing" in said(**sale, to="06:00")


def test_the_example_sets_an_order_from_a_backup(member, tmp_path, monkeypatch, capsys):
    backup = tmp_path / "backup.json"
    backup.write_text(json.dumps(Account.encrypt(member.key.key, "a word", "pbkdf2", 1)))
    monkeypatch.setenv("PEERWATT_PASSWORD", "a word")
    runpy.run_path(str(EXAMPLE))["main"](member.site, str(backup), "3.7", "22")
    printed = "Buy up to 3.7 kW for at most 22\xa0ct a kWh, from 22:00 to 06:00.\n"
    assert capsys.readouterr().out == printed


def test_the_description_has_every_route_and_fits_every_answer(rig):
    ann, month = joined(rig, "Ann"), rig.pilot.books.this_month()
    paths = ann.ask("/openapi.json")["paths"]
    routes = {
        (
            re.sub(r"<(?:int:)?(\w+)>", r"{\1}", rule.rule).removeprefix("/portal/api"),
            method.lower(),
        )
        for rule in rig.app.url_map.iter_rules()
        for method in rule.methods - {"HEAD", "OPTIONS"}
        if rule.rule.startswith("/portal/api")
    }
    assert routes == {(path, method) for path in paths for method in paths[path]}

    def fits(value, part):
        schema = part["content"]["application/json"]["schema"]
        jsonschema.validate(value, schema)
        assert value.keys() <= schema["properties"].keys()

    wish = {"side": "buy", "kw": "2", "price": "0.3"}
    ann.act("order", **wish)
    rig.trade_next()
    rig.read("Ann", month, 1)
    rig.bill(month)
    calls = ann.signed(ann.ask("/me/drafts/consent", {})["calls"])
    posts = {"/me/drafts/order": wish, "/session": ann.proof("sign in"), "/calls": calls}
    for path, body in posts.items():
        fits(body, paths[path]["post"]["requestBody"])
        fits(ann.ask(path, body), paths[path]["post"]["responses"]["200"])
    for path in {p for p, method in routes if method == "get" and "." not in p} - {
        "/windows/{start}"
    }:
        answer = ann.ask(f"{path.format(key=ann.key.address)}?month={month}")
        fits(answer, paths[path]["get"]["responses"]["200"])
