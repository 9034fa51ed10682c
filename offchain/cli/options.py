"""Arguments and options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from offchain.ledger.location import Location

Command = Callable[..., None]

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
TimezoneOption = Annotated[
    str | None,
    typer.Option(
        "--timezone",
        metavar="ZONE",
        envvar="PEERWATT_TIMEZONE",
        help="The zone of the table's times that have no offset, such as Europe/Berlin.",
    ),
]
EncodingOption = Annotated[
    str | None,
    typer.Option(
        "--encoding", metavar="NAME", help="The table's code page, if it is not Unicode: cp1251."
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


def with_options(build: Callable[..., Any]) -> Callable[[Command], Command]:
    """A decorator that gives a command the options which are `build`'s keyword arguments.

    The command receives what `build` makes of them, as its first argument. Where decorators are
    stacked, the one nearest to the command comes first.
    """
    shared = inspect.signature(build).parameters

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def built(*later: Any, **options: Any) -> None:
            command(build(**{name: options.pop(name) for name in shared}), *later, **options)

        parameters = [*list(inspect.signature(command).parameters.values())[1:], *shared.values()]
        built.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        built.__annotations__ = {each.name: each.annotation for each in parameters}
        return built

    return decorate


with_location = with_options(_location)
