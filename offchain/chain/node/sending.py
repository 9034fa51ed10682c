"""Getting a batch of calls mined, exactly once each, whatever the node does with them.

Nothing is taken on trust from an earlier step. Each round reads what the chain now holds, and
offers the node what is missing: so a dropped transaction, a lost answer, a restarted node and a
reorganisation all need the same one remedy.
"""

import re
import time
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

from offchain.chain.interface import Call, ChainError, Reverted, Transaction
from offchain.chain.node import gas
from offchain.chain.node.clock import pause
from offchain.chain.node.formats import number, refusal_reason
from offchain.chain.node.new_blocks import NewBlocks
from offchain.chain.node.rpc import Refusal, Request
from offchain.chain.node.signer_queue import NEVER, SignerQueue

if TYPE_CHECKING:
    from offchain.chain.node.chain import NodeChain

# Nodes agree on no error codes, and only loosely on words.
NO_ETHER = re.compile("insufficient ?(funds|balance)|upfront cost|out ?of ?funds", re.I)
KNOWN = re.compile("already|known", re.I)
PASSING = re.compile("nonce|underpriced|replace|too ?low|base ?fee|pool is full|rate limit", re.I)
CHECKS_PER_STALL = 10
# Any more would crowd a node's pool, outbid each other, and keep it too busy answering to mine.
SIGNERS_AT_ONCE = 128


class Sending:
    def __init__(self, chain: "NodeChain", calls: Sequence[Call]) -> None:
        self._chain = chain
        self._rpc = chain.rpc
        self._told = chain.clock.told
        shares: dict[str, dict[int, Call]] = defaultdict(dict)
        for position, call in enumerate(calls):
            shares[call.signer.address][position] = call
        self._watch = NewBlocks(self._rpc, shares)
        nonces = self._nonces(list(shares), self._watch.head["number"])
        self._lanes = [SignerQueue(*pair) for pair in zip(shares.values(), nonces, strict=True)]

    def finish(self, confirmations: int) -> list[Transaction]:
        moved = time.monotonic()
        while True:
            unfinished = [lane for lane in self._lanes if lane.waiting]
            if unfinished:
                self._offer(unfinished[:SIGNERS_AT_ONCE])
                moved = max(moved, *(lane.moved for lane in self._lanes))
                if time.monotonic() - moved > self._chain.patience_s:
                    raise ChainError(
                        f"The node at {self._rpc.name} has not mined a transaction of "
                        f"{unfinished[0].signer.address} in {self._chain.patience_s:g} s. It "
                        "may yet do so: running the same command again picks it up."
                    )
                if time.monotonic() - moved > self._chain.stall_s / CHECKS_PER_STALL:
                    self._chain.clock.mine_on_request()  # anvil can overlook its pool.
                pause(moved)
            else:
                done = {p: mined for lane in self._lanes for p, mined in lane.done.items()}
                needed = max(mined.block for mined in done.values()) + confirmations
                if number(self._watch.head["number"]) >= needed:
                    return [done[position] for position in sorted(done)]
                self._chain.wait_for_next_block(self._watch.head["hash"])
            self._observe()

    def _observe(self) -> None:
        began, before = time.monotonic(), self._watch.head["hash"]
        while not self._watch.refresh():
            if time.monotonic() - began > self._chain.patience_s:
                raise ChainError(f"The node at {self._rpc.name} lacks its own blocks or receipts.")
            pause(began)
        if self._watch.head["hash"] == before:
            return
        mined = self._watch.mined()
        for lane in self._lanes:
            lane.observe(mined[lane.signer.address])
        if failures := [lane.failed for lane in self._lanes if lane.failed]:
            position, transaction = min(failures, key=lambda failure: failure[0])
            raise Reverted(self._chain.revert_reason(transaction.hash), position)

    def _nonces(self, addresses: Sequence[str], block: str) -> list[int]:
        asks = [("eth_getTransactionCount", [address, block]) for address in addresses]
        return [number(count) for count in self._rpc.ask_all(asks)]

    def _offer(self, lanes: list[SignerQueue]) -> None:
        """Send for each signer with nothing in the pool, and outbid what has stuck there."""
        now, stall_s = time.monotonic(), self._chain.stall_s
        lanes = [lane for lane in lanes if now - lane.checked > stall_s / CHECKS_PER_STALL]
        pending = self._nonces([lane.signer.address for lane in lanes], "pending")
        idle = [lane for lane, free in zip(lanes, pending, strict=True) if free <= lane.nonce]
        stuck = {lane for lane in lanes if lane.is_stuck(now, stall_s)}
        due = list(dict.fromkeys([*idle, *stuck]))
        if due:
            market = gas.market_fees(self._rpc, self._watch.head)
            for lane in due:
                lane.price(market, outbid=lane in stuck)
            if not self._plan([lane for lane in due if not lane.airborne]):
                return
        for lane in lanes:
            lane.checked = time.monotonic()
        self._broadcast(due)

    def _plan(self, lanes: list[SignerQueue]) -> bool:
        """Find the gas of each signer's next calls. Gives `False` to be asked again."""
        head = self._watch.head
        runs = [[lane.calls[position] for position in lane.waiting] for lane in lanes]
        firsts = gas.estimate(self._rpc, [run[0] for run in runs], head)
        refused = [
            (lane, f) for lane, f in zip(lanes, firsts, strict=True) if isinstance(f, Refusal)
        ]
        if refused:
            self._explain(*min(refused, key=lambda pair: pair[0].waiting[0]))
            return False
        long = [run for run in runs if len(run) > 1]
        rehearsed = iter(gas.rehearse(self._rpc, long, head, self._chain.now()) if long else ())
        for lane, run, first in zip(lanes, runs, firsts, strict=True):
            assert isinstance(first, int)
            later = next(rehearsed)[1:] if len(run) > 1 else []
            lane.board([gas.gas_limit(measured, head) for measured in (first, *later)])
        return True

    def _explain(self, lane: SignerQueue, refusal: Refusal) -> None:
        """Raise for a refused estimate, unless the newest block is just behind the clock."""
        reason = refusal_reason(refusal)
        if reason is None and NO_ETHER.search(refusal.message):
            raise self._too_poor(lane, lane.calls[lane.waiting[0]].value)
        if reason is None:
            raise refusal
        told = min(self._told, self._chain.now())  # A development node's clock can go back.
        if number(self._watch.head["timestamp"]) >= told:
            raise Reverted(reason, lane.waiting[0])
        self._chain.wait_for_time(told, confirmations=0)

    def _broadcast(self, lanes: list[SignerQueue]) -> None:
        # A signer's first goes ahead: if another process has just taken its nonce, the calls
        # behind it must not run without it.
        answers = self._rpc.attempt_all([self._raw(lane, lane.nonce) for lane in lanes])
        followers: list[Request] = []
        for lane, answer in zip(lanes, answers, strict=True):
            if not isinstance(answer, Refusal) or self._is_known(lane, answer):
                followers += [self._raw(lane, nonce) for nonce in lane.airborne[1:]]
                lane.take_off()
        self._rpc.attempt_all(followers)  # One that is refused comes first in a later round.

    def _raw(self, lane: SignerQueue, nonce: int) -> Request:
        return "eth_sendRawTransaction", [lane.sign(nonce, self._rpc.chain_id)]

    def _is_known(self, lane: SignerQueue, refusal: Refusal) -> bool:
        """Whether the node has the refused transaction. Raises unless a later round may help."""
        if NO_ETHER.search(refusal.message):
            if not self._chain.purse.top_up(lane.signer.address, lane.cost()):
                raise self._too_poor(lane, lane.cost())
            lane.checked = NEVER
        elif not PASSING.search(refusal.message):
            if not KNOWN.search(refusal.message):
                raise refusal
            return True
        return False

    def _too_poor(self, lane: SignerQueue, wei: int) -> ChainError:
        address = lane.signer.address
        return ChainError(
            f"{address} needs {wei:,} wei for gas and value on chain {self._rpc.chain_id}, and "
            f"holds {self._chain.ether(address):,}. Send it some ether."
        )
