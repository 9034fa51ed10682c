"""The `Chain` on an Ethereum node."""

import re
import time
from collections.abc import Sequence

from eth_account.signers.local import LocalAccount

from offchain.chain.interface import (
    MAX_TRANSACTION_BYTES,
    Block,
    Call,
    ChainError,
    Log,
    Pruned,
    Reverted,
    Transaction,
)
from offchain.chain.node import formats, gas
from offchain.chain.node.clock import LONGEST_PAUSE_S, Clock
from offchain.chain.node.formats import hexed, octets, refusal_reason, understood
from offchain.chain.node.funding import Funding
from offchain.chain.node.rpc import Refusal, Rpc
from offchain.chain.node.sending import Sending
from offchain.errors import InputError

LOG_SPAN_BLOCKS = 100_000
REMEMBERED_TRANSACTIONS = 100_000
PRUNED = re.compile(
    "(historical|world) state|missing trie node|state.* (not |un)available|pruned", re.I
)
ENVELOPE_BYTES = 150  # The most that signing adds to a call's data.


class WrongChain(InputError, ChainError):
    """The node is on another chain than the one that was asked for."""


class NodeChain:
    """The chain of the node at `url`, which must be `chain_id` if that is given.

    A block counts once `confirmations` more stand on it. `funder` pays for `fund`. A transaction
    is outbid after `stall_s` in the pool; after `patience_s` without an answer or a step
    forward, a method gives up with `ChainError`.
    """

    @understood()
    def __init__(
        self,
        url: str,
        *,
        confirmations: int = 0,
        chain_id: int | None = None,
        funder: LocalAccount | None = None,
        stall_s: float = 30,
        patience_s: float = 300,
    ) -> None:
        if confirmations < 0:
            raise InputError("The number of confirmations cannot be negative.")
        self.confirmations = confirmations
        self.stall_s = stall_s
        self.patience_s = patience_s
        self.rpc = Rpc(url, patience_s)
        if chain_id not in (None, self.chain_id):
            self.close()
            raise WrongChain(
                f"The node at {self.rpc.name} is on chain {self.chain_id}, not on chain {chain_id}."
            )
        self.clock = Clock(self.rpc, stall_s, patience_s)
        self.funding = Funding(self.rpc, self.clock, self.send, funder)
        self._nudger = funder
        self._block_of: dict[bytes, int] = {}

    @property
    def chain_id(self) -> int:
        return self.rpc.chain_id

    @understood()
    def head(self) -> int:
        return max(0, formats.number(self.rpc.ask("eth_blockNumber")) - self.confirmations)

    @understood()
    def now(self) -> int:
        return self.clock.now()

    @understood()
    def wait_until(self, timestamp: int) -> None:
        """Also wait for a confirmed block of that time, so that `head` covers all before it."""
        while (left_s := timestamp - self.now()) > 0:
            time.sleep(LONGEST_PAUSE_S if left_s > 1 else LONGEST_PAUSE_S / 10)
        self.wait_for_time(timestamp, self.confirmations)

    def wait_for_time(self, timestamp: int, confirmations: int) -> None:
        def reached(latest: Block) -> bool:
            block = self.block(max(0, latest.number - confirmations)) if confirmations else latest
            return block is not None and block.timestamp >= timestamp

        self.clock.wait_for_block(reached, self._nudge)

    def wait_for_next_block(self, after: str) -> None:
        self.clock.wait_for_block(lambda latest: hexed(latest.hash) != after, self._nudge)

    def _nudge(self) -> bool:
        """Make a node that mines only on demand mine, by paying nothing to oneself."""
        if self._nudger is not None:
            Sending(self, [Call(self._nudger, self._nudger.address)]).finish(confirmations=0)
        return self._nudger is not None

    @understood()
    def block(self, number: int) -> Block | None:
        if not 0 <= number < 2**63:
            return None
        fields = self.rpc.ask("eth_getBlockByNumber", hex(number), False)
        return formats.read_block(fields) if fields else None

    @understood()
    def transaction(self, transaction_hash: bytes) -> Transaction | None:
        if len(transaction_hash) != 32:
            return None
        methods = "eth_getTransactionByHash", "eth_getTransactionReceipt"
        answers = self.rpc.attempt_all([(one, [hexed(transaction_hash)]) for one in methods])
        if all(isinstance(answer, dict) for answer in answers):
            return formats.read_transaction(*answers)
        if transaction_hash in self._block_of:
            return self._from_its_block(hexed(transaction_hash), self._block_of[transaction_hash])
        for answer in answers:
            if isinstance(answer, Refusal):
                raise answer
        return None

    def _from_its_block(self, wanted: str, number: int) -> Transaction | None:
        """geth forgets which block an old transaction is in. Its logs have told us."""
        block = self.rpc.ask("eth_getBlockByNumber", hex(number), True)
        for position, fields in enumerate(block["transactions"] if block else ()):
            if fields["hash"] == wanted:
                receipts = self.rpc.attempt("eth_getBlockReceipts", hex(number))
                if not isinstance(receipts, list):
                    raise Pruned(f"The node at {self.rpc.name} has no receipt of {wanted}.")
                return formats.read_transaction(fields, receipts[position])
        return None

    @understood()
    def revert_reason(self, transaction_hash: bytes) -> str:
        """From the node's trace or, where it gives none, by trying again at the block's end."""
        mined = self.transaction(transaction_hash)
        if mined is None or mined.succeeded:
            return ""
        options = {"tracer": "callTracer", "tracerConfig": {"onlyTopCall": True}}
        trace = self.rpc.attempt("debug_traceTransaction", hexed(transaction_hash), options)
        if isinstance(trace, dict) and trace.get("error"):
            return refusal_reason(Refusal("", "", trace["error"], trace.get("output"))) or ""
        sent = self.rpc.ask("eth_getTransactionByHash", hexed(transaction_hash))
        again = {name: sent[name] for name in ("from", "to", "gas", "value") if sent.get(name)}
        answer = self.rpc.attempt("eth_call", again | {"data": sent["input"]}, hex(mined.block))
        return (isinstance(answer, Refusal) and refusal_reason(answer)) or ""

    @understood()
    def logs(
        self, address: str, first: int, last: int, topics: Sequence[bytes | None] = ()
    ) -> list[Log]:
        wanted = [topic and hexed(topic) for topic in topics]
        while wanted and wanted[-1] is None:
            wanted.pop()  # To a node, a trailing `None` means that the topic must exist.
        first, last = max(first, 0), min(last, formats.number(self.rpc.ask("eth_blockNumber")))
        found: list[Log] = []
        span = LOG_SPAN_BLOCKS
        while first <= last:
            end = min(last, first + span - 1)
            blocks = {"fromBlock": hex(first), "toBlock": hex(end)}
            answer = self.rpc.attempt(
                "eth_getLogs", {"address": address, "topics": wanted} | blocks
            )
            if not isinstance(answer, Refusal):
                found += [formats.read_log(one) for one in answer if not one.get("removed")]
                first = end + 1
            elif end == first:
                raise answer
            else:  # Nodes limit blocks or results, each in its own words.
                span = (end - first + 1) // 2
        if len(self._block_of) > REMEMBERED_TRANSACTIONS:
            self._block_of = {}
        self._block_of.update((log.transaction, log.block) for log in found)
        return sorted(found, key=lambda log: (log.block, log.index))

    @understood()
    def code(self, address: str) -> bytes:
        return octets(self.rpc.ask("eth_getCode", address, "latest"))

    @understood()
    def ether(self, address: str) -> int:
        return formats.number(self.rpc.ask("eth_getBalance", address, "latest"))

    @understood()
    def call(
        self, to: str, data: bytes, sender: str | None = None, block: int | None = None
    ) -> bytes:
        fields = {"to": to, "data": hexed(data)} | ({"from": sender} if sender else {})
        answer = self.rpc.attempt("eth_call", fields, "latest" if block is None else hex(block))
        if not isinstance(answer, Refusal):
            return octets(answer)
        reason = refusal_reason(answer)
        if reason is None and PRUNED.search(answer.message):
            raise Pruned(f"The node at {self.rpc.name} no longer keeps the state of block {block}.")
        raise answer if reason is None else Reverted(reason)

    @understood()
    def send(self, calls: Sequence[Call]) -> list[Transaction]:
        if not calls:
            return []
        size = max(len(call.data) for call in calls) + ENVELOPE_BYTES
        if size > MAX_TRANSACTION_BYTES:
            raise ChainError(
                f"The transaction is not valid: it has about {size:,} bytes, and the limit is "
                f"{MAX_TRANSACTION_BYTES:,}."
            )
        if any(call.to is None for call in calls):
            gas.check_opcodes(self.rpc)
        self._nudger = calls[0].signer
        return Sending(self, calls).finish(self.confirmations)

    @understood()
    def fund(self, addresses: Sequence[str]) -> None:
        self.funding.fund(addresses)

    def close(self) -> None:
        self.rpc.close()
