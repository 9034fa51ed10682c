"""`peerwatt study`: the paper's analyses of a case, as a report."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from offchain.cli import console
from offchain.cli.options import CaseArgument, JsonFlag, PhiOption, SegmentsOption, TimeLimitOption


def study(
    case: CaseArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the report.")],
    window: Annotated[
        str | None,
        typer.Option(
            metavar="START",
            help="Study this window alone.  [default: all of them, and then the busiest]",
        ),
    ] = None,
    wholesale_price: Annotated[
        str | None,
        typer.Option(
            metavar="PRICE",
            help="Per kWh.  [default: the case's, or 0.20, or the utility's price if lower]",
        ),
    ] = None,
    segments: SegmentsOption = 30,
    phi: PhiOption = 0.0349,
    time_limit: TimeLimitOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Run the paper's analyses on a case: one HTML report, and its tables as CSV."""
    from ledger_ui.reports.studying import study_case
    from offchain.cases import read_case
    from offchain.market.paper import PaperOptions

    loaded = read_case(case)
    console.warn(loaded.warnings)
    limit_s = loaded.time_limit_s if time_limit is None else time_limit
    options = PaperOptions(segments, phi, time_limit_s=limit_s)
    with console.progress("Windows", len(loaded.windows)) as count:
        made = study_case(loaded, out, window, wholesale_price, options, console.warn, count)
    if as_json:
        console.print_json(made.to_json())
    else:
        print(f"wrote the report and {len(made.report.tables)} tables", file=sys.stderr)
        console.say(str(made.path))
