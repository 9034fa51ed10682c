"""Printing shared by the commands: results to standard output, the rest to standard error."""

import json
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from decimal import ROUND_HALF_UP, Context, Decimal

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
    print(json.dumps(data, indent=1, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Iterable[object]], names: int = 1) -> None:
    """Print a table whose first `names` columns are text and whose others are figures."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for number, title in enumerate(header):
        table.add_column(
            Text(plain(title)), justify="left" if number < names else "right", overflow="fold"
        )
    columns = list(zip(*([plain(str(cell)) for cell in row] for row in rows), strict=True))
    for row in zip(*columns[:names], *map(_aligned, columns[names:]), strict=True):
        table.add_row(*map(Text, row))
    Console(width=None if sys.stdout.isatty() else 200, highlight=False).print(table)


def _aligned(cells: Sequence[str]) -> list[str]:
    """Give a column's figures the same number of decimals."""
    figures = [_FIGURE.fullmatch(cell) for cell in cells]
    places = max((len(figure[2] or "") for figure in figures if figure), default=0)
    return [
        f"{figure[1]}.{(figure[2] or '').ljust(places, '0')}" if figure and places else cell
        for cell, figure in zip(cells, figures, strict=True)
    ]
