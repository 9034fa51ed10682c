"""The files of an OpenDSS model, which all lie in the folder of the first, or below it."""

import os
import re
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath

from offchain.tables.files import read_bytes, roughly_decoded
from offchain.tables.findings import BadValueError, quoted
from offchain.tables.sizes import MAX_FILE_BYTES

_MOST_BYTES = 4 * MAX_FILE_BYTES
_PLAIN_PATH = re.compile(r"[\w .,+&#%()/-]+")
_MOVE_IT = "Copy the file into the folder of the network's first file, and name it there."


class ModelFiles:
    """`folder` is where relative names start from at the moment."""

    def __init__(self, master: Path) -> None:
        self.root = self.folder = master.parent.resolve()
        self.master = self.root / master.name
        self.read = {self.master: None}
        self._bytes = 0

    def find(self, name: str, suffix: str = "") -> Path:
        """In any letter case, as on Windows, and with `suffix` if there is none without."""
        for spelling in dict.fromkeys((name, name + suffix)):
            if (path := self._inside(spelling)).is_file():
                self.read[path] = None
                return path
        raise BadValueError(f"there is no file {quoted(name)}", _MOVE_IT)

    def data_file(self, name: str) -> str:
        """A path from the root, for OpenDSS to read numbers from."""
        path = self.find(name)
        self._count(path.stat().st_size)
        relative = path.relative_to(self.root).as_posix()
        if not _PLAIN_PATH.fullmatch(relative):
            problem = f"the name of the file {quoted(name)} has unusual characters"
            raise BadValueError(problem, "Rename it with letters and digits.")
        return f"./{relative}"

    def enter(self, name: str) -> bool:
        """Go to a folder, if it is one of the model's."""
        try:
            path = self._inside(name)
        except BadValueError:
            return False
        self.folder = path if path.is_dir() else self.folder
        return path.is_dir()

    def lines(self, path: Path) -> Iterator[tuple[int, str]]:
        """By number, and without block comments."""
        data = read_bytes(path, MAX_FILE_BYTES)
        self._count(len(data))
        text = roughly_decoded(data)
        in_comment = False
        for number, line in enumerate(re.split(r"\r\n|\r|\n", text), 1):
            in_comment = in_comment or line.lstrip().startswith("/*")
            if not in_comment:
                yield number, line
            in_comment = in_comment and "*/" not in line

    def _count(self, size: int) -> None:
        self._bytes += size
        if self._bytes > _MOST_BYTES:
            problem = f"the model's files are past the limit of {_MOST_BYTES // 10**6} MB in all"
            raise BadValueError(problem, "Reduce the network, or leave out its load shapes.")

    def _inside(self, name: str) -> Path:
        outside = BadValueError(f"{quoted(name)} is outside the network's folder", _MOVE_IT)
        wanted = Path(os.path.normpath(self.folder / name.replace("\\", "/")))
        has_foreign_drive = os.name != "nt" and PureWindowsPath(name).drive
        if has_foreign_drive or not wanted.is_relative_to(self.root):
            raise outside
        path = self.root
        try:
            for part in wanted.relative_to(self.root).parts:
                path = _in_any_case(path, part)
                if not path.resolve().is_relative_to(self.root):
                    raise outside
        except (OSError, RuntimeError) as error:
            raise BadValueError(f"{quoted(name)} cannot be opened", _MOVE_IT) from error
        return path


def _in_any_case(folder: Path, name: str) -> Path:
    if (folder / name).exists() or not folder.is_dir():
        return folder / name
    alike = (path for path in sorted(folder.iterdir()) if path.name.casefold() == name.casefold())
    return next(alike, folder / name)
