"""The account database that py-evm runs on: changes to a stored state, which can be undone."""

from typing import Any

from eth.constants import EMPTY_SHA3
from eth.db.journal import get_next_checkpoint
from eth_hash.auto import keccak

from offchain.chain.embedded.state import Account, StoredState

ABSENT = object()
EMPTY = Account()


class Journal:
    """The part of py-evm's `AccountDatabaseAPI` that running a transaction uses."""

    def __init__(self, stored: StoredState, state_root: bytes) -> None:
        self.state_root = state_root
        self._stored = stored
        self._accounts: dict[bytes, Account | None] = {}
        self._words: dict[tuple[bytes, int], int] = {}
        self._code: dict[bytes, bytes] = {}
        # These four last for one transaction.
        self._words_at_start: dict[tuple[bytes, int], int] = {}
        self._warm: dict[object, bool] = {}
        self._undo: list[tuple[dict[Any, Any], object, object]] = []
        self._checkpoints: dict[int, int] = {}

    def _set(self, table: dict[Any, Any], key: object, value: object) -> None:
        self._undo.append((table, key, table.get(key, ABSENT)))
        table[key] = value

    def record(self) -> int:
        checkpoint = get_next_checkpoint()
        self._checkpoints[checkpoint] = len(self._undo)
        return checkpoint

    def commit(self, checkpoint: int) -> None:
        del self._checkpoints[checkpoint]

    def discard(self, checkpoint: int) -> None:
        length = self._checkpoints.pop(checkpoint)
        while len(self._undo) > length:
            table, key, before = self._undo.pop()
            if before is ABSENT:
                del table[key]
            else:
                table[key] = before

    def lock_changes(self) -> None:
        """Begin the next transaction."""
        self._words_at_start, self._warm, self._undo, self._checkpoints = {}, {}, [], {}

    def persist(self) -> None:
        """End the block."""
        changes = self._accounts, self._words, self._code
        self.state_root = self._stored.write_next(self.state_root, *changes)

    def check_reads(self) -> None:
        """Raise if the state root does not vouch for all that has been read."""
        self._stored.write_next(self.state_root, {}, {}, {})

    def get_storage(self, address: bytes, slot: int, from_journal: bool = True) -> int:
        key = address, slot
        if not from_journal and key in self._words_at_start:
            return self._words_at_start[key]
        word = self._words.get(key)
        return self._stored.word(address, slot) if word is None else word

    def set_storage(self, address: bytes, slot: int, value: int) -> None:
        self._words_at_start.setdefault((address, slot), self.get_storage(address, slot))
        self._set(self._words, (address, slot), value)

    def delete_storage(self, address: bytes) -> None:
        # Since Cancun only a contract made in this transaction can go, so none of it is stored.
        for owner, slot in list(self._words_at_start):
            if owner == address:
                self.set_storage(address, slot, 0)

    def _find(self, address: bytes) -> Account | None:
        if address in self._accounts:
            return self._accounts[address]
        return self._stored.account(address)

    def _account(self, address: bytes) -> Account:
        return self._find(address) or EMPTY

    def get_nonce(self, address: bytes) -> int:
        return self._account(address).nonce

    def set_nonce(self, address: bytes, nonce: int) -> None:
        self._set(self._accounts, address, self._account(address)._replace(nonce=nonce))

    def increment_nonce(self, address: bytes) -> None:
        self.set_nonce(address, self.get_nonce(address) + 1)

    def get_balance(self, address: bytes) -> int:
        return self._account(address).balance

    def set_balance(self, address: bytes, balance: int) -> None:
        self._set(self._accounts, address, self._account(address)._replace(balance=balance))

    def get_code_hash(self, address: bytes) -> bytes:
        return self._account(address).code_hash

    def get_code(self, address: bytes) -> bytes:
        code_hash = self.get_code_hash(address)
        return self._code.get(code_hash) or self._stored.code(code_hash)

    def set_code(self, address: bytes, code: bytes) -> None:
        code_hash = keccak(code)
        self._code[code_hash] = code
        self._set(self._accounts, address, self._account(address)._replace(code_hash=code_hash))

    def touch_account(self, address: bytes) -> None:
        self._set(self._accounts, address, self._account(address))

    def delete_account(self, address: bytes) -> None:
        self.delete_storage(address)
        self._set(self._accounts, address, None)

    def account_exists(self, address: bytes) -> bool:
        return self._find(address) is not None

    def account_has_code_or_nonce(self, address: bytes) -> bool:
        account = self._account(address)
        return account.nonce != 0 or account.code_hash != EMPTY_SHA3

    def account_is_empty(self, address: bytes) -> bool:
        return not self.account_has_code_or_nonce(address) and not self.get_balance(address)

    def is_address_warm(self, address: bytes) -> bool:
        return address in self._warm

    def mark_address_warm(self, address: bytes) -> None:
        self._set(self._warm, address, True)

    def is_storage_warm(self, address: bytes, slot: int) -> bool:
        return (address, slot) in self._warm

    def mark_storage_warm(self, address: bytes, slot: int) -> None:
        self._set(self._warm, (address, slot), True)
