"""`peerwatt key`."""

from pathlib import Path
from typing import Annotated

import typer

from offchain.cli.session import group

app = group("Make and inspect encrypted keys.")
KeyFile = Annotated[Path, typer.Argument(metavar="FILE", help="A keystore.")]


@app.command()
def new(file: KeyFile) -> None:
    """Make a key, and print its address.

    The password is asked for, or taken from PEERWATT_PASSWORD. No file is ever replaced.
    """
    from offchain.chain.keys import create_key

    print(create_key(file).address)


@app.command()
def address(file: KeyFile) -> None:
    """Print a key's address."""
    from offchain.chain.keys import key_address

    print(key_address(file))
