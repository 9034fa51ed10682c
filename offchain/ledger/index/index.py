"""An index that looks after itself."""

import sqlite3
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from offchain.errors import PeerwattError
from offchain.ledger.client import MarketClient
from offchain.ledger.index import store
from offchain.ledger.index.follower import Follower
from offchain.ledger.index.statement import Line
from offchain.ledger.index.view import View

Answer = TypeVar("Answer")

# Faults of the file's surroundings, which a new file would meet as well.
_UNWRITABLE = (
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_PERM,
    sqlite3.SQLITE_READONLY,
)


def origin(client: MarketClient) -> tuple[str, str]:
    return str(client.chain.chain_id), client.address


class Index:
    """A cache of one market's events in the SQLite file at `path`, or in memory.

    A file that is deleted, damaged, or of another version or market is made anew. Where none can
    be written, `path` becomes `None`. Threads take turns, and processes may share a file.
    """

    def __init__(self, client: MarketClient, path: Path | None = None) -> None:
        self.client = client
        self.path = path
        self._lock = threading.Lock()
        self._db: sqlite3.Connection | None = None
        self._inode: int | None = None

    def read(self, question: Callable[[View], Answer]) -> Answer:
        """Catch up with the chain, then ask. A question may be put again after a rebuild."""
        with self._lock:
            rebuilt = False
            while True:
                try:
                    return self._ask(question)
                except sqlite3.DatabaseError as error:
                    self._drop()
                    if rebuilt and self.path is None:
                        raise PeerwattError(f"The index cannot be built: {error}") from error
                    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
                    if rebuilt or code in _UNWRITABLE or not self._delete():
                        self.path = None
                    rebuilt = True

    def statement(self, account: str) -> list[Line]:
        """Oldest first. Its amounts add up to the account's free and locked funds."""
        return self.read(lambda view: view.statement(account))

    def close(self) -> None:
        with self._lock:
            self._drop()

    def _ask(self, question: Callable[[View], Answer]) -> Answer:
        if self._db is None or self._inode != self._current_inode():
            self._drop()
            self._db = store.connect(self.path, origin(self.client))
            self._inode = self._current_inode()
        Follower(self._db, self.client).follow()
        with self._db:
            self._db.execute("BEGIN")
            return question(View(self._db, self.client))

    def _current_inode(self) -> int | None:
        try:
            return self.path.stat().st_ino if self.path else None
        except OSError:
            return None

    def _drop(self) -> None:
        if self._db is not None:
            self._db.close()
        self._db = None

    def _delete(self) -> bool:
        try:
            for suffix in ("-journal", "") if self.path else ():
                Path(f"{self.path}{suffix}").unlink(missing_ok=True)
        except OSError:
            return False
        return True
