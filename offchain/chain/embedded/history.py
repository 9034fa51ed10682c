"""Reading mined blocks, transactions and logs, each by an index."""

import functools
from collections import Counter
from collections.abc import Sequence

import rlp
from eth._utils.address import generate_contract_address
from eth.abc import BlockHeaderAPI, SignedTransactionAPI
from eth.constants import BLANK_ROOT_HASH
from eth.exceptions import PyEVMError
from eth.vm.forks.prague.blocks import PragueBlockHeader
from eth.vm.forks.prague.transactions import PragueTransactionBuilder
from eth_hash.auto import keccak
from eth_utils.exceptions import ValidationError

from offchain.chain.embedded.checksums import Row, is_intact
from offchain.chain.embedded.store import Store
from offchain.chain.interface import Block, Log, Transaction, checksummed

UNREADABLE = (rlp.RLPException, ValidationError, PyEVMError, TypeError, ValueError, IndexError)
INDEXED_TOPICS = (1, 2, 0)  # The most telling first.
LAST_NUMBER = 2**63 - 1  # SQLite's largest integer.


class History:
    def __init__(self, store: Store) -> None:
        self._store = store

    def head(self) -> int:
        number: int | None = self._store.value("SELECT max(number) FROM blocks")
        if number is None:
            raise self._store.damaged("it has no blocks")
        return number

    def header(self, number: int) -> BlockHeaderAPI:
        rows = self._store.rows("SELECT hash, header FROM blocks WHERE number = ?", number)
        if not rows:
            raise self._store.damaged(f"block {number} is missing")
        block_hash, encoded = rows[0]
        try:
            if keccak(encoded) == block_hash:
                return _decode_header(encoded)
        except UNREADABLE:
            pass
        raise self._store.damaged(f"block {number} does not match its hash")

    def block(self, number: int) -> Block | None:
        if not 0 <= number <= self.head():
            return None
        header = self.header(number)
        query = "SELECT * FROM transactions WHERE block = ? ORDER BY position"
        hashes = tuple(self._intact("transactions", r)[2] for r in self._store.rows(query, number))
        if not hashes and header.transaction_root != BLANK_ROOT_HASH:
            raise self._store.damaged(f"the transactions of block {number} are missing")
        return Block(
            number, header.hash, header.parent_hash, header.timestamp, header.gas_used, hashes
        )

    def place(self, transaction_hash: bytes) -> tuple[int, int] | None:
        """A transaction's block and position."""
        query = "SELECT block, position FROM transactions WHERE hash = ?"
        rows = self._store.rows(query, transaction_hash)
        return (rows[0][0], rows[0][1]) if rows else None

    def signed(self, block: int, position: int) -> SignedTransactionAPI:
        transaction_hash, _, signed = self._row("transactions", block, position)
        try:
            if keccak(signed) == transaction_hash:
                return PragueTransactionBuilder.decode(signed)
        except UNREADABLE:
            pass
        raise self._store.damaged(
            f"transaction {position} of block {block} does not match its hash"
        )

    def transaction(
        self, block: int, position: int, signed: SignedTransactionAPI | None = None
    ) -> Transaction:
        """Give `signed` where it is at hand, to spare decoding it."""
        signed = signed or self.signed(block, position)
        transaction_hash, sender, encoded = self._row("transactions", block, position)
        succeeded, gas_used, _ = self._row("receipts", block, position)
        created = succeeded and not signed.to and generate_contract_address(sender, signed.nonce)
        where = "block = ? AND transaction_position = ?"
        return Transaction(
            hash=transaction_hash,
            block=block,
            index=position,
            sender=checksummed(sender),
            to=checksummed(signed.to) if signed.to else None,
            nonce=signed.nonce,
            value=signed.value,
            data=signed.data,
            size=len(encoded),
            succeeded=bool(succeeded),
            gas_used=gas_used,
            created=checksummed(created) if created else None,
            logs=tuple(self._logs("transaction", where, block, position)),
        )

    def reason(self, block: int, position: int) -> str:
        return str(self._row("receipts", block, position)[2])

    def logs(
        self, address: bytes, first: int, last: int, topics: Sequence[bytes | None]
    ) -> list[Log]:
        """SQL picks by one column alone, so that a change to any other meets the checksum."""
        wanted = {n: topic for n, topic in enumerate(topics) if topic is not None}
        keys = [(f"topic{n}", wanted[n]) for n in INDEXED_TOPICS if n in wanted]
        blocks = min(first, LAST_NUMBER), min(last, LAST_NUMBER)
        column, key = self._rarest(keys, blocks) if keys else ("address", address)
        where = f"{column} = ? AND block BETWEEN ? AND ?"
        logs = self._logs(column, where, key, *blocks)
        # A checksum cannot show a row that a damaged index hides. A second index can.
        query = f"SELECT count(*) FROM logs INDEXED BY logs_by_transaction WHERE {where}"
        for block, count in Counter(log.block for log in logs).items():
            if count != self._store.value(query, key, block, block):
                raise self._store.damaged(f"its indexes disagree on the logs of block {block}")
        return [
            log
            for log in logs
            if log.address == checksummed(address)
            and all(log.topics[n : n + 1] == (topic,) for n, topic in wanted.items())
        ]

    def _rarest(self, keys: list[tuple[str, bytes]], blocks: tuple[int, int]) -> tuple[str, bytes]:
        """The column and topic with the fewest logs, found without counting the common ones out.

        A member that bids in every window has a year of logs, and few of them set its order.
        """
        most = 16
        while len(keys) > 1:
            for column, topic in keys:
                query = f"SELECT 1 FROM logs INDEXED BY logs_by_{column} WHERE {column} = ?"
                query += " AND block BETWEEN ? AND ? LIMIT 1 OFFSET ?"
                if not self._store.rows(query, topic, *blocks, most):
                    return column, topic
            most *= 4
        return keys[0]

    def _logs(self, index: str, where: str, *values: object) -> list[Log]:
        query = f"SELECT * FROM logs INDEXED BY logs_by_{index} WHERE {where}"
        rows = self._store.rows(f"{query} ORDER BY block, +position", *values)
        logs = []
        for row in rows:
            block, position, _, transaction, address, *topics, data = self._intact("logs", row)
            used = tuple(filter(None, topics))
            logs.append(Log(checksummed(address), used, data, block, transaction, position))
        return logs

    def _row(self, table: str, block: int, position: int) -> Row:
        """A transaction's or a receipt's fields, after its place."""
        query = f"SELECT * FROM {table} WHERE block = ? AND position = ?"
        rows = self._store.rows(query, block, position)
        if not rows:
            raise self._store.damaged(f"{table[:-1]} {position} of block {block} is missing")
        return self._intact(table, rows[0])[2:]

    def _intact(self, table: str, row: Row) -> Row:
        if not is_intact(row):
            raise self._store.damaged(f"{table[:-1]} {row[1]} of block {row[0]} has changed")
        return row[:-1]


@functools.lru_cache(maxsize=16)
def _decode_header(encoded: bytes) -> BlockHeaderAPI:
    header: BlockHeaderAPI = rlp.decode(encoded, sedes=PragueBlockHeader)
    return header
