"""What passes between the oracle and a trader, under the key that only those two hold.

The trader left that key for the window's oracle in its bid, so a message that opens is from the
other of the two, and about that bid. A replay gains nothing: a bid always answers a price alike.
"""

import logging
import secrets
import struct
from collections.abc import Iterable
from hashlib import sha256
from typing import Literal, NamedTuple

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from eth_account.signers.local import LocalAccount

from offchain.ledger import sealing
from offchain.ledger.client import MarketClient
from offchain.ledger.record import WindowRecord

MAX_BYTES = 4096
CHALLENGE_BYTES = 16
LABEL_BYTES = 32
_NONCE_BYTES = 12

Kind = Literal["hello", "question", "answer"]

# Anyone may knock, and the library would log each stranger with a traceback.
QUIET = logging.getLogger("peerwatt.websockets")
QUIET.setLevel(logging.CRITICAL)


class Line(NamedTuple):
    """`label` tells the oracle which bid a caller speaks for."""

    label: bytes
    key: bytes


def line_of(
    market: MarketClient,
    record: WindowRecord,
    trader: str,
    reader: LocalAccount,
    is_own: bool = False,
) -> Line | None:
    """The line of a private bid that is still sealed, for its trader or the window's oracle."""
    bid = record.bids.get(trader)
    if bid is None or bid.state != "sealed":
        return None
    binding = sealing.binding_for(market, record.number, trader, bid.seat.side)
    key = sealing.line_key(binding, bid, reader, is_own)
    return None if key is None else Line(sha256(binding.encode()).digest(), key)


class Forged(Exception):
    """The message is not from the other holder of the key."""


def seal(key: bytes, kind: Kind, content: bytes) -> bytes:
    nonce = secrets.token_bytes(_NONCE_BYTES)
    return nonce + AESGCM(key).encrypt(nonce, content, kind.encode())


def unseal(key: bytes, kind: Kind, message: bytes | str) -> bytes:
    if isinstance(message, str):
        raise Forged
    try:
        return AESGCM(key).decrypt(message[:_NONCE_BYTES], message[_NONCE_BYTES:], kind.encode())
    except (InvalidTag, ValueError):
        raise Forged from None


def seal_numbers(key: bytes, kind: Kind, numbers: Iterable[int]) -> bytes:
    """A question lists prices. Its answer repeats them, then has each one's least and most watts.

    Every number takes the same room, so that a message's length tells none.
    """
    return seal(key, kind, b"".join(struct.pack(">q", number) for number in numbers))


def unseal_numbers(key: bytes, kind: Kind, message: bytes | str) -> list[int]:
    try:
        return [number for (number,) in struct.iter_unpack(">q", unseal(key, kind, message))]
    except struct.error:
        raise Forged from None
