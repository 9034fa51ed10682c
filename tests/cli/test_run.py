from contextlib import closing
from decimal import Decimal
from unittest import mock

import pytest

from ledger_ui.explorer.server import Explorer
from offchain.ledger.location import Location
from offchain.ledger.opening import open_ledger
from tests.commands import copy_case, peerwatt, result_of, settled

FORMS = ["python", "evm"]
TIMED = ("window_minutes = 15", 'window_minutes = 15\nstart = "2026-03-01T12:00"')


def head(ledger):
    with open_ledger(Location(ledger), read_only=True) as opened:
        return opened.market.chain.head()


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def ledger(tmp_path):
    return tmp_path / "ledger"


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ["tiny", "ieee33", "sagging", "congested", "ieee123"])
def test_the_chain_settles_what_solve_finds(name, form, ledger):
    result = result_of("run", name, "--ledger", ledger, "--contracts", form)
    assert settled(result) == settled(result_of("solve", name))
    assert result_of("audit", "--ledger", ledger)["ok"]
    (window,) = result["windows"]
    assert ("gas" in window) == (form == "evm")
    if (name, form) == ("ieee33", "evm"):
        gas = window["gas"]
        assert 0 < gas["clearing"] + gas["settlement"] <= 40_000 * len(window["trades"])


def test_a_case_that_is_settled_is_only_reported_unless_asked_for_again(tmp_path, ledger):
    first = result_of("run", "tiny", "--ledger", ledger)
    blocks = head(ledger)
    assert settled(result_of("run", "tiny", "--ledger", ledger)) == settled(first)
    assert (
        "window 1 was settled earlier"
        in peerwatt("run", "tiny", "--ledger", ledger, "--sealed").err
    )
    assert head(ledger) == blocks
    again = result_of("run", "tiny", "--ledger", ledger, "--again")
    assert [result["windows"][0]["window"] for result in (first, again)] == [1, 2]
    assert settled(again) == settled(first)
    result_of("run", copy_case("tiny", tmp_path / "b", bids=("0.28", "0.29")), "--ledger", ledger)
    assert result_of("run", "tiny", "--ledger", ledger)["windows"][0]["window"] == 2


def test_a_start_time_cannot_be_played_with_other_bids(tmp_path, ledger):
    first = result_of("run", copy_case("tiny", tmp_path / "a", case=TIMED), "--ledger", ledger)
    assert first["windows"][0]["start"] == "2026-03-01T12:00:00Z"
    blocks = head(ledger)
    other = copy_case("tiny", tmp_path / "b", case=TIMED, bids=("0.28", "0.29"))
    status, _, err = peerwatt("run", other, "--ledger", ledger)
    assert (status, head(ledger)) == (2, blocks)
    assert "Window 1 of this ledger starts at 2026-03-01 12:00" in err
    assert peerwatt("run", tmp_path / "a", "--ledger", ledger, "--again").status == 2


def test_a_ledger_keeps_its_contracts_and_its_currency(tmp_path, ledger):
    result_of("run", "tiny", "--ledger", ledger)
    status, _, err = peerwatt("run", "tiny", "--ledger", ledger, "--contracts", "evm")
    assert status == 2 and "runs the python contracts" in err
    euros = copy_case("tiny", tmp_path / "case", case=("USD", "EUR"))
    status, _, err = peerwatt("run", euros, "--ledger", ledger)
    assert status == 2 and "in USD, not in EUR" in err


BAD = {
    "unknown bus": ({"traders": ("sell,farm", "sell,fram")}, "traders.csv, row 4"),
    "unknown trader": ({"bids": ("bakery,30", "bakry,30")}, "bids.csv, row 3"),
    "word for a number": ({"bids": ("0.28", "cheap")}, "bids.csv, row 3"),
    "minimum above the bid": ({"traders": ("village,20", "village,51")}, "traders.csv, row 2"),
    "no path": ({"lines": ("village,farm,0.8,0.5,60\n", "")}, "traders.csv, row 4"),
    "impossible load": (
        {"buses": "bus,kv,load_kw\nstation,11,0\nvillage,11,0\nfarm,11,900000\n"},
        "buses.csv, row 4",
    ),
}


def test_bad_input_is_named_and_leaves_the_ledger_untouched(tmp_path, ledger):
    result_of("run", "tiny", "--ledger", ledger)
    before = contents(ledger)
    for name, (edits, place) in BAD.items():
        case = copy_case("tiny", tmp_path / name, **edits)
        for folder in (ledger, tmp_path / "new"):
            status, out, err = peerwatt("run", case, "--ledger", folder)
            assert (status, out) == (2, ""), name
            assert place in err, name
    assert contents(ledger) == before
    assert not (tmp_path / "new").exists()


def test_a_file_is_no_ledger(tmp_path):
    (tmp_path / "notes").write_text("mine")
    status, _, err = peerwatt("run", "tiny", "--ledger", tmp_path / "notes")
    assert status == 2 and "is a file" in err
    assert (tmp_path / "notes").read_text() == "mine"


def test_the_papers_approval_is_not_settled_against_ac_power_flow_unless_told(ledger):
    command = "run", "sagging", "--ledger", ledger, "--model", "paper"
    status, out, err = peerwatt(*command)
    assert (status, out) == (1, "")
    assert "--allow-violation" in err
    with open_ledger(Location(ledger)) as opened:
        market = opened.market
        assert market.window(1).phase.name == "CANCELLED"
        assert not any(market.account(address).locked for address in market.names())
    (window,) = result_of(*command, "--allow-violation")["windows"]
    assert (window["window"], window["grid"]["status"]) == (2, "violated")
    assert "paper's model" in " ".join(result_of("audit", "--ledger", ledger)["not_proved"])


def test_the_demo_settles_an_open_and_a_sealed_round(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, out, _ = peerwatt("demo")
    assert status == 0
    assert "serve --ledger demo-ledger" in out
    first, second = result_of("demo")["windows"]
    assert [(w["window"], w["sealed_bids"]) for w in (first, second)] == [(1, 0), (2, 40)]
    assert Decimal(second["welfare"]) < Decimal(first["welfare"])
    assert result_of("audit", "--ledger", "demo-ledger")["ok"]


def test_an_interrupted_run_says_how_to_go_on(ledger):
    with mock.patch("offchain.parties.oracle.Oracle.solve", side_effect=KeyboardInterrupt):
        status, _, err = peerwatt("run", "tiny", "--ledger", ledger)
    assert status == 130 and "the same command carries on" in err
    assert result_of("run", "tiny", "--ledger", ledger)["windows"][0]["window"] == 1


def test_a_trader_in_no_pair_is_warned_of_and_told_why_no_peer_sold_to_it(tmp_path, ledger):
    case = copy_case("tiny", tmp_path / "case", tariffs=("school,solar-farm,0.02\n", ""))
    status, _, err = peerwatt("run", case, "--ledger", ledger)
    assert status == 0 and "traders.csv, row 3, column trader: 'school' is in no pair" in err
    with closing(Explorer(Location(ledger))) as explorer:
        page = explorer.app.test_client().get("/search?q=school", follow_redirects=True).text
    assert "no peer that it may trade with took part" in page
    assert "10 kW of its 50 kW cleared at 0.30 (all with the utility" in page
