"""A bid sealed in the browser, under an oracle that is honest and under one that lies."""

from dataclasses import replace

import pytest

from offchain.ledger import sealing
from offchain.ledger.terms import Phase
from offchain.market.clearing import clear
from offchain.market.types import Step
from offchain.parties.oracle import Oracle
from tests.ledger_ui.portal.serving import joined


def run_until(rig, phase):
    """Let each period of the window run out, until it is in this phase."""
    for _ in range(5):
        rig.advance(max(rig.market.window(rig.window).until - rig.market.chain.now(), 0))
        rig.work()
        if rig.market.window(rig.window).phase == phase:
            return
    pytest.fail(f"The window did not reach {phase.name}.")


@pytest.fixture
def phone(rig, new_phone):
    """Ann's, once it has sealed a bid for 2 kW at 27.31 cents. Bo sells 3 kW for 10 cents."""
    rig.ann, rig.bo, phone = joined(rig, "Ann"), joined(rig, "Bo"), new_phone()
    rig.bo.act("order", side="sell", kw="3", price="0.10")
    start, terms = rig.next_window()
    rig.advance(max(terms.bidding_begins(start) - rig.market.chain.now(), 0))
    phone.hold(rig.ann)
    phone.page.goto("/portal/me/bid")
    phone.page.get_by_role("combobox").select_option(str(start))
    phone.fill(cents="27.31", kw="2")
    phone.shows("Buy up to 2 kW at a sealed price")
    phone.press("Place the bid")
    phone.shows("2 kW at 27.31 ct. Bidding closes")
    rig.window = rig.market.view("window_at", start)
    return phone


def test_a_right_result_is_checked_and_the_price_stays_secret(rig, phone):
    run_until(rig, Phase.CLEARED)
    phone.shows("The oracle gave it 2 kW at 20 ct. This page checked that, and it is right.")
    assert phone.findings() == []
    assert rig.bo.ask("/me/sealed") == {"bids": []}
    seen = [
        rig.ann.get(f"/portal/{path}").text for path in ("me/bid", "me/trades", "api/me/sealed")
    ]
    for text in phone.sent + seen:
        assert not [price for price in ("27.31", "0.2731", '273100"', ":273100") if price in text]
    run_until(rig, Phase.SETTLED)
    assert rig.market.window(rig.window).bids[rig.ann.key.address].state == "sealed"


def test_a_result_from_a_changed_bid_is_challenged_and_put_right(rig, phone, monkeypatch):
    def lie(_, market):
        cheap = (Step(2000, 10_000),)
        bids = (replace(b, steps=cheap) if b.trader == "Ann" else b for b in market.bids)
        return clear(replace(market, bids=tuple(bids)))

    with monkeypatch.context() as lying:
        lying.setattr(Oracle, "solve", lie)
        run_until(rig, Phase.CLEARED)
    phone.shows("The oracle's result was wrong, so this page challenged it.")
    assert rig.market.window(rig.window).phase == Phase.CHALLENGED
    run_until(rig, Phase.SETTLED)
    phone.page.goto("/portal/me/trades")
    phone.shows("Bought 0.5 kWh, and paid 10 ct.")
    phone.shows("You challenged the oracle's first result.")


def test_a_bid_that_the_oracle_calls_unreadable_is_opened(rig, phone, monkeypatch):
    monkeypatch.setattr(sealing, "readable_steps", lambda *_: {})
    run_until(rig, Phase.ANSWERING)
    phone.shows("The oracle said that it could not read it, so this page made it public.")
    run_until(rig, Phase.SETTLED)
    assert rig.ann.ask("/me/trades")["trades"][0]["scheduled_kw"] == 2
