"""The steps that anyone may take, so that no party can strand another's money."""

from eth_account.signers.local import LocalAccount

from contracts.limits import PAGE_SEATS
from offchain.chain.interface import Reverted
from offchain.ledger import paging
from offchain.ledger.client import MarketClient
from offchain.ledger.record import WindowRecord
from offchain.ledger.terms import Phase


class Keeper:
    def __init__(self, market: MarketClient, key: LocalAccount) -> None:
        self.market = market
        self.key = key

    def act(self, record: WindowRecord, now: int) -> str | None:
        """Pay out, return locks or collateral, or cancel what is overdue; say which."""
        if record.phase in (Phase.APPROVED, Phase.CANCELLED) and record.unsettled:
            count = self._for_each(record, "settle", paging.settlement_order(record))
            done = "settled" if record.phase == Phase.APPROVED else "returned the locks of"
            return f"{done} {count} traders"
        if record.phase == Phase.SETTLED and record.unmetered and now >= record.until:
            count = self._for_each(record, "free_collateral", record.unmetered)
            return f"freed the collateral of {count} traders whose reading never came"
        if record.phase < Phase.APPROVED and now > record.deadline:
            self.market.send(self.key, "cancel_window", record.number)
            return "cancelled, being overdue"
        if self.market.is_too_late(record, now):
            self.market.send(self.key, "cancel_window", record.number)
            return "cancelled, as delivery began with no approval"
        return None

    def act_if_late(self, record: WindowRecord, now: int) -> str | None:
        """The same, once the oracle, which does it as a matter of course, has had its time."""
        is_late = now > record.deadline or self.market.is_too_late(record, now)
        return self.act(record, now) if is_late else None

    def seat_members(self, record: WindowRecord, now: int) -> str | None:
        """List a scheduled window that a member has opened for sealed bids."""
        if record.phase != Phase.LISTING or now >= record.until:
            return None
        timetable = self.market.timetable_at(record.terms.start)
        if timetable is None or int.from_bytes(record.reference) != timetable.number:
            return None
        missing = record.terms.buyers + record.terms.sellers - len(record.seats)
        page = record.number, *timetable.sheet(record.terms.start)
        for _ in range(0, missing, PAGE_SEATS):
            try:
                self.market.send(self.key, "seat_members", *page)
            except Reverted:
                if self.market.status(record.number).phase == Phase.LISTING:
                    raise
                break  # Another has sent the rest.
        return "seated the members, with their standing orders"

    def cancel_if_pointless(self, record: WindowRecord, now: int) -> str | None:
        """Cancel an overdue window once delivery has begun, as nobody knew what to deliver."""
        is_pointless = record.phase < Phase.APPROVED and now >= record.terms.start
        return self.act(record, now) if is_pointless else None

    def _for_each(self, record: WindowRecord, function: str, traders: list[str]) -> int:
        batches = ((record.number, batch) for batch in paging.batches(traders))
        self.market.send_each(self.key, function, batches)
        return len(traders)
