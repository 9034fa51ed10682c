"""`peerwatt study`: the paper's analyses of a case, as a report."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from offchain.cli import console
from offchain.cli.options import CaseArgument, PhiOption, SegmentsOption, TimeLimitOption
from offchain.errors import Fault, InputError

if TYPE_CHECKING:
    from offchain.cases.case import Case, CaseWindow
    from offchain.market.study import Outcome


def study(
    case: CaseArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the report.")],
    window: Annotated[
        str | None,
        typer.Option(
            metavar="START",
            help="Study this window alone.  [default: the busiest, with an overview of all]",
        ),
    ] = None,
    wholesale_price: Annotated[
        str | None,
        typer.Option(metavar="PRICE", help="Per kWh.  [default: the case's, or else 0.20]"),
    ] = None,
    segments: SegmentsOption = 30,
    phi: PhiOption = 0.0349,
    time_limit: TimeLimitOption = None,
) -> None:
    """Run the paper's analyses on a case: one HTML report, and its tables as CSV."""
    from ledger_ui import reports
    from offchain.cases import read_case
    from offchain.market.paper import PaperOptions
    from offchain.market.study import study_window

    loaded = read_case(case)
    console.warn(loaded.warnings)
    rates = loaded.rates
    if wholesale_price is not None:
        rates = replace(rates, wholesale_price=_price(wholesale_price))
    limit_s = loaded.time_limit_s if time_limit is None else time_limit
    options = PaperOptions(segments, phi, time_limit_s=limit_s)
    windows = loaded.windows if window is None else (_window_at(loaded, window),)
    reports.prepare(out)

    chosen, outcomes = windows[0], {}
    if len(windows) > 1:
        outcomes = _play_all(loaded, rates.wholesale_price, limit_s)
        chosen = max(windows, key=lambda each: outcomes[_start(each)].cleared.peer_w)
    _progress(f"studying {_start(chosen) or loaded.name}")
    found = study_window(chosen.market, chosen.grid, chosen.resources, rates, options)
    made = reports.make_report(loaded.name, loaded.currency, found, _start(chosen), outcomes)
    reports.save(made, out)
    console.warn(caution for section in made.sections for caution in section.cautions)
    _progress(f"wrote the report and {len(made.tables)} tables")
    print(console.plain(str(out / reports.PAGE)))


def _play_all(case: "Case", wholesale_price: int, time_limit_s: float) -> dict[str, "Outcome"]:
    from offchain.market.study import outcome

    outcomes = {}
    with console.progress("Windows", len(case.windows)) as count:
        for each in case.windows:
            outcomes[_start(each)] = outcome(each.market, each.grid, wholesale_price, time_limit_s)
            count()
    return outcomes


def _window_at(case: "Case", text: str) -> "CaseWindow":
    from offchain.tables.findings import BadValueError, quoted
    from offchain.tables.times import Clock

    first, last = _start(case.windows[0]), _start(case.windows[-1])
    if not first:
        raise InputError(Fault("this case has no times", "Leave the option out.", "--window"))
    try:
        start = Clock().read(text)
    except BadValueError as error:
        raise InputError(error.at("--window")) from error
    for window in case.windows:
        if window.start == start:
            return window
    remedy = f"The first starts at {first} and the last at {last}."
    raise InputError(Fault(f"no window starts at {quoted(text)}", remedy, "--window"))


def _price(text: str) -> int:
    from offchain.tables.findings import BadValueError
    from offchain.tables.numbers import PRICE

    try:
        price, rounded = PRICE.read(text)
    except BadValueError as error:
        raise InputError(error.at("--wholesale-price")) from error
    if rounded:
        console.warn([f"--wholesale-price: {rounded}"])
    return int(price)


def _start(window: "CaseWindow") -> str:
    from offchain.tables.times import time_text

    return "" if window.start is None else time_text(window.start)


def _progress(message: str) -> None:
    print(console.plain(message), file=sys.stderr)
