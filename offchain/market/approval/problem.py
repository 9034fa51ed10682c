"""A window's approval problem as arrays, and what the AC power flow makes of a decision."""

from collections import defaultdict
from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offchain.errors import Fault, InputError
from offchain.grid.equations import Complexes, Flags, Indices, NoPowerFlow, Reals
from offchain.grid.gauges import Sensitivity
from offchain.grid.model import GridModel, model_of
from offchain.market.payments import between_peers
from offchain.market.seating import Look, seating
from offchain.market.types import Approval, Clearing, Grid, Position, Trade

Watts = NDArray[np.int64]

AT_MINIMUM_W = 2  # what rounding may leave above a minimum


def trade_weight(trade: Trade, grid: Grid) -> float:
    """The pair's own weight, else the seller's, else that of the buyer from the utility."""
    if trade.buyer is None or trade.seller is None:
        return grid.connections[trade.seller or trade.buyer or ""].weight
    return grid.pair_weights.get((trade.buyer, trade.seller), grid.connections[trade.seller].weight)


def is_whole(trade: Trade, grid: Grid) -> bool:
    if trade.buyer is None or trade.seller is None:
        return False
    return grid.connections[trade.seller].full


def grid_model(grid: Grid) -> GridModel:
    places = ((each.bus, each.phases) for each in grid.connections.values())
    return model_of(grid.network_for("a power flow"), places)


@dataclass(frozen=True)
class Decision:
    """An approval, in the order of its `Problem`."""

    approved_w: Watts
    backup_w: Watts
    banks_on: Flags


class Point:
    """A decision with its power flow. `excess` is in the tolerances of `Limits`."""

    def __init__(self, problem: "Problem", decision: Decision) -> None:
        self.problem = problem
        self.decision = decision
        self.cut_w = problem.cleared_w - decision.approved_w
        self.scheduled_w = problem.totals_w(decision.approved_w) + decision.backup_w
        injections_kva = problem.injections_kva(self.scheduled_w / 1000)
        self.state = problem.model.solve(injections_kva, problem.bank_names(decision))
        self.readings = problem.model.read(self.state)
        self.excess = problem.excess(self.readings)
        self._gradients: dict[int, Complexes] = {}
        self._slopes: dict[int, Reals] = {}

    @cached_property
    def objective(self) -> float:
        return self.problem.cost(self.cut_w, self.decision.backup_w, self.unserved_w)

    @property
    def unserved_w(self) -> Watts:
        return np.maximum(self.problem.min_w - self.scheduled_w, 0)

    @cached_property
    def sensitivity(self) -> Sensitivity:
        return self.problem.model.linearise(self.state)

    @cached_property
    def bank_kvar(self) -> Reals:
        """What each bank supplies at these voltages when it is on."""
        return self.problem.model.bank_kvar(self.state)

    @cached_property
    def directions(self) -> Complexes:
        return self.problem.limits.directions(self.readings)

    def under(self, problem: "Problem") -> "Point":
        """The same flow against the bounds of an eased problem."""
        point = copy(self)
        point.problem, point.excess = problem, problem.excess(self.readings)
        return point

    def gradient(self, limits: Indices, directions: Complexes) -> Complexes:
        """The slope at each leg of these limits' summed readings, turned in these directions."""
        if len(limits) > 1 or directions[0] != self.directions[limits[0]]:
            return self.sensitivity.gradient(limits, directions)
        if (limit := int(limits[0])) not in self._gradients:
            self._gradients[limit] = self.sensitivity.gradient(limits, directions)
        return self._gradients[limit]

    def slopes(self, limit: int) -> Reals:
        """The limit's excess per kW scheduled for each trader."""
        if limit not in self._slopes:
            gradient = self.gradient(np.array([limit]), self.directions[limit : limit + 1])
            self._slopes[limit] = self.problem.per_trader_kw(gradient)
        return self._slopes[limit]

    def predict(self, scheduled_kw: Reals, banks_on: Reals | Flags) -> Complexes:
        """The limits' readings at another schedule, by the flow linearised here."""
        problem = self.problem
        change_kva = problem.injections_kva(scheduled_kw - self.scheduled_w / 1000)
        switched = banks_on.astype(float) - self.decision.banks_on
        if switched.any():
            change_kva += problem.model.bank_sites.spread(1j * switched * self.bank_kvar)
        return self.sensitivity.predict(change_kva)


class Problem:
    """Traders, trades and banks are sorted, so that the order of the input decides nothing.

    `ends` has each trade's buyer and then its seller, with the utility after the last trader.
    Only where whole trades take turns are there `seats` and a `circle`.
    """

    def __init__(self, clearing: Clearing, grid: Grid) -> None:
        self.grid = grid
        self.model = grid_model(grid)
        self.limits = self.model.limits
        self.bounds = self.limits.bounds
        self.banks = len(self.model.capacitors)

        positions = sorted(clearing.positions, key=lambda position: position.trader)
        self._check_connections(position.trader for position in positions)
        whole = [is_whole(trade, grid) for trade in clearing.trades]
        if grid.ties == "shared" and any(whole):
            seats, self.circle = _seating(positions, clearing, grid)
            shapes = _shapes(clearing, grid)
            positions.sort(key=lambda p: (shapes[p.trader], seats[p.trader]))
            self.seats: Indices = np.array([seats[p.trader] for p in positions])
        self.traders = [position.trader for position in positions]
        connections = [grid.connections[trader] for trader in self.traders]
        self.min_w: Watts = np.array([position.min_w for position in positions], np.int64)
        self.places = [(connection.bus, connection.phases) for connection in connections]
        self._sites = self.model.sites(self.places)
        self.sells: Flags = np.array([position.side == "sell" for position in positions], bool)
        drawn = np.array([complex(1, each.kvar_per_kw) for each in connections], complex)
        self._kva_per_kw: Complexes = np.where(self.sells, drawn, -drawn)

        seat = {trader: at for at, trader in enumerate((*self.traders, None))}
        ends = [(seat[trade.buyer], seat[trade.seller]) for trade in clearing.trades]
        order = sorted(range(len(ends)), key=ends.__getitem__)
        self._order = np.array(order, np.intp)
        self.trades = [clearing.trades[n] for n in order]
        self.cleared_w = np.array([trade.cleared_w for trade in self.trades], np.int64)
        weights = [float(trade_weight(trade, grid)) for trade in self.trades]
        self.weight = np.array(weights, float)
        self.top_weight = max(weights, default=0) or 1.0
        self.whole = np.array([whole[n] for n in order], bool)
        self.ends: Indices = np.array([ends[n] for n in order], np.intp).reshape(-1, 2)
        # One entry for each side of each trade, the utility's side aside.
        self.side_trade, side = (self.ends < len(self.traders)).nonzero()
        self.side_trader = self.ends[self.side_trade, side]

    def eased(self, allowed: Reals) -> "Problem":
        """The same window with each limit's bound moved out by so many tolerances."""
        problem = copy(self)
        problem.bounds = self.limits.bounds + allowed
        return problem

    def excess(self, readings: Complexes) -> Reals:
        return self.limits.reached(readings) - self.bounds

    @cached_property
    def cleared_totals_w(self) -> Watts:
        return self.totals_w(self.cleared_w)

    def totals_w(self, approved_w: Watts) -> Watts:
        """Floats hold sums of watts exactly."""
        return self.by_trader(approved_w).astype(np.int64)

    def by_trader(self, by_trade: Reals | Watts) -> Reals:
        summed = np.bincount(self.side_trader, by_trade[self.side_trade], len(self.traders))
        return summed.astype(float, copy=False)

    def by_end(self, by_trader: Reals) -> Reals:
        """Each trade's buyer's value and its seller's. The utility's is 0."""
        return np.concatenate((by_trader, [0.0]))[self.ends]

    def loaders(self, slopes: Reals) -> Indices:
        """Of each trade's traders, the one that adds more to a limit with these slopes."""
        buyer, seller = np.concatenate((slopes, [-np.inf]))[self.ends].T
        return np.where(buyer > seller, self.ends[:, 0], self.ends[:, 1])

    def shortfalls_w(self, approved_w: Watts) -> Watts:
        shortfalls_w: Watts = np.maximum(self.min_w - self.totals_w(approved_w), 0)
        return shortfalls_w

    def injections_kva(self, scheduled_kw: Reals) -> Complexes:
        return self._sites.spread(self._kva_per_kw * scheduled_kw)

    def per_trader_kw(self, gradients: Complexes) -> Reals:
        slopes: Reals = (self._sites.gather(gradients).conj() * self._kva_per_kw).real
        return slopes

    def objective(self, decision: Decision) -> float:
        unserved_w = np.maximum(self.shortfalls_w(decision.approved_w) - decision.backup_w, 0)
        return self.cost(self.cleared_w - decision.approved_w, decision.backup_w, unserved_w)

    def cost(self, cut_w: Watts, backup_w: Watts, unserved_w: Watts) -> float:
        penalty = self.grid.backup_penalty * int(backup_w.sum())
        penalty += self.grid.unserved_penalty * int(unserved_w.sum())
        return (float((self.weight * cut_w).sum()) + self.top_weight * penalty) / 1000

    def try_point(self, decision: Decision) -> Point | None:
        """`None` where the decision has no power flow."""
        try:
            return Point(self, decision)
        except NoPowerFlow:
            return None

    def plain(self, approved_w: Watts) -> Decision:
        """These quantities, with no backup and every bank off."""
        backup_w = np.zeros(len(self.traders), np.int64)
        return Decision(approved_w, backup_w, np.zeros(self.banks, bool))

    def backed(self, approved_w: Watts, unserved_w: Watts, banks_on: Flags) -> Decision:
        """These quantities, with backup for all of a shortfall that is not to go unserved."""
        backup_w = np.maximum(self.shortfalls_w(approved_w) - np.maximum(unserved_w, 0), 0)
        return Decision(approved_w, backup_w, banks_on)

    def bank_names(self, decision: Decision) -> tuple[str, ...]:
        banks = zip(self.model.capacitors, decision.banks_on.tolist(), strict=True)
        return tuple(bank.name for bank, is_on in banks if is_on)

    def decision(self, approval: Approval) -> Decision:
        return Decision(
            np.array(approval.approved_w, np.int64)[self._order],
            np.array([approval.backup_w.get(trader, 0) for trader in self.traders], np.int64),
            np.array([bank.name in approval.capacitors_on for bank in self.model.capacitors], bool),
        )

    def approval(self, decision: Decision) -> Approval:
        backups = zip(self.traders, decision.backup_w.tolist(), strict=True)
        return Approval(
            tuple(decision.approved_w[self._order.argsort()].tolist()),
            {trader: backup_w for trader, backup_w in backups if backup_w},
            self.bank_names(decision),
        )

    def _check_connections(self, traders: Iterable[str]) -> None:
        connections = self.grid.connections
        faults = [
            Fault(f"the trader {trader} is on no live bus of the network", "Give it a bus.")
            for trader in traders
            if trader not in connections or not self.model.has_bus(connections[trader].bus)
        ]
        if faults:
            raise InputError(*faults)


def _seating(
    positions: list[Position], clearing: Clearing, grid: Grid
) -> tuple[dict[str, int], int]:
    """Each trader's seat and the circle: the clearing's own, where equals have one connection."""
    peer_w, _ = between_peers(clearing, (trade.cleared_w for trade in clearing.trades))
    looks = [Look(p.side == "buy", p.price, p.min_w, peer_w[p.trader]) for p in positions]
    seats, circle = seating(looks, clearing.turn, [grid.connections[p.trader] for p in positions])
    return {p.trader: seat for p, seat in zip(positions, seats, strict=True)}, circle


def _shapes(clearing: Clearing, grid: Grid) -> dict[str, Any]:
    """An order of traders that is blind to names, since the solver breaks ties by order."""
    places = {name: (each.bus, each.phases or "") for name, each in grid.connections.items()}
    looks = {p.trader: (p.side, places[p.trader], p.cleared_w, p.min_w) for p in clearing.positions}
    trades = defaultdict(list)
    for trade in clearing.trades:
        trades[trade.buyer].append((trade.cleared_w, looks.get(trade.seller or "", ())))
        trades[trade.seller].append((trade.cleared_w, looks.get(trade.buyer or "", ())))
    return {trader: (look, sorted(trades[trader])) for trader, look in looks.items()}


def point_of(clearing: Clearing, grid: Grid, approval: Approval) -> Point:
    """Raises `NoPowerFlow` where the network cannot carry the approval."""
    problem = Problem(clearing, grid)
    return Point(problem, problem.decision(approval))
