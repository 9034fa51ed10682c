"""What a report is made of: sections of findings, charts and tables."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple, TypeVar

from contracts import money
from ledger_ui.charts import Chart
from offchain.units import MILLION, decimal_text

Column = TypeVar("Column")


class Number(NamedTuple):
    """A figure in full for the CSV, and rounded for the page."""

    exact: str
    shown: str

    def __str__(self) -> str:
        return self.shown


Cell = Number | str | None


@dataclass(frozen=True)
class Table:
    """`name` is its CSV file's, if it has one. The first `texts` columns are text, not figures.

    A long table is folded away, unless it is the `main` one.
    """

    name: str
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    texts: int = 1
    main: bool = False


class Tile(NamedTuple):
    """A headline figure."""

    label: str
    figure: str
    note: str = ""


@dataclass(frozen=True)
class Section:
    """`source` names the paper's table or figure. `cautions` are set apart from the findings."""

    anchor: str
    title: str
    source: str
    findings: Sequence[str]
    charts: Sequence[Chart]
    tables: Sequence[Table]
    cautions: Sequence[str] = ()


def compared(
    name: str,
    title: str,
    columns: Mapping[str, Column | None],
    measures: Mapping[str, Callable[[Column], Cell]],
) -> Table:
    """A row for each measure of the things compared. One that is missing has an empty column."""
    rows = [
        [label, *(None if column is None else measure(column) for column in columns.values())]
        for label, measure in measures.items()
    ]
    return Table(name, title, ["Measure", *columns], rows)


def count(number: int) -> Number:
    return Number(str(number), f"{number:,}")


def amount(millionths: int) -> Number:
    """Money to the cent, unless that would hide most of it."""
    return _whole(millionths, 4 if 0 < abs(millionths) < MILLION // 10 else 2)


def price(millionths: int | None) -> Number | None:
    return None if millionths is None else _whole(millionths, 4)


def kw(power_w: int) -> Number:
    return _whole(power_w * 1000, 2)


def kwh(power_w: int, seconds: int) -> Number:
    return _whole(money.value(power_w, MILLION, seconds), 2)


def real(value: float, places: int = 2) -> Number:
    return Number(f"{value:z.8f}".rstrip("0").rstrip("."), f"{value:z,.{places}f}")


def plotted(number: Number | None) -> float | None:
    return None if number is None else float(number.exact)


def _whole(millionths: int, places: int) -> Number:
    exact = decimal_text(millionths)
    return Number(exact, f"{Decimal(exact):z,.{places}f}")
