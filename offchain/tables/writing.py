"""Writing new folders, and CSV that is safe in a spreadsheet and that our reader reads back."""

import os
import re
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from offchain.errors import Fault, InputError

_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
# Apostrophes count as part of the pattern so that guarding can always be undone.
_FORMULA = re.compile(r"['\s]*[=+\-@\t\r＝＋－＠]")  # noqa: RUF001


def _needs_guard(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _NUMBER.fullmatch(text)


def unguard(text: str) -> str:
    """Take off the apostrophe that `csv_text` puts before what looks like a formula."""
    return text[1:] if text.startswith("'") and _needs_guard(text[1:]) else text


def _field(cell: object) -> str:
    text = "" if cell is None else str(cell)
    if _needs_guard(text):
        text = f"'{text}"
    # A spreadsheet set to split at semicolons or tabs must not find a formula after one.
    if re.search(r'[",;\t\r\n]', text):
        return '"' + text.replace('"', '""') + '"'
    return text


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Spell a table. `None` is an empty cell; numbers, also as text, stay numbers."""
    return "".join(",".join(map(_field, row)) + "\n" for row in (header, *rows))


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write UTF-8, with the byte-order mark that Excel needs if any text is beyond ASCII."""
    text = csv_text(header, rows)
    path.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig"))


@contextmanager
def new_folder(folder: Path) -> Iterator[None]:
    """Claim a new or empty folder to write into, which a failure leaves as it was."""
    existed = os.path.lexists(folder)
    try:
        if existed and (not folder.is_dir() or any(folder.iterdir())):
            problem = "this exists already, and nothing is ever overwritten"
            raise InputError(Fault(problem, "Name a new or empty folder.", str(folder)))
        folder.mkdir(parents=True, exist_ok=existed)
        try:
            yield
        except BaseException:
            with suppress(OSError):
                for path in folder.iterdir() if existed else [folder]:
                    (shutil.rmtree if path.is_dir() else os.unlink)(path)
            raise
    except OSError as error:
        problem = f"it cannot be written ({error.strerror})"
        raise InputError(Fault(problem, "Name another folder.", str(folder))) from error
