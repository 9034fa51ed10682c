"""What the rest of Peerwatt needs of a chain, embedded or remote.

Addresses are checksummed strings and hashes are 32 bytes.
"""

import functools
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from eth_abi.abi import decode, encode
from eth_abi.exceptions import DecodingError
from eth_account.signers.local import LocalAccount
from eth_utils.address import to_checksum_address

from offchain.errors import PeerwattError

MAX_TRANSACTION_GAS = 16_777_216
MAX_TRANSACTION_BYTES = 128 * 1024
ERROR_SELECTOR = bytes.fromhex("08c379a0")

# eth_account imports py_ecc, which lifts the limit so high that deeply nested JSON overflows the
# stack instead of raising `RecursionError`. This is the limit that py-evm asks for.
sys.setrecursionlimit(min(sys.getrecursionlimit(), 12_288))


class ChainError(PeerwattError):
    """The chain could not be reached, read or written."""


class Pruned(ChainError):
    """The node no longer keeps what was asked for. That says nothing against the ledger."""


class Reverted(PeerwattError):
    """A contract refused a call. `position` is the call's place among those sent together."""

    def __init__(self, reason: str, position: int = 0) -> None:
        super().__init__(f"The contract refused the call: {reason or 'no reason given'}")
        self.reason = reason
        self.position = position


@dataclass(frozen=True)
class Call:
    """A transaction to sign and send. With no `to` it deploys `data`."""

    signer: LocalAccount
    to: str | None
    data: bytes = b""
    value: int = 0


@dataclass(frozen=True)
class Log:
    """An event as logged. `index` counts through the whole block."""

    address: str
    topics: tuple[bytes, ...]
    data: bytes
    block: int
    transaction: bytes
    index: int


@dataclass(frozen=True)
class Transaction:
    """A mined transaction with its receipt. `size` is its signed length in bytes."""

    hash: bytes
    block: int
    index: int
    sender: str
    to: str | None
    nonce: int
    value: int
    data: bytes
    size: int
    succeeded: bool
    gas_used: int
    created: str | None
    logs: tuple[Log, ...]


@dataclass(frozen=True)
class Block:
    number: int
    hash: bytes
    parent_hash: bytes
    timestamp: int
    gas_used: int
    transactions: tuple[bytes, ...]


class Chain(Protocol):
    @property
    def chain_id(self) -> int: ...

    def head(self) -> int:
        """The newest block that has the confirmations asked for."""

    def now(self) -> int:
        """The earliest time that the next block can bear."""

    def wait_until(self, timestamp: int) -> None:
        """Return once `now()` has reached `timestamp`, by moving a scripted clock or waiting."""

    def block(self, number: int) -> Block | None: ...

    def transaction(self, transaction_hash: bytes) -> Transaction | None: ...

    def revert_reason(self, transaction_hash: bytes) -> str:
        """Why a mined transaction failed, or "" where the chain cannot tell."""

    def logs(
        self, address: str, first: int, last: int, topics: Sequence[bytes | None] = ()
    ) -> list[Log]:
        """A contract's logs in blocks `first` to `last`, in order. A `None` topic matches all."""

    def code(self, address: str) -> bytes: ...

    def ether(self, address: str) -> int: ...

    def call(
        self, to: str, data: bytes, sender: str | None = None, block: int | None = None
    ) -> bytes:
        """Run a call on the newest state, or on that after `block`. Raises `Reverted`."""

    def send(self, calls: Sequence[Call]) -> list[Transaction]:
        """Mine the calls in as few blocks as fit, and wait for their confirmations.

        One signer's calls run in order, and may depend on each other; calls of different signers
        must not. Raises `Reverted` for the first that fails: others may have been mined.
        """

    def fund(self, addresses: Sequence[str]) -> None:
        """Make sure that the addresses can pay for gas."""

    def close(self) -> None: ...


@functools.lru_cache(maxsize=4096)
def checksummed(address: bytes) -> str:
    return to_checksum_address(address)


def encode_reason(reason: str) -> bytes:
    """A revert's data: `Error(string)`, or nothing for no reason."""
    return ERROR_SELECTOR + encode(["string"], [reason]) if reason else b""


def decode_reason(data: bytes) -> str:
    """The text in a revert's data, or "" if it holds no `Error(string)`."""
    if not data.startswith(ERROR_SELECTOR):
        return ""
    try:
        text: bytes = decode(["bytes"], data[4:], strict=False)[0]
    except (DecodingError, OverflowError):
        return ""
    return text.decode(errors="replace")
