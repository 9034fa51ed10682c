"""Which limit cut each trader of an approved window."""

from offchain.ledger.grid_store import Networks, Report
from offchain.ledger.record import WindowRecord
from offchain.market.approval import assess


def cut_sentences(record: WindowRecord, networks: Networks | None) -> dict[str, str]:
    """By name. There are none unless the utility's grid is at hand."""
    clearing, approval = record.clearing(), record.approval()
    secret = networks.get(record.network_hash) if networks else None
    if clearing is None or approval is None or secret is None:
        return {}
    if approval.approved_w == tuple(trade.cleared_w for trade in clearing.trades):
        return {}
    approval = secret.with_capacitors(approval, Report.decode(record.report))
    cuts = assess(clearing, secret.grid, approval).cuts
    return {name: cut.sentence for name, cut in cuts.items()}
