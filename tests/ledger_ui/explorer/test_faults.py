import sqlite3
from contextlib import closing
from unittest import mock

import pytest

from ledger_ui.explorer.pages import PAGES
from offchain.ledger.client import deploy
from offchain.ledger.location import Location
from tests.ledger_ui.explorer.story import BAKERY, begin
from tests.ledger_ui.explorer.visits import Html, json_path, text_of, visit

LISTS = [path for path in PAGES if "<" not in path]


def check_error(client, path, status, words, **request):
    page, data = client.open(path, **request), client.open(json_path(path), **request)
    error = data.json["error"]
    assert (data.json.keys(), error.keys()) == ({"error"}, {"status", "title", "message"})
    assert page.status_code == data.status_code == error["status"] == status
    assert words in error["message"]
    assert error["title"] in Html(page.text).text and words in Html(page.text).text


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/nowhere", 404, "There is no page at this address"),
        *((f"/windows/{n}", 404, "has opened 6 windows") for n in (0, 7, -1, "one", "²", "9" * 30)),
        ("/windows/7/grid", 404, "has opened 6 windows"),
        ("/blocks/1000", 404, "Blocks are numbered from 0"),
        ("/transactions/0x12", 404, "64 hexadecimal digits"),
        (f"/transactions/0x{'0' * 64}", 404, "once it is mined"),
        ("/accounts/bakery", 404, "To find a trader by name, search"),
        ("/contracts/bank", 404, "market and token"),
        *((f"/blocks?page={n}", 400, "numbered from 1") for n in (0, -1, "", "1.5", "9" * 30)),
        ("/windows?page=2", 404, "This list has 1 page"),
    ],
)
def test_a_bad_address_gets_a_helpful_page_and_one_error_shape(client, path, status, words):
    check_error(client, path, status, words)


@pytest.mark.parametrize("method", ["POST", "PUT", "PATCH", "DELETE"])
def test_only_reading_is_allowed(client, method):
    check_error(client, "/windows/1", 405, "only reads", method=method)


def test_on_loopback_only_the_names_of_loopback_are_answered(client):
    for host in ("rebound.example", "localhost.example:8000", "[::2]"):
        check_error(client, "/windows", 400, "host", headers={"Host": host})
    for host in ("localhost:8000", "127.0.0.1", "[::1]:8000", "[::1]"):
        assert client.get("/windows", headers={"Host": host}).status_code == 200


def test_reading_changes_nothing_in_the_ledger_but_its_index(fresh):
    def stored():
        paths = (path for path in fresh.folder.rglob("*") if path.is_file())
        return {
            path.name: path.read_bytes() for path in paths if path.suffix in (".sqlite", ".json")
        }

    fresh.play()
    fresh.chain.close()
    before = stored()
    with visit(Location(fresh.folder)) as client:
        for path in [*LISTS, "/windows/1", "/windows/1/grid"]:
            assert client.get(path).status_code == 200
    after = stored()
    del after["index.sqlite"]
    assert after == before


def test_an_empty_folder_says_what_to_do_and_fills_without_a_restart(tmp_path):
    with visit(Location(tmp_path)) as client:
        check_error(client, "/", 503, "peerwatt demo")
        story = begin(tmp_path)
        with closing(story.chain):
            assert "No window has been opened yet" in text_of(client, "/")
            story.play()
            assert client.get("/.json").json["windows"][0]["status"] == "settled"


def test_a_market_with_no_parties_or_traders_has_every_list(fresh):
    bare = deploy(fresh.chain, fresh.operator, "python", "<b>EUR")
    with visit(Location(fresh.folder, market=bare.address)) as client:
        for path in LISTS:
            assert "Money is in <b>EUR" in text_of(client, path)
        assert "No utility is named yet" in text_of(client, "/utility")


def test_a_statement_that_does_not_add_up_says_so(fresh, fresh_client):
    path = f"/accounts/{fresh.addresses[BAKERY]}/statement"
    fresh_client.get(path)
    with closing(sqlite3.connect(fresh.folder / "index.sqlite")) as db, db:
        db.execute("UPDATE lines SET deposit = 2 * deposit")
    assert "The contract holds 1,000.00, so the index is wrong" in text_of(fresh_client, path)


def test_a_fault_of_its_own_shows_no_traceback(fresh, fresh_client):
    fresh.play()
    with mock.patch("ledger_ui.explorer.pages.window.outcomes", side_effect=KeyError("hidden")):
        check_error(fresh_client, "/windows/1", 500, "index.sqlite")
        assert "hidden" not in fresh_client.get("/windows/1").text
    assert fresh_client.get("/windows/1").status_code == 200
