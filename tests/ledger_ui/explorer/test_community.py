"""Standing orders, signed calls, bills, fees and keys."""

import csv
import io
from contextlib import closing
from decimal import Decimal

import pytest

from offchain.ledger.location import Location
from tests.ledger_ui.explorer.community import AGENT, NEW_KEY, STRANGER, Community
from tests.ledger_ui.explorer.story import BAKERY, FORMULA, MARKUP, begin
from tests.ledger_ui.explorer.test_chain import plain
from tests.ledger_ui.explorer.visits import text_of, visit


@pytest.fixture
def get(community_client):
    return lambda path: community_client.get(path).json


@pytest.fixture
def text(community_client):
    return lambda path: text_of(community_client, path)


def test_a_window_of_one_call_shows_the_trades_of_a_paged_one(client, get, text):
    def trades(data):
        return [row | {"transaction": None} for row in data["trades"]]

    data = get("/windows/1.json")
    assert trades(data) == trades(client.get("/windows/1.json").json) != []
    (step,) = data["steps"]
    assert {row["transaction"] for row in data["trades"]} == {*step["transactions"]}
    assert "in one call" in text("/windows/1") and "locked" not in text("/windows/1")


def test_only_a_rehearsal_says_that_it_is_one(client, text):
    assert "A rehearsal" in text_of(client, "/windows/99")
    assert "rehearsal" not in text("/")


def test_it_links_to_a_portal_that_is_served_beside_it(community):
    with visit(Location(community.folder)) as client:
        client.application.jinja_env.globals["portal"] = "/portal"
        assert 'href="/portal"' in client.get("/").text


def test_the_words_of_a_trade_call_are_decoded(get):
    data = get(f"/transactions/{get('/windows/1.json')['trades'][0]['transaction']}.json")
    call, logged = data["arguments"], data["events"][0]["arguments"]
    assert plain(call["table"]) == [
        {"utility_charges": ["0.3", "0.3"], "utility_pays": ["0.2"], "tariffs": ["0.01", "0.02"]}
    ]
    assert plain(call["trades"]) == plain(logged["trades"])
    cut = {"buyer": FORMULA, "seller": MARKUP, "cleared_w": 30, "approved_w": 10}
    assert cut in plain(call["trades"])
    nets = {row["trader"]: row["net"] for row in plain(logged["results"])}
    assert nets == {BAKERY: "-3.25", FORMULA: "-0.675", MARKUP: "3.75"}


def test_a_relayed_call_is_shown_with_its_signer(community, get, text):
    path = f"/transactions/0x{community.ordered.hash.hex()}"
    data = get(f"{path}.json")
    assert (data["action"], data["sender"]["role"]) == ("relay", "operator")
    assert (data["signed"]["action"], data["signed"]["signer"]["name"]) == ("set_order", MARKUP)
    arguments = data["signed_call"]["arguments"]
    assert plain(arguments["cap"]) == "20"
    assert [rule["from_minute"] for rule in plain(arguments["rules"])] == ["06:30", "22:00"]
    assert "Signed by" in text(path)


def test_refused_calls_of_version_2_have_pages_and_name_no_signer(fresh, fresh_client):
    key, market, top = fresh.keys[BAKERY], fresh.market, 2**256 - 1
    forged = market.call(key, "withdraw", 1).data, fresh.addresses[FORMULA], 0, top, bytes(65)
    terms = (top,) * 9 + (True,), bytes(32), [(top, -1)], [top], [top], [top]
    calls = [
        market.call(key, "relay", *forged),
        market.call(key, "relay", b"\1", *forged[1:]),
        market.call(key, "trade", top, top, [top], [top], top, [top], [top], b""),
        market.call(key, "post_terms", *terms),
        market.call(key, "set_order", [(top, True, top, [])], top, top),
    ]
    for mined in fresh.chain.send(calls, keep_failed=True):
        shown = text_of(fresh_client, f"/transactions/0x{mined.hash.hex()}")
        assert "The contract refused" in shown and "Signed by" not in shown


def test_an_account_shows_its_order_caps_fee_and_bills(community, get, text):
    path = f"/accounts/{community.addresses[BAKERY]}"
    data = get(f"{path}.json")
    agreed = data["agreements"]
    rules = [(rule["from"], rule["until"], len(rule["steps"])) for rule in agreed["order"]["rules"]]
    assert rules == [("06:30", "22:00", 0), ("22:00", "06:30", 2)]
    assert agreed["one_off_bids"][0]["steps"] == [{"kw": 8, "price": "0.4"}]
    assert (agreed["window_cap"], agreed["bill_cap"]["monthly"]) == ("9", "2000")
    assert (agreed["fee"]["payee"]["address"], agreed["fee"]["rate"]) == (AGENT.address, "0.25")
    bills = [(bill["amount"], bill["paid"], bill["corrects"]) for bill in data["bills"]]
    assert bills == [("10", "2", True), ("12", "-12", False)]
    totals = data["totals"]
    assert (totals["bills"], totals["fees"]) == ("-10", "-2.75")
    assert Decimal(totals["overall"]) == Decimal(data["funds"]["balance"]) - 1000
    assert f"The key {STRANGER.address} may take this account" in text(path)
    assert "Received overall 2.75" in text(f"/accounts/{AGENT.address}")


def test_keys_and_a_handover_are_shown(community, text):
    moved = text(f"/accounts/{community.addresses[MARKUP]}")
    assert f"Moved to {NEW_KEY.address}" in moved and "Refused: only its own key" in moved
    assert f"the key that acts for {MARKUP}" in text(f"/accounts/{NEW_KEY.address}")
    assert "has yet to accept" in text("/contracts")


def test_a_statement_goes_by_delivery_and_not_by_payment(community, get):
    path = f"/accounts/{community.addresses[BAKERY]}/statement.json"
    february = get(f"{path}?period=2099-02")
    keys = "start", "kind", "kwh", "price", "amount"
    assert [tuple(map(line.get, keys)) for line in february["lines"][1:]] == [
        ("2099-02-01T00:15:00Z", "settlement", -2, "0.23", "-0.46"),
        ("2099-02-01T00:00:00Z", "settlement", -12.5, "0.26", "-3.25"),
    ]
    assert february["lines"][-1]["time"] < "2099-02"
    assert (february["totals"]["peer_kwh"], february["totals"]["overall"]) == (14.5, "-4.46")
    january = get(f"{path}?period=2099-01")
    assert [(row["period"], row["overall"]) for row in january["periods"]] == [
        ("2099-01-16", "-10"),
        ("2099-01-31", "-8.5"),
    ]
    year = get(f"{path}?period=2099")["periods"]
    assert [(row["period"], row["savings"]) for row in year] == [
        ("2099-01", "1"),
        ("2099-02", "0.64"),
    ]


def test_a_bill_counts_in_full_in_its_period_though_it_left_a_debt(community, get):
    path = f"/accounts/{community.addresses[FORMULA]}/statement.json?period="
    assert get(f"{path}2099-01-16")["totals"]["overall"] == "-1500"
    assert get(f"{path}2099-02")["totals"]["debts"] == "100"


def test_a_period_downloads_and_sorts(community, community_client, get):
    path = f"/accounts/{community.addresses[BAKERY]}/statement"
    rows = csv.DictReader(io.StringIO(community_client.get(f"{path}.csv?period=2099-01").text))
    amounts = sorted((row["amount"] for row in rows), key=Decimal)
    assert amounts == ["-12", "-3.25", "-3.25", "-2", "2"]
    lines = get(f"{path}.json?period=2099-01&sort=amount")["lines"]
    assert [line["amount"] for line in lines] == amounts


@pytest.mark.parametrize(
    "query", ["period=2099-13", "period=2099-02-30", "period=0000", "period=x", "sort=amount"]
)
def test_a_bad_period_or_order_is_refused(community, get, query):
    path = f"/accounts/{community.addresses[BAKERY]}/statement.json?{query}"
    assert get(path)["error"]["status"] == 400


@pytest.mark.parametrize("period", ["0001", "9999-12-31"])
def test_a_far_period_is_empty(community, text, period):
    path = f"/accounts/{community.addresses[BAKERY]}/statement?period={period}"
    assert "No money has moved for this address in this period" in text(path)


def test_a_live_window_is_overdue_once_its_delivery_begins(tmp_path):
    story = begin(tmp_path, rehearsal=False)
    with closing(story.chain), visit(Location(tmp_path)) as client:
        story.open()
        story.chain.wait_until(story.record.terms.start)
        assert story.chain.now() <= story.record.deadline
        assert client.get("/windows/1.json").json["status"] == "overdue"
        assert client.get("/windows.json").json["windows"][0]["status"] == "overdue"


def test_the_vyper_market_lists_its_parts_and_all_its_source(tmp_path):
    community = Community(tmp_path, "evm")
    community.chain.close()
    with visit(Location(tmp_path)) as client:
        parts = client.get("/contracts.json").json["parts"]
        sources = [*client.get("/contracts/market.json").json["sources"]]
        assert "Part 1 of the market" in text_of(client, "/contracts")
    assert len(parts) == len(community.market.interface.parts)
    assert sources[0] == "vyper/v2/Market2.vy" and "vyper/clearing.vy" in sources


def test_a_market_of_version_1_shows_as_one(tmp_path):
    story = begin(tmp_path, version=1)
    story.play_metered()
    story.chain.close()
    account = f"/accounts/{story.addresses[BAKERY]}"
    with visit(Location(tmp_path)) as client:
        for path in ("/", "/utility", "/contracts", "/windows/1", account, f"{account}/statement"):
            assert client.get(path).status_code == 200
        assert "It cannot bid until that is repaid" in text_of(client, account)
        assert client.get(f"{account}.json").json["agreements"] is None
        sources = client.get("/contracts/market.json").json["sources"]
    assert not [path for path in sources if "v2" in path]
