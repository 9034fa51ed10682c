"""The audit's check of a stored index."""

import sqlite3
from contextlib import closing
from itertools import zip_longest
from pathlib import Path

from offchain.ledger.client import MarketClient
from offchain.ledger.index import store
from offchain.ledger.index.follower import Follower, owns_chain
from offchain.ledger.index.index import origin
from offchain.ledger.index.view import View


def first_difference(client: MarketClient, path: Path) -> str | None:
    """Name the first row in which the index at `path` differs from one rebuilt from the chain.

    The file is only read. What would be replaced before use is no difference: an index that is
    missing, behind or of another version, or its rows after a node's reorganisation.
    """
    if not path.is_file():
        return None
    try:
        with (
            closing(_copy(path)) as stored,
            closing(store.connect(None, origin(client))) as rebuilt,
        ):
            found = _compare(client, stored, rebuilt)
    except (sqlite3.DatabaseError, TypeError) as error:
        found = f"it is damaged ({error})"
    return found and f"{path}: {found}. Delete the file, and it will be rebuilt."


def _copy(path: Path) -> sqlite3.Connection:
    copy = sqlite3.connect(":memory:", isolation_level=None)
    read_only = f"{path.resolve().as_uri()}?mode=ro"
    with closing(sqlite3.connect(read_only, timeout=30, uri=True)) as source:
        source.backup(copy)
    return copy


def _compare(
    client: MarketClient, stored: sqlite3.Connection, rebuilt: sqlite3.Connection
) -> str | None:
    if store.version(stored) != store.FORMAT:
        return None
    if (health := stored.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
        return f"it is damaged ({health})"
    layout = "SELECT name, sql FROM sqlite_master ORDER BY name"
    if stored.execute(layout).fetchall() != rebuilt.execute(layout).fetchall():
        return "its tables are not those of an index"
    head = client.chain.head()
    follower = Follower(stored, client)
    if (
        not owns_chain(client)
        and (common := follower.common_block(head)) != View(stored, client).tip
    ):
        follower.roll_back(*common)
    Follower(rebuilt, client).follow(max(-1, min(View(stored, client).tip[0], head)))
    return next(filter(None, (_differing_row(t, stored, rebuilt) for t in store.TABLES)), None)


def _differing_row(table: str, stored: sqlite3.Connection, rebuilt: sqlite3.Connection) -> str:
    # Rows are added in the chain's order, and some queries rely on it.
    order = store.TABLES[table][1] if table in store.BY_ACCOUNT else "rowid"
    newest = "(account, number) IN (SELECT account, max(number) FROM totals GROUP BY account)"
    query = f"SELECT * FROM {table} WHERE {newest if table == 'totals' else 1} ORDER BY {order}"
    wanted_rows = rebuilt.execute(query)
    columns = [column[0] for column in wanted_rows.description]
    key = [columns.index(column) for column in store.TABLES[table][1].split(", ")]
    for found, wanted in zip_longest(stored.execute(query), wanted_rows):
        if found == wanted:
            continue
        at_fault = ", ".join(f"{columns[at]} {(wanted or found)[at]!s}" for at in key)
        row = f"in table {table}, the row of {at_fault}"
        if wanted is None:
            return f"{row} is not on the chain"
        if found is None or any(found[at] != wanted[at] for at in key):
            return f"{row} is missing"
        column = next(c for c, a, b in zip(columns, found, wanted, strict=True) if a != b)
        return f"{row} differs from the chain in its {column}"
    return ""
