"""The same search on three phases."""

from dataclasses import replace

import pytest

from offchain.errors import InputError
from offchain.market.approval import limit_names
from offchain.market.models import choose_model
from offchain.market.types import Connection
from tests.market.approval.checks import approved
from tests.market.approval.windows import bundled, cleared


def street(**phases):
    """Homes at one far bus of the European LV feeder."""
    grid = bundled("european_lv")[1]
    homes = {name: Connection("899", phases=each) for name, each in phases.items()}
    return replace(grid, connections=homes)


def test_only_the_crowded_phase_is_cut_equally_and_the_reason_names_it():
    clearing = cleared((None, "a", 30), (None, "b", 30), (None, "c", 1))
    approval, assessment = approved(clearing, street(a="2", b="2", c="3"))
    first_w, second_w, aside_w = approval.approved_w
    assert first_w == pytest.approx(second_w, abs=2) and first_w < 25_000 and aside_w == 1_000
    assert assessment.phases == 3
    assert "phase 2" in assessment.cuts["a"].sentence


def test_a_trader_between_two_phases_has_limits_of_its_own():
    grid = street(a="1-2")
    assert set(limit_names(grid)) > set(limit_names(grid.network))
    assert set(approved(cleared(("a", None, 200)), grid)[1].binding) <= set(limit_names(grid))


def test_the_papers_model_refuses_three_phases():
    with pytest.raises(InputError, match="the paper's model cannot express a three-phase network"):
        choose_model("paper", None).check(street())
