"""Between JSON-RPC's hexadecimal fields and the types of `chain`."""

import contextlib
import re
from collections.abc import Iterator
from typing import Any

import rlp

from offchain.chain.interface import (
    Block,
    Call,
    ChainError,
    Log,
    Transaction,
    checksummed,
    decode_reason,
)
from offchain.chain.node.rpc import Refusal

Fields = dict[str, Any]

# All that a signed transaction of any type holds, but for the price, chain id and lists.
NUMBERS = ("nonce", "gas", "value", "r", "s")
AUTHORIZATION_NUMBERS = ("chainId", "nonce", "yParity", "r", "s")


@contextlib.contextmanager
def understood() -> Iterator[None]:
    """Turn the fault of reading a malformed answer into a `ChainError`."""
    try:
        yield
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise ChainError(f"The node gave an answer that cannot be read ({error!r}).") from error


def number(text: str) -> int:
    return int(text, 16)


def octets(text: str) -> bytes:
    return bytes.fromhex(text.removeprefix("0x"))


def hexed(data: bytes) -> str:
    return f"0x{bytes(data).hex()}"


def _address(text: str | None) -> str | None:
    return checksummed(octets(text)) if text else None


def call_fields(call: Call) -> Fields:
    fields = {"from": call.signer.address, "data": hexed(call.data), "value": hex(call.value)}
    return fields if call.to is None else fields | {"to": call.to}


def read_block(fields: Fields) -> Block:
    return Block(
        number=number(fields["number"]),
        hash=octets(fields["hash"]),
        parent_hash=octets(fields["parentHash"]),
        timestamp=number(fields["timestamp"]),
        gas_used=number(fields["gasUsed"]),
        transactions=tuple(map(octets, fields["transactions"])),
    )


def read_log(fields: Fields) -> Log:
    return Log(
        address=checksummed(octets(fields["address"])),
        topics=tuple(map(octets, fields["topics"])),
        data=octets(fields["data"]),
        block=number(fields["blockNumber"]),
        transaction=octets(fields["transactionHash"]),
        index=number(fields["logIndex"]),
    )


def read_transaction(fields: Fields, receipt: Fields) -> Transaction:
    succeeded = number(receipt["status"]) == 1
    return Transaction(
        hash=octets(fields["hash"]),
        block=number(receipt["blockNumber"]),
        index=number(receipt["transactionIndex"]),
        sender=checksummed(octets(fields["from"])),
        to=_address(fields.get("to")),
        nonce=number(fields["nonce"]),
        value=number(fields["value"]),
        data=octets(fields["input"]),
        size=_signed_size(fields),
        succeeded=succeeded,
        gas_used=number(receipt["gasUsed"]),
        created=_address(receipt.get("contractAddress")) if succeeded else None,
        logs=tuple(map(read_log, receipt["logs"])),
    )


def _signed_size(fields: Fields) -> int:
    """No standard method gives the signed bytes, but their length follows from the fields."""
    kind = number(fields.get("type") or "0x0")
    names = [*NUMBERS, "yParity" if kind and "yParity" in fields else "v"]
    names += ["gasPrice"] if kind < 2 else ["maxFeePerGas", "maxPriorityFeePerGas"]
    names += ["chainId"] * (kind > 0) + ["maxFeePerBlobGas"] * (kind == 3)
    items: list[object] = [number(fields.get(name) or "0x0") for name in names]
    items += [octets(fields.get("to") or ""), octets(fields["input"])]
    if kind:
        accesses = fields.get("accessList") or ()
        items.append([[octets(a["address"]), [*map(octets, a["storageKeys"])]] for a in accesses])
    if kind == 3:
        items.append([*map(octets, fields["blobVersionedHashes"])])
    if kind == 4:
        items.append(
            [
                [octets(grant["address"]), *(number(grant[n]) for n in AUTHORIZATION_NUMBERS)]
                for grant in fields["authorizationList"]
            ]
        )
    return len(rlp.encode(items)) + (kind > 0)


def refusal_reason(refusal: Refusal) -> str | None:
    """The contract's reason for a refused call, or `None` if it was the node that refused."""
    data = refusal.data.get("data") if isinstance(refusal.data, dict) else refusal.data
    payload = re.search("0x((?:[0-9a-fA-F]{2})*)$", str(data))
    if payload and (reason := decode_reason(bytes.fromhex(payload[1]))):
        return reason
    text = f"{refusal.message} {'' if payload else data}".lower()
    if re.search("out ?of ?gas|gas required exceeds", text):
        return "out of gas"
    if re.search(
        "invalid ?(fe)?(opcode|jump|instruction)|stack ?(under|over)flow|not ?activated", text
    ):
        return "invalid operation"
    if re.search("code size|contractsizelimit", text):
        return "code too large"
    if "revert" in text:
        return "" if payload else refusal.message.partition("reverted: ")[2]
    return None
