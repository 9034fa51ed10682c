"""A settled window's result, read back from the chain."""

from typing import TYPE_CHECKING

from offchain.cases.case import CaseWindow
from offchain.ledger.client import MarketClient
from offchain.ledger.grid_store import Report, SecretGrid
from offchain.ledger.record import WindowRecord
from offchain.market.models import review
from offchain.market.payments import Deviations, Payments, deviations, payments
from offchain.market.results import Json, window_result
from offchain.tables.findings import Warn

if TYPE_CHECKING:
    from offchain.market.paper import PaperResult

_STAGES = {
    "Opened": "listing",
    "Listed": "listing",
    "OpenBid": "bids",
    "SealedBid": "bids",
    "BidCancelled": "bids",
    "MarkedUnreadable": "clearing",
    "Revealed": "clearing",
    "Restarted": "clearing",
    "Cleared": "clearing",
    "Approved": "settlement",
    "Settled": "settlement",
    "Metered": "meters",
    "CollateralFreed": "meters",
    "Corrected": "meters",
    "Traded": "settlement",
}
# What a window of one call needs besides it, in events that name no window.
_STANDING_STAGES = {"TermsPosted": "listing", "OrderSet": "bids", "BidOnce": "bids"}


def read_back(
    market: MarketClient,
    record: WindowRecord,
    window: CaseWindow,
    secret: SecretGrid,
    paper: "PaperResult | None",
    warn: Warn,
) -> Json:
    """Only the welfare rests on the case, whose bids may be sealed, and a bill's readings.

    `paper` is what the paper's model said, where it approved the window in this process.
    """
    clearing, approval = record.clearing(), record.approval()
    assert clearing is not None and approval is not None
    approval = secret.with_capacitors(approval, Report.decode(record.report))
    decision = review(clearing, secret.grid, approval, paper)
    nets = {record.name(address): net for address, net in record.settled.items()}
    tariff_income = payments(clearing, approval, record.terms.seconds).tariff_income
    metered: Deviations | None = record.deviations()
    if record.in_one_call and window.metering:
        seconds = record.terms.seconds
        metered = deviations(clearing, approval, window.metering, window.readings_w, seconds)
    result = window_result(
        window.start,
        window.market,
        clearing,
        decision,
        Payments(nets, -sum(nets.values()) - tariff_income, tariff_income),
        metered,
        metering=window.metering,
        warn=warn,
    )
    result["window"] = record.number
    result["sealed_bids"] = sum(bid.state != "open" for bid in record.bids.values())
    if market.form == "evm":
        result["gas"] = _gas(market, record)
    return result


def _gas(market: MarketClient, record: WindowRecord) -> dict[str, int]:
    stages = {e.transaction: _STAGES[e.name] for e in record.events if e.name in _STAGES}
    if record.in_one_call:
        stages |= _standing_stages(market, record)
    gas = dict.fromkeys((*_STAGES.values(), "largest_transaction", "total"), 0)
    for transaction, stage in stages.items():
        mined = market.chain.transaction(transaction)
        assert mined is not None
        gas[stage] += mined.gas_used
        gas["total"] += mined.gas_used
        gas["largest_transaction"] = max(gas["largest_transaction"], mined.gas_used)
    return gas


def _standing_stages(market: MarketClient, record: WindowRecord) -> dict[bytes, str]:
    """The terms and orders sent since the window before, and the bills sent until the next."""
    block, number = record.events[0].block, record.number
    since = max(market.status(number - 1).opened_block, market.deployed_block)
    until = market.status(number + 1).opened_block or market.chain.head()
    before, bills = market.events(since + 1, block), market.events(block, until, "Billed")
    return {bill.transaction: "meters" for bill in bills} | {
        e.transaction: _STANDING_STAGES[e.name] for e in before if e.name in _STANDING_STAGES
    }
