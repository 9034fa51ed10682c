"""Arguments and options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Concatenate, Literal

import typer

from offchain.ledger.location import Location

CaseArgument = Annotated[
    str, typer.Argument(metavar="CASE", help="A case folder, or the name of a bundled case.")
]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
ContractsOption = Annotated[
    Literal["python", "evm"] | None,
    typer.Option(
        "--contracts",
        help="A new market's contracts: emulated, or Vyper.  [default: python; evm on a node]",
    ),
]
TimeLimitOption = Annotated[
    float | None,
    typer.Option(
        "--time-limit",
        metavar="SECONDS",
        help="Time allowed for each approval.  [default: the case's, or 60]",
    ),
]
SegmentsOption = Annotated[
    int, typer.Option("--segments", metavar="K", help="The paper's model: segments of each angle.")
]
PhiOption = Annotated[
    float, typer.Option("--phi", metavar="RADIANS", help="The paper's model: the largest angle.")
]
PrintedFlag = Annotated[
    bool, typer.Option("--printed", help="The paper's model as printed, which can take minutes.")
]
KeyOption = Annotated[
    Path, typer.Option("--key", metavar="FILE", envvar="PEERWATT_KEY", help="Your keystore.")
]
NetworksOption = Annotated[
    Path | None,
    typer.Option(
        "--networks",
        metavar="DIR",
        envvar="PEERWATT_NETWORKS",
        help="The utility's secret grids.  [default: networks/ in the ledger folder]",
    ),
]


def _option(name: str, metavar: str, text: str, **more: Any) -> Any:
    variable = "PEERWATT_" + name.upper().replace("-", "_")
    return typer.Option(
        f"--{name}", metavar=metavar, envvar=variable, show_envvar=False, help=text, **more
    )


def _location(
    *,
    folder: Annotated[Path | None, _option("ledger", "DIR", "The ledger's folder.")] = None,
    rpc: Annotated[str | None, _option("rpc", "URL", "Use this Ethereum node.")] = None,
    market: Annotated[
        str | None, _option("market", "ADDRESS", "The market's address on the node.")
    ] = None,
    chain_id: Annotated[
        int | None, _option("chain-id", "N", "Refuse a node of any other chain.", min=1)
    ] = None,
    confirmations: Annotated[
        int | None,
        _option("confirmations", "N", "Blocks to wait for before believing a node.", min=0),
    ] = None,
) -> Location:
    return Location(folder, rpc, market, chain_id, confirmations)


def with_location(command: Callable[Concatenate[Location, ...], None]) -> Callable[..., None]:
    """Give a command --ledger, --rpc and their kin, which it receives as its first argument."""
    own = list(inspect.signature(command).parameters.values())[1:]
    shared = inspect.signature(_location).parameters

    @functools.wraps(command)
    def located(**options: Any) -> None:
        command(_location(**{name: options.pop(name) for name in shared}), **options)

    parameters = [*own, *shared.values()]
    located.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    located.__annotations__ = {each.name: each.annotation for each in parameters}
    return located
