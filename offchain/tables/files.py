"""Finding a file, reading it within a size limit, and working out its encoding."""

import codecs
import re
from pathlib import Path

from offchain.errors import Fault, InputError
from offchain.tables.findings import BadValueError, Report, listed, quoted

# UTF-32's mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Western text has the odd accent among plain letters. Other scripts fill whole words with
# high bytes, and a valid UTF-8 sequence means that two encodings are mixed.
_NOT_WESTERN = re.compile(
    rb"[\x80-\xff]{4}|(?<![A-Za-z\x80-\xff])[\x80-\xff]{2,3}(?![A-Za-z\x80-\xff])"
    rb"|[\x81\x8d\x8f\x90\x9d]|[\xc2-\xc5][\x80-\xbf]|(?:[\x81-\x9f].){3}"
)
_UNDECODED = re.compile("[\udc80-\udcff]")
_RESAVE = (
    'Save it as UTF-8, or name its code page: encoding = "cp1251" among the settings, '
    "or --encoding for a table on its own."
)


def files_in(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError as error:
        raise _unreadable(folder, error) from error


def find_file(folder: Path, *names: str) -> Path | None:
    """The one file in `folder` with any of these names, in any letter case."""
    found = [path for path in files_in(folder) if path.name.lower() in names]
    if len(found) > 1:
        problem = f"{listed(path.name for path in found)} are rivals for the same table"
        raise InputError(Fault(problem, "Keep one and move the others away.", str(folder)))
    return found[0] if found else None


def _unreadable(path: Path, error: OSError) -> InputError:
    problem = f"it cannot be read ({error.strerror})"
    return InputError(Fault(problem, "Check its name and permissions.", str(path)))


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        size = path.stat().st_size
        if not path.is_file():
            raise InputError(Fault("this is not a file", "Put the file there.", str(path)))
        if size > limit:
            problem = f"its {size:,} bytes are past the limit of {limit:,}"
            raise InputError(Fault(problem, "Split the case or trim the file.", str(path)))
        return path.read_bytes()
    except OSError as error:
        raise _unreadable(path, error) from error
    except ValueError as error:
        raise InputError(Fault(f"{quoted(path)} is no file's name", "Correct it.")) from error


def unicode_encoding(data: bytes) -> str:
    """The encoding that the bytes themselves declare, or else UTF-8."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if data[1:4:2] == b"\0\0":
        return "utf-16-le"
    return "utf-16-be" if data[0:3:2] == b"\0\0" else "utf-8"


def roughly_decoded(data: bytes) -> str:
    """For text in which a letter of an unknown code page can change no figure."""
    return data.decode(unicode_encoding(data), "replace")


def decode(data: bytes, file: str, report: Report, code_page: str | None = None) -> str:
    """Read Unicode, or else `code_page`, or else Western European if it looks like it.

    Failing those, the doubtful bytes are left for `check_decoded`: they may all stand in a
    title or a note, where they do no harm.
    """
    encoding = unicode_encoding(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        start = error.start
    if encoding.startswith(("utf-16", "utf-32")):
        raise InputError(Fault(f"the text is not valid {encoding}", "Save it again.", file))
    if code_page:
        try:
            return data.decode(code_page)
        except UnicodeError as error:
            raise InputError(Fault(f"the text is not {code_page}", _RESAVE, file)) from error
    if encoding == "utf-8-sig" or _NOT_WESTERN.search(data):
        return data.decode(encoding, "surrogateescape")
    before = data[max(start - 15, 0) : start].rpartition(b"\n")[2]
    sample = (before + data[start : start + 15].splitlines()[0]).decode("cp1252")
    problem = f"not UTF-8, so it is read in the Western European code page, as {quoted(sample)}"
    row = data.count(b"\n", 0, start) + 1
    report.warn("encoding", Fault(problem, f"Is that wrong? {_RESAVE}", file, row))
    return data.decode("cp1252")


def read_code_page(name: str) -> str:
    try:
        if b"a,1\n".decode(name) == "a,1\n":
            return codecs.lookup(name).name
    except (LookupError, ValueError):
        pass
    raise BadValueError(f"{quoted(name)} is not a code page", 'Name one such as "cp1251".')


def check_decoded(text: str) -> None:
    if _UNDECODED.search(text):
        shown = quoted(_UNDECODED.sub("?", text))
        raise BadValueError(f"{shown} is not UTF-8, and its code page is unclear", _RESAVE)
