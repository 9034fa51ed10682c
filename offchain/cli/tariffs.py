"""`peerwatt tariffs`: a tariff table derived from a case's network."""

import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from offchain.cli import console
from offchain.errors import Fault, InputError
from offchain.units import decimal_text

if TYPE_CHECKING:
    from offchain.cases.case import Case, CaseWindow

Row = dict[str, object]
COLUMNS = ("buyer", "seller", "tariff", "losses", "ancillary", "network_use")


def tariffs(
    case: Annotated[
        str, typer.Argument(metavar="CASE", help="A case's folder, or the name of a bundled case.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write here instead of to standard output.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace FILE if it exists.")] = False,
    keep_pairs: Annotated[
        bool,
        typer.Option("--keep-pairs", help="Keep the pairs and weights of the case's tariffs.csv."),
    ] = False,
) -> None:
    """Derive each pair's trading tariff from the network, as a tariffs.csv."""
    from offchain.cases import read_case
    from offchain.tables.writing import csv_text

    if out is not None and not force and os.path.lexists(out):
        raise InputError(Fault("already exists", "Add --force to replace it.", str(out)))
    loaded = read_case(case, without=() if keep_pairs else ("tariffs",))
    console.warn(loaded.warnings)
    header = list(COLUMNS)
    if any(window.grid.pair_weights for window in loaded.windows):
        header.append("weight")
    if len(loaded.windows) > 1:
        header.append("window")
    rows = [
        [row[column] for column in header]
        for window in loaded.windows
        for row in _rows(loaded, window, keep_pairs)
    ]
    if out is not None:
        _save(out, header, rows)
        print(f"wrote {len(rows)} tariffs to {console.plain(str(out))}", file=sys.stderr)
    elif sys.stdout.isatty():
        print(csv_text(header, ([console.plain(str(c)) for c in row] for row in rows)), end="")
    else:
        sys.stdout.buffer.write(csv_text(header, rows).encode())


def _rows(case: "Case", window: "CaseWindow", keep_pairs: bool) -> Iterator[Row]:
    from offchain.market.tariffs import derive_tariffs, operating_point
    from offchain.tables.times import time_text

    grid, market = window.grid, window.market
    start = "" if window.start is None else time_text(window.start)
    if (share := operating_point(grid, market.bids).share) < 1:
        problem = f"the network cannot carry the bids{start and ' at '}{start}"
        console.warn([f"{problem}, so losses are taken at 1/{1 / share:.0f} of the usual power"])
    buyers, sellers = (
        sorted(offer.trader for offer in window.offers if offer.side == side)
        for side in ("buy", "sell")
    )
    derived = derive_tariffs(grid, buyers, sellers, window.resources, case.rates, bids=market.bids)
    for pair, tariff in derived.items():
        if not keep_pairs or pair in market.tariffs:
            cells = (*pair, *map(decimal_text, (tariff.total, *tariff)))
            extras = {"weight": grid.pair_weights.get(pair, ""), "window": start}
            yield {**dict(zip(COLUMNS, cells, strict=True)), **extras}


def _save(out: Path, header: list[str], rows: list[list[object]]) -> None:
    """Write beside the file and then move, so that a failure leaves the old one whole."""
    from offchain.tables.writing import write_csv

    try:
        target = out.resolve()
        if target.exists() and not target.is_file():
            raise InputError(Fault("is not a file", "Name a file to write.", str(out)))
        with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
            draft = Path(scratch) / target.name
            write_csv(draft, header, rows)
            if target.exists():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
    except OSError as error:
        raise InputError(Fault(f"cannot be written: {error.strerror}", file=str(out))) from error
