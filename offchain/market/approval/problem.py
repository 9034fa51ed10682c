"""A window's approval problem as arrays, and what the AC power flow makes of a decision."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from offchain.errors import Fault, InputError
from offchain.grid.circuit import Circuit, Complexes, Flags, NoPowerFlow, Reals, State
from offchain.grid.limits import Limits
from offchain.grid.sensitivity import Sensitivity
from offchain.market.types import Approval, Clearing, Grid, Trade, trade_order

Watts = NDArray[np.int64]


def trade_weight(trade: Trade, grid: Grid) -> float:
    """The pair's own weight, else the seller's, else that of the buyer from the utility."""
    if trade.buyer is None or trade.seller is None:
        return grid.connections[trade.seller or trade.buyer or ""].weight
    return grid.pair_weights.get((trade.buyer, trade.seller), grid.connections[trade.seller].weight)


@dataclass(frozen=True)
class Decision:
    """An approval, in the order of its `Problem`."""

    approved_w: Watts
    backup_w: Watts
    banks_on: Flags


class Point:
    """A decision with its power flow. `excess` is in the tolerances of `Limits`."""

    def __init__(self, problem: "Problem", decision: Decision) -> None:
        self._problem = problem
        self.decision = decision
        self.scheduled_w = problem.totals_w(decision.approved_w) + decision.backup_w
        injections_kva = problem.injections_kva(self.scheduled_w / 1000)
        self.state: State = problem.circuit.solve(injections_kva, problem.bank_names(decision))
        self.readings = problem.limits.gauges.read(self.state)
        self.excess = problem.limits.excess(self.readings)
        self.objective = problem.objective(decision)

    @cached_property
    def sensitivity(self) -> Sensitivity:
        return Sensitivity(self._problem.circuit, self.state, self._problem.limits.gauges)

    @cached_property
    def bank_kvar(self) -> Reals:
        """What each bank supplies at these voltages when it is on."""
        problem = self._problem
        voltages_pu: Reals = np.abs(self.state.voltages[problem.bank_bus])
        return problem.bank_kvar * voltages_pu * voltages_pu

    def predict(self, scheduled_kw: Reals, banks_on: Reals | Flags) -> Complexes:
        """The limits' readings at another schedule, by the flow linearised here."""
        problem = self._problem
        change_kva = problem.injections_kva(scheduled_kw - self.scheduled_w / 1000)
        switched = banks_on.astype(float) - self.decision.banks_on
        np.add.at(change_kva, problem.bank_bus, 1j * switched * self.bank_kvar)
        return self.sensitivity.predict(change_kva)


class Problem:
    """Traders, trades and banks are sorted, so that the order of the input decides nothing."""

    def __init__(self, clearing: Clearing, grid: Grid) -> None:
        self.grid = grid
        self.circuit = Circuit(grid.network_for("a power flow"))
        self.limits = Limits(self.circuit)
        self.bank_bus = self.circuit.locate(bank.bus for bank in self.circuit.capacitors)
        self.bank_kvar: Reals = np.array([bank.kvar for bank in self.circuit.capacitors], float)

        positions = sorted(clearing.positions, key=lambda position: position.trader)
        self.traders = [position.trader for position in positions]
        self._check_connections()
        connections = [grid.connections[trader] for trader in self.traders]
        self.min_w: Watts = np.array([position.min_w for position in positions], np.int64)
        self.bus = self.circuit.locate(connection.bus for connection in connections)
        sign = np.array([1 if position.side == "sell" else -1 for position in positions])
        angle = np.arccos([connection.power_factor for connection in connections])
        self.kva_per_kw: Complexes = sign * (1 + 1j * np.tan(angle))

        order = sorted(range(len(clearing.trades)), key=lambda n: trade_order(clearing.trades[n]))
        self._order = np.array(order, np.intp)
        self.trades = [clearing.trades[n] for n in order]
        self.cleared_w = np.array([trade.cleared_w for trade in self.trades], np.int64)
        self.weight = np.array([trade_weight(trade, grid) for trade in self.trades], float)
        self.top_weight = float(self.weight.max(initial=0)) or 1.0
        self.whole = np.array([self._is_whole(trade) for trade in self.trades], bool)
        seat = {trader: at for at, trader in enumerate(self.traders)}
        sides = [
            (at, seat[trader])
            for at, trade in enumerate(self.trades)
            for trader in (trade.buyer, trade.seller)
            if trader is not None
        ]
        # One entry for each side of each trade, the utility's side aside.
        self.side_trade, self.side_trader = np.array(sides, np.intp).reshape(-1, 2).T

    def totals_w(self, approved_w: Watts) -> Watts:
        totals = np.zeros(len(self.traders), np.int64)
        np.add.at(totals, self.side_trader, approved_w[self.side_trade])
        return totals

    def shortfalls_w(self, approved_w: Watts) -> Watts:
        return (self.min_w - self.totals_w(approved_w)).clip(min=0)

    def injections_kva(self, scheduled_kw: Reals) -> Complexes:
        injections = np.zeros(len(self.circuit.buses), complex)
        np.add.at(injections, self.bus, self.kva_per_kw * scheduled_kw)
        return injections

    def objective(self, decision: Decision) -> float:
        unserved_w = np.maximum(self.shortfalls_w(decision.approved_w) - decision.backup_w, 0)
        penalty = self.grid.backup_penalty * int(decision.backup_w.sum())
        penalty += self.grid.unserved_penalty * int(unserved_w.sum())
        curtailed = float((self.weight * (self.cleared_w - decision.approved_w)).sum())
        return (curtailed + self.top_weight * penalty) / 1000

    def try_point(self, decision: Decision) -> Point | None:
        """`None` where the decision has no power flow."""
        try:
            return Point(self, decision)
        except NoPowerFlow:
            return None

    def plain(self, approved_w: Watts) -> Decision:
        """These quantities, with no backup and every bank off."""
        return Decision(approved_w, np.zeros_like(self.min_w), np.zeros(len(self.bank_bus), bool))

    def bank_names(self, decision: Decision) -> tuple[str, ...]:
        return tuple(self.circuit.capacitors[at].name for at in np.flatnonzero(decision.banks_on))

    def decision(self, approval: Approval) -> Decision:
        banks = self.circuit.capacitors
        return Decision(
            np.array(approval.approved_w, np.int64)[self._order],
            np.array([approval.backup_w.get(trader, 0) for trader in self.traders], np.int64),
            np.array([bank.name in approval.capacitors_on for bank in banks], bool),
        )

    def approval(self, decision: Decision) -> Approval:
        backups = zip(self.traders, decision.backup_w.tolist(), strict=True)
        return Approval(
            tuple(decision.approved_w[np.argsort(self._order)].tolist()),
            {trader: backup_w for trader, backup_w in backups if backup_w},
            self.bank_names(decision),
        )

    def _is_whole(self, trade: Trade) -> bool:
        if trade.buyer is None or trade.seller is None:
            return False
        return self.grid.connections[trade.seller].full

    def _check_connections(self) -> None:
        connections = self.grid.connections
        faults = [
            Fault(f"the trader {trader} is on no live bus of the network", "Give it a bus.")
            for trader in self.traders
            if trader not in connections or connections[trader].bus not in self.circuit.index
        ]
        if faults:
            raise InputError(*faults)
