"""What a table's columns are, and how one cell of each is read."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from offchain.tables.files import check_decoded
from offchain.tables.findings import BadValueError
from offchain.tables.numbers import Marks, Quantity
from offchain.tables.sheets import Unreadable
from offchain.tables.times import Clock

Kind = Quantity | Clock | Callable[[str], Any]

_NEVER_A_NAME = re.compile("n/a|[-\u2013\u2014]+", re.IGNORECASE)
_NOTHING = re.compile(r"n\.? ?a\.?|nan|nat|<na>|none|null|k\.? ?a\.?", re.IGNORECASE)


@dataclass(frozen=True)
class Column:
    """A column that is not `required` may be left out, and so may any of its cells.

    One that is `gappy` must be there, but may have empty cells. `aliases` are other headers that
    it may have, and `advice` is for a table that lacks it.
    """

    name: str
    kind: Kind
    required: bool = True
    default: Any = None
    gappy: bool = False
    aliases: tuple[str, ...] = ()
    advice: str = ""

    @property
    def needs_cell(self) -> bool:
        return self.required and not self.gappy

    def read(self, cell: str, marks: Marks) -> tuple[Any, str]:
        """A cell's value, and a warning if it had to be rounded."""
        if isinstance(cell, Unreadable):
            raise cell.error
        if not self.required and _NEVER_A_NAME.fullmatch(cell):
            cell = ""
        if not cell:
            if self.needs_cell:
                raise BadValueError("the cell is empty", "Fill it in or remove the row.")
            return self.default, ""
        check_decoded(cell)
        try:
            if isinstance(self.kind, Quantity):
                return self.kind.read(cell, marks)
            return self.kind.read(cell) if isinstance(self.kind, Clock) else self.kind(cell), ""
        except BadValueError:
            # A failed look-up may hide a limit, so it passes only where a gap is pointed out.
            if not self.needs_cell and (says_nothing(cell) or (self.gappy and cell == "#N/A")):
                return self.default, ""
            raise


def optional(name: str, kind: Kind, default: Any = None) -> Column:
    return Column(name, kind, False, default)


def says_nothing(cell: str) -> bool:
    """Whether this is what people and programs write for a value that they do not have."""
    return bool(_NEVER_A_NAME.fullmatch(cell) or _NOTHING.fullmatch(cell))
