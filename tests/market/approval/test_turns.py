"""All-or-nothing trades of awkward sizes, over a day of like windows."""

from collections import Counter
from dataclasses import replace

import pytest

from offchain.market.approval import approve, assess, restorable
from offchain.market.clearing import clear
from offchain.market.models import Model
from offchain.market.payments import approved_totals_w
from offchain.market.types import Bid, Connection, Market, Step
from offchain.market.zones import ZoneTariffs
from tests.grid.synthetic import chain, line
from tests.market.approval.windows import on_buses

MIDNIGHT = 1_782_000_000


def like_windows(sellers, buyers, limit_kw, count=96):
    """Each trader is a bus and its kW, as "b50". Bus b is behind the limit."""
    traders = {
        f"{side}{n}": (side, each)
        for side, all_ in (("sell", sellers), ("buy", buyers))
        for n, each in enumerate(all_.split())
    }
    terms = {"sell": (100_000, 150_000), "buy": (300_000, 290_000)}
    bids = tuple(
        Bid(name, side, terms[side][0], 0, (Step(1000 * int(each[1:]), terms[side][1]),))
        for name, (side, each) in traders.items()
    )
    places = {
        name: Connection(each[0], full=side == "sell") for name, (side, each) in traders.items()
    }
    grid = on_buses(chain(line("a", "b", limit_kw=limit_kw), line("a", "c")), **places)
    sides = ([bid.trader for bid in bids if bid.side == side] for side in ("buy", "sell"))
    market = Market(bids, ZoneTariffs.flat(*sides, 10_000), 900)
    clearings = [clear(replace(market, start=MIDNIGHT + 900 * n)) for n in range(count)]
    equals = [[n for n in traders if traders[n] == kind] for kind in set(traders.values())]
    return clearings, grid, equals


def spread(clearings, approvals, equals):
    """The widest gap between equals' totals, as a share of the larger."""
    totals_w = Counter()
    for clearing, approval in zip(clearings, approvals, strict=True):
        totals_w.update(approved_totals_w(clearing, approval))
    kept_w = [[totals_w[name] for name in names] for names in equals]
    return max(1 - min(each) / max(each) for each in kept_w)


@pytest.mark.parametrize(
    ("sellers", "buyers", "limit_kw", "circle"),
    [
        ("a50 a50 a50 a50", "b20 b20 b20 b70", 99, 12),
        ("b50 b50 b50 b50", "a40 a40 a40 a40 a40 c25", 133, 20),
        ("a50 a50 a50 a50 a50", "b50 b50 b50", 66, 15),
    ],
)
def test_in_one_circle_each_equal_has_each_outcome(sellers, buyers, limit_kw, circle):
    clearings, grid, equals = like_windows(sellers, buyers, limit_kw, circle)
    approvals = [approve(clearing, grid) for clearing in clearings]
    assert all(sum(a.approved_w) < sum(t.cleared_w for t in clearings[0].trades) for a in approvals)
    assert spread(clearings, approvals, equals) == 0


def test_those_whom_chance_left_behind_are_made_up_to_at_little_cost():
    clearings, grid, equals = like_windows("b50 b50 b50 b50 a50", "a20 c45", 22)
    alone = [approve(clearing, grid) for clearing in clearings]
    model = Model()
    decisions = [model.decide(clearing, grid) for clearing in clearings]
    approvals = [decision.approval for decision in decisions]
    assert spread(clearings, approvals, equals) < 0.1 < spread(clearings, alone, equals)
    kept_w = [sum(sum(each.approved_w) for each in day) for day in (approvals, alone)]
    assert kept_w[0] > 0.97 * kept_w[1]
    for clearing, decision in zip(clearings, decisions, strict=True):
        assert restorable(clearing, grid, decision.approval) == ()
        assert decision.assessment == assess(clearing, grid, decision.approval)


def test_approving_a_window_again_or_starting_over_changes_nothing():
    clearings, grid, _ = like_windows("b50 b50 b50 b50 a50", "a20 c45", 22, 16)
    model = Model()
    once = [model.decide(clearing, grid).approval for clearing in clearings]
    assert once != [approve(clearing, grid) for clearing in clearings]
    for clearing, approval in zip(clearings, once, strict=True):
        assert [model.decide(clearing, grid).approval for _ in range(2)] == [approval] * 2
