"""`peerwatt meters`: what a pile of meter exports holds, and its plain form."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from offchain.cli import console
from offchain.cli.options import JsonFlag

_TITLES = {
    "meter": "Meter",
    "first": "First",
    "last": "Last",
    "minutes": "Minutes",
    "intervals": "Read",
    "missing": "Missing",
    "estimated": "Estimated",
}


def meters(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Exports, or folders or zips of them.")
    ],
    timezone: Annotated[
        str | None,
        typer.Option(
            "--timezone",
            metavar="ZONE",
            help="The zone of times with no offset.  [default: the supplier's]",
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="FILE", help="Write the plain form as CSV.")
    ] = None,
    layouts: Annotated[
        Path | None,
        typer.Option("--layouts", metavar="FILE", help="A TOML file that describes more layouts."),
    ] = None,
    direction: Annotated[
        Literal["import", "export"] | None,
        typer.Option("--direction", help="For files that do not say which they are."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Read meter exports, and say what each holds."""
    from offchain.meters.summary import summarise_meters

    result = summarise_meters(files, timezone, out, layouts, direction, console.warn)
    if as_json:
        console.print_json(result)
        return
    for file in result["files"]:
        names = file["meters"]
        held = f"meter {names[0]}" if len(names) == 1 else f"{len(names):,} meters"
        console.say(f"{file['file']}: {'; '.join([held, file['layout'], *file['understood']])}")
    for prices in result.get("prices", ()):
        console.say(
            "{file}: {layout}; {periods} prices from {first} to {last}; "
            "{lowest} to {highest} {currency} per kWh".format_map(prices)
        )
    if result["meters"]:
        rows = (
            [*map(meter.get, _TITLES), f"{meter['import_kwh']:,.3f}", f"{meter['export_kwh']:,.3f}"]
            for meter in result["meters"]
        )
        print()
        console.print_table([*_TITLES.values(), "Import kWh", "Export kWh"], rows, names=3)
    if out:
        console.say(f"Wrote {out}")
