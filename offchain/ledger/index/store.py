"""The index's tables.

Rows are never changed, and each bears the block that made it, so undoing a reorganisation is
one DELETE a table. Lists are numbered from 1 and totals are kept running, so that no query reads
more rows than it returns. Where a later row is about the same thing, it counts.

Each window adds rows for every trader, so those are kept small: an account is a number there, and
only its newest totals are kept. The long event of a window of one call is left on the chain.
"""

import json
import sqlite3
from dataclasses import fields
from pathlib import Path
from typing import Any, Literal, get_args

from offchain.ledger.index.figures import Figures
from offchain.ledger.index.statement import Kind, Sums

FORMAT = 5
KEPT_TOTALS = 32  # A reorganisation that undoes as many windows has the index rebuilt.
KINDS: tuple[Kind, ...] = get_args(Kind)
AccountTable = Literal["bids", "totals", "lines", "days"]

# An amount's column has no type, since one that does not fit in 64 bits is kept as text.
FIGURES, SUMS = (", ".join(field.name for field in fields(kind)) for kind in (Figures, Sums))
_OF_ACCOUNT = "account INT, number INT, block INT"

# Each table's columns and its key.
TABLES = {
    "origin": ("chain_id TEXT, market TEXT", "market"),
    "tip": ("block INT, hash BLOB", "block"),
    "blocks": (
        "number INTEGER, block INT, hash BLOB, timestamp INT, transactions INT, gas_used INT",
        "number",
    ),
    "transactions": ("number INTEGER, block INT, hash BLOB", "number"),
    "events": (
        "block INT, position INT, hash BLOB, name TEXT, window INT, account TEXT, args TEXT",
        "block, position",
    ),
    "accounts": ("number INTEGER, block INT, address TEXT", "number"),
    "traders": ("number INTEGER, block INT, account TEXT, name TEXT, folded TEXT", "number"),
    "windows": ("window INTEGER, block INT, utility TEXT, terms TEXT", "window"),
    "results": (
        "number INTEGER, block INT, window INT, start INT, figures TEXT, totals TEXT",
        "number",
    ),
    "outcomes": ("number INTEGER, block INT, account TEXT, window INT, outcome TEXT", "number"),
    "debts": ("number INTEGER, block INT, debtor TEXT, creditor TEXT, amount", "number"),
    "bids": (f"{_OF_ACCOUNT}, window INT", "account, number"),
    "totals": (f"{_OF_ACCOUNT}, {FIGURES}", "account, number"),
    "lines": (
        f"{_OF_ACCOUNT}, sent INT, kind INT, window INT, scheduled_w INT, amount, {SUMS}",
        "account, number",
    ),
    # Where an account's lines and totals stood each time that it turned to another day.
    "days": (f"{_OF_ACCOUNT}, day INT, line INT, {FIGURES}", "account, number"),
}
HISTORY = tuple(table for table in TABLES if table not in ("origin", "tip"))
BY_ACCOUNT: tuple[AccountTable, ...] = get_args(AccountTable)
_LOOKUPS = (
    "blocks (block)",
    "blocks (hash)",
    "events (window)",
    "events (name, window)",
    "events (account, name, window)",
    "accounts (address)",
    "traders (account)",
    "traders (folded)",
    "results (window)",
    "outcomes (account, window)",
    "debts (debtor, creditor)",
    "days (account, day)",
)


class Damaged(sqlite3.DatabaseError):
    """The file is not an index of this version and this market, or a row cannot be read."""


def connect(path: Path | None, origin: tuple[str, str]) -> sqlite3.Connection:
    """Open an index, in memory if it has no path, and make its tables if it is new."""
    db = sqlite3.connect(
        path or ":memory:", timeout=30, isolation_level=None, check_same_thread=False
    )
    try:
        with db:
            db.execute("BEGIN IMMEDIATE")
            if not db.execute("SELECT 1 FROM sqlite_master").fetchone():
                _create(db, origin)
            if version(db) != FORMAT or db.execute("SELECT * FROM origin").fetchall() != [origin]:
                raise Damaged("the index is of another version or market")
    except sqlite3.Error:
        db.close()
        raise
    return db


def version(db: sqlite3.Connection) -> int:
    return int(db.execute("PRAGMA user_version").fetchone()[0])


def insert(db: sqlite3.Connection, table: str, *values: object) -> None:
    kept = [str(v) if type(v) is int and not -(2**63) <= v < 2**63 else v for v in values]
    db.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(values))})", kept)


def pack(value: object) -> str:
    """Spell event arguments or a dataclass as JSON."""
    return json.dumps(value, separators=(",", ":"), default=_plain)


def unpack(text: str) -> Any:
    try:
        return _DECODER.decode(text)
    except (ValueError, TypeError) as error:
        raise Damaged("a row of the index is not JSON") from error


def _create(db: sqlite3.Connection, origin: tuple[str, str]) -> None:
    for table, (columns, key) in TABLES.items():
        layout = "WITHOUT ROWID" if table in BY_ACCOUNT else ""
        db.execute(f"CREATE TABLE {table} ({columns}, PRIMARY KEY ({key})) {layout}")
    for number, lookup in enumerate(_LOOKUPS):
        db.execute(f"CREATE INDEX lookup_{number} ON {lookup}")
    db.execute(f"PRAGMA user_version = {FORMAT}")
    insert(db, "origin", *origin)


def _plain(value: object) -> object:
    return {"hex": value.hex()} if isinstance(value, bytes) else vars(value)


_DECODER = json.JSONDecoder(object_hook=lambda d: bytes.fromhex(d["hex"]) if "hex" in d else d)
