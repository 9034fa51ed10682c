"""Rows of a JSON result as pandas frames of numbers."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pandas import DataFrame


def frame(
    rows: Iterable[Mapping[str, Any]], texts: str, numbers: str = "", counts: str = ""
) -> "DataFrame":
    """The named columns are there even with no rows. Of the others, decimal strings are numbers.

    A trader named "007" is text because its column is, whatever the name looks like.
    """
    import pandas as pd

    table = pd.DataFrame(list(rows))
    for column in f"{counts} {texts} {numbers}".split():
        if column not in table:
            table[column] = None
    for column in table.columns.difference(texts.split()):
        if column in counts.split():
            table[column] = table[column].astype("int64")
        elif column in numbers.split() or table[column].map(_is_figure).all():
            table[column] = table[column].astype("float64")
    return table


def _is_figure(value: object) -> bool:
    if isinstance(value, str):
        return value.removeprefix("-").replace(".", "", 1).isdecimal()
    return value is None or (isinstance(value, int | float) and not isinstance(value, bool))
