"""Rechecking a ledger file, by mining it again from its headers and signed transactions alone."""

import contextlib
from collections.abc import Iterable
from itertools import zip_longest

from eth.abc import BlockHeaderAPI, SignedTransactionAPI
from eth_keys.exceptions import BadSignature
from eth_utils.exceptions import ValidationError

from offchain.chain.embedded.checksums import Row
from offchain.chain.embedded.history import History
from offchain.chain.embedded.mining import Draft, draft_header, note_of
from offchain.chain.embedded.store import Store
from offchain.chain.embedded.trie import list_root
from offchain.chain.interface import ChainError

# Each table's key, which is its first columns, and how a row is named by it.
TABLES = {
    "blocks": ("number", "block {0}"),
    "transactions": ("block, position", "transaction {1} of block {0}"),
    "receipts": ("block, position", "receipt {1} of block {0}"),
    "logs": ("block, position", "log {1} of block {0}"),
    "accounts": ("address, block", "account {0} at block {1}"),
    "storage": ("address, slot, block", "storage slot {1} of {0} at block {2}"),
    "code": ("hash", "code {0}"),
    "trie": ("address, path", "node '{1}' of trie {0}"),
}


def verify(store: Store) -> int:
    """Give the number of the last block, or raise `ChainError` naming the first fault."""
    with store.snapshot(), contextlib.closing(Store.blank(spill_to_disk=True)) as replay:
        _check_structure(store, replay)
        history = History(store)
        head, chain_id = history.head(), note_of(history.header(0))
        parent = None
        with replay.turn():
            for number in range(head + 1):
                header = history.header(number)
                _check_link(store, number, header, parent)
                empty = draft_header(parent, header.timestamp, note_of(header) % 2**64)
                _replay(store, header, Draft(replay, chain_id, empty))
                parent = header
            for table, (key, _) in TABLES.items():
                query = f"SELECT * FROM {table} ORDER BY {key}"
                _compare(store, table, store.stream(query), replay.stream(query))
        return head


def _check_structure(store: Store, blank: Store) -> None:
    query = "SELECT name, sql FROM sqlite_schema WHERE name NOT LIKE 'sqlite_%'"
    if changed := set(store.rows(query)) ^ set(blank.rows(query)):
        raise store.damaged(f"the definition of {min(row[0] for row in changed)!r} was changed")
    # This compares every look-up index with its table.
    if (finding := store.value("PRAGMA integrity_check(1)")) != "ok":
        raise store.damaged(" ".join(str(finding).split()))


def _check_link(
    store: Store, number: int, header: BlockHeaderAPI, parent: BlockHeaderAPI | None
) -> None:
    if header.block_number != number:
        raise store.damaged(f"block {number} bears the number {header.block_number}")
    if parent is not None and header.parent_hash != parent.hash:
        raise store.damaged(f"block {number} does not follow from the hash of block {number - 1}")
    if parent is not None and header.timestamp <= parent.timestamp:
        raise store.damaged(f"block {number} is not later than block {number - 1}")


def _replay(store: Store, header: BlockHeaderAPI, draft: Draft) -> None:
    number = header.block_number
    for position, transaction in enumerate(_signed_transactions(store, header)):
        try:
            draft.run(transaction)
        except ChainError as error:
            problem = str(error).removesuffix(".")
            raise store.damaged(
                f"transaction {position} of block {number} cannot run. {problem}"
            ) from None
    for table, rows in draft.rows().items():
        query = f"SELECT * FROM {table} WHERE block = ? ORDER BY position"
        _compare(store, table, store.rows(query, number), rows)
    expected = draft.seal().as_dict()
    for field, value in header.as_dict().items():
        if value != expected[field]:
            name = str(field).replace("_", " ")
            raise store.damaged(f"the {name} of block {number} is not what replaying it gives")


def _signed_transactions(store: Store, header: BlockHeaderAPI) -> list[SignedTransactionAPI]:
    number, history = header.block_number, History(store)
    query = "SELECT sender FROM transactions WHERE block = ? ORDER BY position"
    transactions = []
    for position, (sender,) in enumerate(store.rows(query, number)):
        transaction = history.signed(number, position)
        try:
            signer = transaction.sender
        except (BadSignature, ValidationError, ValueError):
            signer = None
        if signer is None or signer != sender:
            raise store.damaged(
                f"transaction {position} of block {number} is not signed by its sender"
            )
        transactions.append(transaction)
    if list_root([transaction.encode() for transaction in transactions]) != header.transaction_root:
        raise store.damaged(f"the transactions of block {number} do not match its header")
    return transactions


def _compare(store: Store, table: str, stored: Iterable[Row], replayed: Iterable[Row]) -> None:
    key, name = TABLES[table]
    width = key.count(",") + 1
    for found, expected in zip_longest(stored, replayed):
        if found == expected:
            continue
        if found and expected and found[:width] == expected[:width]:
            row, problem = found, "is not what replaying the transactions gives"
        elif not found or (expected and _precedes(expected[:width], found[:width])):
            row, problem = expected, "is missing"
        else:
            row, problem = found, "comes from no transaction"
        parts = [f"0x{part.hex()}" if isinstance(part, bytes) else part for part in row[:width]]
        raise store.damaged(f"{name.format(*parts)} {problem}")


def _precedes(first: Row, second: Row) -> bool:
    try:
        return first < second
    except TypeError:  # Only a stored key can have the wrong type.
        return False
