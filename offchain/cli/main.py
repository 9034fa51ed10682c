"""The `peerwatt` command. Command modules import their heavy libraries only when they run."""

import gc
import io
import logging
import os
import sys
from typing import Annotated, NoReturn

import typer

from offchain.cli.commands import Commands
from offchain.cli.console import plain
from offchain.errors import InputError, PeerwattError

app = typer.Typer(
    cls=Commands,
    help="A peer-to-peer electricity market, settled on a ledger anyone can check.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"peerwatt {version('peerwatt')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def main() -> None:
    # Our matrices are small, so OpenBLAS's threads would spend their time waiting for each other.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    # At Python's default, reading a table sets off many searches of all that was imported.
    gc.set_threshold(20_000)
    logging.basicConfig(format="warning: %(message)s")
    # waitress warns whenever one request waits for another, which is no fault.
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="peerwatt")
    except PeerwattError as error:
        _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        _fail(f"{place}{error.strerror or error}", 1)


def _fail(message: str, status: int) -> NoReturn:
    print("error:", "\n".join(map(plain, message.split("\n"))), file=sys.stderr)
    sys.exit(status)
