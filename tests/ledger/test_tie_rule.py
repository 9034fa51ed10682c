"""Each window is cleared and audited under the tie rule that it states, in either version."""

from dataclasses import replace
from functools import partial

import pytest

from offchain import api
from offchain.ledger import opening
from offchain.market.clearing import clear
from tests.parties.stage import Stage


def tied(ties):
    case = api.read_case("tiny")
    bids = {"bakery": (30, "0.29"), "school": (30, "0.30"), "solar-farm": (40, "0.21")}
    for trader, step in bids.items():
        case = api.with_bid(case, trader, [step])
    (window,) = case.windows
    market = replace(window.market, ties=ties)
    return replace(case, windows=(replace(window, market=market),))


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("stated", ["shared", "names"])
@pytest.mark.parametrize("used", ["shared", "names", None])
def test_the_audit_holds_a_window_to_its_own_rule(version, stated, used, tmp_path, monkeypatch):
    monkeypatch.setattr(opening, "deploy", partial(opening.deploy, version=version))
    stage = Stage(tmp_path, case=tied(stated))
    stage.bid(sealed=False)
    if used:
        stage.oracle.solve = lambda market: clear(replace(market, ties=used))
    assert stage.finish().market().ties == stated
    stage.chain.close()
    fault = api.audit(tmp_path)["fault"]
    assert fault is None if used in (stated, None) else "break the tie rule" in fault
