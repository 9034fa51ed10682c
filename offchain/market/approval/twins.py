"""Finding equal traders that an approval has cut unequally."""

from collections import Counter, defaultdict
from collections.abc import Hashable

from offchain.market.approval.problem import is_whole, trade_weight
from offchain.market.approval.restoring import RESTORE_TOLERANCE_W
from offchain.market.payments import approved_totals_w
from offchain.market.types import Approval, Clearing, Grid

_SHARE = 0.01


def unequal_twins(clearing: Clearing, grid: Grid, approval: Approval) -> list[tuple[str, str]]:
    """The most and the least cut of each set of twins whose cuts differ by over 1% and 0.1 kW.

    Twins are alike in all that the approval sees, and so are their partners. Whole trades make
    none, since they cannot share a cut.
    """
    totals_w = approved_totals_w(clearing, approval)
    cleared_w = {position.trader: position.cleared_w for position in clearing.positions}
    cuts_w = {trader: power_w - totals_w[trader] for trader, power_w in cleared_w.items()}
    if not any(cuts_w.values()):
        return []
    found = []
    for twins in _twins(clearing, grid):
        most, least = max(twins, key=cuts_w.__getitem__), min(twins, key=cuts_w.__getitem__)
        if cuts_w[most] - cuts_w[least] > max(_SHARE * cleared_w[most], RESTORE_TOLERANCE_W):
            found.append((most, least))
    return found


def _twins(clearing: Clearing, grid: Grid) -> list[list[str]]:
    looks = {p.trader: (p.side, p.min_w, grid.connections[p.trader]) for p in clearing.positions}
    counts = Counter(trader for trade in clearing.trades for trader in (trade.buyer, trade.seller))
    trades: dict[str, Counter[Hashable]] = defaultdict(Counter)
    for trade in clearing.trades:
        for trader, partner in (trade.buyer, trade.seller), (trade.seller, trade.buyer):
            # A partner with other trades is like no one but itself.
            kind = looks[partner] if partner is not None and counts[partner] == 1 else partner
            if trader is not None:
                whole = is_whole(trade, grid) and trader
                trades[trader][kind, trade.cleared_w, trade_weight(trade, grid), whole] += 1
    groups = defaultdict(list)
    for trader, own in sorted(trades.items()):
        groups[looks[trader], frozenset(own.items())].append(trader)
    return list(groups.values())
