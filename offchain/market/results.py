"""One window's result, as `solve` and `run` give it."""

from collections.abc import Callable
from datetime import datetime
from typing import Any

from offchain.market.clearing import welfare
from offchain.market.models import Decision
from offchain.market.outcomes import Meters, Outcome, settled
from offchain.market.payments import Deviations, Payments
from offchain.market.reasons import reason, residues
from offchain.market.types import Approval, Clearing, Market, Metering
from offchain.units import decimal_text, kilowatts

Json = dict[str, Any]


def window_result(
    start: datetime | None,
    market: Market,
    clearing: Clearing,
    decision: Decision,
    paid: Payments,
    deviations: Deviations | None,
    *,
    metering: Metering | None = None,
    warn: Callable[[tuple[str, ...]], object] = lambda warnings: None,
    is_optimal: bool = True,
) -> Json:
    """`deviations` and `metering` are `None` where the window is not metered."""
    readings_w = {name: injected_w for name, (injected_w, _) in (deviations or {}).items()}
    meters = Meters(metering, readings_w) if metering else None
    bids = settled(market, clearing, decision.approval, meters, paid.nets)
    if is_optimal:
        warn(tuple(residues(bids)))
    causes = {name: cut.sentence for name, cut in decision.assessment.cuts.items()}
    traders = []
    for name in (position.trader for position in clearing.positions):
        sentence = reason(bids[name], causes.get(name), is_optimal=is_optimal)
        traders.append(trader_row(name, bids[name], sentence, deviations))
    utility = {
        "energy_net": decimal_text(paid.energy_net),
        "tariff_income": decimal_text(paid.tariff_income),
    }
    if deviations is not None:
        utility["deviation_net"] = decimal_text(-sum(money for _, money in deviations.values()))
    return {
        "start": start and start.isoformat().replace("+00:00", "Z"),
        "minutes": market.seconds // 60 if market.seconds % 60 == 0 else market.seconds / 60,
        "welfare": decimal_text(welfare(market, clearing)),
        "trades": trade_rows(clearing, decision.approval),
        "traders": traders,
        "utility": utility,
        "grid": _grid(decision),
    }


def trade_rows(clearing: Clearing, approval: Approval) -> list[Json]:
    return [
        {
            "buyer": trade.buyer,
            "seller": trade.seller,
            "cleared_kw": kilowatts(trade.cleared_w),
            "approved_kw": kilowatts(approved_w),
            "buyer_price": decimal_text(trade.buyer_price),
            "seller_price": decimal_text(trade.seller_price),
            "tariff": decimal_text(trade.tariff),
        }
        for trade, approved_w in zip(clearing.trades, approval.approved_w, strict=True)
    ]


def trader_row(name: str, bid: Outcome, sentence: str, deviations: Deviations | None) -> Json:
    """Of a bid that has been cleared. Until the approval, it stands as if nothing were cut."""
    approved_w = (bid.cleared_w if bid.approved_w is None else bid.approved_w) or 0
    row: Json = {
        "trader": name,
        "side": bid.side,
        "price": decimal_text(bid.price or 0),
        "cleared_kw": kilowatts(bid.cleared_w or 0),
        "approved_kw": kilowatts(approved_w),
        "backup_kw": kilowatts(bid.backup_w),
        "unserved_kw": kilowatts(max(bid.min_w - approved_w - bid.backup_w, 0)),
        "net": decimal_text(bid.net or 0),
    }
    if deviations is not None:
        reading = deviations.get(name)
        row["metered_kw"] = reading and kilowatts(reading[0])
        row["deviation_net"] = decimal_text(reading[1] if reading else 0)
    row["savings"], row["reason"] = decimal_text(bid.savings), sentence
    return row


def _grid(decision: Decision) -> Json:
    assessment, paper = decision.assessment, decision.paper
    grid: Json = {
        "status": assessment.status,
        "objective": round((paper or assessment).objective, 6),
        "capacitors_on": sorted(decision.approval.capacitors_on),
        "loss_kw": round(assessment.loss_kw, 6),
        "substation_kw": round(assessment.substation_kw, 6),
        "voltages_pu": {bus: round(pu * 1e9) / 1e9 for bus, pu in assessment.voltages_pu.items()},
        "binding": list(assessment.binding),
        "violated": list(assessment.violated),
        "phases": assessment.phases,
    }
    if assessment.voltage_range_pu:
        grid["lowest_pu"], grid["highest_pu"] = (round(v, 9) for v in assessment.voltage_range_pu)
    if decision.even_cost is not None:
        grid["even_cost"] = decision.even_cost
    if paper:
        grid["paper"] = {
            "proven": paper.proven,
            "loss_kw": round(paper.loss_kw, 6),
            "voltage_error_pu": round(paper.voltage_error_pu, 9),
        }
    return grid
