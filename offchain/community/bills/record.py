"""The bills that were issued, and the readings behind each, kept in the community's folder."""

import gzip
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from datetime import date
from pathlib import Path
from typing import Any

from filelock import FileLock

from offchain.community.bills.bill import Bill, Line, Party, Usage
from offchain.errors import Fault, InputError
from offchain.tables.findings import cause

FOLDER = "issued"
_FORMAT = 1
_RESTORE = "Restore it from a backup: without it, numbers would be used twice."


@dataclass(frozen=True)
class Record:
    """`folder` is the community's. Bills are only ever added."""

    folder: Path

    def months(self) -> list[str]:
        return sorted(path.parent.name for path in (self.folder / FOLDER).glob("*/bills.json"))

    def bills(self, month: str) -> list[Bill]:
        """In the order of their numbers."""
        path = self._month(month) / "bills.json"
        if not path.exists():
            return []
        try:
            stored = json.loads(path.read_bytes())
            if stored["format"] != _FORMAT:
                raise ValueError("another version of Peerwatt wrote it")
            return [_bill(each, f"{month}-{n:04}") for n, each in enumerate(stored["bills"], 1)]
        except (ValueError, LookupError, TypeError) as error:
            problem = f"the record of issued bills cannot be read ({cause(error)})"
            raise InputError(Fault(problem, _RESTORE, str(path))) from error

    def readings(self, bill: Bill) -> str:
        """As CSV, the member's windows as they stood when this bill was issued."""
        return gzip.decompress(self._readings(bill).read_bytes()).decode()

    @contextmanager
    def locked(self, month: str) -> Iterator[None]:
        self._month(month).mkdir(parents=True, exist_ok=True)
        with FileLock(self.folder / FOLDER / ".lock"):
            yield

    def keep_readings(self, bill: Bill, readings: str) -> None:
        write_whole(self._readings(bill), gzip.compress(readings.encode(), 3, mtime=0))

    def keep(self, month: str, bills: Sequence[Bill]) -> None:
        """All of the month's bills. They count as issued once this returns."""
        stored = {"format": _FORMAT, "bills": list(map(_stored, bills))}
        text = json.dumps(stored, indent=1, default=date.isoformat)
        write_whole(self._month(month) / "bills.json", text.encode())

    def _month(self, month: str) -> Path:
        return self.folder / FOLDER / read_month(month)

    def _readings(self, bill: Bill) -> Path:
        return self._month(bill.month) / f"{bill.number}.csv.gz"


def read_month(text: str) -> str:
    if not (found := re.fullmatch(r"(19[7-9][0-9]|20[0-9]{2})-(0?[1-9]|1[0-2])", text)):
        raise InputError(Fault(f"{text[:40]!r} is not a month", "Write it as 2026-06.", "--month"))
    return f"{found[1]}-{found[2]:0>2}"


def write_whole(path: Path, data: bytes) -> None:
    """An interrupted run leaves the old file or the new one, never a part."""
    partial = path.with_name(f".{path.name}.part")
    partial.write_bytes(data)
    partial.replace(path)


def _stored(bill: Bill) -> dict[str, Any]:
    return asdict(bill) | {"total_cents": bill.total_cents}


def _bill(stored: dict[str, Any], number: str) -> Bill:
    total_cents = stored["total_cents"]
    values = {key: stored[key] for key in stored if key != "total_cents"}
    values |= {key: date.fromisoformat(stored[key]) for key in ("issued", "first", "last")}
    values |= {key: Party(**stored[key]) for key in ("issuer", "member")}
    values["lines"] = tuple(Line(**line) for line in stored["lines"])
    listed = {key: tuple(each) for key, each in stored["usage"].items() if isinstance(each, list)}
    values["usage"] = Usage(**stored["usage"] | listed)
    bill = Bill(**values)
    if (bill.number, bill.total_cents) != (number, total_cents):
        raise ValueError(f"bill {number} is missing or does not add up")
    return bill
