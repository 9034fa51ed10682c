"""The ledger's SQLite file: its tables, its locks, and what its errors mean."""

import contextlib
import os
import sqlite3
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from offchain.chain.embedded.checksums import Row
from offchain.chain.embedded.trie import RecentNodes
from offchain.chain.interface import ChainError
from offchain.chain.new_files import write_new

FORMAT_VERSION = 1
APPLICATION_ID = int.from_bytes(b"PWAT")
# Before this version, a commit during another connection's checkpoint can damage the file.
WAL_RESET_MENDED = (3, 51, 3)
TURN_TIMEOUT_S = 600
FAULTS = (sqlite3.Error, UnicodeDecodeError)  # SQLite's message may quote damaged bytes.

# Only `trie` is ever changed in place, and only a writer reads it. The other tables are appended
# to, block by block, so a reader that names a block needs no transaction of its own.
SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE blocks (number INTEGER PRIMARY KEY, hash BLOB, header BLOB);
CREATE TABLE transactions (
    block INTEGER, position INTEGER, hash BLOB, sender BLOB, signed BLOB, checksum INTEGER,
    PRIMARY KEY (block, position));
CREATE TABLE receipts (
    block INTEGER, position INTEGER, succeeded INTEGER, gas_used INTEGER, reason TEXT,
    checksum INTEGER,
    PRIMARY KEY (block, position)) WITHOUT ROWID;
CREATE TABLE logs (
    block INTEGER, position INTEGER, transaction_position INTEGER, transaction_hash BLOB,
    address BLOB, topic0 BLOB, topic1 BLOB, topic2 BLOB, topic3 BLOB, data BLOB, checksum INTEGER,
    PRIMARY KEY (block, position));
CREATE TABLE accounts (
    address BLOB, block INTEGER, account BLOB, checksum INTEGER,
    PRIMARY KEY (address, block)) WITHOUT ROWID;
CREATE TABLE storage (
    address BLOB, slot BLOB, block INTEGER, word BLOB, checksum INTEGER,
    PRIMARY KEY (address, slot, block)) WITHOUT ROWID;
CREATE TABLE code (hash BLOB PRIMARY KEY, code BLOB);
CREATE TABLE trie (address BLOB, path TEXT, node BLOB, PRIMARY KEY (address, path)) WITHOUT ROWID;
CREATE INDEX blocks_by_hash ON blocks (hash);
CREATE INDEX transactions_by_hash ON transactions (hash);
CREATE INDEX logs_by_transaction ON logs (block, transaction_position);
CREATE INDEX logs_by_address ON logs (address, block);
CREATE INDEX logs_by_topic0 ON logs (topic0, block);
CREATE INDEX logs_by_topic1 ON logs (topic1, block);
CREATE INDEX logs_by_topic2 ON logs (topic2, block) WHERE topic2 IS NOT NULL;
"""


class Store:
    """One connection, which threads take in turn."""

    def __init__(self, connection: sqlite3.Connection, name: str) -> None:
        self._connection = connection
        self._lock = threading.RLock()
        self.name = name
        self.recent_nodes = RecentNodes()  # For whoever has the `turn`.
        self._folder: Path | None = None
        self._path: Path | None = None
        self._reader: Store | None = None
        self._opening = threading.Lock()

    @classmethod
    def blank(cls, *, spill_to_disk: bool = False) -> "Store":
        """Empty tables that last until they are closed."""
        connection = _connect("file:" if spill_to_disk else "file::memory:")
        connection.executescript(SCHEMA)
        return cls(connection, "in memory")

    @classmethod
    def open(cls, path: Path, *, read_only: bool) -> "Store":
        if not path.is_file():
            raise ChainError(f"There is no ledger at {path}.")
        try:
            connection = _connect(f"{path.resolve().as_uri()}?{_access(path, read_only)}")
        except FAULTS as error:
            raise _explain(error, str(path)) from None
        store = cls(connection, str(path))
        try:
            store._check_format()
            if not read_only:
                store._in_turn("PRAGMA journal_mode = WAL")
                store.rows("PRAGMA synchronous = FULL")
                store._path = path
                if sqlite3.sqlite_version_info < WAL_RESET_MENDED:
                    store._folder = path.resolve().parent
        except ChainError:
            store.close()
            raise
        return store

    def save_as(self, path: Path) -> None:
        """Copy a blank store to a new file. A file that is there already is left alone."""
        journal = Path(f"{path}-wal")
        if journal.exists() and journal.stat().st_size and not path.exists():
            raise ChainError(
                f"{journal} is left over from a ledger that is gone, and would damage a new one. "
                "Put that ledger back, or move this file away."
            )
        image = bytearray(self._connection.serialize())
        image[18:20] = b"\2\2"  # SQLite's mark for write-ahead logging.
        try:
            write_new(path, bytes(image), 0o666)
        except FileExistsError:
            pass
        except OSError as error:
            raise ChainError(f"Cannot create the ledger {path}: {error.strerror}.") from None

    def _check_format(self) -> None:
        if self.value("PRAGMA application_id") != APPLICATION_ID:
            raise _not_a_ledger(self.name)
        version = self.value("PRAGMA user_version")
        if version > FORMAT_VERSION:
            raise ChainError(
                f"The ledger {self.name} has format {version}, and this Peerwatt reads up to "
                f"format {FORMAT_VERSION}. Upgrade Peerwatt; the ledger was not changed."
            )
        if version != FORMAT_VERSION:
            raise self.damaged(f"there is no format {version}")

    def rows(self, query: str, *values: object) -> list[Row]:
        """While another thread mines, this reads the blocks before, as another process would."""
        if not self._lock.acquire(blocking=self._path is None):
            return self._other_reader().rows(query, *values)
        try:
            return self._connection.execute(query, values).fetchall()
        except FAULTS as error:
            raise _explain(error, self.name) from None
        finally:
            self._lock.release()

    def _other_reader(self) -> "Store":
        with self._opening:
            if self._reader is None and self._path is not None:
                self._reader = Store.open(self._path, read_only=True)
            return self._reader or self

    def value(self, query: str, *values: object) -> Any:
        """The first column of the first row, or `None`."""
        rows = self.rows(query, *values)
        return rows[0][0] if rows else None

    def stream(self, query: str) -> Iterator[Row]:
        """Rows one at a time, for use inside `snapshot`."""
        try:
            for row in self._connection.execute(query):  # noqa: UP028 (that would close a cursor)
                yield row
        except FAULTS as error:
            raise _explain(error, self.name) from None

    def change(self, statement: str, rows: Iterable[Sequence[object]]) -> None:
        """Run a statement once for each row, inside `turn`."""
        try:
            self._connection.executemany(statement, rows)
        except FAULTS as error:
            raise _explain(error, self.name) from None

    def append(self, table: str, rows: Sequence[Row]) -> None:
        if rows:
            self.change(f"INSERT INTO {table} VALUES ({', '.join('?' * len(rows[0]))})", rows)

    @contextlib.contextmanager
    def turn(self) -> Iterator[None]:
        """Be the only writer. All that is written is committed together, or not at all."""
        with self._lock, self._alone(), self._transaction("BEGIN IMMEDIATE"):
            yield

    @contextlib.contextmanager
    def _alone(self) -> Iterator[None]:
        """SQLite frees its own lock before the checkpoint that ends a commit. Ours covers both."""
        if self._folder is None or sys.platform == "win32":
            yield
            return
        import fcntl

        descriptor, deadline = os.open(self._folder, os.O_RDONLY), time.monotonic() + TURN_TIMEOUT_S
        try:
            while True:
                with contextlib.suppress(BlockingIOError):
                    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                if time.monotonic() > deadline:
                    raise _locked(self.name)
                time.sleep(0.01)
            yield
        finally:
            os.close(descriptor)

    def snapshot(self) -> contextlib.AbstractContextManager[None]:
        """See the file as it is now, whatever other processes go on to write."""
        return self._transaction("BEGIN")

    @contextlib.contextmanager
    def _transaction(self, begin: str) -> Iterator[None]:
        with self._lock:
            try:
                self._in_turn(begin)
                yield
                self.rows("COMMIT")
            except BaseException:
                with contextlib.suppress(sqlite3.Error):
                    self._connection.rollback()
                raise

    def _in_turn(self, statement: str) -> None:
        # SQLite's own wait cannot be interrupted, so it is kept short and repeated.
        deadline = time.monotonic() + TURN_TIMEOUT_S
        while True:
            try:
                self._connection.execute(statement).fetchall()
                return
            except FAULTS as error:
                if _code(error) != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                    raise _explain(error, self.name) from None
                time.sleep(0.01)

    def damaged(self, detail: str) -> ChainError:
        return _damaged(self.name, detail)

    def close(self) -> None:
        with self._lock, self._opening:
            self._path = None
            if self._reader:
                self._reader.close()
            self._connection.close()


def _connect(uri: str) -> sqlite3.Connection:
    return sqlite3.connect(uri, uri=True, timeout=5, isolation_level=None, check_same_thread=False)


def _access(path: Path, read_only: bool) -> str:
    writable = os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)
    if not read_only and not writable:
        raise ChainError(f"The ledger {path}, or its folder, may not be written to.")
    if not read_only:
        return "mode=rw"
    # SQLite keeps two side files beside an open ledger. If there are none, no writer is at
    # work; and if it cannot make them either, it has to be told that the file stands still.
    frozen = not os.access(path.parent, os.W_OK) and not Path(f"{path}-wal").exists()
    return "immutable=1" if frozen else "mode=ro"


def _code(error: Exception) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def _explain(error: Exception, name: str) -> ChainError:
    safe = "Every block mined before is safe."
    match _code(error):
        case sqlite3.SQLITE_NOTADB:
            return _not_a_ledger(name)
        case sqlite3.SQLITE_FULL:
            return ChainError(f"The disk of the ledger {name} is full. {safe} Free some space.")
        case sqlite3.SQLITE_IOERR:
            return ChainError(f"The disk of the ledger {name} is full or failing. {safe}")
        case sqlite3.SQLITE_BUSY:
            return _locked(name)
        case sqlite3.SQLITE_CANTOPEN | sqlite3.SQLITE_READONLY | sqlite3.SQLITE_PERM:
            return ChainError(f"Cannot use the ledger {name}: {error}. Check its permissions.")
    if isinstance(error, sqlite3.ProgrammingError):
        return ChainError(f"Cannot use the ledger {name}: {error}")
    return _damaged(name, str(error))


def _locked(name: str) -> ChainError:
    return ChainError(f"Another process keeps the ledger {name} locked. Try again.")


def _not_a_ledger(name: str) -> ChainError:
    return ChainError(f"{name} is not a Peerwatt ledger, or its first bytes are damaged.")


def _damaged(name: str, detail: str) -> ChainError:
    return ChainError(f"The ledger {name} is damaged: {detail}. Restore it from a backup.")
