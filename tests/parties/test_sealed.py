"""Sealed bids trade as open ones do, stay secret, and cannot be used to stall a window."""

import logging
import re
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from ledger_ui.explorer.app import Source, create_app
from offchain import api
from offchain.chain.interface import Reverted
from offchain.ledger import sealing
from offchain.ledger.index import Index
from offchain.ledger.location import Location
from offchain.ledger.opening import open_ledger
from offchain.ledger.terms import Phase
from offchain.market.clearing import clear
from offchain.market.types import Step
from offchain.units import decimal_text
from tests.commands import settled
from tests.parties.stage import Stage

FORMS = ["python", "evm"]
# Steps that are neither marginal nor a whole trade, in figures unlikely to occur by chance.
SECRET = {
    "bakery": [("20.731", "0.417293"), ("29.269", "0.388471")],
    "school": [("11.873", "0.523679"), ("18.127", "0.461951"), ("70.457", "0.123587")],
    "solar-farm": [("41.383", "0.073517"), ("58.617", "0.25")],
}
PRICES = [417_293, 388_471, 523_679, 461_951, 123_587, 73_517]
WIDTHS = [20_731, 29_269, 11_873, 18_127, 70_457, 41_383, 58_617]


def secret_case():
    case = api.read_case("tiny")
    for trader, steps in SECRET.items():
        case = api.with_bid(case, trader, steps)
    return case


def cells(path):
    with closing(sqlite3.connect(path)) as db:
        tables = [
            name for (name,) in db.execute("SELECT name FROM sqlite_master WHERE type='table'")
        ]
        return [
            cell for table in tables for row in db.execute(f"SELECT * FROM {table}") for cell in row
        ]


def crawl(ledger):
    """The text of every page that can be reached from the first, and of its JSON."""
    with (
        open_ledger(Location(ledger), read_only=True) as opened,
        closing(Index(opened.market, opened.index_path)) as index,
    ):
        client = create_app(lambda: Source(index, opened.networks())).test_client()
        seen, due = {}, ["/"]
        while due:
            path = due.pop()
            if path not in seen and not path.startswith(("/static", "/contract")):
                seen[path] = client.get(path).text + client.get(f"{path}.json").text
                due += re.findall(r'href="(/[^"#?]*)', seen[path])
    assert len(seen) > 20
    return "\n".join(seen.values())


def leaks(ledger, logged):
    """Where each figure shows: as a word or a packed step, or as a number in text."""
    pages = crawl(ledger)
    stored = [*cells(ledger / "chain.sqlite"), *cells(ledger / "index.sqlite")]
    binary = b"|".join(cell for cell in stored if isinstance(cell, bytes))
    text = " ".join([*(str(cell) for cell in stored if not isinstance(cell, bytes)), pages, logged])
    numbers = set(re.findall(r"(?<![\w.])\d[\d.]*(?!\w)", text))
    spellings = {price: decimal_text(price) for price in PRICES}
    spellings |= {width: str(width / 1000) for width in WIDTHS}
    return {
        "binary": {n for n in spellings if re.search(_word(n), binary)},
        "text": {n for n, spelled in spellings.items() if spelled in numbers},
    }


def _word(number):
    return b"(?:\0\0|[\0-\x0f]..)" + re.escape(number.to_bytes(4))


@pytest.mark.parametrize("form", FORMS)
def test_sealed_bids_give_the_same_result_and_show_no_step(form, tmp_path, caplog, capfd):
    caplog.set_level(logging.INFO)
    results, found = {}, {}
    for name in ("sealed", "open"):
        ledger = tmp_path / name
        results[name] = api.run(secret_case(), ledger, contracts=form, sealed=name == "sealed")
        found[name] = leaks(ledger, caplog.text + "".join(capfd.readouterr()))
    assert settled(results["sealed"]) == settled(results["open"])
    # The open run shows that the search finds a step where there is one.
    assert found["open"]["binary"] == {*PRICES, *WIDTHS}
    assert found["open"]["text"] >= set(PRICES)
    assert found["sealed"] == {"binary": set(), "text": set()}


@pytest.fixture(params=FORMS)
def stage(request, tmp_path):
    stage = Stage(tmp_path, request.param)
    yield stage
    stage.chain.close()


def test_sealed_and_open_bids_share_a_window_and_envelopes_are_one_size(stage):
    stage.bid("bakery", "school", sealed=True)
    stage.bid("solar-farm", sealed=False)
    record = stage.finish()
    assert [len(bid.envelope) for bid in record.bids.values()] == [464, 464, 0]
    assert record.clearing() == clear(stage.window.market)


def sealed_for(stage, name, steps=None, **elsewhere):
    trader, bid = stage.traders[name].key, stage.bids[name]
    binding = sealing.binding_for(stage.market, stage.number, trader.address, bid.side)
    seal = binding._replace(**elsewhere), steps or bid.steps, stage.record.oracle_key, trader
    return sealing.seal(*seal)


SPOILED = {
    "noise": lambda stage: (bytes(range(32)), bytes(range(232)) * 2),
    "another commitment": lambda s: (sealed_for(s, "school")[0], sealed_for(s, "school")[1]),
    "beyond its bounds": lambda s: sealed_for(s, "school", [Step(50_001, 400_000)]),
    "an empty step": lambda s: sealed_for(s, "school", [Step(50_000, 400_000), Step(0, 5)]),
    "another trader's": lambda s: sealed_for(s, "bakery"),
    "another window's": lambda s: sealed_for(s, "school", window=2),
    "another market's": lambda s: sealed_for(s, "school", market=s.market.token.address),
    "another chain's": lambda s: sealed_for(s, "school", chain_id=1),
}


def test_a_bid_that_does_not_open_sits_out_and_stops_nobody(stage):
    school = stage.traders["school"].key
    others = tuple(bid for bid in stage.window.market.bids if bid.trader != "school")
    for name, spoil in SPOILED.items():
        stage.bid("bakery", "solar-farm", sealed=True)
        stage.market.send(school, "bid_sealed", stage.number, False, 0, 50_000, *spoil(stage))
        record = stage.finish()
        assert (record.phase, record.bids[school.address].state) == (Phase.SETTLED, "unreadable"), (
            name
        )
        assert record.clearing() == clear(replace(stage.window.market, bids=others)), name
        assert stage.gains()["school"] == 0, name
        stage.open_window()
    assert api.audit(stage.folder)["ok"]


def test_a_copied_bid_cannot_be_opened_even_with_its_secret(stage):
    stage.bid(sealed=True)
    record, thief = stage.record, stage.traders["school"].key
    original = record.bids[stage.traders["bakery"].key.address]
    seal = original.commitment, original.envelope
    stage.market.send(thief, "bid_sealed", 1, False, original.min_w, original.max_w, *seal)
    while stage.record.phase != Phase.ANSWERING:
        stage.step({"oracle": stage.oracle})
    opening = stage.traders["bakery"]._opening(record)
    with pytest.raises(Reverted, match="not what was sealed"):
        stage.market.send(thief, "answer", 1, original.min_w, *opening)


def test_a_trader_who_hides_its_bid_from_the_oracle_only_delays_one_period(stage):
    stage.bid("bakery", "solar-farm", sealed=True)
    commitment, envelope = sealed_for(stage, "school")
    school = stage.traders["school"].key
    stage.market.send(
        school, "bid_sealed", 1, False, 10_000, 50_000, commitment, bytes(80) + envelope[80:]
    )
    record = stage.finish()
    assert (record.phase, record.bids[school.address].state) == (Phase.SETTLED, "answered")
    assert record.clearing() == clear(stage.window.market)
    assert sum(event.name == "MarkedUnreadable" for event in record.events) == 1


def test_an_oracle_stopped_between_two_marks_goes_on_without_waiting(stage):
    spoilers = [stage.traders[name].key for name in ("bakery", "school")]
    for key in spoilers:
        stage.market.send(key, "bid_sealed", 1, False, 0, 50_000, *SPOILED["noise"](stage))
    stage.chain.wait_until(stage.record.until)
    stage.oracle.mark_unreadable(stage.record, [spoilers[0].address])
    assert stage.oracle.act(stage.record, stage.chain.now()) == "marked 1 sealed bids unreadable"
    assert stage.oracle.act(stage.record, stage.chain.now()) is None
    assert stage.finish().phase == Phase.SETTLED
