"""An oracle that also clears private bids, of which it sees only answers to prices."""

import logging
from collections import Counter
from collections.abc import Mapping
from typing import Protocol

from eth_account.signers.local import LocalAccount

from offchain.ledger import sealing
from offchain.ledger.client import MarketClient
from offchain.ledger.record import WindowRecord
from offchain.ledger.terms import Phase
from offchain.market.private.answers import query_bound
from offchain.market.private.inquiry import Ask, Inquiry
from offchain.market.types import Clearing, Step
from offchain.parties.oracle import Oracle
from offchain.parties.private.messages import Line, line_of

_MAY_MARK = (Phase.BIDDING, Phase.ANSWERING)
_MAY_CLEAR = (*_MAY_MARK, Phase.CLEARING, Phase.CHALLENGED)

log = logging.getLogger("peerwatt")


class Lines(Protocol):
    """The way to the traders."""

    def connect(self, window: int, lines: Mapping[str, Line]) -> Ask: ...

    def hang_up(self, window: int) -> None: ...


def window_bound(record: WindowRecord) -> int:
    """How many prices each trader answers. The oracle and the traders read it off the chain."""
    return query_bound(bid.seat.utility_price for bid in record.bids.values())


class PrivateOracle(Oracle):
    def __init__(self, market: MarketClient, key: LocalAccount, lines: Lines) -> None:
        super().__init__(market, key)
        self._lines = lines
        self._inquiries: dict[int, tuple[Inquiry, Mapping[str, Line]]] = {}
        self._effort: Counter[str] = Counter()

    def lap(self) -> dict[str, int]:
        """The rounds and messages since the last call."""
        return {name: self._effort.pop(name, 0) for name in ("rounds", "messages")}

    def act(self, record: WindowRecord, now: int) -> str | None:
        if record.phase >= Phase.APPROVED and record.number in self._inquiries:
            del self._inquiries[record.number]
            self._lines.hang_up(record.number)
        if record.oracle != self.key.address or record.phase not in _MAY_CLEAR:
            return None
        lines = {
            a: line for a in record.bids if (line := line_of(self.market, record, a, self.key))
        }
        if not lines:
            return super().act(record, now)
        is_due = now >= record.until and not self.market.is_too_late(record, now)
        return self._clear(record, lines, now) if is_due else None

    def _clear(self, record: WindowRecord, lines: Mapping[str, Line], now: int) -> str:
        """All who fail are marked together, so that they cost the others one wait."""
        opened = sealing.readable_steps(self.market, record, self.key)
        inquiry, may_mark = self._inquiry(record, lines), _may_mark(record, now)
        clearing = self._inquire(inquiry, record, opened, lines, may_mark)
        failed = [address for address in lines if record.name(address) in inquiry.failed]
        for name in map(record.name, failed):
            log.warning("window %s: %s %s", record.number, name, inquiry.failed[name])
        known = opened.keys() | lines.keys()
        marked = [a for a, bid in record.bids.items() if bid.state == "sealed" and a not in known]
        if marked := marked + failed * may_mark:
            self.mark_unreadable(record, marked)
            return f"marked {len(marked)} bids that could be neither read nor asked"
        self._post(record, clearing)
        return (
            f"cleared {len(clearing.positions)} bids into {len(clearing.trades)} trades, asking "
            f"{len(lines)} traders in {inquiry.rounds} rounds and {inquiry.messages} messages"
        )

    def _inquiry(self, record: WindowRecord, lines: Mapping[str, Line]) -> Inquiry:
        """The earlier one, unless a reorganisation of the chain has brought other bids."""
        inquiry, earlier = self._inquiries.get(record.number, (None, {}))
        if inquiry is None or not lines.items() <= earlier.items():
            by_name = {record.name(address): line for address, line in lines.items()}
            inquiry = Inquiry(self._lines.connect(record.number, by_name), window_bound(record))
            self._inquiries[record.number] = inquiry, lines
        return inquiry

    def _inquire(
        self,
        inquiry: Inquiry,
        record: WindowRecord,
        opened: Mapping[str, tuple[Step, ...]],
        lines: Mapping[str, Line],
        may_mark: bool,
    ) -> Clearing:
        bids = {address: record.bids[address] for address in lines}
        outlines = {a: (Step(bid.max_w, bid.seat.utility_price),) for a, bid in bids.items()}
        market, hidden = record.market({**opened, **outlines}), set(map(record.name, lines))
        rounds, messages = inquiry.rounds, inquiry.messages
        with self.stopwatch:
            clearing = inquiry.clear(market, hidden, keep_failed=not may_mark)
        self._effort.update(rounds=inquiry.rounds - rounds, messages=inquiry.messages - messages)
        return clearing


def _may_mark(record: WindowRecord, now: int) -> bool:
    """Whether there is time to mark bids unreadable, which starts a wait for answers."""
    wait_s = record.terms.challenge_seconds
    is_overdue = record.phase == Phase.ANSWERING and now + wait_s >= record.deadline
    has_time_for_one_wait = now + wait_s < record.terms.start <= now + 2 * wait_s
    return record.phase in _MAY_MARK and not is_overdue and not has_time_for_one_wait
