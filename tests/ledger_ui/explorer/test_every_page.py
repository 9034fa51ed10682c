"""What holds of every page that links lead to from the overview."""

import json
import re
from collections import Counter
from pathlib import Path

import pytest

from contracts.abi import MARKET_2
from ledger_ui.explorer.pages import DOWNLOADS, PAGES
from ledger_ui.explorer.words import DEEDS, MARKET_CALLS
from offchain.ledger import packing
from offchain.units import decimal_text, kilowatts
from tests.ledger_ui.explorer.story import BIDS, CANCELLED, HOSTILE_BUS, MARKUP, SECRET_STEPS
from tests.ledger_ui.explorer.visits import Html, json_path


def crawl(client, *waiting, skipped="^$"):
    """Of the links that sort, it follows one for each column, and none from where that leads."""
    found, waiting, orders = {}, [*waiting], set()
    while waiting:
        if (path := waiting.pop()) in found or re.search(skipped, path):
            continue
        found[path] = response = client.get(path, buffered=True)
        if response.mimetype != "text/html":
            continue
        response.html = Html(response.text)
        for link in (each.partition("#")[0] for each in response.html.values("href", "src")):
            order = None if ".json" in link else re.search(r"\w*sort=.*", link)
            if link[:1] == "/" and not (order and ("sort=" in path or order[0] in orders)):
                waiting.append(link)
                orders.add(order and order[0])
    return found


@pytest.fixture(scope="module")
def responses(client):
    return crawl(client, "/", "/search?q=1", f"/windows/{CANCELLED}/trades.csv")


@pytest.fixture(scope="module")
def pages(responses):
    return {path: each.html for path, each in responses.items() if each.mimetype == "text/html"}


def test_links_reach_every_route_and_none_is_broken(client, responses):
    assert {path: each.status_code for path, each in responses.items()} == dict.fromkeys(
        responses, 200
    )
    routes = client.application.url_map.bind("localhost")
    reached = {routes.match(path.partition("?")[0])[0] for path in responses}
    assert reached == {*PAGES, *map(json_path, PAGES), *DOWNLOADS, "static"}


def test_no_link_is_broken_on_standing_orders(community_client):
    found = crawl(community_client, "/", skipped=r"\.json|/blocks/|sort=|period=\d+-\d+-|grid")
    assert [path for path, response in found.items() if response.status_code != 200] == []


def test_every_page_says_that_this_is_a_rehearsal(pages):
    assert [path for path, page in pages.items() if "A rehearsal." not in page.text] == []


def test_every_page_links_to_its_json(story, responses, pages):
    for path in pages:
        assert responses[json_path(path)].json["market"] == {
            "address": story.market.address,
            "chain_id": story.chain.chain_id,
            "contracts": "python",
            "currency": "USD",
            "block": story.chain.head(),
            "version": 2,
            "rehearsal": True,
        }


def test_every_block_and_transaction_has_a_page(story, pages):
    for number in range(story.chain.head() + 1):
        assert f"/blocks/{number}" in pages
        for digest in story.chain.block(number).transactions:
            assert f"/transactions/0x{digest.hex()}" in pages


def test_every_call_and_event_has_plain_words():
    calls = {
        e["name"] for e in MARKET_2.abi if e.get("stateMutability") == "nonpayable" and "name" in e
    }
    events = {entry["name"] for entry in MARKET_2.abi if entry["type"] == "event"}
    assert MARKET_CALLS.keys() == calls
    assert DEEDS.keys() == events


def test_names_never_become_markup(pages):
    for path, page in pages.items():
        tags = Counter(tag for tag, _ in page.tags)
        assert (tags["script"], tags["img"], tags["h1"]) == (3, 1, 1), path
        assert not [name for _, own in page.tags for name in own if name.startswith("on")], path
    assert MARKUP in pages["/traders"].text
    assert HOSTILE_BUS in pages["/windows/1/grid"].text


def test_names_reach_charts_whole_and_as_data(pages):
    (curves,) = map(json.loads, pages["/windows/1"].values("data-chart"))
    assert f"40 kW, {MARKUP}" in [note for _, _, note in curves["series"][1]["points"]]
    profile = json.loads(pages["/windows/1/grid"].values("data-chart")[0])
    assert HOSTILE_BUS in profile["categories"]


def test_nothing_inline_or_from_another_host_is_allowed_or_needed(client, responses, pages):
    for response in [*responses.values(), client.get("/nowhere"), client.post("/")]:
        rules = dict(
            r.split(None, 1) for r in response.headers["Content-Security-Policy"].split(";")
        )
        assert rules["default-src"] == rules["frame-ancestors"] == rules["base-uri"] == "'none'"
        assert set(rules.values()) == {"'none'", "'self'"}
        assert response.headers["X-Content-Type-Options"] == "nosniff"
    for path, page in pages.items():
        links = page.values("href", "src", "action")
        assert all(re.match("#|/(?!/)", link) for link in links), path
        assert not page.values("style"), path


def spellings(steps):
    for step, word in zip(steps, packing.step_words(steps), strict=True):
        numbers = step.price, decimal_text(step.price), step.power_w, kilowatts(step.power_w), word
        yield from (rf"(?<![\w.]){re.escape(str(number))}(?!\w)" for number in numbers)
        yield f"{word:064x}"


def test_no_page_and_no_index_row_holds_a_sealed_step(story, responses):
    shown = [each.text for path, each in responses.items() if not path.startswith("/static")]
    everything = "\n".join([*shown, (story.folder / "index.sqlite").read_text("latin-1")])
    public = list(spellings(BIDS[0].steps))
    assert re.search(public[1], everything) and re.search(public[-1], everything)
    assert not re.findall("|".join(spellings(SECRET_STEPS)), everything)


def test_the_manual_lists_every_route():
    manual = (Path(__file__).parents[3] / "docs" / "explorer.md").read_text(encoding="utf-8")
    listed = {re.sub("[A-Z]+", "", path) for path in re.findall(r"`(/[^`?]*)", manual)}
    assert {re.sub("<.*?>", "", route) for route in (*PAGES, *DOWNLOADS)} <= listed
