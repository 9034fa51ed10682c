"""`peerwatt new`: a runnable case or community to edit."""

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
    community: Annotated[
        bool, typer.Option("--community", help="Members and their meter data, for `share`.")
    ] = False,
) -> None:
    """Write a case or a community to edit: a small example, or one on your own network.

    A network that brings its own profiles, as SimBench's do, always makes a community.
    """
    from offchain.community.profiles import has_profiles

    if community or (network is not None and has_profiles(Path(network))):
        _new_community(folder, network)
    else:
        _new_case(folder, network)


def _typed(path: Path) -> str:
    return console.plain(shlex.quote(str(path)))


def _new_case(folder: Path, network: str | None) -> None:
    from offchain.cases.starter import new_case

    made = new_case(folder, network)
    console.warn(made.warnings)
    print(f"Wrote {_typed(folder)}. Buyers: {made.buyers}, sellers: {made.sellers}.")
    print("The bids and prices are synthetic placeholders: put yours in bids.csv and traders.csv.")
    print(f"Next: peerwatt run {_typed(folder)} --ledger ledger")


def _new_community(folder: Path, network: str | None) -> None:
    from offchain.community.starter import new_community

    made = new_community(folder, network)
    console.warn(made.warnings)
    print(f"Wrote {_typed(folder)}. Members: {made.members}, days of meter data: {made.days}.")
    if made.synthetic:
        print("The meter data is synthetic: put your members' exports in a folder meters/ instead.")
    print("The prices are placeholders: put yours in community.toml.")
    print(f"Next: peerwatt share {_typed(folder)} --out {_typed(folder / 'report')}")
