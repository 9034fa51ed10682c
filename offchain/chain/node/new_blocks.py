"""Following the chain's newest blocks for the transactions of some signers."""

from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

from offchain.chain.interface import Transaction
from offchain.chain.node.formats import Fields, number, read_transaction
from offchain.chain.node.rpc import Rpc

STRIDE_BLOCKS = 200


class Seen(NamedTuple):
    hash: str
    transactions: list[Transaction]


class NewBlocks:
    """What the signers have had mined since it began, on the chain as it now stands."""

    def __init__(self, rpc: Rpc, signers: Collection[str]) -> None:
        self._rpc = rpc
        self._signers = {signer.lower() for signer in signers}
        self.head: Fields = rpc.ask("eth_getBlockByNumber", "latest", False)
        self._blocks = {number(self.head["number"]): Seen(self.head["hash"], [])}

    def mined(self) -> dict[str, list[Transaction]]:
        """Each signer's transactions, in order."""
        found = defaultdict(list)
        for height in sorted(self._blocks):
            for transaction in self._blocks[height].transactions:
                found[transaction.sender].append(transaction)
        return found

    def refresh(self) -> bool:
        """Catch up with the node. Gives `False` if it changed meanwhile; then try again."""
        latest = self._rpc.ask("eth_getBlockByNumber", "latest", False)
        # Walk back from the newest block to one already seen, so a reorganisation is no
        # special case.
        height, wanted = number(latest["number"]), latest["hash"]
        fetched: dict[int, Fields | None] = {}
        blocks: list[Fields] = []
        while height >= 0 and not self._joins(height, wanted):
            if height not in fetched:
                fetched = self._fetch_down_from(height)
            block = fetched[height]
            if block is None or block["hash"] != wanted:
                return False
            blocks.append(block | {"transactions": self._of_signers(block)})
            height, wanted = height - 1, block["parentHash"]
            if height < min(self._blocks):
                break
        fresh = self._with_receipts(blocks)
        if fresh is None:
            return False
        kept = {n: seen for n, seen in self._blocks.items() if n <= height}
        self._blocks = (kept or {height: Seen(wanted, [])}) | fresh
        self.head = latest
        return True

    def _joins(self, height: int, block_hash: str) -> bool:
        return height in self._blocks and self._blocks[height].hash == block_hash

    def _fetch_down_from(self, height: int) -> dict[int, Fields | None]:
        lowest = min(height, max(max(self._blocks) + 1, height - STRIDE_BLOCKS))
        heights = range(lowest, height + 1)
        blocks = self._rpc.ask_all([("eth_getBlockByNumber", [hex(n), True]) for n in heights])
        return dict(zip(heights, blocks, strict=True))

    def _of_signers(self, block: Fields) -> list[Fields]:
        return [one for one in block["transactions"] if one["from"].lower() in self._signers]

    def _with_receipts(self, blocks: list[Fields]) -> dict[int, Seen] | None:
        fresh = {number(block["number"]): Seen(block["hash"], []) for block in blocks}
        found = [(block, one) for block in blocks for one in block["transactions"]]
        asks = [("eth_getTransactionReceipt", [one["hash"]]) for _, one in found]
        for (block, fields), receipt in zip(found, self._rpc.attempt_all(asks), strict=True):
            if not isinstance(receipt, dict) or receipt["blockHash"] != block["hash"]:
                return None
            fresh[number(block["number"])].transactions.append(read_transaction(fields, receipt))
        return fresh
