"""A table in an SQLite file of its own, which any number of threads and processes may share."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from offchain.errors import PeerwattError


class SmallStore(NamedTuple):
    """`table` makes the table if there is none. `holds` says what its loss would cost."""

    path: Path
    table: str
    holds: str

    @contextmanager
    def open(self) -> Iterator[sqlite3.Connection]:
        """One transaction."""
        self.path.touch(0o600)
        try:
            with closing(sqlite3.connect(self.path, timeout=30)) as db, db:
                db.execute(self.table)
                yield db
        except sqlite3.Error as error:
            remedy = f"Deleting it loses only {self.holds}."
            raise PeerwattError(f"{self.path} cannot be used: {error}. {remedy}") from error
