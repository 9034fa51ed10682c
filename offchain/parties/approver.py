"""The approver: checks the cleared trades against the network and posts what it can carry."""

from collections.abc import Callable

from eth_account.signers.local import LocalAccount

from offchain.errors import PeerwattError
from offchain.ledger import paging
from offchain.ledger.client import MarketClient
from offchain.ledger.grid_store import Networks, SecretGrid
from offchain.ledger.record import WindowRecord
from offchain.ledger.terms import Phase
from offchain.market.models import Decision
from offchain.market.types import Approval, Clearing, Grid
from offchain.stopwatch import Stopwatch


class Approver:
    def __init__(
        self,
        market: MarketClient,
        key: LocalAccount,
        networks: Networks | None,
        decide: Callable[[Clearing, Grid], Decision],
    ) -> None:
        self.market = market
        self.key = key
        self.networks = networks
        self.decide = decide
        self.stopwatch = Stopwatch()

    def act(self, record: WindowRecord, now: int) -> str | None:
        """Approve the window if that is due, and say what was done."""
        is_due = record.phase == Phase.CLEARED and now >= record.until
        is_due = is_due and not self.market.is_too_late(record, now)
        clearing = record.clearing() if is_due and record.approver == self.key.address else None
        if clearing is None:
            return None
        approval, report, told = self.approval(record, clearing)
        due = list(paging.approval_pages(record, clearing, approval, report))
        first_batch = next(paging.batches(paging.debits_first(record, clearing, approval)), ())
        due[-1] = due[-1]._replace(settling=first_batch)
        paging.post_pages(self.market, self.key, "approve", due, record.approved.values())
        return f"{told}; settled {len(first_batch)} traders"

    def approval(self, record: WindowRecord, clearing: Clearing) -> tuple[Approval, bytes, str]:
        """The approval, the report that goes with it, and a few words for the log."""
        secret = self._grid(record)
        with self.stopwatch:
            decision = self.decide(clearing, secret.grid)
        approval, assessment = decision.approval, decision.assessment
        flags = assessment.status == "violated", decision.paper is not None, decision.time_limited
        report = secret.report(approval, assessment.binding, *flags)
        cut_w = sum(trade.cleared_w for trade in clearing.trades) - sum(approval.approved_w)
        done = f"approved with {cut_w / 1000:g} kW curtailed, {assessment.status}"
        return approval, report.encode(), "; ".join((done, *decision.warnings))

    def _grid(self, record: WindowRecord) -> SecretGrid:
        secret = self.networks.get(record.network_hash) if self.networks else None
        if secret is None:
            subject = f"window {record.number}" if record.number else "the standing terms"
            raise PeerwattError(
                f"The network of {subject} is not at hand. Copy the utility's "
                f"{record.network_hash.hex()}.json into the folder given by --networks."
            )
        return secret
