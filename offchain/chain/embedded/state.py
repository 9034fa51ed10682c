"""Accounts and storage as the file keeps them: a row for each change, and the newest trie."""

import functools
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import rlp
from eth.constants import BLANK_ROOT_HASH, EMPTY_SHA3
from eth_hash.auto import keccak
from eth_utils.encoding import int_to_big_endian

from offchain.chain.embedded.checksums import is_intact, with_checksum
from offchain.chain.embedded.store import Store
from offchain.chain.embedded.trie import BrokenTrie, Trie

ACCOUNT_TRIE = b""


class Account(NamedTuple):
    nonce: int = 0
    balance: int = 0
    storage_root: bytes = BLANK_ROOT_HASH
    code_hash: bytes = EMPTY_SHA3


class StoredState:
    """The state after one block. It remembers what it has read."""

    def __init__(self, store: Store, block: int) -> None:
        self._store = store
        self._block = block
        self._accounts: dict[bytes, Account | None] = {}
        self._words: dict[tuple[bytes, int], int] = {}
        self._code: dict[bytes, bytes] = {EMPTY_SHA3: b""}

    def account(self, address: bytes) -> Account | None:
        if address not in self._accounts:
            encoded = self._newest("accounts WHERE address = ?", address)
            try:
                self._accounts[address] = _decode_account(encoded)
            except (rlp.RLPException, ValueError, TypeError):
                raise self._store.damaged(f"account 0x{address.hex()} is unreadable") from None
        return self._accounts[address]

    def word(self, address: bytes, slot: int) -> int:
        if (address, slot) not in self._words:
            rows = "storage WHERE address = ? AND slot = ?"
            stored = self._newest(rows, address, int_to_big_endian(slot))
            self._words[address, slot] = int.from_bytes(stored)
        return self._words[address, slot]

    def code(self, code_hash: bytes) -> bytes:
        if code_hash not in self._code:
            code = self._store.value("SELECT code FROM code WHERE hash = ?", code_hash)
            if not isinstance(code, bytes) or keccak(code) != code_hash:
                raise self._store.damaged(f"the code 0x{code_hash.hex()} is missing or changed")
            self._code[code_hash] = code
        return self._code[code_hash]

    def _newest(self, rows: str, *key: bytes) -> bytes:
        query = f"SELECT * FROM {rows} AND block <= ? ORDER BY block DESC LIMIT 1"
        found = self._store.rows(query, *key, self._block)
        if found and not (is_intact(found[0]) and isinstance(found[0][-2], bytes)):
            raise self._store.damaged(f"the state of 0x{key[0].hex()} has changed")
        return bytes(found[0][-2]) if found else b""

    def write_next(
        self,
        root: bytes,
        accounts: Mapping[bytes, Account | None],
        words: Mapping[tuple[bytes, int], int],
        code: Mapping[bytes, bytes],
    ) -> bytes:
        """Store the next block's changes to this state, whose root is `root`. Gives the new one.

        What the block only read is looked up in the tries too, so that it is checked.
        """
        changed = dict(accounts)
        for address, storage_root in self._write_storage({**self._words, **words}).items():
            if account := changed.get(address, self.account(address)):
                changed[address] = account._replace(storage_root=storage_root)
        used = {account.code_hash for account in changed.values() if account} & code.keys()
        self._store.change("REPLACE INTO code VALUES (?, ?)", [(key, code[key]) for key in used])
        leaves = {
            address: (_encode_account(self.account(address)), _encode_account(new))
            for address, new in (self._accounts | changed).items()
        }
        rows = [(key, self._block + 1, new) for key, (old, new) in leaves.items() if new != old]
        self._store.append("accounts", [with_checksum(*row) for row in rows])
        return self._write_trie(ACCOUNT_TRIE, root, leaves)

    def _write_storage(self, words: Mapping[tuple[bytes, int], int]) -> dict[bytes, bytes]:
        rows = []
        leaves: dict[bytes, dict[bytes, tuple[bytes, bytes]]] = defaultdict(dict)
        for (address, slot), word in words.items():
            if word != (old := self.word(address, slot)):
                place = address, int_to_big_endian(slot), self._block + 1
                rows.append(with_checksum(*place, int_to_big_endian(word)))
            leaves[address][slot.to_bytes(32)] = (_encode_word(old), _encode_word(word))
        self._store.append("storage", rows)
        return {
            address: self._write_trie(address, (self.account(address) or Account()).storage_root, c)
            for address, c in leaves.items()
        }

    def _write_trie(
        self, owner: bytes, root: bytes, leaves: Mapping[bytes, tuple[bytes, bytes]]
    ) -> bytes:
        """Change each leaf from its first value to its second."""
        if not leaves:
            return root
        place = "FROM trie WHERE address = ? AND path = ?"
        read = functools.partial(self._store.value, f"SELECT node {place}", owner)
        trie = Trie(root, read, self._store.recent_nodes)
        name = f"the storage of 0x{owner.hex()}" if owner else "the table of accounts"
        hashed = {keccak(key): values for key, values in leaves.items()}
        try:
            # A block must not build on a row that the last state root does not vouch for.
            if any(trie.get(key) != old for key, (old, _) in hashed.items()):
                raise self._store.damaged(f"{name} does not match the state root")
            root = trie.update({key: new for key, (old, new) in hashed.items() if new != old})
        except BrokenTrie as error:
            raise self._store.damaged(f"the trie of {name} is broken at '{error}'") from None
        nodes = trie.written.items()
        self._store.change(f"DELETE {place}", [(owner, path) for path, node in nodes if not node])
        kept = [(owner, path, node) for path, node in nodes if node]
        self._store.change("REPLACE INTO trie VALUES (?, ?, ?)", kept)
        return root


def _encode_word(word: int) -> bytes:
    return bytes(rlp.codec.encode_raw(int_to_big_endian(word))) if word else b""


def _encode_account(account: Account | None) -> bytes:
    return b"" if account is None else bytes(rlp.encode(list(account)))


def _decode_account(encoded: bytes) -> Account | None:
    if not encoded:
        return None
    nonce, balance, storage_root, code_hash = rlp.decode(encoded)
    return Account(int.from_bytes(nonce), int.from_bytes(balance), storage_root, code_hash)
