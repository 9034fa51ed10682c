"""Compile `contracts/vyper` into `contracts/compiled`: python -m scripts.build_contracts"""

import gc
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any

from eth_hash.auto import keccak
from eth_utils.abi import abi_to_signature
from vyper.compiler.input_bundle import FileInput, FilesystemInputBundle
from vyper.compiler.output import build_abi_output
from vyper.compiler.phases import CompilerData
from vyper.semantics.types import BytesT, DArrayT, StringT, StructT

PACKAGE = Path(__file__).resolve().parents[1] / "contracts"

# The functions in each part of version 2, by module. A part must stay under PART_BYTES.
PARTS = (
    {"trading": "trade"},
    {"trading": "live_bids", "terms": "post_terms terms_at"},
    {"orders": "set_order set_cap bid_once order", "delivery": "status cancel_window"},
    {
        "funds": "deposit deposit_for withdraw withdraw_to repay forgive",
        "keys": "offer_key recover refuse_recovery take_account account_of key_of key_offer "
        "nonces acted_at recovery_seconds",
        "accounts": "account debts held token token_units",
        "handover": "name_parties accept_operator successor",
        "register": "admit suspend publish_key operator utility oracle encryption_keys "
        "trader_named",
        "windows": "window_count window_at",
        "delivery": "rehearsal",
    },
    {"placing": "bid bid_sealed cancel_bid", "revealing": "answer challenge"},
    {"proving": "clear", "disputes": "mark_unreadable", "windows": "restart"},
    {"approval": "approve", "settlement": "settle"},
    {"delivery": "open_window", "zones": "open_ruled list_seats", "seating": "open_scheduled"},
    {"seating": "seat_members"},
    {
        "readings": "post_readings correct_readings",
        "meters": "free_collateral",
        "bills": "agree_bills post_bills agree_fee collect_fees bill_cap billed fee",
    },
)
# Code costs some 1,550 gas a byte under Amsterdam's rules, and a transaction has 16,777,216.
PART_BYTES = 10_240

Compiled = dict[str, Any]
Edits = Mapping[str, str]  # texts to read in place of files, by their paths under `vyper`

_REASON = re.compile(r'require\(.*, "(.+)"\)')
_TYPE = re.compile(r'keccak256\(\s*"([A-Z]\w+)\(')
_REASONS_HEAD = '''# pragma version 0.4.3
"""
@title Reasons
@notice Written by `scripts/build_contracts.py` from the Python market: each
        reason for a refusal, as ASCII in one word.
"""

'''
_PART = """# pragma version 0.4.3
# pragma evm-version cancun
# pragma optimize {optimize}
from v2 import layout

initializes: layout
exports: ({exports},)

@deploy
def __init__():
    # Vyper wants this call, but a part's own storage is never used.
    if False:
        layout.__init__(empty(address))
"""
_ROUTES_HEAD = '''# pragma version 0.4.3
"""
@title Routes
@notice Written by `scripts/build_contracts.py`: each part's code, and its functions.
"""

'''


class _Sources(FilesystemInputBundle):  # type: ignore[misc]
    def __init__(self, root: Path, edits: Edits) -> None:
        super().__init__([root])
        self._edits = {root / name: text for name, text in edits.items()}

    def _normalize_path(self, path: Path) -> Any:
        return path if path in self._edits else super()._normalize_path(path)

    def _load_from_path(self, resolved_path: Path, original_path: PurePath) -> Any:
        if resolved_path not in self._edits:
            return super()._load_from_path(resolved_path, original_path)
        number = self._generate_source_id(resolved_path)
        return FileInput(number, original_path, resolved_path, self._edits[resolved_path])


def compile_contract(source: Path, edits: Edits | None = None) -> Compiled:
    """The ABI, the largest length of each argument (which an ABI omits), and the code."""
    root = source.parents[1] if source.parent.name == "v2" else source.parent
    bundle = _Sources(root, edits or {})
    # Without the metadata's hash of the sources, a changed comment leaves the bytecode alone.
    compiled = CompilerData(bundle.load_file(source), bundle, no_bytecode_metadata=True)
    module = compiled.global_ctx
    functions = [*module.exposed_functions, *filter(None, [module.init_function])]
    return {
        "abi": build_abi_output(compiled),
        "bounds": {
            path: bound
            for function in functions
            for argument in function.arguments
            for path, bound in _bounds(f"{function.name}.{argument.name}", argument.typ)
        },
        "bytecode": compiled.bytecode.hex(),
        "runtime": compiled.bytecode_runtime.hex(),
    }


def _bounds(path: str, kind: Any) -> Iterator[tuple[str, int]]:
    if isinstance(kind, BytesT | StringT | DArrayT):
        yield path, kind.length
    if isinstance(kind, DArrayT):
        yield from _bounds(path, kind.value_type)
    if isinstance(kind, StructT):
        for name, member in kind.members.items():
            yield from _bounds(f"{path}.{name}", member)


def compile_part(vyper: Path, place: int, edits: Edits | None = None) -> Compiled:
    exports = ", ".join(
        f"layout.{module}.{name}"
        for module, names in PARTS[place].items()
        for name in names.split()
    )
    source = _PART.format(exports=exports, optimize="codesize" if place else "gas")
    return compile_contract(vyper / "v2/Part.vy", {**(edits or {}), "v2/Part.vy": source})


def _signable(vyper: Path, parts: Sequence[Compiled]) -> list[str]:
    """The functions that have an EIP-712 type."""
    types = {name for path in vyper.glob("v2/*.vy") for name in _TYPE.findall(path.read_text())}
    names = (name for part in parts for name in _selectors(part))
    return sorted(name for name in names if name.title().replace("_", "") in types)


def _selectors(part: Compiled) -> dict[str, int]:
    functions = (entry for entry in part["abi"] if entry["type"] == "function")
    return {f["name"]: int.from_bytes(keccak(abi_to_signature(f).encode())[:4]) for f in functions}


def routes_source(vyper: Path, parts: Sequence[Compiled]) -> str:
    def listed(selectors: Mapping[str, int]) -> str:
        return "".join(f"        {number},  # {name}\n" for name, number in selectors.items())

    every = {name: number for part in parts for name, number in _selectors(part).items()}
    hashes = (keccak(bytes.fromhex(part["runtime"])).hex() for part in parts)
    return (
        f"{_ROUTES_HEAD}PARTS: constant(uint256) = {len(parts)}\n"
        "CODE_HASHES: constant(bytes32[PARTS]) = [\n"
        + "".join(f"    0x{each},\n" for each in hashes)
        + "]\n\n\n@pure\ndef place(selector: uint256) -> uint256:\n"
        + "".join(
            f"    if selector in [\n{listed(_selectors(part))}    ]:\n        return {place}\n"
            for place, part in enumerate(parts)
        )
        + "    raise\n\n\n@pure\ndef is_signable(selector: uint256) -> bool:\n"
        f"    return selector in [\n{listed({n: every[n] for n in _signable(vyper, parts)})}    ]\n"
    )


def join_parts(vyper: Path, parts: Sequence[Compiled], edits: Edits | None = None) -> Compiled:
    """Version 2 of the market, with the one ABI of all its parts."""
    routed = {**(edits or {}), "v2/routes.vy": routes_source(vyper, parts)}
    market = compile_contract(vyper / "v2/Market2.vy", routed)
    entries = {entry.get("name"): entry for each in (*parts, market) for entry in each["abi"]}
    (constructor,) = (entry for entry in market["abi"] if entry["type"] == "constructor")
    return market | {
        "abi": [constructor, *(entry for name, entry in entries.items() if name)],
        "bounds": {path: n for each in (*parts, market) for path, n in each["bounds"].items()},
        "parts": [{"bytecode": part["bytecode"]} for part in parts],
        "signable": _signable(vyper, parts),
        "sources": sources_hash(vyper),
    }


def sources_hash(vyper: Path) -> str:
    """Of all that version 2 is built from, since building it takes too long for a test."""
    texts = [path.read_text() for path in sorted(vyper.rglob("*.vy"))]
    return keccak(json.dumps([texts, PARTS, _PART]).encode()).hex()


def constant_name(reason: str) -> str:
    return re.sub(r"\W+", "_", reason.replace("'", "")).upper()


def market_reasons(package: Path, pattern: str = "**/*.py") -> list[str]:
    """The reason of each check of the Python market."""
    rules = (path for path in (package / "emulated").glob(pattern) if path.name != "token.py")
    return sorted(reason for path in rules for reason in _REASON.findall(path.read_text()))


def reasons_source(package: Path) -> str:
    return _REASONS_HEAD + "".join(
        f"{constant_name(reason)}: constant(bytes32) = (\n    0x{reason.encode().hex():0>64}\n)\n"
        for reason in market_reasons(package)
    )


def main() -> None:
    gc.set_threshold(1_000_000)  # or the collector takes much of the compiler's time
    vyper = PACKAGE / "vyper"
    (vyper / "reasons.vy").write_text(reasons_source(PACKAGE))
    parts = [compile_part(vyper, place) for place in range(len(PARTS))]
    (vyper / "v2/routes.vy").write_text(routes_source(vyper, parts))
    built = {
        "Market": compile_contract(vyper / "Market.vy"),
        "Token": compile_contract(vyper / "Token.vy"),
        "Market2": join_parts(vyper, parts),
        "Token2": compile_contract(vyper / "v2/Token2.vy"),
    }
    for name, compiled in built.items():
        (PACKAGE / "compiled" / f"{name}.json").write_text(json.dumps(compiled, indent=1) + "\n")
        print(f"{name}: {len(compiled['runtime']) // 2:,} bytes of runtime code")
    print("Its parts:", ", ".join(f"{len(part['runtime']) // 2:,}" for part in parts))


if __name__ == "__main__":
    main()
