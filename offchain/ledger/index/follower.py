"""Brings an index to a block of the chain, undoing first whatever the chain no longer holds."""

import sqlite3
from collections import defaultdict
from collections.abc import Iterator

from offchain.chain.embedded import EmbeddedChain
from offchain.chain.interface import Block, ChainError
from offchain.ledger.client import MarketClient
from offchain.ledger.events import Event
from offchain.ledger.index.rows import Rows
from offchain.ledger.index.store import HISTORY, Damaged, insert
from offchain.ledger.index.view import View

_SPAN_BLOCKS = 1000
_TRIES = 5


class _Reorganised(Exception):
    """The chain changed while a span of it was being read."""


def owns_chain(client: MarketClient) -> bool:
    """An embedded chain is the market's alone, and is indexed whole.

    On a shared network only the blocks and transactions with an event of the market are.
    """
    return isinstance(client.chain, EmbeddedChain)


class Follower:
    def __init__(self, db: sqlite3.Connection, client: MarketClient) -> None:
        self._db = db
        self._client = client
        self._chain = client.chain
        self._view = View(db, client)

    def follow(self, last: int | None = None) -> None:
        """Read up to block `last`, or to the head, committing span by span."""
        reorganisations = 0
        while not self._stands_at(self._target(last)):
            try:
                with self._db:
                    self._db.execute("BEGIN IMMEDIATE")
                    # Asked again under the lock, as another process may have read further.
                    if self._advance(self._target(last)):
                        return
            except _Reorganised:
                reorganisations += 1
                if reorganisations == _TRIES:
                    raise ChainError(
                        "The node keeps changing its blocks. Try again, with more confirmations."
                    ) from None

    def common_block(self, head: int) -> tuple[int, bytes]:
        """The newest block up to `head` on which the index and the chain agree, or -1."""
        for number, block_hash in self._known_blocks():
            if number <= head and self._holds(number, block_hash):
                return number, block_hash
        return -1, b""

    def roll_back(self, number: int, block_hash: bytes) -> None:
        undone = "SELECT 1 FROM totals GROUP BY account HAVING min(block) > ? AND min(number) > 1"
        if self._db.execute(undone, (number,)).fetchone():
            raise Damaged("the chain has undone more than the index can")
        for table in HISTORY:
            self._db.execute(f"DELETE FROM {table} WHERE block > ?", (number,))
        self._set_tip(number, block_hash)

    def _target(self, last: int | None) -> int:
        return self._chain.head() if last is None else last

    def _stands_at(self, number: int) -> bool:
        tip = self._view.tip
        return tip[0] == number and self._holds(*tip)

    def _holds(self, number: int, block_hash: bytes) -> bool:
        if number < 0:
            return True
        block = self._chain.block(number)
        return block is not None and block.hash == block_hash

    def _known_blocks(self) -> Iterator[tuple[int, bytes]]:
        yield self._view.tip
        for number in range(self._view.count("blocks"), 0, -1):
            yield from ((row.number, row.hash) for row in self._view.blocks(number, number))

    def _advance(self, target: int) -> bool:
        """Read one span, and say whether it reached the target."""
        base = self.common_block(target)
        if base != self._view.tip:
            self.roll_back(*base)
        first = max(base[0] + 1, 0 if owns_chain(self._client) else self._client.deployed_block)
        end = self._block(min(target, first + _SPAN_BLOCKS - 1))
        if first <= end.number:
            self._read(first, end.number)
        if not (self._holds(*base) and self._holds(end.number, end.hash)):
            raise _Reorganised
        self._set_tip(end.number, end.hash)
        return end.number == target

    def _read(self, first: int, last: int) -> None:
        logged: dict[int, dict[bytes, list[Event]]] = defaultdict(lambda: defaultdict(list))
        for event in self._client.events(first, last):
            logged[event.block][event.transaction].append(event)
        whole = owns_chain(self._client)
        for block in map(self._block, range(first, last + 1) if whole else list(logged)):
            events = logged[block.number]
            if not events.keys() <= set(block.transactions):
                raise _Reorganised
            sizes = block.timestamp, len(block.transactions), block.gas_used
            rows = Rows(self._db, self._view, block.number)
            rows.append("blocks", block.hash, *sizes)
            for transaction in block.transactions if whole else list(events):
                rows.add(transaction, events[transaction])

    def _block(self, number: int) -> Block:
        block = self._chain.block(number)
        if block is None:
            raise _Reorganised
        return block

    def _set_tip(self, number: int, block_hash: bytes) -> None:
        self._db.execute("DELETE FROM tip")
        if number >= 0:
            insert(self._db, "tip", number, block_hash)
