"""Why a trader was cut."""

from collections import Counter
from dataclasses import replace

import pytest

from offchain.grid.network import Bus
from offchain.market.approval import assess
from offchain.market.models import Model
from offchain.market.payments import approved_totals_w
from offchain.market.types import Approval, Connection, Cut
from tests.grid.synthetic import chain, line
from tests.market.approval.checks import approved
from tests.market.approval.windows import bundled, cleared, fault, on_buses, random_window


def test_a_limit_cuts_the_trader_behind_it_and_so_its_partner():
    limit = "line village-farm: 60 kW"
    cuts = approved(*bundled("tiny"))[1].cuts
    own = cuts.pop("solar-farm")
    assert own == Cut(
        "limit", 20_000, limit, None, f"20 kW was cut to keep within a limit ({limit})"
    )
    assert sum(cut.cut_w for cut in cuts.values()) == 20_000
    assert {(cut.cause, cut.limit, cut.other) for cut in cuts.values()} == {
        ("partner", limit, "solar-farm")
    }


def test_each_trader_is_told_of_its_own_limit_and_not_one_that_it_touches_through_losses():
    network = chain(
        line("a", "b", 0.05), line("b", "c", 0.2, limit_kw=100), line("b", "d", 0.2, limit_kw=50)
    )
    clearing = cleared(("C", None, 150), ("D", "S", 150))
    grid = on_buses(network, C="c", D="d", S=Connection("a", full=True))
    cuts = approved(clearing, grid)[1].cuts
    assert (cuts["C"].limit, cuts["D"].limit) == ("line b-c: 100 kW", "line b-d: 50 kW")
    assert (cuts["S"].cause, cuts["S"].other) == ("partner", "D")


def test_a_large_cut_for_a_small_minimum_is_explained_and_warned_of():
    clearing, grid = fault("penalty-leverage")
    decision = Model().decide(clearing, grid)
    park = decision.assessment.cuts["park"]
    assert (park.cause, park.other, park.limit) == ("minimum", "roof", "bus roof: max 1.05 p.u.")
    assert park.cut_w == pytest.approx(999_000, abs=500) and "minimum of roof" in park.sentence
    (warning,) = decision.warnings
    assert "unserved_penalty" in warning and "999.0 kW" in warning and "3.32 kW" in warning

    lenient = Model().decide(clearing, replace(grid, unserved_penalty=100))
    assert "park" not in lenient.assessment.cuts and not lenient.warnings
    spilled_w = lenient.assessment.cuts["roof"].cut_w - decision.assessment.cuts["roof"].cut_w
    assert spilled_w == pytest.approx(3_320, abs=20)


def test_a_broken_limit_is_called_broken():
    network = chain(line("a", "b", 0, limit_kw=100), buses=[Bus("b", 10, 105)])
    cuts = approved(cleared(("B", None, 9)), on_buses(network, B="b"), "violated")[1].cuts
    assert (
        cuts["B"].sentence == "8 kW was cut to go no further past a broken limit (line a-b: 100 kW)"
    )


def test_a_needless_cut_blames_no_limit():
    grid = on_buses(chain(line("a", "b", 0, limit_kw=100)), B="b")
    cut = assess(cleared(("B", None, 50)), grid, Approval((10_000,))).cuts["B"]
    assert (cut.cause, cut.limit) == ("unexplained", None)


@pytest.mark.parametrize("seed", range(30))
def test_every_cut_trader_and_no_other_is_given_a_binding_limit(seed):
    clearing, grid = random_window(seed)
    approval, assessment = approved(clearing, grid)
    totals_w = approved_totals_w(clearing, approval)
    cuts_w = {p.trader: p.cleared_w - totals_w[p.trader] for p in clearing.positions}
    assert {name: cut.cut_w for name, cut in assessment.cuts.items()} == +Counter(cuts_w)
    assert all(cut.limit in assessment.binding for cut in assessment.cuts.values())
