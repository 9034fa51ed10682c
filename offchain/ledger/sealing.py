"""Sealed bids: a salted commitment, and an envelope that the oracle and the trader can open.

The envelope is a fresh 32-byte seed under HPKE to the oracle, the same to the trader, and then
the steps, padded to one size, under AES-GCM. The seed yields that cipher's key and the salt.

A private bid gives the oracle no seed. In its place stand a mark and, under HPKE, the key of the
line on which the trader answers prices.
"""

import hmac
import secrets
from collections.abc import Sequence
from typing import NamedTuple

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hpke
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from eth_account.signers.local import LocalAccount
from eth_hash.auto import keccak

from contracts.limits import MAX_POWER_W, MAX_PRICE, MAX_STEPS
from offchain.errors import PeerwattError
from offchain.ledger import packing
from offchain.ledger.client import MarketClient
from offchain.ledger.record import PlacedBid, WindowRecord
from offchain.market.types import Side, Step

_SUITE = hpke.Suite(hpke.KEM.X25519, hpke.KDF.HKDF_SHA256, hpke.AEAD.AES_128_GCM)
_WRAPPED_BYTES = 80
_STEP_BYTES = 9
_PRIVATE = b"peerwatt/private"
_LINE_KEY_BYTES = 16
_NONCE = bytes(12)  # each key encrypts once


class Binding(NamedTuple):
    """The one place where a sealed bid is good."""

    chain_id: int
    market: str
    window: int
    trader: str
    side: Side

    def encode(self) -> bytes:
        market, trader = int(self.market, 16), int(self.trader, 16)
        return _words(self.chain_id, market, self.window, trader, self.side == "sell")


class Opening(NamedTuple):
    steps: tuple[Step, ...]
    salt: bytes


def derive(secret: bytes, purpose: str, data: bytes = b"") -> bytes:
    """An independent 32-byte secret for each purpose."""
    return hmac.digest(secret, b"peerwatt/1/" + purpose.encode() + b"\0" + data, "sha256")


def _private_key(account: LocalAccount) -> X25519PrivateKey:
    # Derived, so that a party has one keystore to guard and to back up.
    return X25519PrivateKey.from_private_bytes(derive(bytes(account.key), "encryption key"))


def encryption_key(account: LocalAccount) -> bytes:
    return _private_key(account).public_key().public_bytes_raw()


def _words(*values: int) -> bytes:
    return b"".join((value % 2**256).to_bytes(32) for value in values)


def commitment(binding: Binding, opening: Opening) -> bytes:
    content = keccak(_words(32, len(opening.steps), *packing.step_words(opening.steps)))
    return keccak(binding.encode() + opening.salt + content)


def seal(
    binding: Binding,
    steps: Sequence[Step],
    oracle_key: bytes,
    trader: LocalAccount,
    private: bool = False,
) -> tuple[bytes, bytes]:
    """Give the commitment and the envelope."""
    seed, context = secrets.token_bytes(32), binding.encode()
    committed = commitment(binding, Opening(tuple(steps), derive(seed, "salt")))
    mark, secret = (_PRIVATE, _own_line_key(trader, committed)) if private else (b"", seed)
    try:
        oracle = X25519PublicKey.from_public_bytes(oracle_key)
        wrapped = mark + _SUITE.encrypt(secret, oracle, info=mark + context)
        wrapped += _SUITE.encrypt(seed, _private_key(trader).public_key(), info=context)
    except ValueError:
        raise PeerwattError("The oracle's encryption key is unusable: bid in the open.") from None
    plain = b"".join(word.to_bytes(_STEP_BYTES, signed=True) for word in packing.step_words(steps))
    padded = plain.ljust(MAX_STEPS * _STEP_BYTES, b"\0")
    body = AESGCM(derive(seed, "steps")).encrypt(_NONCE, padded, context)
    return committed, wrapped + body


def is_private(bid: PlacedBid) -> bool:
    """Whether the bid was sealed to its trader alone. It may have been opened since."""
    return bid.envelope.startswith(_PRIVATE)


def _own_line_key(trader: LocalAccount, committed: bytes) -> bytes:
    return derive(bytes(trader.key), "line", committed)[:_LINE_KEY_BYTES]


def line_key(
    binding: Binding, bid: PlacedBid, reader: LocalAccount, is_own: bool = False
) -> bytes | None:
    """The secret of a private bid that its trader shares with the window's oracle alone."""
    if not is_private(bid):
        return None
    if is_own or reader.address == binding.trader:
        return _own_line_key(reader, bid.commitment)
    wrapped = bid.envelope[len(_PRIVATE) : _WRAPPED_BYTES]
    try:
        return _SUITE.decrypt(wrapped, _private_key(reader), info=_PRIVATE + binding.encode())
    except (InvalidTag, ValueError):
        return None


def unseal(
    binding: Binding, bid: PlacedBid, reader: LocalAccount, is_own: bool = False
) -> Opening | None:
    """Open a bid as its trader or its oracle; `None` unless the contract would accept it.

    `is_own` says that the reader is the trader's key, where its account has moved to another.
    """
    first = _WRAPPED_BYTES if is_own or reader.address == binding.trader else 0
    wrapped, context = bid.envelope[first : first + _WRAPPED_BYTES], binding.encode()
    try:
        seed = _SUITE.decrypt(wrapped, _private_key(reader), info=context)
        body = bid.envelope[2 * _WRAPPED_BYTES :]
        plain = AESGCM(derive(seed, "steps")).decrypt(_NONCE, body, context)
    except (InvalidTag, ValueError):
        return None
    words = (
        int.from_bytes(plain[at : at + _STEP_BYTES], signed=True)
        for at in range(0, len(plain), _STEP_BYTES)
    )
    opening = Opening(packing.steps_of(filter(None, words)), derive(seed, "salt"))
    valid = (
        all(0 < s.power_w <= MAX_POWER_W and abs(s.price) <= MAX_PRICE for s in opening.steps)
        and sum(step.power_w for step in opening.steps) == bid.max_w
        and commitment(binding, opening) == bid.commitment
    )
    return opening if valid else None


def binding_for(market: MarketClient, window: int, trader: str, side: Side) -> Binding:
    return Binding(market.chain.chain_id, market.address, window, trader, side)


def readable_steps(
    market: MarketClient, record: WindowRecord, reader: LocalAccount
) -> dict[str, tuple[Step, ...]]:
    """The steps of every still sealed bid that this key opens, by address."""
    opened = {}
    for address, bid in record.bids.items():
        if bid.steps is None and reader.address in (address, record.oracle):
            binding = binding_for(market, record.number, address, bid.seat.side)
            if opening := unseal(binding, bid, reader):
                opened[address] = opening.steps
    return opened
