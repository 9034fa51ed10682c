"""What the readings did to the grid: an AC power flow in every window.

The past cannot be curtailed, so this only reports what an approval would have cut.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from offchain.community.pool import Reals
from offchain.community.types import Community
from offchain.errors import PeerwattError
from offchain.grid.network import Network
from offchain.market.types import Clearing, Connection, Grid, Position, Side, Trade, trade_order

# An approval costs as much as a thousand power flows, so only this many are run.
MOST_APPROVALS = 24
_APPROVAL_SECONDS = 2.0


@dataclass(frozen=True, eq=False)
class Stress:
    """One figure for each window. `loading` is the highest share of any rating.

    `limits` counts the windows in which each limit broke, most first. A window whose flow has no
    solution is `violated`.
    """

    violated: NDArray[np.bool_]
    unsolved: NDArray[np.bool_]
    lowest_pu: Reals
    highest_pu: Reals
    loading: Reals
    limits: dict[str, int]


@dataclass(frozen=True)
class Cuts:
    """Where fewer windows were `approved` than broke a limit, the sums are estimates."""

    fed_kwh: float
    drawn_kwh: float
    approved: int


def check_grid(community: Community, network: Network, on_month: Callable[[], object]) -> Stress:
    from offchain.grid.screening import screen  # SciPy is slow to import.

    places = [(member.bus or "", member.phases) for member in community.members]
    limits: Counter[str] = Counter()
    months = []
    for _, rows in community.windows.months():
        found = screen(network, places, _injections_kw(community, rows))
        limits.update(found.counts)
        flags = found.violated, found.unsolved
        months.append((*flags, found.lowest_pu, found.highest_pu, found.loading))
        on_month()
    violated, unsolved, lowest, highest, loading = map(np.concatenate, zip(*months, strict=True))
    return Stress(violated, unsolved, lowest, highest, loading, dict(limits.most_common()))


def _injections_kw(community: Community, rows: slice | NDArray[np.intp]) -> Reals:
    return (community.fed[rows] - community.drawn[rows]) / community.windows.hours


def estimate_cuts(community: Community, network: Network, stress: Stress) -> Cuts | None:
    """Approve windows from the lightest to the heaviest, and interpolate between them."""
    rows = np.flatnonzero(stress.violated)
    if not len(rows):
        return Cuts(0.0, 0.0, 0)
    power_kw = _injections_kw(community, rows)
    net_kw = power_kw.sum(axis=1)
    order = np.argsort(net_kw, kind="stable")
    # Surplus and shortage break limits for different reasons, so each has its own curve.
    sides = [side for side in (order[net_kw[order] < 0], order[net_kw[order] >= 0]) if len(side)]
    places = {m.name: Connection(m.bus or "", phases=m.phases) for m in community.members}
    grid, totals_kw, approved = Grid(network, places), np.zeros(2), 0
    for side in sides:
        most = len(side) if len(rows) <= MOST_APPROVALS else MOST_APPROVALS // len(sides)
        picked = side[np.unique(np.linspace(0, len(side) - 1, most).round().astype(int))]
        try:
            cuts_kw = np.array([_cut_kw(grid, power_kw[at]) for at in picked])
        except PeerwattError:
            return None
        if len(picked) < len(side):
            cuts_kw = np.transpose([np.interp(net_kw[side], net_kw[picked], c) for c in cuts_kw.T])
        totals_kw += cuts_kw.sum(axis=0)
        approved += len(picked)
    fed_kwh, drawn_kwh = (totals_kw * community.windows.hours).tolist()
    return Cuts(fed_kwh, drawn_kwh, approved)


def _cut_kw(grid: Grid, injections_kw: Reals) -> tuple[float, float]:
    """The feed-in and the load that an approval cuts. Who trades with whom moves no flow."""
    from offchain.market.approval import approve  # Its solver is slow to import.

    positions, trades = [], []
    for name, power_kw in sorted(zip(grid.connections, injections_kw.tolist(), strict=True)):
        if power_w := round(abs(power_kw) * 1000):
            side: Side = "sell" if power_kw > 0 else "buy"
            buyer, seller = (None, name) if side == "sell" else (name, None)
            positions.append(Position(name, side, 0, 0, 0, power_w))
            trades.append(Trade(buyer, seller, power_w, 0, 0))
    trades.sort(key=trade_order)
    approval = approve(Clearing(tuple(positions), tuple(trades)), grid, _APPROVAL_SECONDS)
    cut_w = {True: 0, False: 0}
    for trade, approved_w in zip(trades, approval.approved_w, strict=True):
        cut_w[trade.buyer is None] += trade.cleared_w - approved_w
    return cut_w[True] / 1000, cut_w[False] / 1000
