"""Networks whose fixed load alone breaks a limit."""

from dataclasses import replace

import pytest

from offchain.errors import InputError
from offchain.grid.network import Bus, Capacitor, Source
from offchain.market.approval import approve, approve_all, assess, restorable, worsened
from offchain.market.types import Approval, Connection
from tests.grid.synthetic import chain, line
from tests.market.approval.checks import approved, assert_only_cuts
from tests.market.approval.windows import cleared, fault, on_buses, overloaded_window

LIMIT = "line a-b: 100 kW"
OVERLOADED = chain(
    line("a", "b", 0, limit_kw=100), line("a", "c", 0, limit_kw=50), buses=[Bus("b", 10, 160)]
)


def test_with_no_trades_the_broken_limit_is_named():
    _, assessment = approved(cleared(), on_buses(OVERLOADED), "violated")
    assert assessment.violated == assessment.binding == (LIMIT,)


def test_trades_that_relieve_stay_and_those_that_add_go():
    clearing = cleared(("B", None, 30), ("elsewhere", None, 80), (None, "S", 40))
    grid = on_buses(OVERLOADED, B="b", elsewhere="c", S="b")
    approval, assessment = approved(clearing, grid, "violated")
    assert approval.approved_w == pytest.approx((0, 50_000, 40_000), abs=10)
    assert assessment.violated == (LIMIT,)
    assert assessment.binding == (LIMIT, "line a-c: 50 kW")


def test_local_generation_can_make_the_window_secure():
    clearing = cleared(("B", None, 30), (None, "S", 70))
    approval, _ = approved(clearing, on_buses(OVERLOADED, B="b", S="b"))
    assert approval.approved_w == pytest.approx((10_000, 70_000), abs=10)


def test_a_bank_can_make_a_window_with_no_trades_secure():
    network = chain(
        line("a", "b", 0.05, 0.05),
        buses=[Bus("b", 10, 1100)],
        capacitors=(Capacitor("C", "b", 400),),
    )
    assert approved(cleared(), on_buses(network))[0] == Approval((), {}, ("C",))


def test_a_limit_that_holds_is_not_broken_to_relieve_another():
    network = chain(
        *OVERLOADED.branches[:1], line("b", "c", 0, limit_kw=20), buses=[Bus("b", 10, 160)]
    )
    approval, assessment = approved(cleared((None, "S", 70)), on_buses(network, S="c"), "violated")
    assert approval.approved_w == pytest.approx((20_000,), abs=10)
    assert assessment.violated == (LIMIT,)


def test_a_source_outside_its_own_band_is_named_and_cuts_nothing():
    network = chain(
        line("a", "b"), buses=[Bus("b", 10, v_max_pu=1.1)], sources=(Source("a", 1.06),)
    )
    clearing = cleared(("B", None, 100))
    approval, assessment = approved(clearing, on_buses(network, B="b"), "violated")
    assert approval == approve_all(clearing)
    assert assessment.violated == ("bus a: max 1.05 p.u.",)


def test_a_cleared_window_that_breaks_less_than_the_fixed_load_is_still_mended():
    clearing = cleared(("B", None, 30), (None, "S", 80))
    grid = on_buses(OVERLOADED, B=Connection("b"), S="b")
    assert assess(clearing, grid, approve_all(clearing)).status == "violated"
    assert approved(clearing, grid)[0].approved_w == pytest.approx((20_000, 80_000), abs=10)


def test_a_fixed_load_with_no_power_flow_is_bad_input():
    network = chain(line("a", "b", 0.1, 0), buses=[Bus("b", 10, 2600)])
    with pytest.raises(InputError, match="cannot carry its fixed load"):
        approve(cleared(("B", None, 10)), on_buses(network, B="b"))


@pytest.mark.parametrize("seed", range(30))
def test_an_approval_breaks_no_limit_that_the_fixed_load_keeps(seed):
    clearing, grid = overloaded_window(seed)
    approval = approve(clearing, grid, 600)
    assert_only_cuts(clearing, grid, approval)
    idle = assess(clearing, grid, Approval((0,) * len(clearing.trades)))
    assert set(assess(clearing, grid, approval).violated) <= set(idle.violated)


@pytest.mark.parametrize("seed", range(30, 50))
def test_a_violated_approval_keeps_to_the_rule_and_cuts_no_more(seed):
    clearing, grid = overloaded_window(seed)
    approval = approve(clearing, grid, 600)
    assert worsened(clearing, grid, approval) == restorable(clearing, grid, approval) == ()


def test_a_hospital_is_not_shed_to_ease_an_old_overload_by_watts():
    clearing, grid = fault("must-run-shed")
    approval, assessment = approved(clearing, grid, "violated")
    assert (approval, assessment.violated) == (approve_all(clearing), ("line hub-old: 500 kVA",))
    assert approve(clearing, replace(grid, overloads="relieve")).approved_w[0] < 300_000

    buses = tuple(replace(bus, load_kw=1.4 * bus.load_kw) for bus in grid.network.buses)
    far_past = replace(grid, network=replace(grid.network, buses=buses))
    assert approve(clearing, far_past) == approve_all(clearing)


def test_a_source_just_above_the_band_cuts_nothing():
    clearing, grid = fault("source-high")
    assert sum(approved(clearing, grid, "violated")[0].approved_w) == 80_000


@pytest.mark.parametrize(
    ("load_kw", "min_kw", "kw"), [(105, 0, 1), (105, 10, 11), (105, 25, 15), (130, 10, 0)]
)
def test_an_overload_stays_as_with_minimums_alone_but_within_the_emergency_band(
    load_kw, min_kw, kw
):
    network = chain(OVERLOADED.branches[0], buses=[Bus("b", 10, load_kw)])
    clearing, grid = cleared(("B", None, 30), min_kw={"B": min_kw}), on_buses(network, B="b")
    approval, _ = approved(clearing, grid, "violated")
    assert approval.approved_w == pytest.approx((1000 * kw,), abs=10)
    assert worsened(clearing, grid, approval) == ()
    assert worsened(clearing, grid, Approval((1000 * kw + 500,))) == (LIMIT,)


def test_on_a_sagging_feeder_minimums_are_served_though_one_more_bus_leaves_the_band():
    network = chain(line("a", "b", 0.09, 0), line("b", "c", 0.02, 0), buses=[Bus("c", 10, 510)])
    clearing = cleared(("B", None, 300), min_kw={"B": 60})
    grid = on_buses(network, B="c")
    idle, unaided = (assess(clearing, grid, Approval((watts,))) for watts in (0, 60_000))
    assert (len(idle.violated), len(unaided.violated)) == (1, 2)
    _, assessment = approved(clearing, grid, "violated")
    assert assessment.voltages_pu["c"] == pytest.approx(unaided.voltages_pu["c"] - 0.001, abs=2e-5)
