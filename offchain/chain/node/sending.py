"""Getting a batch of calls mined, exactly once each, whatever the node does with them.

Nothing is taken on trust from an earlier step. Each round reads what the chain now holds, and
offers the node what is missing: so a dropped transaction, a lost answer, a restarted node and a
reorganisation all need the same one remedy.
"""

import re
import time
from collections import defaultdict
from collections.abc import Sequence
from typing import Protocol

from offchain.chain.interface import Call, ChainError, Reverted, Transaction
from offchain.chain.node import gas
from offchain.chain.node.clock import Clock, pause
from offchain.chain.node.formats import number, refusal_reason
from offchain.chain.node.funding import Funding
from offchain.chain.node.new_blocks import NewBlocks
from offchain.chain.node.rpc import Refusal, Request, Rpc
from offchain.chain.node.signer_queue import NEVER, SignerQueue

# Nodes agree on no error codes, and only loosely on words.
NO_ETHER = re.compile("insufficient ?(funds|balance)|upfront cost|out ?of ?funds", re.I)
KNOWN = re.compile("already|known", re.I)
PASSING = re.compile("nonce|underpriced|replace|too ?low|base ?fee|pool is full|minimum gas", re.I)
CHECKS_PER_STALL = 10
# Any more would crowd a node's pool, outbid each other, and keep it too busy answering to mine.
SIGNERS_AT_ONCE = 128


class Node(Protocol):
    """What sending needs of the chain on a node."""

    rpc: Rpc
    clock: Clock
    funding: Funding
    stall_s: float
    patience_s: float

    def now(self) -> int: ...

    def ether(self, address: str) -> int: ...

    def revert_reason(self, transaction_hash: bytes) -> str: ...

    def wait_for_time(self, timestamp: int, confirmations: int) -> None: ...

    def wait_for_next_block(self, after: str) -> None: ...


class Sending:
    def __init__(self, chain: Node, calls: Sequence[Call]) -> None:
        self._chain = chain
        self._rpc = chain.rpc
        self._told = chain.clock.told
        shares: dict[str, dict[int, Call]] = defaultdict(dict)
        for position, call in enumerate(calls):
            shares[call.signer.address][position] = call
        self._new_blocks = NewBlocks(self._rpc, shares)
        nonces = self._nonces(list(shares), self._new_blocks.head["number"])
        self._queues = [SignerQueue(*pair) for pair in zip(shares.values(), nonces, strict=True)]

    def finish(self, confirmations: int) -> list[Transaction]:
        moved = time.monotonic()
        while True:
            unfinished = [queue for queue in self._queues if queue.waiting]
            if unfinished:
                self._offer(unfinished[:SIGNERS_AT_ONCE])
                moved = max(moved, *(queue.moved for queue in self._queues))
                if time.monotonic() - moved > self._chain.patience_s:
                    raise self._never_mined(unfinished[0])
                if time.monotonic() - moved > self._chain.stall_s / CHECKS_PER_STALL:
                    self._chain.clock.mine_on_request()  # anvil can overlook its pool.
                pause(moved)
            else:
                done = {p: mined for queue in self._queues for p, mined in queue.done.items()}
                needed = max(mined.block for mined in done.values()) + confirmations
                if number(self._new_blocks.head["number"]) >= needed:
                    return [done[position] for position in sorted(done)]
                self._chain.wait_for_next_block(self._new_blocks.head["hash"])
            self._observe()

    def _observe(self) -> None:
        began, before = time.monotonic(), self._new_blocks.head["hash"]
        while not self._new_blocks.refresh():
            if time.monotonic() - began > self._chain.patience_s:
                raise ChainError(f"The node at {self._rpc.name} lacks its own blocks or receipts.")
            pause(began)
        if self._new_blocks.head["hash"] == before:
            return
        mined = self._new_blocks.mined()
        for queue in self._queues:
            queue.observe(mined[queue.signer.address])
        if failures := [queue.failed for queue in self._queues if queue.failed]:
            position, transaction = min(failures, key=lambda failure: failure[0])
            raise Reverted(self._chain.revert_reason(transaction.hash), position)

    def _nonces(self, addresses: Sequence[str], block: str) -> list[int]:
        asks = [("eth_getTransactionCount", [address, block]) for address in addresses]
        return [number(count) for count in self._rpc.ask_all(asks)]

    def _offer(self, queues: list[SignerQueue]) -> None:
        """Send for each signer with nothing in the pool, and outbid what has stuck there."""
        now, stall_s = time.monotonic(), self._chain.stall_s
        queues = [queue for queue in queues if now - queue.checked > stall_s / CHECKS_PER_STALL]
        pending = self._nonces([queue.signer.address for queue in queues], "pending")
        idle = [queue for queue, free in zip(queues, pending, strict=True) if free <= queue.nonce]
        stuck = {queue for queue in queues if queue.is_stuck(now, stall_s)}
        due = list(dict.fromkeys([*idle, *stuck]))
        if due:
            market = gas.market_fees(self._rpc, self._new_blocks.head)
            for queue in due:
                queue.price(market, outbid=queue in stuck)
            if not self._plan([queue for queue in due if not queue.pending_nonces]):
                return
        for queue in queues:
            queue.checked = time.monotonic()
        self._broadcast(due)

    def _plan(self, queues: list[SignerQueue]) -> bool:
        """Find the gas of each signer's next calls. Gives `False` to be asked again."""
        head = self._new_blocks.head
        runs = [[queue.calls[position] for position in queue.waiting] for queue in queues]
        firsts = gas.estimate(self._rpc, [run[0] for run in runs], head)
        refused = [
            (queue, f) for queue, f in zip(queues, firsts, strict=True) if isinstance(f, Refusal)
        ]
        if refused:
            self._explain(*min(refused, key=lambda pair: pair[0].waiting[0]))
            return False
        long = [run for run in runs if len(run) > 1]
        rehearsed = iter(gas.rehearse(self._rpc, long, head, self._chain.now()) if long else ())
        for queue, run, first in zip(queues, runs, firsts, strict=True):
            assert isinstance(first, int)
            later = next(rehearsed)[1:] if len(run) > 1 else []
            queue.assign_nonces([gas.gas_limit(measured, head) for measured in (first, *later)])
        return True

    def _explain(self, queue: SignerQueue, refusal: Refusal) -> None:
        """Raise for a refused estimate, unless the newest block is just behind the clock."""
        reason = refusal_reason(refusal)
        if reason is None and NO_ETHER.search(refusal.message):
            raise self._too_poor(queue, queue.calls[queue.waiting[0]].value)
        if reason is None:
            raise refusal
        if reason == "out of gas":
            gas.check_room(self._rpc, queue.calls[queue.waiting[0]], self._new_blocks.head)
        told = min(self._told, self._chain.now())  # A development node's clock can go back.
        if number(self._new_blocks.head["timestamp"]) >= told:
            raise Reverted(reason, queue.waiting[0])
        self._chain.wait_for_time(told, confirmations=0)

    def _broadcast(self, queues: list[SignerQueue]) -> None:
        # A signer's first goes ahead: if another process has just taken its nonce, the calls
        # behind it must not run without it.
        answers = self._rpc.attempt_all([self._raw(queue, queue.nonce) for queue in queues])
        followers: list[Request] = []
        for queue, answer in zip(queues, answers, strict=True):
            is_taken = not isinstance(answer, Refusal) or self._is_known(queue, answer)
            queue.refusal = "" if is_taken else answer.message
            if is_taken:
                followers += [self._raw(queue, nonce) for nonce in queue.pending_nonces[1:]]
                queue.mark_sent()
        self._rpc.attempt_all(followers)  # One that is refused comes first in a later round.

    def _raw(self, queue: SignerQueue, nonce: int) -> Request:
        return "eth_sendRawTransaction", [queue.sign(nonce, self._rpc.chain_id)]

    def _is_known(self, queue: SignerQueue, refusal: Refusal) -> bool:
        """Whether the node has the refused transaction. Raises unless a later round may help."""
        if NO_ETHER.search(refusal.message):
            if not self._chain.funding.top_up(queue.signer.address, queue.cost()):
                raise self._too_poor(queue, queue.cost())
            queue.checked = NEVER
        elif not PASSING.search(refusal.message):
            if not KNOWN.search(refusal.message):
                raise refusal
            return True
        return False

    def _never_mined(self, queue: SignerQueue) -> ChainError:
        then = "It may yet do so: running the same command again picks it up."
        if queue.refusal:
            then = f"It last refused it with: {queue.refusal}"
        return ChainError(
            f"The node at {self._rpc.name} has not mined a transaction of {queue.signer.address} "
            f"in {self._chain.patience_s:g} s. {then}"
        )

    def _too_poor(self, queue: SignerQueue, wei: int) -> ChainError:
        address = queue.signer.address
        return ChainError(
            f"{address} needs {wei:,} wei for gas and value on chain {self._rpc.chain_id}, and "
            f"holds {self._chain.ether(address):,}. Send it some ether."
        )
