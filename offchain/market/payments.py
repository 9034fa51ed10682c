"""Who pays what once a clearing is approved, rounded exactly as the contracts round it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from contracts import money
from offchain.market.types import Approval, Clearing, Metering

Deviations = Mapping[str, tuple[int, int]]  # by trader: watts metered, money to the trader


@dataclass(frozen=True)
class Payments:
    """Money received less money paid. The traders' nets and the utility's two sum to zero."""

    nets: Mapping[str, int]
    energy_net: int
    tariff_income: int


def payments(clearing: Clearing, approval: Approval, seconds: int) -> Payments:
    nets = {position.trader: 0 for position in clearing.positions}
    tariff_income = 0
    for trade, power_w in zip(clearing.trades, approval.approved_w, strict=True):
        split = money.split(power_w, trade.buyer_price, trade.seller_price, seconds)
        if trade.buyer is not None:
            nets[trade.buyer] -= split.buyer_pays
        if trade.seller is not None:
            nets[trade.seller] += split.seller_gets
        tariff_income += split.tariff
    for position in clearing.positions:
        if backup_w := approval.backup_w.get(position.trader):
            amount = money.value(backup_w, position.utility_price, seconds)
            nets[position.trader] += amount if position.side == "sell" else -amount
    return Payments(nets, -sum(nets.values()) - tariff_income, tariff_income)


def approved_totals_w(clearing: Clearing, approval: Approval) -> dict[str, int]:
    """The sum of each trader's approved trades, backup aside."""
    totals = {position.trader: 0 for position in clearing.positions}
    for trade, power_w in zip(clearing.trades, approval.approved_w, strict=True):
        for trader in (trade.buyer, trade.seller):
            if trader is not None:
                totals[trader] += power_w
    return totals


def between_peers(
    clearing: Clearing, powers_w: Iterable[int]
) -> tuple[defaultdict[str, int], defaultdict[str, int]]:
    """Each trader's watts with peers, and the number of those trades."""
    totals_w: defaultdict[str, int] = defaultdict(int)
    counts: defaultdict[str, int] = defaultdict(int)
    for trade, power_w in zip(clearing.trades, powers_w, strict=True):
        if power_w and trade.buyer is not None and trade.seller is not None:
            for trader in (trade.buyer, trade.seller):
                totals_w[trader] += power_w
                counts[trader] += 1
    return totals_w, counts


def scheduled_injections_w(clearing: Clearing, approval: Approval) -> dict[str, int]:
    """What each trader is to feed in, backup included: negative for a buyer."""
    totals = approved_totals_w(clearing, approval)
    return {
        p.trader: (totals[p.trader] + approval.backup_w.get(p.trader, 0))
        * (1 if p.side == "sell" else -1)
        for p in clearing.positions
    }


def deviations(
    clearing: Clearing,
    approval: Approval,
    metering: Metering,
    readings_w: Mapping[str, int],
    seconds: int,
) -> Deviations:
    """What the contracts will make of these meter readings."""
    prices = metering.shortfall_price, metering.surplus_price
    return {
        name: (
            readings_w[name],
            money.deviation_value(readings_w[name] - planned_w, *prices, seconds),
        )
        for name, planned_w in scheduled_injections_w(clearing, approval).items()
        if name in readings_w
    }
