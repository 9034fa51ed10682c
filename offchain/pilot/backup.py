"""A pilot in one archive, which may be made while it runs."""

import os
import sqlite3
import tarfile
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from filelock import FileLock

from offchain.community.bills import record
from offchain.errors import Fault, InputError
from offchain.ledger.opening import CHAIN_FILE, NODE_FILE
from offchain.pilot import readings
from offchain.pilot.folder import FILE, PilotFolder, read_roles


def back_up(path: Path, out: Path, roles: str | None = None) -> dict[str, Any]:
    """All but what can be rebuilt, and with the secrets of these roles alone."""
    folder = PilotFolder(path)
    folder.settings()
    held = folder.roles() if roles is None else read_roles(roles)
    if os.path.lexists(out) or out.resolve().is_relative_to(path.resolve()):
        raise InputError(Fault("name a new file, outside the pilot's folder", file=str(out)))
    tops = folder.community, *map(folder.of, held)
    try:
        with ExitStack() as stack:
            work = Path(stack.enter_context(TemporaryDirectory(dir=out.parent, prefix=".backup")))
            for name in (record.FOLDER, readings.FOLDER):
                if (folder.community / name).is_dir():
                    stack.enter_context(FileLock(folder.community / name / ".lock"))
            (work / "archive").touch(0o600)
            with tarfile.open(work / "archive", "w:gz", compresslevel=3, dereference=True) as tar:
                # The chain goes first, so that every network and bill that it names is there too.
                for name in (CHAIN_FILE, NODE_FILE):
                    _add(tar, path, folder.ledger / name, work)
                for file in (path / FILE, *(f for top in tops for f in sorted(top.rglob("*")))):
                    _add(tar, path, file, work)
            (work / "archive").replace(out)
    except (OSError, sqlite3.Error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(Fault(f"no backup was made ({cause})", file=str(out))) from error
    return {"file": str(out), "roles": list(held), "bytes": out.stat().st_size}


def _add(tar: tarfile.TarFile, root: Path, file: Path, work: Path) -> None:
    inside = file.relative_to(root)
    is_passing = inside.parts[1:2] == ("uploads",) or file.name.endswith("-journal")
    if is_passing or file.name.startswith(".") or not file.is_file():
        return
    if file.suffix == ".sqlite":
        copy = work / f"{inside.parent.name}-{file.name}"
        with (
            closing(sqlite3.connect(file, timeout=60)) as live,
            closing(sqlite3.connect(copy)) as db,
        ):
            live.backup(db)
        file = copy
    tar.add(file, f"{root.resolve().name}/{inside.as_posix()}", filter=_private)


def _private(entry: tarfile.TarInfo) -> tarfile.TarInfo:
    entry.mode = 0o600
    return entry
