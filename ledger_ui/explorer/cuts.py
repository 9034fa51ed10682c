"""Which limit cut each trader, for an explorer that has the utility's network."""

from collections.abc import Mapping
from copy import copy

from ledger_ui.explorer.site import Site
from offchain.errors import PeerwattError
from offchain.ledger import cuts
from offchain.ledger.record import WindowRecord
from offchain.market.outcomes import Outcome


def is_cut(bid: Outcome) -> bool:
    return bid.approved_w is not None and bid.approved_w < (bid.cleared_w or 0)


def cut_sentences(site: Site, record: WindowRecord) -> Mapping[str, str]:
    """By address. Without a usable network there are none: the grid's page says what is wrong."""
    named = copy(record)
    named.names = {address: site.name(address) for address in record.bids}
    try:
        found = cuts.cut_sentences(named, site.networks)
    except (PeerwattError, KeyError):
        return {}
    return {address: found[name] for address, name in named.names.items() if name in found}
