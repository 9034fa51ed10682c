"""What a member signs (EIP-712), so that anyone can send its call through `relay`.

A call's type is its function's name in camel case, with the function's own arguments, a nonce and
an expiry. The messages made here go as they are to `eth_signTypedData_v4` and to `eth_account`.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from eth_hash.auto import keccak

from contracts.abi import MARKET_2
from contracts.codec import Parameter, checksummed

SIGNABLE = MARKET_2.signable
TOKEN_NAME = "Peerwatt test token"

Types = dict[str, list[dict[str, str]]]

_STRUCTS = {"steps": "Step", "rules": "Rule"}  # an ABI does not name them


def _fields(text: str) -> list[dict[str, str]]:
    return [{"name": name, "type": kind} for kind, name in map(str.split, text.split(","))]


_DOMAIN = _fields("string name,string version,uint256 chainId,address verifyingContract")
_PERMIT = _fields("address owner,address spender,uint256 value,uint256 nonce,uint256 deadline")


def _declare(name: str, parameters: Sequence[Parameter], types: Types) -> None:
    types[name] = []
    for each in parameters:
        struct = _STRUCTS[each["name"]] if "components" in each else ""
        types[name].append({"name": each["name"], "type": each["type"].replace("tuple", struct)})
        if struct:
            _declare(struct, each["components"], types)


@cache
def _types(function: str) -> tuple[str, Types]:
    if function not in SIGNABLE:
        raise ValueError(f"{function} is not a call that a member can sign")
    (entry,) = (each for each in MARKET_2.abi if each.get("name") == function)
    name = function.title().replace("_", "")
    types: Types = {}
    _declare(name, [*entry["inputs"], *_fields("uint256 nonce,uint256 expiry")], types)
    return name, types


def _json(kind: str, value: Any, types: Types) -> Any:
    if kind.endswith("[]"):
        return [_json(kind[:-2], each, types) for each in value]
    if kind in types:
        pairs = zip(types[kind], value, strict=True)
        return {field["name"]: _json(field["type"], each, types) for field, each in pairs}
    if kind == "address":
        return checksummed(value if isinstance(value, int) else int(value, 16))
    if kind.startswith("bytes"):
        return "0x" + value.hex()
    if kind in ("bool", "string"):
        return bool(value) if kind == "bool" else value
    # JavaScript would round a larger number.
    return int(value) if abs(value) < 2**53 else str(value)


def _typed(
    domain: Sequence[object], name: str, types: Types, values: Sequence[object]
) -> dict[str, Any]:
    types = {"EIP712Domain": _DOMAIN, **types}
    return {
        "types": types,
        "primaryType": name,
        "domain": _json("EIP712Domain", domain, types),
        "message": _json(name, values, types),
    }


def typed_data(
    chain_id: int,
    market: str | int,
    function: str,
    arguments: Sequence[object],
    nonce: int,
    expiry: int,
) -> dict[str, Any]:
    """The message for a call. `arguments` are as `MARKET_2.encode_call` takes them."""
    domain = "Peerwatt", "2", chain_id, market
    return _typed(domain, *_types(function), [*arguments, nonce, expiry])


def permit_data(
    chain_id: int,
    token: str | int,
    owner: str | int,
    spender: str | int,
    amount: int,
    nonce: int,
    deadline: int,
) -> dict[str, Any]:
    """The message for the test token's `permit` (EIP-2612)."""
    values = owner, spender, amount, nonce, deadline
    return _typed((TOKEN_NAME, "1", chain_id, token), "Permit", {"Permit": _PERMIT}, values)


def _declaration(name: str, types: Types) -> str:
    """A struct's type, followed by those that it holds. None of ours holds more than one."""
    fields = types[name]
    held = (field["type"][:-2] for field in fields if field["type"].endswith("[]"))
    own = ",".join(f"{field['type']} {field['name']}" for field in fields)
    return f"{name}({own})" + "".join(_declaration(each, types) for each in held)


def _encoded(kind: str, value: Any, types: Types) -> bytes:
    if kind.endswith("[]"):
        return keccak(b"".join(_encoded(kind[:-2], each, types) for each in value))
    if kind in types:
        words = (_encoded(field["type"], value[field["name"]], types) for field in types[kind])
        return keccak(keccak(_declaration(kind, types).encode()) + b"".join(words))
    if kind in ("string", "bytes"):
        return keccak(value.encode() if kind == "string" else bytes.fromhex(value[2:]))
    return ((int(value, 0) if isinstance(value, str) else value) % 2**256).to_bytes(32)


def domain_hash(typed: Mapping[str, Any]) -> bytes:
    return _encoded("EIP712Domain", typed["domain"], typed["types"])


def is_signed_by(signer: int, typed: Mapping[str, Any], v: int, r: bytes, s: bytes) -> bool:
    """What the EVM's `ecrecover` would say. Some wallets give `v` as 0 or 1."""
    from eth_keys.datatypes import Signature
    from eth_keys.exceptions import BadSignature
    from eth_utils.exceptions import ValidationError

    content = _encoded(typed["primaryType"], typed["message"], typed["types"])
    digest = keccak(b"\x19\x01" + domain_hash(typed) + content)
    try:
        signature = Signature(vrs=(v if v < 27 else v - 27, int.from_bytes(r), int.from_bytes(s)))
        key = signature.recover_public_key_from_msg_hash(digest)
    except (BadSignature, ValidationError):
        return False
    return int.from_bytes(key.to_canonical_address()) == signer
