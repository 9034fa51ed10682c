"""Where a market is. Light to import, so that the commands can start fast."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Location:
    """A ledger folder, a node's URL, or both: the folder then remembers the node's market."""

    folder: Path | None = None
    rpc: str | None = None
    market: str | None = None
    chain_id: int | None = None
    confirmations: int | None = None
    patience_s: float | None = None  # How long to wait for a node that has gone away.
