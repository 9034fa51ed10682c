"""The oracle: reads the bids from the chain, clears them and posts the proof."""

from eth_account.signers.local import LocalAccount

from offchain.ledger import paging, sealing
from offchain.ledger.client import MarketClient
from offchain.ledger.record import WindowRecord
from offchain.ledger.terms import Phase
from offchain.market.clearing import clear
from offchain.market.types import Clearing, Market
from offchain.stopwatch import Stopwatch

_AWAITS_CLEARING = (Phase.BIDDING, Phase.ANSWERING, Phase.CLEARING, Phase.CHALLENGED)


class Oracle:
    def __init__(self, market: MarketClient, key: LocalAccount) -> None:
        self.market = market
        self.key = key
        self.stopwatch = Stopwatch()

    def publish_key(self) -> bool:
        """Publish the key that bids are sealed to, unless it is there already."""
        key = sealing.encryption_key(self.key)
        is_new = bool(self.market.view("encryption_keys", self.key.address) != key)
        if is_new:
            self.market.send(self.key, "publish_key", key)
        return is_new

    def act(self, record: WindowRecord, now: int) -> str | None:
        """Take the oracle's next step if one is due, and say what it was."""
        is_due = record.phase in _AWAITS_CLEARING and now >= record.until
        # Marks that were cut short go on at once, since they do not move the deadline again.
        if record.oracle != self.key.address or not (is_due or record.phase == Phase.ANSWERING):
            return None
        if self.market.is_too_late(record, now):
            return None
        opened = sealing.readable_steps(self.market, record, self.key)
        unreadable = [
            a for a, bid in record.bids.items() if bid.state == "sealed" and a not in opened
        ]
        if unreadable:
            self.mark_unreadable(record, unreadable)
            return f"marked {len(unreadable)} sealed bids unreadable"
        if not is_due:
            return None
        with self.stopwatch:
            clearing = self.solve(record.market(opened))
        self._post(record, clearing)
        return f"cleared {len(clearing.positions)} bids into {len(clearing.trades)} trades"

    def solve(self, market: Market) -> Clearing:
        return clear(market)

    def mark_unreadable(self, record: WindowRecord, traders: list[str]) -> None:
        batches = ((record.number, batch) for batch in paging.batches(traders))
        self.market.send_each(self.key, "mark_unreadable", batches)

    def _post(self, record: WindowRecord, clearing: Clearing) -> None:
        due = list(paging.clearing_pages(record, clearing))
        posted = record.cleared.values() if record.phase == Phase.CLEARING else ()
        paging.post_pages(self.market, self.key, "clear", due, posted)
