"""What holds of every approval, on seeded synthetic windows."""

import itertools
import random
from dataclasses import replace
from types import SimpleNamespace

import pytest

from offchain.grid.network import Source
from offchain.market.approval import approve, assess, solver
from offchain.market.types import Approval, Clearing
from tests.grid.synthetic import random_network, shuffled
from tests.market.approval.checks import (
    approved,
    assert_confirmed,
    assert_only_cuts,
    brute_force_objective,
)
from tests.market.approval.windows import bundled, random_window


def two_sources(seed):
    network = random_network(seed)
    first = network.sources[0]
    second = Source("n9", first.voltage_pu, -150 if first.bus == "grid" else 0)
    return random_window(seed, replace(network, sources=(first, second)), total_kw=8000)


def extreme_weights(seed):
    clearing, grid = random_window(seed)
    draw = random.Random(seed)
    connections = {
        trader: replace(connection, weight=draw.choice((0, 0.001, 1, 1000)))
        for trader, connection in grid.connections.items()
    }
    backup, unserved = draw.choice((0, 0.1, 10, 1e4)), draw.choice((0, 1, 1000, 1e6))
    return clearing, replace(
        grid, connections=connections, backup_penalty=backup, unserved_penalty=unserved
    )


KINDS = {
    "ordinary": (random_window, 40),
    "two sources": (two_sources, 10),
    "extreme weights": (extreme_weights, 10),
    "all or nothing": (lambda seed: random_window(seed, full=1, total_kw=5000), 10),
    "far beyond the feeder": (lambda seed: random_window(seed, total_kw=300_000), 10),
    "fifty buses": (lambda s: random_window(s, random_network(s, 50), 40, 10, total_kw=6000), 3),
}


@pytest.mark.parametrize(
    ("kind", "seed"), [(kind, seed) for kind, (_, count) in KINDS.items() for seed in range(count)]
)
def test_an_approval_is_secure_only_cuts_and_leaves_nothing_to_restore(kind, seed):
    clearing, grid = KINDS[kind][0](seed)
    approval, assessment = approved(clearing, grid)
    assert assessment.status == "secure"
    assert_confirmed(clearing, grid, approval)


@pytest.mark.parametrize("seed", [1, 2, 6, 8, 9, 10])
def test_another_optimiser_does_no_better(seed):
    clearing, grid = random_window(seed)
    objective = approved(clearing, grid)[1].objective
    assert objective > 0
    assert objective == pytest.approx(brute_force_objective(clearing, grid), rel=0.005)


@pytest.mark.parametrize("seed", range(15))
def test_the_order_of_rows_changes_nothing(seed):
    clearing, grid = random_window(seed)
    draw = random.Random(seed)
    mixed = Clearing(
        *(tuple(draw.sample(part, len(part))) for part in (clearing.positions, clearing.trades))
    )
    connections = dict(reversed(grid.connections.items()))
    other = replace(grid, network=shuffled(grid.network, seed), connections=connections)
    first, second = approve(clearing, grid, 600), approve(mixed, other, 600)
    assert dict(zip(clearing.trades, first.approved_w, strict=True)) == dict(
        zip(mixed.trades, second.approved_w, strict=True)
    )
    assert (first.backup_w, first.capacitors_on) == (second.backup_w, second.capacitors_on)


@pytest.mark.parametrize("name", ["ieee33", "congested"])
def test_wherever_time_runs_out_the_best_secure_approval_so_far_is_given(name, monkeypatch):
    """A second passes at each look at the clock, so the machine's speed decides nothing."""
    clearing, grid = bundled(name)
    unhurried = approved(clearing, grid)[1].objective
    idle = assess(clearing, grid, Approval((0,) * len(clearing.trades))).objective
    objectives = []
    for limit_s in (0.5, 3, 6, 10, 15, 25, 40, 60, 100, 1000):
        clock = itertools.count()
        monkeypatch.setattr(solver, "time", SimpleNamespace(monotonic=clock.__next__))
        approval = approve(clearing, grid, limit_s)
        assert next(clock) <= limit_s + 10
        assert_only_cuts(clearing, grid, approval)
        assessment = assess(clearing, grid, approval)
        assert assessment.status == "secure"
        objectives.append(assessment.objective)
    assert (objectives[0], objectives[-1]) == (idle, unhurried)
    assert any(unhurried < objective < idle for objective in objectives)
