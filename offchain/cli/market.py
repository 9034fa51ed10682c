"""`solve`, `run` and `demo`: whole cases, played by one process."""

import os
import shlex
import shutil
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from offchain.cli.console import print_json, progress, say, warn
from offchain.cli.options import (
    CaseArgument,
    ContractsOption,
    JsonFlag,
    PhiOption,
    SegmentsOption,
    TimeLimitOption,
    with_location,
    with_options,
)
from offchain.cli.printing import print_result, print_trades, print_windows
from offchain.errors import InputError
from offchain.ledger.location import Location

if TYPE_CHECKING:
    from offchain.cases.case import Case
    from offchain.market.models import Model

ClearingOption = Annotated[
    Literal["central", "private", "consensus"],
    typer.Option(help="Clear from all bids, by asking prices, or (with no ledger) pair by pair."),
]


@dataclass(kw_only=True)
class _Approving:
    """The options that choose how trades are approved."""

    model: Annotated[
        Literal["ac", "paper"],
        typer.Option(help="Approve by AC power flow, or by the paper's MILP."),
    ] = "ac"
    time_limit: TimeLimitOption = None
    segments: SegmentsOption = 30
    phi: PhiOption = 0.0349
    printed: Annotated[
        bool,
        typer.Option("--printed", help="The paper's model as printed, which can take minutes."),
    ] = False

    def read(self, case: str) -> tuple["Case", "Model"]:
        from offchain.cases import read_case
        from offchain.market.models import choose_model

        read = read_case(case)
        warn(read.warnings)
        return read, choose_model(
            self.model,
            self.time_limit,
            read.time_limit_s,
            segments=self.segments,
            phi_rad=self.phi,
            printed=self.printed,
        )


@with_options(_Approving)
def solve(
    approving: _Approving,
    case: CaseArgument,
    clearing: ClearingOption = "central",
    as_json: JsonFlag = False,
) -> None:
    """Clear and approve a case, with no chain."""
    from offchain.market.clearing_methods import choose_method
    from offchain.parties.solving import solve_case

    read, chosen = approving.read(case)
    with progress("Windows", len(read.windows)) as count:
        result = solve_case(read, chosen, warn, count, choose_method(clearing))
    print_result(result, as_json, read.timezone)


@with_location
@with_options(_Approving)
def run(
    approving: _Approving,
    location: Location,
    case: CaseArgument,
    contracts: ContractsOption = None,
    sealed: Annotated[bool, typer.Option("--sealed", help="Seal every bid.")] = False,
    standing: Annotated[
        bool, typer.Option("--standing", help="Place a bid that repeats once, as a standing order.")
    ] = False,
    clearing: ClearingOption = "central",
    again: Annotated[
        bool, typer.Option("--again", help="Play a case with no times once more.")
    ] = False,
    as_json: JsonFlag = False,
    allow_violation: Annotated[
        bool,
        typer.Option(
            "--allow-violation", help="Settle the paper's approval even if AC power flow fails it."
        ),
    ] = False,
    funder: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A keystore with ether, to pay for gas on a node."),
    ] = None,
) -> None:
    """Play every party through a case, on a ledger."""
    if clearing == "consensus":
        raise InputError("A ledger cannot prove a consensus, which is approximate. Use `solve`.")
    read, chosen = approving.read(case)

    from offchain.parties.rehearsal.running import run_case
    from offchain.parties.rehearsal.window_steps import Script

    script = Script(
        chosen, sealed, again, allow_violation, contracts, funder, standing, clearing == "private"
    )
    try:
        with progress("Windows", len(read.windows)) as count:
            result = run_case(read, location, script, warn, count)
    except KeyboardInterrupt:
        warn(["interrupted. Nothing is lost: the same command carries on from the ledger"])
        raise
    print_result(result, as_json, read.timezone)


def demo(
    ledger: Annotated[Path, typer.Option(metavar="DIR", help="The ledger's folder.")] = Path(
        "demo-ledger"
    ),
    contracts: ContractsOption = None,
    serve: Annotated[
        bool, typer.Option("--serve", help="Then serve the explorer, and a portal to try.")
    ] = False,
    port: Annotated[int, typer.Option(min=0, max=65535, help="The explorer's port.")] = 8000,
    as_json: JsonFlag = False,
) -> None:
    """Settle two rounds on the 33-bus feeder."""
    from offchain.market.models import Model
    from offchain.parties.rehearsal.demo import rounds
    from offchain.parties.rehearsal.running import run_case
    from offchain.parties.rehearsal.window_steps import Script

    location, script, played = Location(ledger), Script(Model(), form=contracts), rounds()
    with progress("Rounds", len(played)) as count:
        results = [
            run_case(each.case, location, replace(script, sealed=each.sealed), warn, count)
            for each in played
        ]
    windows = [window for result in results for window in result["windows"]]
    if as_json:
        print_json(results[0] | {"windows": windows})
    else:
        titles = ["sealed" if each.sealed else "open" for each in played]
        _tell_of_demo(list(zip(titles, windows, strict=True)), results[0]["currency"], ledger)
    if serve:
        from offchain.cli.pilot import serve_demo

        serve_demo(ledger, port)


def _tell_of_demo(rounds: list[tuple[str, dict[str, Any]]], currency: str, ledger: Path) -> None:
    """All of it fits a terminal of 80 by 24."""
    first = rounds[0][1]
    say(f"{len(first['traders'])} synthetic traders settled two windows on the 33-bus feeder,")
    say("the second with sealed bids and tariffs up by half.")
    print()
    print_windows("Bids", rounds, currency)
    print()
    cut = sorted(first["trades"], key=lambda trade: trade["approved_kw"] - trade["cleared_kw"])
    print_trades(cut[:2], currency, "The first window's largest cuts")
    folder, program = shlex.quote(str(ledger)), _program()
    print("\nTry next:")
    for command, purpose in (
        (f"audit --ledger {folder}", "recheck every step"),
        (f"serve --ledger {folder}", "explore it in a browser"),
        ("new my-market", "a market of your own to edit"),
        ("new my-street --community", "savings from meter readings"),
    ):
        say(f"  {program} {command:<26}  # {purpose}")


def _program() -> str:
    """This command as its user can type it, which needs a path where it is not on PATH."""
    is_on_path = shutil.which("peerwatt") is not None
    called = Path(sys.argv[0])
    return (
        "peerwatt"
        if is_on_path or called.name != "peerwatt"
        else shlex.quote(os.path.relpath(called))
    )
