"""Links that work once, and expire. Only their hashes are kept."""

import hashlib
import secrets
import time
from pathlib import Path

from offchain.errors import InputError
from offchain.pilot.small_store import SmallStore
from offchain.pilot.types import Invitation, Kind

_TABLE = """CREATE TABLE IF NOT EXISTS invitations (
    hash BLOB PRIMARY KEY, name TEXT, kind TEXT, expires_at INTEGER,
    address TEXT, is_used INTEGER DEFAULT 0)"""
_USED = "This link has been used. Ask the organiser for a new one."


class Used(InputError):
    def __init__(self, invitation: Invitation) -> None:
        super().__init__(_USED)
        self.invitation = invitation


class Invitations:
    def __init__(self, path: Path) -> None:
        self.store = SmallStore(path, _TABLE, "the links that are still open")

    def issue(self, name: str, kind: Kind, seconds: int) -> str:
        """A new token, which replaces any that this name has not used."""
        token, expires_at = secrets.token_urlsafe(24), int(time.time()) + seconds
        with self.store.open() as db:
            db.execute("DELETE FROM invitations WHERE name = ? AND NOT is_used", (name,))
            row = _hash(token), name, kind, expires_at
            db.execute("INSERT INTO invitations VALUES (?, ?, ?, ?, NULL, 0)", row)
        return token

    def withdraw(self, name: str) -> None:
        with self.store.open() as db:
            db.execute("DELETE FROM invitations WHERE name = ? AND NOT is_used", (name,))

    def find(self, token: str) -> Invitation:
        query = "SELECT name, kind, expires_at, is_used FROM invitations WHERE hash = ?"
        with self.store.open() as db:
            row = db.execute(query, (_hash(token),)).fetchone()
        if row is None:
            raise InputError("This link is not known, or a newer one has replaced it.")
        if row[3]:
            raise Used(Invitation(*row[:3]))
        if row[2] <= time.time():
            raise InputError("This link has expired. Ask the organiser for a new one.")
        return Invitation(*row[:3])

    def use(self, token: str, address: str) -> None:
        query = "UPDATE invitations SET is_used = 1, address = ? WHERE hash = ? AND NOT is_used"
        with self.store.open() as db:
            if not db.execute(query, (address, _hash(token))).rowcount:
                raise InputError(_USED)

    def unused(self) -> list[Invitation]:
        """Members' links, those that have expired among them."""
        query = "SELECT name, kind, expires_at FROM invitations WHERE NOT is_used AND name != ''"
        with self.store.open() as db:
            return [Invitation(*row) for row in db.execute(query)]


def _hash(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()
