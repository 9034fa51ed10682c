"""A member's calls as signed messages (EIP-712), which anyone may send and pay the gas of."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from eth_abi.abi import encode
from eth_account.messages import SignableMessage
from eth_account.signers.local import LocalAccount
from eth_hash.auto import keccak

from contracts import signing
from contracts.abi import MARKET_2, TOKEN_2
from contracts.codec import Malformed
from offchain.chain.addresses import parse_address
from offchain.chain.interface import Call, Reverted
from offchain.errors import InputError
from offchain.ledger.client import MarketClient

MOST_CALLS = 16
MOST_BYTES = 256 * 1024
_PERMIT = b"Permit(address owner,address spender,uint256 value,uint256 nonce,uint256 deadline)"
_INPUTS = {e["name"]: e["inputs"] for e in MARKET_2.abi if e.get("name") in signing.SIGNABLE}
_INPUTS["permit"] = [{"name": "amount", "type": "uint256"}]


@dataclass(frozen=True)
class SignedCall:
    """A call of the market, or the `permit` that lets the market take `amount` of its token."""

    function: str
    arguments: tuple[Any, ...]
    signer: str
    nonce: int
    expiry: int
    signature: bytes

    def sent_by(self, market: MarketClient, sender: LocalAccount) -> Call:
        if self.function == "permit":
            r, s, v = self.signature[:32], self.signature[32:64], self.signature[64]
            allowed = self.signer, market.address, *self.arguments, self.expiry
            return market.token.call(sender, "permit", *allowed, v, r, s)
        data = MARKET_2.encode_call(self.function, *self.arguments)
        return market.call(
            sender, "relay", data, self.signer, self.nonce, self.expiry, self.signature
        )


def sign_calls(market: MarketClient, calls: Sequence[Call], expiry: int) -> list[SignedCall]:
    """One key's calls as messages, to be sent in this order. An allowance becomes a permit."""
    market.require_version_2("Signed calls")
    key, signed = calls[0].signer, []
    nonce = market.view("nonces", key.address)
    for call in calls:
        decoded = (MARKET_2 if call.to == market.address else TOKEN_2).decode_call(call.data)
        assert decoded is not None
        if call.to != market.address:
            if amount := decoded.args["amount"]:
                signed.append(_permit(market, key, amount, expiry))
            continue
        arguments = _arguments(_INPUTS[decoded.name], decoded.args)
        where = market.chain.chain_id, market.address
        message = signing.typed_data(*where, decoded.name, arguments, nonce, expiry)
        signature = bytes(key.sign_typed_data(full_message=message).signature)
        signed.append(SignedCall(decoded.name, arguments, key.address, nonce, expiry, signature))
        nonce += 1
    return signed


def _permit(market: MarketClient, key: LocalAccount, amount: int, expiry: int) -> SignedCall:
    """The token states its own domain, so any with EIP-2612 will do."""
    try:
        domain = market.token.view("DOMAIN_SEPARATOR")
        nonce = market.token.view("nonces", key.address)
    except (Reverted, Malformed):
        raise InputError(
            "This market's token takes no signed permits, so a deposit needs ether. Someone who "
            "has some can pay in for you, with `deposit --for`."
        ) from None
    kinds = ["bytes32", "address", "address", "uint256", "uint256", "uint256"]
    content = encode(kinds, [keccak(_PERMIT), key.address, market.address, amount, nonce, expiry])
    signature = key.sign_message(SignableMessage(b"\1", domain, keccak(content))).signature
    return SignedCall("permit", (amount,), key.address, nonce, expiry, bytes(signature))


def to_json(market: MarketClient, calls: Sequence[SignedCall]) -> dict[str, Any]:
    return {
        "chain_id": market.chain.chain_id,
        "market": market.address,
        "calls": [
            {
                "function": call.function,
                "arguments": _named(_INPUTS[call.function], call.arguments),
                "signer": call.signer,
                "nonce": call.nonce,
                "expiry": call.expiry,
                "signature": "0x" + call.signature.hex(),
            }
            for call in calls
        ],
    }


def read_calls(market: MarketClient, data: bytes) -> list[SignedCall]:
    """The calls in the text of `to_json`, which may come from anyone."""
    try:
        if len(data) > MOST_BYTES:
            raise ValueError(f"it has over {MOST_BYTES:,} bytes")
        given = json.loads(data)
        where = _whole(given["chain_id"]), parse_address(given["market"], "market")
        if not 0 < len(given["calls"]) <= MOST_CALLS:
            raise ValueError(f"there must be 1 to {MOST_CALLS}")
        calls = [_read_call(each) for each in given["calls"]]
    except KeyError as error:
        raise InputError(f"These are not signed calls: {error} is missing.") from None
    except (ValueError, TypeError, RecursionError, Malformed) as error:
        raise InputError(f"These are not signed calls: {str(error)[:200]}.") from None
    if where != (market.chain.chain_id, market.address):
        raise InputError(f"These calls are for the market {where[1]} on chain {where[0]}.")
    return calls


def _read_call(given: Mapping[str, Any]) -> SignedCall:
    function = given["function"]
    if function not in _INPUTS:
        raise ValueError(f"{function!r} cannot be signed")
    arguments = _arguments(_INPUTS[function], given["arguments"])
    if function != "permit":
        MARKET_2.encode_call(function, *arguments)
    nonce, expiry, signature = _whole(given["nonce"]), _whole(given["expiry"]), given["signature"]
    if len(_octets(signature)) != 65:
        raise ValueError("a signature has 65 bytes")
    if not all(0 <= n < 2**256 for n in (nonce, expiry, *arguments[: function == "permit"])):
        raise ValueError("a number is out of range")
    signer = parse_address(given["signer"], "signer")
    return SignedCall(function, arguments, signer, nonce, expiry, _octets(signature))


def _arguments(inputs: Sequence[Mapping[str, Any]], named: Mapping[str, Any]) -> tuple[Any, ...]:
    return tuple(_argument(each, each["type"], named[each["name"]]) for each in inputs)


def _argument(entry: Mapping[str, Any], kind: str, value: Any) -> Any:
    if kind.endswith("]"):
        if not isinstance(value, list):
            raise ValueError(f"{entry['name']} must be a list")
        return [_argument(entry, kind[: kind.rindex("[")], each) for each in value]
    if kind == "tuple":
        return _arguments(entry["components"], value)
    if kind == "address":
        return parse_address(value, entry["name"]) if int(value, 16) else value
    if kind == "bool":
        if not isinstance(value, bool):
            raise ValueError(f"{entry['name']} must be true or false")
        return value
    return _octets(value) if kind.startswith("bytes") else _whole(value)


def _whole(value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, int | str):
        raise ValueError(f"{value!r} is not a whole number")
    return int(value)


def _octets(value: object) -> bytes:
    return value if isinstance(value, bytes) else bytes.fromhex(str(value).removeprefix("0x"))


def _named(inputs: Sequence[Mapping[str, Any]], values: Sequence[Any]) -> dict[str, Any]:
    return {each["name"]: _spelled(each, v) for each, v in zip(inputs, values, strict=True)}


def _spelled(entry: Mapping[str, Any], value: Any) -> Any:
    """Numbers are text, since JavaScript would round a large one."""
    if isinstance(value, list):
        return [_spelled(entry, each) for each in value]
    if isinstance(value, tuple):
        return _named(entry["components"], value)
    if isinstance(value, bytes):
        return "0x" + value.hex()
    return value if isinstance(value, bool) else str(value)
