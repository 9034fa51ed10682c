"""What the contracts cannot check of an approved window: the choice among optima, and the cuts."""

from collections.abc import Mapping

from offchain.grid.flow import NoPowerFlow
from offchain.ledger.audit.findings import Findings, Wrong
from offchain.ledger.grid_store import Networks, Report
from offchain.ledger.record import WindowRecord
from offchain.ledger.sealing import is_private
from offchain.market.approval import (
    RESTORE_TOLERANCE_W,
    approve,
    approve_all,
    assess,
    restorable,
    unequal_twins,
    worsened,
)
from offchain.market.clearing import clear
from offchain.market.conditions import faults, is_best_answer
from offchain.market.prices import middle_prices
from offchain.market.types import Approval, Assessment, Clearing, Grid, Market, Step
from offchain.units import decimal_text, kilowatts


def check_clearing(
    record: WindowRecord,
    clearing: Clearing,
    opened: Mapping[str, tuple[Step, ...]],
    found: Findings,
) -> None:
    """`opened` holds the sealed bids that the oracle's key opens, if the auditor has it."""
    number, market = record.number, record.market(opened)
    private = [bid.state for bid in record.bids.values() if is_private(bid)]
    if "unreadable" in private:
        found.not_proved.add(
            "that the private bids which sat out really failed to answer the oracle.", number
        )
    if unreadable := [
        a for a, b in record.bids.items() if b.state == "unreadable" and not is_private(b)
    ]:
        if wronged := [record.name(address) for address in unreadable if address in opened]:
            raise Wrong(f"Window {number}: the bid of {wronged[0]} is readable, yet it sat out.")
        found.not_proved.add("that the unanswered bids marked unreadable really were so.", number)
    if len(market.bids) == len(clearing.positions):
        _check_whole(number, market, clearing)
        found.proved.add("the clearing is optimal, and follows the price and tie rules.", number)
        return
    positions = {position.trader: position for position in clearing.positions}
    for bid in market.bids:
        if not is_best_answer(bid, positions[bid.trader].price, positions[bid.trader].cleared_w):
            raise Wrong(f"Window {number}: {bid.trader} did not get its best answer to its price.")
    found.proved.add(
        "prices, tariffs and bounds meet the conditions of optimality, and no challenge stands.",
        number,
    )
    if "sealed" in private:
        found.not_proved.add(
            "that each private bid got its best answer, which its trader alone can check, and the "
            "price and tie rules. No key of the oracle opens those bids, and the prices that it "
            "asked are not on the ledger.",
            number,
        )
    if len(market.bids) + private.count("sealed") == len(clearing.positions):
        return
    found.not_proved.add(
        "that each sealed bid got its best answer, which its trader alone can check, and the price "
        "and tie rules. The oracle's key, given with --key, opens those bids.",
        number,
    )


def _check_whole(number: int, market: Market, clearing: Clearing) -> None:
    if broken := faults(market, clearing):
        raise Wrong(f"Window {number}: the clearing is not optimal: {broken[0]}")
    middle = middle_prices(market, clearing.trades)
    for position in clearing.positions:
        if position.price != (rule := middle[position.trader]):
            raise Wrong(
                f"Window {number}: the price of {position.trader}, {decimal_text(position.price)}, "
                f"is optimal but off-centre: the rule gives {decimal_text(rule)}."
            )
    if odd := set(clearing.trades) ^ set(clear(market).trades):
        trader = min(trade.buyer or trade.seller or "" for trade in odd)
        raise Wrong(f"Window {number}: the trades of {trader} are optimal but break the tie rule.")


def check_approval(
    record: WindowRecord,
    clearing: Clearing,
    approval: Approval,
    networks: Networks | None,
    found: Findings,
) -> None:
    number = record.number
    secret = networks.get(record.network_hash) if networks else None
    if secret is None:
        found.not_proved.add(
            "that the approval is secure and its cuts were needed. Give the utility's grids with "
            "--networks.",
            number,
        )
        return
    report = Report.decode(record.report)
    if report is None:
        raise Wrong(f"Window {number}: the approver's report of the network is malformed.")
    grid, approval = secret.grid, secret.with_capacitors(approval, report)
    if report.unchecked != (grid.network is None):
        raise Wrong(f"Window {number}: the approver's report is wrong on whether it has a network.")
    if grid.network is None:
        if approval != approve_all(clearing):
            raise Wrong(f"Window {number}: trades were cut, though the window has no network.")
        found.proved.add("the window has no network, and nothing was cut.", number)
        found.not_proved.add("that any network could carry the trades.", number)
        return
    assessment = _assess(number, clearing, grid, approval)
    if assessment.violated:
        _check_violation(number, clearing, grid, approval, assessment.violated[0], report, found)
    else:
        found.proved.add(
            "the network matches its hash, and the approval passes an AC power flow.", number
        )
    if not assessment.violated or grid.overloads == "hold":
        _check_cuts(number, clearing, grid, approval, report, found)


def _excuse(report: Report) -> str | None:
    """Why an honest approval may fall short of the rules, by its approver's own word."""
    if report.paper_model:
        return "The approver declared that it used the paper's model"
    return "The approver declared that it ran out of time" if report.time_limited else None


def _check_violation(
    number: int,
    clearing: Clearing,
    grid: Grid,
    approval: Approval,
    limit: str,
    report: Report,
    found: Findings,
) -> None:
    breaks = f"Window {number}: the approval breaks {limit.removesuffix('.')}."
    if not report.violated:
        raise Wrong(breaks + " It was approved with the paper's model." * report.paper_model)
    found.proved.add("the network matches its hash, and the violation was declared.", number)
    is_avoidable = not assess(clearing, grid, approve(clearing, grid)).violated
    if report.paper_model or (report.time_limited and _is_broken_at_rest(clearing, grid)):
        if is_avoidable:
            found.not_proved.add(
                f"that the violation was needed: an approval keeps all limits. {_excuse(report)}.",
                number,
            )
            return
    elif is_avoidable:
        raise Wrong(breaks)
    if grid.overloads == "relieve" or report.paper_model:
        found.not_proved.add("that no approval would have broken the limits less.", number)
        return
    if worse := worsened(clearing, grid, approval):
        raise Wrong(f"Window {number}: the approval goes further past {worse[0]} than it may.")
    found.proved.add("no limit is further out than the rule for a broken grid allows.", number)
    found.not_proved.add("that no approval would have mended the grid.", number)


def _is_broken_at_rest(clearing: Clearing, grid: Grid) -> bool:
    """Whether a limit is broken with no trade. If not, even a search cut short can be secure."""
    return bool(assess(clearing, grid, Approval((0,) * len(clearing.trades))).violated)


def _check_cuts(
    number: int, clearing: Clearing, grid: Grid, approval: Approval, report: Report, found: Findings
) -> None:
    is_shared = grid.ties == "shared"
    fault = _needless(clearing, grid, approval)
    if is_shared and not fault:
        fault = _unshared(clearing, grid, approval)
    if fault and (excuse := _excuse(report)):
        found.not_proved.add(f"that the cuts were needed and fair: {fault}. {excuse}.", number)
        return
    if fault:
        raise Wrong(f"Window {number}: {fault}.")
    found.proved.add(
        f"no cut could be restored on its own by more than {kilowatts(RESTORE_TOLERANCE_W)} kW.",
        number,
    )
    if approval.approved_w == approve_all(clearing).approved_w:
        return
    found.not_proved.add(
        "that no other choice of cuts or capacitor states would have cut less.", number
    )
    if is_shared:
        found.proved.add("no trader was cut more than its equal where a cut can be shared.", number)
    if is_shared or grid.cuts == "even":
        found.not_proved.add("that traders who differ shared their cuts by the rule.", number)


def _needless(clearing: Clearing, grid: Grid, approval: Approval) -> str | None:
    for each in restorable(clearing, grid, approval):
        buyer, seller = each.trade.buyer or "the utility", each.trade.seller or "the utility"
        return (
            f"{kilowatts(each.power_w)} kW cut from the trade of {buyer} with {seller} could be "
            "restored on its own"
        )
    return None


def _unshared(clearing: Clearing, grid: Grid, approval: Approval) -> str | None:
    """A fault only where our own approval shows that the cut can be shared."""
    if not (unequal := unequal_twins(clearing, grid, approval)):
        return None
    if unequal_twins(clearing, grid, approve(clearing, grid)):
        return None
    return "{} was cut more than its equal {}, against the tie rule".format(*unequal[0])


def _assess(number: int, clearing: Clearing, grid: Grid, approval: Approval) -> Assessment:
    buses = {bus.name for bus in grid.network_for("an audit").buses}
    for position in clearing.positions:
        connection = grid.connections.get(position.trader)
        if connection is None or connection.bus not in buses:
            raise Wrong(f"Window {number}: {position.trader} is on no bus of its network.")
    try:
        return assess(clearing, grid, approval)
    except NoPowerFlow:
        raise Wrong(f"Window {number}: the approval has no AC power flow.") from None
