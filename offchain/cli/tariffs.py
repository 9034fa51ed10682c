"""`peerwatt tariffs`: a tariff table derived from a case's network."""

import os
import sys
import tempfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from offchain.cli import console
from offchain.cli.options import CaseArgument, JsonFlag
from offchain.errors import Fault, InputError
from offchain.tables.writing import csv_text, write_csv

Writer = Callable[[Path], object]
_TRADERS = "traders.csv"


def tariffs(
    case: CaseArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write here instead of to standard output.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace FILE if it exists.")] = False,
    keep_pairs: Annotated[
        bool,
        typer.Option("--keep-pairs", help="Keep the pairs and weights of the case's tariffs.csv."),
    ] = False,
    zones: Annotated[
        int | None,
        typer.Option(
            min=1,
            metavar="N",
            help="Split the network into N zones, and write traders.csv with them beside FILE.",
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Derive trading tariffs from the network, as a tariffs.csv: by zone if traders have one."""
    from offchain.cases import read_case
    from offchain.cli.trader_zones import TraderTable
    from offchain.parties.tariff_table import tariff_table

    _check_options(out, force, zones)
    loaded = read_case(case, without=() if keep_pairs else ("tariffs",))
    console.warn(loaded.warnings)
    traders = TraderTable.of(case)
    given = zones or (None if keep_pairs else traders.zones(console.warn))
    table = tariff_table(loaded, keep_pairs, given, console.warn)
    header, rows = table["columns"], [list(row.values()) for row in table["tariffs"]]
    if out is not None:
        files: dict[Path, Writer] = {out: lambda to: write_csv(to, header, rows)}
        zone_of = {row["trader"]: row["zone"] for row in table["zones"]}
        if zones:
            files[out.with_name(_TRADERS)] = lambda to: to.write_bytes(traders.with_zones(zone_of))
        _save(files)
        written = f"{len(rows)} tariffs", f"the traders of {len(set(zone_of.values()))} zones"
        for what, path in zip(written, files, strict=False):
            print(f"wrote {what} to {console.plain(str(path))}", file=sys.stderr)
    if as_json:
        console.print_json(table)
    elif out is None:
        _print(header, rows)


def _check_options(out: Path | None, force: bool, zones: int | None) -> None:
    if zones and (out is None or out.name.lower() in (_TRADERS, "")):
        raise InputError("--zones writes two tables. Give --out FOLDER/tariffs.csv.")
    if out is None:
        return
    if zones and os.path.lexists(workbook := out.with_name("traders.xlsx")):
        remedy = "Write to another folder, and copy the column zone from its traders.csv."
        raise InputError(Fault("a workbook is never rewritten", remedy, str(workbook)))
    for path in (out, out.with_name(_TRADERS)) if zones else (out,):
        if not force and os.path.lexists(path):
            raise InputError(Fault("already exists", "Add --force to replace it.", str(path)))


def _print(header: list[str], rows: list[list[object]]) -> None:
    if sys.stdout.isatty():
        print(csv_text(header, ([console.plain(str(c)) for c in row] for row in rows)), end="")
    else:
        sys.stdout.buffer.write(csv_text(header, rows).encode())


def _save(files: Mapping[Path, Writer]) -> None:
    """Write all beside their places and then move them, so that a failure leaves the old whole."""
    with ExitStack() as scratches:
        drafts = {}
        try:
            for out, write in files.items():
                target = out.resolve()
                if target.exists() and not target.is_file():
                    raise InputError(Fault("is not a file", "Name a file to write.", str(out)))
                scratch = scratches.enter_context(tempfile.TemporaryDirectory(dir=target.parent))
                drafts[out] = draft = Path(scratch) / target.name
                write(draft)
                if target.exists():
                    draft.chmod(target.stat().st_mode)
            for out, draft in drafts.items():
                draft.replace(out.resolve())
        except OSError as error:
            fault = Fault(f"cannot be written: {error.strerror}", file=str(out))
            raise InputError(fault) from error
