"""Rows of text from a table in memory, so that it gets the checks of a file."""

import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, tzinfo
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

from offchain.errors import Fault, InputError
from offchain.tables.numbers import Typed
from offchain.tables.sheets import PADDING, Rows, Sheet, Unreadable, too_many_rows

_FORMS = "Give a pandas frame, a list of dicts or the path of a file."
_EXACT_UP_TO = 2**53
_MOST_BITS = 200


def kind_of(value: object) -> str:
    """A value's type, for a message."""
    return "None" if value is None else f"of type {type(value).__name__}"


def cell_text(value: Any) -> str:
    """What a file would hold for this value. A missing one is an empty cell."""
    if isinstance(value, Typed):
        return value
    if isinstance(value, str):
        return str.strip(value, PADDING)
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return ""
    if isinstance(value, bool):
        return str(value)
    if isinstance(value, int | float | Decimal):
        return _number_text(value)
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, tzinfo | os.PathLike):
        return str(value)
    return _foreign_text(value)


def _number_text(value: int | float | Decimal) -> str:
    if isinstance(value, Decimal):
        return "" if value.is_nan() else Typed(value)
    if isinstance(value, int):
        if value.bit_length() > _MOST_BITS:
            return Unreadable("the number is too large", "Correct it.")
        return Typed(int(value))
    if value.is_integer() and abs(value) < _EXACT_UP_TO:
        return Typed(int(value))
    # Fifteen digits leave out the noise of arithmetic, as a spreadsheet does.
    return Typed(f"{value:.15g}") if value == value else ""


def _foreign_text(value: Any) -> str:
    """The scalars of numpy and pandas, told by their traits so that neither need be imported."""
    dtype = getattr(value, "dtype", None) if getattr(value, "ndim", None) == 0 else None
    trait = getattr(dtype, "kind", "")
    if trait == "M":
        return cell_text(value.astype("datetime64[us]").item())
    if trait in ("b", "i", "u"):
        return cell_text(value.item())
    if trait == "f":
        return _number_text(float(str(value)))  # its own shortest digits, if it is a narrow float
    if not trait and isinstance(value, Real):
        return _number_text(int(value) if isinstance(value, Integral) else float(value))
    if type(value).__name__ == "Period":
        return cell_text(value.start_time)
    return Unreadable(f"the value is {kind_of(value)}", "Give a number, a text or a time.")


def memory_sheet(table: Any, name: str, max_rows: int) -> tuple[list[str], Sheet]:
    """A table's column names, and its rows, which are numbered from 0 as Python counts them."""
    if hasattr(table, "iloc") and hasattr(table, "columns"):
        columns = _of_frame(table)
    elif isinstance(table, Mapping):
        columns = _of_lists(table, name)
    elif (
        isinstance(table, Iterable) and not isinstance(table, bytes) and not hasattr(table, "iloc")
    ):
        columns = _of_dicts(list(table), name)
    else:
        raise InputError(Fault(f"the table is {kind_of(table)}", _FORMS, name))
    count = len(columns[0][1]) if columns else 0
    if count > max_rows:
        raise too_many_rows(name, max_rows)

    def rows() -> Rows:
        texts = zip(*(map(cell_text, values) for _, values in columns), strict=True)
        return ((number, list(cells)) for number, cells in enumerate(texts) if any(cells))

    return [_label(label) for label, _ in columns], Sheet(rows, count)


def _label(label: object) -> str:
    return " ".join(map(str, label if isinstance(label, tuple) else [label])).strip(PADDING)


def _of_frame(frame: Any) -> list[tuple[object, Sequence[object]]]:
    """The levels of its index count as columns where they have a name, or hold times."""
    columns = list(frame.items())
    for place, name in enumerate(frame.index.names):
        level = frame.index.get_level_values(place)
        label = "window" if name is None and hasattr(level, "dayofweek") else name
        if label is not None and label not in frame.columns:
            columns.append((label, level))
    return [(label, _values(series)) for label, series in columns]


def _values(series: Any) -> list[object]:
    # As Python's floats, narrow ones would gain digits that they never had.
    narrow = series.dtype.kind == "f" and series.dtype.itemsize < 8
    return list(series.to_numpy(f"f{series.dtype.itemsize}") if narrow else series.tolist())


def _of_lists(table: Mapping[Any, Any], name: str) -> list[tuple[object, Sequence[object]]]:
    lists = all(hasattr(v, "__len__") and not isinstance(v, str | Mapping) for v in table.values())
    if not lists or len({len(values) for values in table.values()}) > 1:
        problem = "the table is a dict, but not of columns of one length"
        raise InputError(Fault(problem, _FORMS, name))
    return [(label, list(values)) for label, values in table.items()]


def _of_dicts(rows: list[Any], name: str) -> list[tuple[object, Sequence[object]]]:
    for number, row in enumerate(rows):
        if not isinstance(row, Mapping):
            raise InputError(Fault(f"the row is {kind_of(row)}, not a dict", _FORMS, name, number))
    labels = dict.fromkeys(label for row in rows for label in row)
    return [(label, [row.get(label) for row in rows]) for label in labels]
