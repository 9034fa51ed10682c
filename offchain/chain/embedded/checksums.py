"""A CRC-32 at the end of a row, since SQLite does not notice a changed value.

It guards against a failing disk. Whoever changes a row on purpose is left to `verify`.
"""

import zlib
from typing import Any

Row = tuple[Any, ...]


def with_checksum(*fields: object) -> Row:
    return (*fields, _checksum(fields))


def is_intact(row: Row) -> bool:
    return bool(row[-1] == _checksum(row[:-1]))


def _checksum(fields: Row) -> int:
    spelled = [field if isinstance(field, bytes) else f"<{field}>".encode() for field in fields]
    return zlib.crc32(b",".join(spelled))
