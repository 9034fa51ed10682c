"""Printing shared by the commands: results to standard output, the rest to standard error."""

import json
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from decimal import ROUND_HALF_UP, Context, Decimal
from functools import cache
from typing import Literal

_NESTING = (dict, list, tuple)
_GAP = "   "
_FIGURE = re.compile(r"(-?[0-9][0-9,]*)(?:\.([0-9]+))?")


def plain(text: str) -> str:
    """Spell out control characters, so that a name cannot drive the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        print(f"warning: {plain(message)}", file=sys.stderr)


def say(text: str) -> None:
    print(plain(text))


def cents(amount: str | int | Decimal) -> str:
    """Money for the eye. The JSON has it exactly."""
    return f"{Context(100, ROUND_HALF_UP).quantize(Decimal(amount), Decimal('0.01')):z,f}"


@contextmanager
def progress(what: str, total: int) -> Iterator[Callable[[], object]]:
    """Give a function that counts one step. A terminal gets a bar, and a log every tenth."""
    if not sys.stderr.isatty():
        counts = iter(range(1, total + 1))

        def count() -> None:
            done = next(counts)
            if total >= 10 and done * 10 // total > (done - 1) * 10 // total:
                print(f"{what}: {done} of {total}", file=sys.stderr)

        yield count
        return

    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress, SpinnerColumn

    columns = SpinnerColumn(), *Progress.get_default_columns(), MofNCompleteColumn()
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(what, total=total)
        yield lambda: bar.advance(task)


def print_json(data: object) -> None:
    print(_indented(data, "\n"))


def _indented(data: object, margin: str) -> str:
    """As `json.dumps` with `indent=1`, which is slow. Its quick encoder can do the flat parts."""
    inner = margin + " "
    if not data or not isinstance(data, _NESTING):
        return _encoder(inner).encode(data)
    values = data.values() if isinstance(data, dict) else data
    if not any(issubclass(kind, _NESTING) for kind in set(map(type, values))):
        text = _encoder(inner).encode(data)
        return f"{text[0]}{inner}{text[1:-1]}{margin}{text[-1]}"
    parts = [_indented(value, inner) for value in values]
    if isinstance(data, dict):
        parts = [f"{json.dumps(str(key))}: {part}" for key, part in zip(data, parts, strict=True)]
    first, last = "{}" if isinstance(data, dict) else "[]"
    return f"{first}{inner}{f',{inner}'.join(parts)}{margin}{last}"


@cache
def _encoder(margin: str) -> json.JSONEncoder:
    return json.JSONEncoder(allow_nan=False, separators=(f",{margin}", ": "))


def print_table(header: Sequence[str], rows: Iterable[Iterable[object]], names: int = 1) -> None:
    """Print a table whose first `names` columns are text and whose others are figures."""
    from rich import box
    from rich.cells import cell_len
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    columns = list(zip(*([plain(str(cell)) for cell in row] for row in rows), strict=True))
    body = list(zip(*columns[:names], *map(_aligned, columns[names:]), strict=True))
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    widths = [max(map(cell_len, cells)) for cells in zip(map(plain, header), *body, strict=True)]
    console = Console(width=None if sys.stdout.isatty() else 200, highlight=False)
    # Rich takes a millisecond for a row, so it gets the rows only if it must fold them.
    fits = sum(widths) + len(_GAP) * (len(widths) - 1) <= console.width
    for number, (title, width) in enumerate(zip(header, widths, strict=True)):
        side: Literal["left", "right"] = "left" if number < names else "right"
        table.add_column(Text(plain(title)), justify=side, overflow="fold", min_width=fits * width)
    for row in () if fits else body:
        table.add_row(*map(Text, row))
    console.print(table)
    for row in body if fits else ():
        room = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        print(_GAP.join(c + room[n] if n < names else room[n] + c for n, c in enumerate(row)))


def _aligned(cells: Sequence[str]) -> list[str]:
    """Give a column's figures the same number of decimals."""
    figures = [_FIGURE.fullmatch(cell) for cell in cells]
    places = max((len(figure[2] or "") for figure in figures if figure), default=0)
    return [
        f"{figure[1]}.{(figure[2] or '').ljust(places, '0')}" if figure and places else cell
        for cell, figure in zip(cells, figures, strict=True)
    ]
