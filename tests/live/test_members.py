"""What version 2 gives a member: no need of ether, a fee, a new key, and mended mistakes."""

import json
import threading
from contextlib import contextmanager
from decimal import Decimal

import pytest
from werkzeug.serving import make_server

from offchain.ledger import signed
from offchain.ledger.client import MarketClient
from offchain.parties.relay import Relay
from offchain.parties.relay_http import create_app
from offchain.parties.utility import correct_readings, post_readings
from tests.commands import copy_case, peerwatt
from tests.live.pilot import FUNDS, TRADERS

DAY = 86_400


@contextmanager
def serving(app):
    server = make_server("127.0.0.1", 0, app)
    thread = threading.Thread(target=server.serve_forever, args=(0.01,))
    thread.start()
    try:
        yield f"http://127.0.0.1:{server.port}/"
    finally:
        server.shutdown()
        thread.join()


def relay_of(pilot, **settings):
    return create_app(Relay(pilot.market, pilot.account("operator"), **settings))


def test_a_member_that_never_held_ether_trades_for_a_day(on_demand, tmp_path):
    pilot, address = on_demand, on_demand.addresses["stranger"]
    case = copy_case("tiny", tmp_path / "case", case=("= 15", "= 360"))
    for table in ("traders", "tariffs"):
        path = case / f"{table}.csv"
        path.write_text(path.read_text().replace("bakery", "stranger"))
    pilot.ok("operator", "admit", "stranger", address, "--max-kw", 5)
    pilot.ok("operator", "mint", "stranger", 50)
    pilot.post_terms(case)
    pilot.order("solar-farm")
    with serving(relay_of(pilot)) as url:
        pilot.ok("stranger", "deposit", 50, "--relay", url)
        pilot.ok("stranger", "order", "--step", "2@0.28", "--relay", url)
        for _ in range(4):
            pilot.trade_next()
        pilot.ok("stranger", "withdraw", "all", "--relay", url)
    shown = pilot.balance("stranger")
    # 48 kWh at the farm's first step of 0.21, with the tariff of 0.01.
    assert (shown["tokens"], shown["free"], shown["ether"]) == ("39.44", "0", "0")
    assert pilot.node.rpc("eth_getTransactionCount", address, "latest") == "0x0"
    pilot.audit()


def test_a_sealed_bid_goes_through_the_relay(pilot):
    pilot.post_terms()
    pilot.skip_to(pilot.next_start() - 800)
    with serving(relay_of(pilot)) as url:
        pilot.ok("bakery", "bid", "--step", "5@0.3", "--relay", url)
        assert "no bid" not in pilot.ok("bakery", "result")
        pilot.ok("bakery", "cancel", "--relay", url)
    assert len(pilot.events("Relayed")) == 3 and not pilot.market.window(1).bids


@pytest.fixture
def withdrawal(pilot, tmp_path):
    path = tmp_path / "call.json"
    assert "not sent" in pilot.ok("bakery", "withdraw", 7, "--relay", path)
    assert pilot.balance("bakery")["free"] == str(FUNDS)
    return path


def test_a_signed_file_is_sent_by_anyone_once(pilot, withdrawal):
    send = "relay", "send", withdrawal, "--key", pilot.keys["stranger"], *pilot.where
    assert peerwatt(*send).status == 0
    assert "has been used" in peerwatt(*send).err
    assert pilot.balance("bakery")["tokens"] == "7"
    assert "Withdrew 7" in pilot.ok("bakery", "withdraw", 7)
    pilot.audit()


def test_the_relay_refuses_what_it_should_and_names_the_cause(pilot, withdrawal):
    client, text = relay_of(pilot, calls_a_day=1).test_client(), withdrawal.read_text()

    def refusal(data):
        answer = client.post("/", data=data)
        assert answer.status_code in (400, 413)
        return answer.json["error"]

    for data, cause in [
        (text.replace('"7000000"', '"8000000"'), "wrong signature"),
        (text.replace('"7000000"', '"-1"'), "not signed calls"),
        (text.replace('"7000000"', "7.5"), "not a whole number"),
        (text.replace('"withdraw"', '"admit"'), "cannot be signed"),
        (text.replace('"nonce": 0', '"nonce": 1'), "must wait"),
        (text.replace('"chain_id": ', '"chain_id": 1'), "are for the market"),
        (text.replace(pilot.addresses["bakery"], pilot.addresses["stranger"]), "admitted members"),
        (text.replace('"signature"', '"sign"'), "is missing"),
        ("[" * 100_000, "not signed calls"),
        (" " * (signed.MOST_BYTES + 1), "Too Large"),
    ]:
        assert cause in refusal(data)
    assert client.post("/", data=text).status_code == 200
    pilot.ok("bakery", "withdraw", 1, "--relay", later := withdrawal.with_name("later.json"))
    assert "1 calls a day" in refusal(later.read_text())
    pilot.skip_to(pilot.market.chain.now() + DAY + 10)
    assert "expired" in refusal(later.read_text())
    assert pilot.balance("bakery")["tokens"] == "7"


def test_a_relay_that_drops_a_call_is_not_believed(pilot, monkeypatch):
    monkeypatch.setattr("offchain.parties.relay_http.CATCH_UP_SECONDS", 0)
    monkeypatch.setattr(Relay, "send", lambda *_: [])
    with serving(relay_of(pilot)) as url:
        assert "does not show it" in pilot.do("bakery", "withdraw", 7, "--relay", url).err
    assert "Withdrew 7" in pilot.ok("bakery", "withdraw", 7)
    assert pilot.balance("bakery")["tokens"] == "7"


def test_one_pays_in_for_another_and_out_to_another(pilot):
    pilot.ok("bakery", "withdraw", 10, "--to", pilot.addresses["stranger"])
    pilot.ok("stranger", "deposit", 10, "--for", "school")
    assert [pilot.balance(who)["free"] for who in ("bakery", "school")] == ["90", "110"]


def test_a_fee_is_paid_on_joining_and_by_period(pilot):
    assert "Deposit" in pilot.refused("bakery", "agree-fee", "oracle", "--joining", FUNDS + 1)
    pilot.ok("bakery", "agree-fee", "oracle", "--joining", 3, "--rate", 2, "--days", 1)
    assert "No fee is due" in pilot.ok("oracle", "collect-fees")
    pilot.skip_to(pilot.market.chain.now() + 2 * DAY + 10)
    assert "collected 4 USD" in pilot.serve("oracle").last_step
    lines = json.loads(pilot.ok("bakery", "statement", "--json"))["lines"]
    assert [(line["kind"], line["balance"]) for line in lines[1:]] == [("fee", "97"), ("fee", "93")]
    assert "Withdrew 7" in pilot.ok("bakery", "withdraw", "all", key="oracle")
    pilot.audit()


def test_an_account_moves_to_a_new_key_and_goes_on_bidding(pilot, expected):
    assert "not offered" in pilot.refused("stranger", "take-account", "bakery")
    assert "new key" in pilot.refused("bakery", "offer-account", pilot.addresses["school"])
    pilot.ok("bakery", "offer-account", pilot.addresses["stranger"])
    assert pilot.serve("bakery").last_step is None
    pilot.ok("stranger", "take-account", "bakery")
    assert "has moved" in pilot.refused("bakery", "withdraw", 1)
    pilot.keys["bakery"] = pilot.keys["stranger"]
    window = pilot.open_with_bids()
    pilot.settle(window)
    assert json.loads(pilot.ok("bakery", "result", "--json"))["check"] == "right"
    pilot.check_books(expected, window)
    pilot.ok("bakery", "withdraw", 5)
    assert (pilot.balance("bakery")["name"], pilot.balance("bakery")["tokens"]) == ("bakery", "5")


def test_the_operator_recovers_a_lost_key_unless_that_key_refuses(pilot):
    recover = "operator", "recover", "bakery", pilot.addresses["stranger"]
    pilot.ok(*recover)
    assert "may take this account" in pilot.do("bakery", "balance").err
    assert "may refuse until" in pilot.refused("stranger", "take-account", "bakery")
    assert "refused the operator's offer" in pilot.serve("bakery").last_step
    pilot.ok("bakery", "refuse-recovery", "--for-good")
    assert "barred" in pilot.refused(*recover)
    pilot.ok("bakery", "refuse-recovery")
    pilot.ok(*recover)
    pilot.skip_to(pilot.market.chain.now() + 14 * DAY)
    pilot.ok("stranger", "take-account", "bakery")
    assert f"Withdrew {FUNDS}" in pilot.ok("stranger", "withdraw", "all")
    pilot.audit()


def test_a_wrong_reading_is_corrected_and_a_debt_forgiven(pilot, metered):
    window = pilot.open_with_bids(case=metered)
    pilot.settle(window)
    market, utility = pilot.market, pilot.account("utility")
    pilot.skip_to(market.window(window).terms.start + 900)
    row = pilot.status("--window", window)["traders"][0]
    drawn_w, settled = int(row["approved_kw"] * 1000), FUNDS + Decimal(row["net"])

    def check(free, debt):
        last = json.loads(pilot.ok("bakery", "statement", "--json"))["lines"][-1]
        held = pilot.balance("bakery")
        assert (Decimal(held["free"]), held["debt"]) == (free, debt)
        assert (last["balance"], last["owes"], last["is_owed"]) == (held["free"], debt, "0")

    post_readings(market, utility, market.window(window), {"bakery": -drawn_w - 500_000})
    check(settled - 5, "45")
    assert correct_readings(market, utility, market.window(window), {"bakery": -drawn_w - 80_000})
    check(settled - 5, "3")
    assert "owes you 3 USD" in pilot.refused("utility", "forgive", "bakery", 4)
    pilot.ok("utility", "forgive", "bakery", 1)
    check(settled - 5, "2")
    correct_readings(market, utility, market.window(window), {"bakery": -drawn_w - 30_000})
    check(settled - 2, "0")
    pilot.audit()


def test_a_community_moves_from_version_1(first_version, expected):
    pilot = first_version
    pilot.settle(pilot.open_with_bids())
    assert "operator upgrade" in pilot.refused("bakery", "order")
    pilot.ok("operator", "suspend", "school")
    address = pilot.ok("operator", "upgrade").strip()
    assert pilot.ok("operator", "upgrade", "--to", address).strip() == address
    new = MarketClient(pilot.market.chain, address)
    assert (new.version, new.names()) == (2, pilot.market.names())
    assert new.account(pilot.addresses["school"]).standing == "suspended"
    held = {party: pilot.balance(party)["free"] for party in ("utility", *TRADERS)}
    for party, amount in held.items():
        pilot.ok(party, "withdraw", "all")
        pilot.ok(party, "deposit", amount, "--market", address)
    pilot.ok("bakery", "statement")
    pilot.audit()

    pilot.move_to(address)
    pilot.ok("operator", "admit", "school", pilot.addresses["school"], "--max-kw", 100)
    pilot.post_terms()
    for trader in TRADERS:
        pilot.order(trader)
    pilot.trade_next()
    for row in expected["traders"]:
        lines = json.loads(pilot.ok(row["trader"], "statement", "--json"))["lines"]
        assert Decimal(lines[-1]["balance"]) == FUNDS + 2 * Decimal(row["net"])
    pilot.audit()
