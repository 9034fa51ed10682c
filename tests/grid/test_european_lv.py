"""Approval on three phases, with OpenDSS as the judge."""

import pytest

from offchain.cases import read_case
from offchain.market.approval import approve, assess, restorable
from offchain.market.clearing import clear
from offchain.market.payments import scheduled_injections_w
from scripts.benchmarks.phases import Judge, balanced, is_broken, seeded_market


@pytest.fixture(scope="module")
def case():
    return read_case("european_lv")


@pytest.fixture(scope="module")
def judge(case):
    return Judge(case.windows[0].grid)


@pytest.mark.parametrize("seed", range(6))
def test_opendss_finds_no_limit_broken_and_the_audit_no_needless_cut(case, judge, seed):
    grid = case.windows[0].grid
    clearing = clear(seeded_market(grid, seed))
    approval = approve(clearing, grid)
    assert assess(clearing, grid, approval).status == "secure"
    assert not is_broken(judge.excess(scheduled_injections_w(clearing, approval)))
    assert not restorable(clearing, grid, approval)


@pytest.mark.parametrize("number", range(2))
def test_the_balanced_check_calls_the_bundled_windows_secure_and_is_wrong(case, judge, number):
    window = case.windows[number]
    clearing, grid = clear(window.market), balanced(window.grid)
    approval = approve(clearing, grid)
    assert assess(clearing, grid, approval).status == "secure"
    assert is_broken(judge.excess(scheduled_injections_w(clearing, approval)))
