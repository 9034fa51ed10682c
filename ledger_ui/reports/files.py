"""Saving a report: the page, and each of its tables as CSV."""

import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ledger_ui.reports.page import Report, html
from ledger_ui.reports.parts import Number
from offchain.errors import Fault, InputError
from offchain.tables.writing import write_csv

PAGE = "report.html"
_FILES = re.compile(r'<meta name="peerwatt-tables" content="((?:[a-z_]+\.csv )*)">')


def prepare(folder: Path, names: Iterable[str] = ()) -> None:
    """Make the folder and see that it can be written, before the long work begins."""
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        _check_free(folder, names)


def save(report: Report, folder: Path) -> None:
    """Replace an earlier report, but no other file."""
    with _writing(folder), tempfile.TemporaryDirectory(dir=folder) as scratch:
        drafts = Path(scratch)
        (drafts / PAGE).write_text(html(report), encoding="utf-8")
        for table in report.tables:
            rows = ([c.exact if isinstance(c, Number) else c for c in row] for row in table.rows)
            write_csv(drafts / f"{table.name}.csv", table.header, rows)
        for name, write in report.files.items():
            write(drafts / name)
        names = sorted(draft.name for draft in drafts.iterdir())
        _check_free(folder, names)
        earlier = _earlier_files(folder)
        for name in names:
            (drafts / name).replace(folder / name)
        for name in earlier.difference(names):
            (folder / name).unlink(missing_ok=True)


def _check_free(folder: Path, names: Iterable[str]) -> None:
    earlier = _earlier_files(folder)
    if taken := [name for name in names if name not in earlier and (folder / name).exists()]:
        problem = f"holds files that are not from a study or report: {', '.join(taken)}"
        raise InputError(Fault(problem, "Move them, or choose another folder.", str(folder)))


def _earlier_files(folder: Path) -> set[str]:
    """An earlier report's page lists the files that were written with it."""
    page = folder / PAGE
    found = page.is_file() and _FILES.search(page.read_text(encoding="utf-8", errors="replace"))
    return {PAGE, *found[1].split()} if found else set()


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = "it is not a folder" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(Fault(f"cannot be written: {reason}", file=str(folder))) from error
