"""The paper's transaction approval model, (14) to (46), as a list of its parts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import pyomo.environ as pyo

from offchain.errors import InputError
from offchain.market.paper import lines, trades
from offchain.market.paper.angles import Reach
from offchain.market.paper.costs import costs_of
from offchain.market.types import Clearing, Grid

MAX_SEGMENTS = 1000


@dataclass(frozen=True)
class PaperOptions:
    """`segments` is the paper's K. `printed` keeps every segment of every line."""

    segments: int = 30
    phi_rad: float = 0.0349
    printed: bool = False
    time_limit_s: float = 60.0

    def __post_init__(self) -> None:
        rules = {
            f"segments must be from 1 to {MAX_SEGMENTS}": 1 <= self.segments <= MAX_SEGMENTS,
            "phi must be from 0.001 to 1.5 radians": 0.001 <= self.phi_rad <= 1.5,
            "the time limit must be a positive number of seconds": 0 < self.time_limit_s < math.inf,
        }
        if broken := [rule for rule, holds in rules.items() if not holds]:
            raise InputError(*broken)


def build_model(
    clearing: Clearing, grid: Grid, options: PaperOptions, reaches: Sequence[Reach], budget: float
) -> pyo.ConcreteModel:
    """The model with each line's angle within its reach, and the objective within `budget`."""
    model, network = pyo.ConcreteModel(), grid.network_for("the paper's model")
    width_rad = options.phi_rad / options.segments
    trades.schedules(model, clearing)
    trades.whole_trades(model, clearing, grid)
    trades.minimums(model, clearing)
    trades.reactive_power(model, grid)
    lines.voltages(model, network)
    lines.substation(model, network)
    lines.capacitors(model, network)
    model.line = pyo.Block(range(len(network.branches)))
    for line, branch, reach in zip(model.line.values(), network.branches, reaches, strict=True):
        i, j = branch.from_bus, branch.to_bus
        lines.angle_size(line, model.theta[i] - model.theta[j], reach)
        lines.angle_square(line, reach.segments(width_rad, options.segments), width_rad)
        lines.line_flows(line, branch, model.v[i] - model.v[j])
    lines.balances(model, clearing, grid)
    trades.objective(model, costs_of(clearing, grid), budget)
    return model
