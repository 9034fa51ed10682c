"""Making up to a trader whose whole trades have lately been cut more than its equals' were.

Seats alone even this out where the clearing can tell who is equal. It cannot see buses, so with
like bids at unlike places it leaves part to chance.
"""

from collections import defaultdict
from dataclasses import replace
from math import copysign

from offchain.market.approval.problem import is_whole, trade_weight
from offchain.market.payments import approved_totals_w
from offchain.market.seating import grouped, like_sizes
from offchain.market.types import Approval, Clearing, Grid, Position

# What a window keeps of the past: about a day of quarter-hours counts.
_KEPT = 0.99
# Being this far behind is let pass. Each 1% more adds 10% to a weight, up to the most.
_LET_PASS, _STEEPNESS, _MOST_FAVOUR = 0.015, 10, 0.4
# A trader's first few windows say little.
_FIRST_WINDOWS = 4


class Arrears:
    """What each trader lately cleared and kept, in windows with whole trades. Never stored."""

    def __init__(self) -> None:
        self._past_w: dict[str, tuple[float, float]] = {}
        self._last: tuple[Clearing, Approval] | None = None
        self._turn = 0

    def weighed(self, clearing: Clearing, grid: Grid) -> Grid:
        """The grid, with more weight on the whole trades of those who are behind their equals."""
        self._move_to(clearing.turn)
        if grid.ties != "shared" or not self._past_w:
            return grid
        favours = self._favours(clearing.positions, grid)
        weights = {
            (t.buyer, t.seller): trade_weight(t, grid) * (1 + favour)
            for t in clearing.trades
            if t.buyer and t.seller and is_whole(t, grid)
            if (favour := favours[t.buyer] + favours[t.seller])
        }
        return replace(grid, pair_weights={**grid.pair_weights, **weights}) if weights else grid

    def note(self, clearing: Clearing, grid: Grid, approval: Approval) -> None:
        if any(is_whole(trade, grid) for trade in clearing.trades):
            self._last = clearing, approval

    def _move_to(self, turn: int) -> None:
        """A window that is approved again counts once, and an earlier one starts afresh."""
        before, self._turn = self._turn, turn
        if turn < before:
            self._past_w, self._last = {}, None
        if self._last is None or turn == before:
            return
        (clearing, approval), self._last = self._last, None
        kept_w = approved_totals_w(clearing, approval)
        for p in clearing.positions:
            cleared, kept = self._past_w.get(p.trader, (0, 0))
            self._past_w[p.trader] = _KEPT * cleared + p.cleared_w, _KEPT * kept + kept_w[p.trader]

    def _favours(self, positions: tuple[Position, ...], grid: Grid) -> dict[str, float]:
        known = [p for p in positions if p.cleared_w and self._past_w.get(p.trader, (0,))[0]]
        sizes_w, place = like_sizes(p.cleared_w for p in known), grid.connections.get
        favours: dict[str, float] = defaultdict(float)
        for equals in grouped(
            known, lambda p: (p.side, p.min_w, sizes_w[p.cleared_w], place(p.trader))
        ):
            past_w = [self._past_w[p.trader] for p in equals]
            share = sum(kept for _, kept in past_w) / sum(cleared for cleared, _ in past_w)
            for p, (cleared_w, kept_w) in zip(equals, past_w, strict=True):
                due_w = share * cleared_w
                behind = (due_w - kept_w) / (due_w + _FIRST_WINDOWS * p.cleared_w)
                size = min(max(abs(behind) - _LET_PASS, 0) * _STEEPNESS, _MOST_FAVOUR)
                favours[p.trader] = copysign(size, behind)
        return favours
