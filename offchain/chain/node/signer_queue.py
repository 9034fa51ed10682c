"""One signer's share of a batch of calls, and which of them the chain holds."""

import time
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from offchain.chain.interface import Call, Transaction
from offchain.chain.node.formats import hexed
from offchain.chain.node.gas import Fees

NEVER = float("-inf")


class Assigned(NamedTuple):
    """A call that has been given a nonce."""

    position: int
    gas: int


class SignerQueue:
    """`calls` are by their position in the batch; `nonce` is the signer's when the batch began."""

    def __init__(self, calls: Mapping[int, Call], nonce: int) -> None:
        self.calls = calls
        self.signer = next(iter(calls.values())).signer
        self._first_nonce = self.nonce = nonce
        self.done: dict[int, Transaction] = {}
        self.failed: tuple[int, Transaction] | None = None
        self.assigned: dict[int, Assigned] = {}
        """By nonce. A call keeps its nonce until that is used up, so it cannot run twice."""
        self.refusal = ""
        """The node's words, while it will not take the next call."""
        self._sent_below = 0
        self._fees = Fees(0, 0)
        # When the nonce last changed, the price was last set, and the pool was last looked at.
        self.moved = time.monotonic()
        self.offered: float | None = None
        self.checked = NEVER

    @property
    def waiting(self) -> list[int]:
        return [position for position in self.calls if position not in self.done]

    @property
    def pending_nonces(self) -> list[int]:
        """The nonces, from the next on, that hold a call."""
        nonces: list[int] = []
        while (planned := self.assigned.get(self.nonce + len(nonces))) is not None:
            if planned.position in self.done:
                break
            nonces.append(self.nonce + len(nonces))
        return nonces

    def is_stuck(self, now: float, stall_s: float) -> bool:
        """Counted from when it is first asked, since a queue may have had to wait for its turn."""
        if self.offered is None:
            self.offered = now
        return now - self.offered > stall_s

    def observe(self, mined: Sequence[Transaction]) -> None:
        """Match the signer's mined transactions to the calls.

        Any that did just what a call does counts as that call, whoever sent it: this process at
        another price, an earlier one that was killed, or a second one with the same key.
        """
        unmatched: dict[object, deque[int]] = defaultdict(deque)
        for position, call in self.calls.items():
            unmatched[_effect(call)].append(position)
        nonce, self.done, self.failed = self._first_nonce, {}, None
        for transaction in mined:
            if transaction.nonce < self._first_nonce:
                continue
            nonce = transaction.nonce + 1
            if not (positions := unmatched[_effect(transaction)]):
                continue
            if transaction.succeeded:
                self.done[positions.popleft()] = transaction
            elif transaction.nonce in self.assigned and positions[0] == self.waiting[0]:
                self.failed = self.failed or (positions[0], transaction)
        if nonce != self.nonce:
            self.nonce = nonce
            self.moved = self.offered = time.monotonic()
            # Calls that were held back behind a contested nonce are planned afresh.
            kept = max(self._sent_below, nonce)
            self.assigned = {n: planned for n, planned in self.assigned.items() if n < kept}
            if not self.pending_nonces:
                self.checked = NEVER

    def assign_nonces(self, gas_limits: Sequence[int]) -> None:
        """Give the next nonces to the next calls."""
        fresh = [Assigned(*pair) for pair in zip(self.waiting, gas_limits, strict=False)]
        past = {
            n: f for n, f in self.assigned.items() if n < self.nonce and f.position in self.done
        }
        self.assigned = past | dict(enumerate(fresh, self.nonce))
        self._sent_below = self.nonce

    def mark_sent(self) -> None:
        """Note that every call with a nonce is being sent."""
        self._sent_below = max(self.assigned) + 1

    def price(self, market: Fees, *, outbid: bool) -> None:
        if not self.pending_nonces:
            self._fees = market
        if outbid:
            self._fees = self._fees.outbid(market)
        if outbid or not self.pending_nonces:
            self.offered = time.monotonic()

    def sign(self, nonce: int, chain_id: int) -> str:
        planned = self.assigned[nonce]
        call = self.calls[planned.position]
        fields: Any = {
            "type": 2,
            "chainId": chain_id,
            "nonce": nonce,
            "gas": planned.gas,
            "maxFeePerGas": self._fees.most,
            "maxPriorityFeePerGas": self._fees.tip,
            "to": call.to or b"",
            "value": call.value,
            "data": call.data,
        }
        return hexed(self.signer.sign_transaction(fields).raw_transaction)

    def cost(self) -> int:
        """The wei that the signer must hold for its pending calls."""
        assigned = [self.assigned[nonce] for nonce in self.pending_nonces]
        return sum(f.gas * self._fees.most + self.calls[f.position].value for f in assigned)


def _effect(call: Call | Transaction) -> tuple[str, bytes, int]:
    return (call.to or "").lower(), bytes(call.data), call.value
