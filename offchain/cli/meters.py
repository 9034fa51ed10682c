"""`peerwatt meters`: what a pile of meter exports holds, and its plain form."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from offchain.cli import console
from offchain.cli.options import JsonFlag

_COUNTS = {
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
            help="Of times with no offset, and of those printed.  [default: the supplier's]",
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
        period = {key: _local(prices[key], timezone or "UTC") for key in ("first", "last")}
        console.say(
            "{file}: {layout}; {periods} prices from {first} to {last}; "
            "{lowest} to {highest} {currency} per kWh".format_map(prices | period)
        )
    if result["meters"]:
        print()
        header = "Meter", "First", "Last", *_COUNTS.values(), "Import kWh", "Export kWh"
        console.print_table(header, map(_row, result["meters"]), names=3)
        if not timezone and any(meter["timezone"] == "UTC" for meter in result["meters"]):
            console.say("For local times in place of UTC, give --timezone.")
    if out:
        console.say(f"Wrote {out}")


def _row(meter: dict[str, Any]) -> list[object]:
    period = (_local(meter[key], meter["timezone"]) for key in ("first", "last"))
    energies = (f"{meter[key]:,.3f}" for key in ("import_kwh", "export_kwh"))
    return [meter["meter"], *period, *map(meter.get, _COUNTS), *energies]


def _local(time: str, zone: str) -> str:
    from offchain.tables.times import local_text, read_zone

    return local_text(time, read_zone(zone))
