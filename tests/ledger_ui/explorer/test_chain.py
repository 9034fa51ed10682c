"""Blocks, transactions, contracts, paging and search."""

from pathlib import Path

import pytest

import contracts
from contracts.abi import MARKET_2
from offchain.chain.interface import Call
from tests.ledger_ui.explorer.story import BAKERY, FORMULA, MARKUP
from tests.ledger_ui.explorer.visits import text_of


def walk(client, path, link="next"):
    while path:
        yield (data := client.get(path).json)
        path = data["paging"][link]


def plain(decoded):
    kind, value = decoded["type"], decoded["value"]
    if kind == "list":
        return [*map(plain, value)]
    if kind == "record":
        return {name: plain(each) for name, each in value.items()}
    return value["name"] if kind == "party" else value


def test_next_links_walk_every_block_and_transaction_once_newest_first(story, client):
    blocks = [story.chain.block(number) for number in range(story.chain.head(), -1, -1)]
    pages = list(walk(client, "/blocks.json"))
    assert [row["block"] for page in pages for row in page["blocks"]] == [b.number for b in blocks]
    assert list(walk(client, f"/blocks.json?page={len(pages)}", "previous")) == pages[::-1]
    rows = [row for page in walk(client, "/transactions.json") for row in page["transactions"]]
    assert [row["hash"] for row in rows] == [
        f"0x{digest.hex()}" for block in blocks for digest in reversed(block.transactions)
    ]


def test_a_clearing_is_decoded_into_names_kilowatts_and_prices(story, client):
    digest = client.get("/windows/1.json").json["trades"][0]["transaction"]
    data, mined = client.get(f"/transactions/{digest}.json").json, bytes.fromhex(digest[2:])
    mined = story.chain.transaction(mined)
    assert (data["action"], data["sender"]["role"]) == ("clear", "oracle")
    assert (data["gas_used"], data["input"]) == (mined.gas_used, f"0x{mined.data.hex()}")
    assert plain(data["arguments"]["tariffs"]) == ["0.02", "0.01"]
    (event,) = [event for event in data["events"] if event["event"] == "Cleared"]
    assert plain(event["arguments"]["trades"]) == [
        {"buyer": FORMULA, "seller": MARKUP, "power_w": 30},
        {"buyer": BAKERY, "seller": MARKUP, "power_w": 50},
    ]


def test_a_reverted_transaction_shows_its_reason(story, client):
    text = text_of(client, f"/transactions/0x{story.refused.hash.hex()}")
    assert "Reverted" in text and "Its reason: withdraw: bad amount" in text


def test_refused_calls_with_senseless_input_still_have_pages(fresh, fresh_client):
    fresh.open()
    key, market, top = fresh.keys[BAKERY], fresh.market, 2**256 - 1
    calls = [
        Call(key, market.address, b"\1\2"),
        Call(key, market.address, market.call(key, "withdraw", 1).data[:20]),
        market.call(key, "withdraw", top),
        market.call(key, "bid", top, True, top, [(top, -(2**255))]),
        market.call(key, "clear", 1, top, [], [top], [top], [top]),
    ]
    for mined in fresh.chain.send(calls, keep_failed=True):
        assert "The contract refused" in text_of(
            fresh_client, f"/transactions/0x{mined.hash.hex()}"
        )


def test_a_contract_shows_its_address_abi_and_source(story, client):
    data = client.get("/contracts/market.json").json
    assert (data["address"], data["abi"]) == (story.market.address, MARKET_2.abi)
    path, source = next(iter(data["sources"].items()))
    assert path == "emulated/v2/market.py"
    assert source == (Path(contracts.__file__).parent / path).read_text(encoding="utf-8")


def test_search_goes_straight_to_the_only_match(story, client):
    bakery, digest = story.addresses[BAKERY], f"0x{story.refused.hash.hex()}"
    for query, path in {
        " BAKERY ": f"/accounts/{bakery}",
        "ake": f"/accounts/{bakery}",
        MARKUP: f"/accounts/{story.addresses[MARKUP]}",
        bakery.lower(): f"/accounts/{bakery}",
        "Window 2": "/windows/2",
        "block #2": "/blocks/2",
        story.chain.block(9).hash.hex(): "/blocks/9",
        digest.upper(): f"/transactions/{digest}",
        story.market.address: "/contracts/market",
    }.items():
        assert client.get("/search", query_string={"q": query}).location == path


def test_search_lists_every_meaning_of_a_number(client):
    matches = client.get("/search.json?q=1").json["matches"]
    assert [match["label"] for match in matches] == ["Window 1", "Block 1", FORMULA]


@pytest.mark.parametrize("query", ["%", "' OR 1=1 --", "9" * 30, f"0x{'0' * 64}", '"><b>'])
def test_search_takes_any_text_as_text(client, query):
    response = client.get("/search", query_string={"q": query})
    assert "Nothing on this ledger matches" in response.text and "<b>" not in response.text
