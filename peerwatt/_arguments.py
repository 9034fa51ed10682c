"""Checks of what programs pass, where a command would have had its parser."""

import logging
import os
from collections.abc import Iterable
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

from offchain.errors import Fault, InputError

if TYPE_CHECKING:
    from offchain.cases.case import Case

PathLike: TypeAlias = str | os.PathLike[str]
CaseLike: TypeAlias = "PathLike | Case"
Table: TypeAlias = Any  # A pandas frame, a list of dicts or a path.

_log = logging.getLogger("peerwatt")


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        _log.warning("%s", message)


def refuse(name: str, value: object, wanted: str) -> NoReturn:
    given = repr(value) if isinstance(value, str | Real) else f"a {type(value).__name__}"
    if value is None or isinstance(value, tuple):
        given = "None" if value is None else f"a tuple of {len(value)}"
    raise InputError(Fault(f"{given[:60]} cannot be used", f"Give {wanted}.", name))


def as_case(case: object) -> "Case":
    from offchain.cases import read_case
    from offchain.cases.case import Case

    if isinstance(case, Case):
        return case
    if not isinstance(case, str | os.PathLike):
        refuse("case", case, "a folder, a bundled case's name, or what peerwatt.case returns")
    read = read_case(os.fspath(case))
    warn(read.warnings)
    return read


def as_path(name: str, path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        refuse(name, path, "a path")
    return Path(path)


def as_seconds(name: str, seconds: object) -> float | None:
    if seconds is None:
        return None
    if isinstance(seconds, bool) or not isinstance(seconds, Real):
        refuse(name, seconds, "a number of seconds")
    return float(seconds)


def check_flags(**flags: object) -> None:
    for name, value in flags.items():
        if value not in (True, False):
            refuse(name, value, "True or False")
