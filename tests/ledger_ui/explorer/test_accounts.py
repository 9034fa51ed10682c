import csv
import io
from decimal import Decimal
from itertools import accumulate

from offchain.market.types import Metering
from offchain.units import decimal_text
from tests.ledger_ui.explorer.story import BAKERY, BIDDING, FORMULA, MARKUP
from tests.ledger_ui.explorer.visits import text_of


def statement(client, address):
    return client.get(f"/accounts/{address}/statement.json").json


def test_every_statement_adds_up_to_what_the_contract_holds(story, client):
    for address in story.holders:
        held, data = story.market.account(address), statement(client, address)
        lines = data["lines"][::-1]
        running = accumulate(Decimal(line["amount"]) for line in lines)
        assert list(running) == [Decimal(line["balance"]) for line in lines]
        assert lines[-1]["balance"] == data["funds"]["balance"]
        assert data["funds"]["balance"] == decimal_text(held.free + held.locked)
        assert data["funds"]["locked"] == decimal_text(held.locked)
        assert "exactly what the contract holds" in text_of(
            client, f"/accounts/{address}/statement"
        )


def test_an_accounts_years_hold_each_line_once_and_add_up_to_its_totals(story, client):
    for address in story.holders:
        whole = statement(client, address)
        years = sorted({line["start"][:4] for line in whole["lines"]})
        path = f"/accounts/{address}/statement.json?period="
        parts = [client.get(path + year).json for year in years]
        assert sorted(str(line) for part in parts for line in part["lines"]) == sorted(
            map(str, whole["lines"])
        )
        for key in whole["totals"].keys() - {"average_price"}:
            total = sum(Decimal(part["totals"][key]) for part in parts)
            assert total == Decimal(whole["totals"][key])


def test_a_statement_follows_a_debt_from_the_meter_to_its_repayment(story, client):
    lines = statement(client, story.addresses[BAKERY])["lines"][::-1]
    assert [(line["kind"], line["window"], line["amount"], line["owes"]) for line in lines] == [
        ("deposit", None, "1000", "0"),
        ("settlement", 1, "-3.25", "0"),
        ("settlement", 2, "-1.95", "0"),
        ("settlement", 5, "0.2", "0"),
        ("meter", 5, "-2.5", "7.5"),
        ("repayment", None, "-7.5", "0"),
        ("withdrawal", None, "-1.234567", "0"),
    ]


def test_a_corrected_reading_is_a_line_with_the_energy_that_it_changed(fresh, fresh_client):
    fresh.play(metering=Metering(500_000, 100_000))
    address = fresh.addresses[BAKERY]
    for call, injected_w in (("post_readings", -54_000), ("correct_readings", -52_000)):
        fresh.market.send(fresh.utility_key, call, 1, [(address, injected_w)])
    lines = statement(fresh_client, address)["lines"]
    assert [(line["kwh"], line["amount"]) for line in lines[:3]] == [
        (0.5, "0.25"),
        (-1, "-0.5"),
        (-12.5, "-3.25"),
    ]
    assert "Readings corrected" in text_of(fresh_client, "/windows/1")


def test_traders_sort_by_value_and_download(client):
    rows = client.get("/traders.json?sort=-balance").json["traders"]
    assert [row["trader"]["name"] for row in rows] == [FORMULA, MARKUP, BAKERY]
    listed = csv.DictReader(io.StringIO(client.get("/traders.csv").text))
    assert {row["balance"] for row in listed} == {row["balance"] for row in rows}


def test_an_open_debt_is_shown_to_both_sides(fresh, fresh_client):
    fresh.play_metered()
    debtor = text_of(fresh_client, f"/accounts/{fresh.addresses[BAKERY]}")
    assert "It owes 7.50 for meter deviations beyond the collateral" in debtor
    assert "100 kW drawn against 20 kW drawn on the schedule, so it paid 2.50" in debtor
    assert "It is owed 1.25" in text_of(fresh_client, f"/accounts/{fresh.addresses[MARKUP]}")
    utility = text_of(fresh_client, "/utility")
    assert "It is owed 7.50" in utility and "It owes 1.25" in utility


def test_a_trader_sees_its_savings_and_what_became_of_each_bid(story, client):
    data = client.get(f"/accounts/{story.addresses[BAKERY]}.json").json
    assert [
        (row["window"], row["bid"]["verdict"], row["bid"]["savings"]) for row in data["bids"]
    ] == [
        (6, "waiting", None),
        (5, "filled", "-2.3"),  # Its meter showed far more than it had bought.
        (4, "cancelled", None),
        (3, "sat out", None),
        (2, "filled", "0.3"),
        (1, "filled", "0.5"),  # 12.5 kWh at 0.26 instead of 0.30
    ]
    assert (data["totals"]["savings"], data["funds"]["locked"]) == ("-1.5", "3.75")


def test_a_bid_that_was_taken_back_says_so(story, client):
    path = f"/accounts/{story.addresses[FORMULA]}"
    newest = client.get(f"{path}.json").json["bids"][0]
    assert (newest["window"], newest["bid"]) == (BIDDING, None)
    assert "It took its bid back" in text_of(client, path)


def test_a_statement_downloads_exactly_with_a_formula_kept_as_text(story, client):
    address = story.addresses[FORMULA]
    rows = list(csv.DictReader(io.StringIO(client.get(f"/accounts/{address}/statement.csv").text)))
    assert {row["account"] for row in rows} == {"'=1+1"}
    assert rows[1]["amount"] == "-0.675"
    assert sum(Decimal(row["amount"]) for row in rows) * 10**6 == story.market.account(address).free


def test_a_stranger_has_an_empty_page(client):
    assert "not an admitted trader" in text_of(client, f"/accounts/0x{'ab' * 20}")
    assert "No money has moved" in text_of(client, f"/accounts/0x{'ab' * 20}/statement")


def test_no_trader_passes_for_another_party_by_its_name(fresh, fresh_client):
    for number, name in enumerate(("utility", "bak\u200bery"), 1):
        fresh.market.send(fresh.operator, "admit", f"0x{number:040}", name, 1000)
    assert r"bak\u200bery" in text_of(fresh_client, "/traders")
    matches = fresh_client.get("/search.json?q=utility").json["matches"]
    assert [match["kind"] for match in matches] == ["party", "trader"]


def test_a_cut_names_its_limit_on_the_window_and_on_the_account(story, client):
    account = client.get(f"/accounts/{story.addresses[FORMULA]}.json").json["bids"][-1]["bid"]
    assert "20 kW was cut" in account["reason"] and "village-farm" in account["reason"]
    assert account["reason"] in [
        bid["reason"] for bid in client.get("/windows/1.json").json["bids"]
    ]
