"""The files to read, from paths that may also be folders and zip archives."""

import io
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, BinaryIO

from offchain.errors import Fault, InputError
from offchain.meters import limits
from offchain.tables import sizes
from offchain.tables.files import files_in, read_bytes
from offchain.tables.findings import Report, cause
from offchain.tables.workbooks import ZIP_MARK

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

HEAD_BYTES = 1 << 17
_DOCUMENTS = (
    *(".pdf", ".md", ".html", ".htm", ".xsl", ".xslt", ".toml", ".png", ".jpg", ".jpeg", ".heic"),
    *(".doc", ".docx", ".odt", ".rtf", ".ppt", ".pptx", ".eml", ".msg"),
)
# What `share` writes, often into the folder of the exports.
_REPORT = {"report.html", "members.csv", "windows.csv"}
_MAX_DEPTH = 3
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError)


@dataclass(frozen=True)
class Source:
    """A file on disk, or one unpacked from an archive. `file` names it in messages."""

    file: str
    size: int
    content: Path | bytes

    def open(self) -> BinaryIO:
        content = self.content
        return content.open("rb") if isinstance(content, Path) else io.BytesIO(content)

    def head(self) -> bytes:
        try:
            with self.open() as stream:
                return stream.read(HEAD_BYTES)
        except OSError as error:
            problem = f"it cannot be read ({error.strerror})"
            raise InputError(Fault(problem, "Check its permissions.", self.file)) from error

    def check_size(self, limit: int) -> None:
        if self.size > limit:
            problem = f"its {self.size:,} bytes are past the limit of {limit:,}"
            raise InputError(Fault(problem, "Split it into shorter periods.", self.file))

    def whole(self, limit: int = sizes.MAX_FILE_BYTES) -> bytes:
        self.check_size(limit)
        return read_bytes(self.content, limit) if isinstance(self.content, Path) else self.content

    def xml(self) -> "Element":
        """The document, with no namespaces in its tags."""
        from defusedxml import ElementTree

        data = self.whole(sizes.MAX_UNPACKED_BYTES)
        if data.count(b"<") + data.count(b"=") > limits.MAX_XML_TAGS:
            problem = f"the XML is past the limit of {limits.MAX_XML_TAGS:,} tags"
            raise InputError(Fault(problem, "Download shorter periods.", self.file))
        try:
            root: Element = ElementTree.fromstring(data.lstrip(), forbid_dtd=True)
        except (ElementTree.ParseError, ValueError, LookupError) as error:
            problem = f"the XML is damaged, or declares a DTD or entities ({cause(error)})"
            raise InputError(Fault(problem, "Download it again.", self.file)) from error
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
        return root


def files_of(paths: Iterable[Path], report: Report) -> list[Path]:
    """Each file once, with those of folders in the order of their names."""
    found: dict[Path, Path] = {}
    paths = list(paths)
    for path in paths:
        # A shell spells `exports/*` out, with all else that lies in the folder.
        if paths[1:] and path.is_file() and not _is_wanted(path.name, str(path), report):
            continue
        for file in _walk(path, report, 0):
            found.setdefault(file.resolve(), file)
            if len(found) > limits.MAX_FILES:
                problem = f"there are more files than the limit of {limits.MAX_FILES:,}"
                raise InputError(Fault(problem, "Read fewer at a time.", str(path)))
    return list(found.values())


def _walk(path: Path, report: Report, depth: int) -> Iterator[Path]:
    if path.is_file():
        yield path
    elif not path.is_dir():
        raise InputError(Fault("there is no such file or folder", "Check its name.", str(path)))
    elif depth > _MAX_DEPTH:
        problem = f"folders are nested past the limit of {_MAX_DEPTH}"
        raise InputError(Fault(problem, "Move the exports up.", str(path)))
    elif {each.name for each in files_in(path) if not each.name.startswith(".")} == _REPORT:
        report.warn("skipped", Fault("this is a report, so it is not read", file=str(path)))
    else:
        for inner in files_in(path):
            if _is_wanted(inner.name, str(inner), report):
                yield from _walk(inner, report, depth + 1)


def _is_wanted(name: str, file: str, report: Report) -> bool:
    """Systems leave hidden files about, and suppliers add notes to their archives."""
    parts = PurePosixPath(name.lower()).parts or ("",)
    if parts[-1].startswith((".", "~$")) or {"__macosx", "thumbs.db", "desktop.ini"} & set(parts):
        return False
    if parts[-1].endswith(_DOCUMENTS) or parts[-1].startswith(("readme.", "credits.", "license")):
        report.warn("skipped", Fault("this is no meter export, so it is not read", file=file))
        return False
    return True


def sources_of(path: Path, report: Report) -> Iterator[Source]:
    """The file itself, or what it holds if it is an archive."""
    room = [limits.MAX_UNPACKED_BYTES, limits.MAX_FILES]
    return _unpacked(Source(str(path), path.stat().st_size, path), report, room, 0)


def _unpacked(source: Source, report: Report, room: list[int], depth: int) -> Iterator[Source]:
    """`room` is the bytes and files still allowed, which nested archives share."""
    if not source.head().startswith(ZIP_MARK):
        yield source
        return
    try:
        archive = zipfile.ZipFile(io.BytesIO(source.whole(sizes.MAX_UNPACKED_BYTES)))
        parts = [part for part in archive.infolist() if not part.filename.endswith("/")]
        if any(part.filename == "[Content_Types].xml" for part in parts):
            yield source
            return
        size = sum(part.file_size for part in parts)
        swells = size > max(limits.MAX_SWELLING * source.size, sizes.MAX_FILE_BYTES)
        room[0] -= size
        room[1] -= len(parts)
        if swells or min(room) < 0 or depth >= _MAX_DEPTH:
            problem = (
                f"the archive unpacks past the limit of {limits.MAX_UNPACKED_BYTES:,} bytes, "
                f"{limits.MAX_SWELLING} times its size, {limits.MAX_FILES:,} files "
                f"or {_MAX_DEPTH} levels"
            )
            raise InputError(Fault(problem, "Unpack it yourself, if you trust it.", source.file))
        for part in parts:
            file = f"{source.file}/{part.filename}"
            if _is_wanted(part.filename, file, report):
                data = _inflated(archive, part)
                yield from _unpacked(Source(file, len(data), data), report, room, depth + 1)
    except _ZIP_FAULTS as error:
        problem = f"the archive cannot be read ({cause(error)})"
        raise InputError(Fault(problem, "Download it again, or unpack it.", source.file)) from error


def _inflated(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> bytes:
    """In small pieces, so that a part which understates its size fails before it swells."""
    if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise zipfile.BadZipFile("only deflate is supported")
    with archive.open(part) as stream:
        return b"".join(iter(lambda: stream.read(HEAD_BYTES), b""))
