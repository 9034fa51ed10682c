from dataclasses import replace

import pytest

from ledger_ui.reports.frameworks import frameworks
from offchain.cases import read_case
from offchain.market import consensus
from offchain.market.clearing_methods import METHODS
from offchain.market.study.frameworks import compare_frameworks, exposure
from tests.market.clearing.markets import buyer, seller


def test_the_comparison_holds_what_each_method_gives_and_its_course():
    market = read_case("ieee33").windows[0].market
    found = compare_frameworks(market)
    for name in ("private", "consensus"):
        each, extras = getattr(found, name), METHODS[name](market).extras
        assert (each.rounds, each.messages) == (extras["rounds"], extras["messages"])
        assert each.gap == pytest.approx(extras.get("gap", 0))
        assert (len(each.course), each.course[0] > 0.1) == (each.rounds, True)
        assert min(each.course) == pytest.approx(each.gap, abs=1e-4)
    assert found.central.welfare == found.private.welfare > found.consensus.welfare
    central_w, private_w, consensus_w = (
        sum(each.exact_w for each in way.exposure.values())
        for way in (found.central, found.private, found.consensus)
    )
    assert 0 < private_w < consensus_w < central_w == sum(bid.max_w for bid in market.bids)


def test_a_step_is_placed_by_the_nearest_prices_seen_on_both_sides():
    home = buyer("b", (100, 400_000), (200, 280_000), (400, 250_000), (800, 210_000), min_w=150)
    assert exposure(home, [300_000, 280_000]) == (150, 150)
    assert exposure(home, [252_000, 248_000, 210_001]) == (0, 400)
    assert exposure(home, [400_000]) == exposure(home, []) == (0, 0)
    assert exposure(seller("s", (7, 220_000)), [219_999, 220_001]) == (7, 7)


def test_the_section_has_a_row_for_each_round_and_trader():
    section = frameworks(read_case("tiny").windows[0].market, "USD")
    table, course, exposed = section.tables
    assert [str(cell) for cell in table.rows[0]] == ["Welfare (USD)", "1.60", "1.60", "1.60"]
    assert [len(series.points) for series in section.charts[0].series] == [17, 7]
    assert len(course.rows) == 17
    assert [str(cell) for cell in exposed.rows[-1][:3]] == ["solar-farm", "100.00", "60.00"]


def test_a_market_too_large_for_consensus_or_with_no_bids_still_has_a_section(monkeypatch):
    market = read_case("tiny").windows[0].market
    assert frameworks(replace(market, bids=()), "USD").cautions == []
    monkeypatch.setattr(consensus, "MOST_PAIRS", 1)
    assert "past its limit" in frameworks(market, "USD").cautions[0]
