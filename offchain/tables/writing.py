"""Writing CSV that is safe to open in a spreadsheet and that our reader reads back."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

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
