"""`peerwatt new`: a runnable case to edit."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from offchain.cli import console


def new(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    network: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="NETWORK",
            help="A MATPOWER, pandapower or OpenDSS file, a folder, or a bundled case.",
        ),
    ] = None,
) -> None:
    """Write a runnable case to edit: a small example, or a market on your own network."""
    from offchain.cases.starter import new_case

    made = new_case(folder, network)
    console.warn(made.warnings)
    place = console.plain(shlex.quote(str(folder)))
    print(f"Wrote {place}. Buyers: {made.buyers}, sellers: {made.sellers}.")
    print("The bids and prices are synthetic placeholders: put yours in bids.csv and traders.csv.")
    print(f"Next: peerwatt run {place} --ledger ledger")
