"""The utility's secret: each window's grid, kept off the chain under the hash that is on it."""

import hashlib
import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import MISSING, dataclass, replace
from pathlib import Path
from typing import Any

from eth_account.signers.local import LocalAccount

from contracts.limits import REPORT_BYTES
from offchain.chain.new_files import write_new
from offchain.errors import PeerwattError
from offchain.grid.plain import from_plain, to_plain
from offchain.ledger.sealing import derive
from offchain.market.types import Approval, Connection, Grid, Status

FORMAT = 2
# The rules of format 1. A grid that has them is stored without them, and so keeps its old hash.
FIRST_RULES: dict[str, Any] = {"cuts": "least", "ties": "names", "overloads": "relieve"}
_REPORT_FORMAT = 1
_ID_BYTES = 8


@dataclass(frozen=True)
class Report:
    """What the approver says of the network: one bit a capacitor bank, and opaque limit ids."""

    violated: bool
    paper_model: bool
    capacitor_bits: int
    limit_ids: tuple[bytes, ...]
    time_limited: bool = False
    unchecked: bool = False

    @property
    def status(self) -> Status:
        return "unchecked" if self.unchecked else "violated" if self.violated else "secure"

    def encode(self) -> bytes:
        """Format, flags, the length of the bits, the bits, and as many ids as fit."""
        bits = self.capacitor_bits.to_bytes((self.capacitor_bits.bit_length() + 7) // 8)
        flags = self.violated | self.paper_model << 1 | self.time_limited << 2 | self.unchecked << 3
        head = bytes([_REPORT_FORMAT, flags]) + len(bits).to_bytes(2) + bits
        return head + b"".join(self.limit_ids[: (REPORT_BYTES - len(head)) // _ID_BYTES])

    @classmethod
    def decode(cls, data: bytes) -> "Report | None":
        """The contract does not read a report, so it may be anything: `None` if malformed."""
        end = 4 + int.from_bytes(data[2:4])
        if len(data) < end or data[0] != _REPORT_FORMAT or (len(data) - end) % _ID_BYTES:
            return None
        ids = tuple(data[at : at + _ID_BYTES] for at in range(end, len(data), _ID_BYTES))
        violated, paper_model, late, unchecked = (bool(data[1] >> bit & 1) for bit in range(4))
        return cls(violated, paper_model, int.from_bytes(data[4:end]), ids, late, unchecked)


@dataclass(frozen=True)
class SecretGrid:
    """A grid with the salt that keeps its hash and its limits' ids from being guessed."""

    grid: Grid
    salt: bytes

    def limit_id(self, limit: str) -> bytes:
        return derive(self.salt, "limit", limit.encode())[:_ID_BYTES]

    def report(
        self,
        approval: Approval,
        binding: Sequence[str],
        violated: bool,
        paper_model: bool = False,
        time_limited: bool = False,
    ) -> Report:
        bits = sum(1 << n for n, bank in enumerate(self._banks) if bank in approval.capacitors_on)
        ids = tuple(sorted(map(self.limit_id, binding)))
        return Report(violated, paper_model, bits, ids, time_limited, self.grid.network is None)

    def with_capacitors(self, approval: Approval, report: Report | None) -> Approval:
        """Complete an approval read from the chain."""
        bits = report.capacitor_bits if report else 0
        on = (bank for n, bank in enumerate(self._banks) if bits >> n & 1)
        return replace(approval, capacitors_on=tuple(on))

    @property
    def _banks(self) -> list[str]:
        return [bank.name for bank in self.grid.network.capacitors] if self.grid.network else []


class Networks:
    """A folder of grids, each in a file named by its SHA-256."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def path(self, network_hash: bytes) -> Path:
        return self.folder / f"{network_hash.hex()}.json"

    def put(self, grid: Grid, utility: LocalAccount) -> bytes:
        """Store the grid, and give the hash for the chain."""
        described = describe(grid)
        salt = derive(bytes(utility.key), "network salt", _spell(described))
        stored_format = FORMAT if described.keys() & FIRST_RULES else 1
        data = _spell({"format": stored_format, "salt": salt.hex(), "grid": described})
        network_hash = hashlib.sha256(data).digest()
        if not self.path(network_hash).exists():
            with suppress(FileExistsError):
                write_new(self.path(network_hash), data, 0o600)
        return network_hash

    def get(self, network_hash: bytes) -> SecretGrid | None:
        """`None` where the grid is not at hand. A file that has been changed is an error."""
        path = self.path(network_hash)
        if not path.is_file():
            return None
        data = path.read_bytes()
        if hashlib.sha256(data).digest() != network_hash:
            raise PeerwattError(
                f"{path} is not the network whose hash is on the chain. Restore it from a backup."
            )
        try:
            stored = json.loads(data)
            if stored["format"] > FORMAT:
                raise PeerwattError(f"{path} was written by a newer Peerwatt. Upgrade to open it.")
            return SecretGrid(_grid(stored["grid"]), bytes.fromhex(stored["salt"]))
        except (ValueError, KeyError, TypeError) as error:
            raise PeerwattError(f"{path} does not describe a network.") from error


def describe(grid: Grid) -> dict[str, Any]:
    weights = [[*pair, weight] for pair, weight in sorted(grid.pair_weights.items())]
    connections = {
        trader: {name: value for name, value in vars(connection).items() if value is not None}
        for trader, connection in grid.connections.items()
    }
    network = grid.network and to_plain(grid.network)
    parts = {"network": network, "connections": connections, "pair_weights": weights}
    own = {name: v for name, v in vars(grid).items() if v != FIRST_RULES.get(name, MISSING)}
    return own | parts


def _spell(data: object) -> bytes:
    return json.dumps(data, sort_keys=True).encode()


def _grid(stored: dict[str, Any]) -> Grid:
    return Grid(
        None if stored["network"] is None else from_plain(stored["network"]),
        {trader: Connection(**each) for trader, each in stored["connections"].items()},
        {(buyer, seller): weight for buyer, seller, weight in stored["pair_weights"]},
        stored["backup_penalty"],
        stored["unserved_penalty"],
        **{rule: stored.get(rule, first) for rule, first in FIRST_RULES.items()},
    )
