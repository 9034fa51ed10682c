"""One window through both stages, and its tariff income against what its losses cost."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace

from contracts import money
from offchain.grid.flow import NoPowerFlow
from offchain.market.approval import approve, approve_all, assess
from offchain.market.clearing import clear
from offchain.market.outcomes import Meters, settled
from offchain.market.study.accounting import Accounts, accounts
from offchain.market.types import Approval, Assessment, Clearing, Grid, Market


@dataclass(frozen=True)
class Losses:
    """A loss over the window, at the wholesale price."""

    power_w: int
    cost: int


@dataclass(frozen=True)
class Outcome:
    """`added_losses` is what the peer trades add, or `None` if there is no flow without them."""

    clearing: Clearing
    approval: Approval
    assessment: Assessment
    approval_s: float
    cleared: Accounts
    approved: Accounts
    losses: Losses
    added_losses: Losses | None
    savings: Mapping[str, int]


def outcome(
    market: Market,
    grid: Grid,
    wholesale_price: int,
    time_limit_s: float,
    meters: Meters | None = None,
) -> Outcome:
    clearing = clear(market)
    began = time.perf_counter()
    approval = approve(clearing, grid, time_limit_s)
    approval_s = time.perf_counter() - began
    assessment = assess(clearing, grid, approval)

    def priced(loss_kw: float) -> Losses:
        power_w = round(loss_kw * 1000)
        return Losses(power_w, money.value(power_w, wholesale_price, market.seconds))

    without_kw = _loss_without_peers_kw(clearing, grid, approval)
    return Outcome(
        clearing=clearing,
        approval=approval,
        assessment=assessment,
        approval_s=approval_s,
        cleared=accounts(market, clearing, approve_all(clearing), wholesale_price),
        approved=accounts(market, clearing, approval, wholesale_price),
        losses=priced(assessment.loss_kw),
        added_losses=None if without_kw is None else priced(assessment.loss_kw - without_kw),
        savings={
            name: bid.savings for name, bid in settled(market, clearing, approval, meters).items()
        },
    )


def curtailed_w(clearing: Clearing, approval: Approval) -> int:
    return sum(trade.cleared_w for trade in clearing.trades) - sum(approval.approved_w)


def try_assess(clearing: Clearing, grid: Grid, approval: Approval) -> Assessment | None:
    """`None` where the network cannot carry the approval at all."""
    try:
        return assess(clearing, grid, approval)
    except NoPowerFlow:
        return None


def _loss_without_peers_kw(clearing: Clearing, grid: Grid, approval: Approval) -> float | None:
    """The banks stay as approved or go off, whichever loses less, as they may serve the trades."""
    kept_w = tuple(
        power_w if trade.buyer is None or trade.seller is None else 0
        for trade, power_w in zip(clearing.trades, approval.approved_w, strict=True)
    )
    if kept_w == approval.approved_w:
        return assess(clearing, grid, approval).loss_kw
    found = (
        try_assess(clearing, grid, replace(approval, approved_w=kept_w, capacitors_on=banks))
        for banks in {approval.capacitors_on, ()}
    )
    return min((assessment.loss_kw for assessment in found if assessment), default=None)
