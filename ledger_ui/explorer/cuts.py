"""Which limit cut each trader, for an explorer that has the utility's network."""

from collections.abc import Mapping
from contextlib import suppress

from ledger_ui.explorer.site import Site
from offchain.errors import PeerwattError
from offchain.ledger.grid_store import Report
from offchain.ledger.record import WindowRecord
from offchain.market.approval import assess
from offchain.market.outcomes import Outcome


def is_cut(bid: Outcome) -> bool:
    return bid.approved_w is not None and bid.approved_w < (bid.cleared_w or 0)


def cut_sentences(site: Site, record: WindowRecord) -> Mapping[str, str]:
    """By address. Without a usable network there are none: the grid's page says what is wrong."""
    unnamed, record.names = record.names, {address: site.name(address) for address in record.bids}
    try:
        with suppress(PeerwattError, KeyError):
            secret = site.networks.get(record.network_hash) if site.networks else None
            clearing, approval = record.clearing(), record.approval()
            if secret and clearing and approval:
                approval = secret.with_capacitors(approval, Report.decode(record.report))
                cuts = assess(clearing, secret.grid, approval).cuts
                return {a: cuts[name].sentence for a, name in record.names.items() if name in cuts}
        return {}
    finally:
        record.names = unnamed
