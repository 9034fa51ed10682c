"""The commands, grouped by who uses them. Each is imported only when it is called."""

from collections.abc import Iterator, Mapping
from functools import cache
from importlib import import_module
from typing import Any

import typer
from typer.core import TyperGroup

# A command's name, its module in this package, and what it is for.
SECTIONS = {
    "To begin": (
        ("demo", "market", "Settle two rounds on the 33-bus feeder."),
        ("new", "new", "Write a case or a community to edit."),
    ),
    "For an energy community": (
        ("meters", "meters", "Read meter exports, and say what was understood."),
        ("share", "share", "Work out each member's savings, with a report."),
        ("bill", "bill", "Bill a month: a PDF for each member."),
        ("pilot", "pilot", "Run a live market, with a portal for its members."),
    ),
    "For a researcher": (
        ("solve", "market", "Clear and approve a case, with no chain."),
        ("run", "market", "Play every party through a case, on a ledger."),
        ("study", "study", "Write the paper's analyses of a case as a report."),
    ),
    "For a utility engineer": (
        ("flow", "flow", "Solve a network's AC power flow."),
        ("tariffs", "tariffs", "Derive zones and tariffs from the network."),
    ),
    "For anyone who checks a ledger": (
        ("serve", "serve", "Open the explorer."),
        ("audit", "audit", "Recheck a whole ledger."),
        ("status", "status", "Say where a market stands now."),
    ),
    "For the parties of a live market": (
        ("key", "keys", "Make and show keys."),
        ("trader", "trader", "Bid, check results, and move your money."),
        ("utility", "utility", "Set prices, approve trades, and post readings."),
        ("oracle", "oracle", "Clear each window."),
        ("relay", "relay", "Send members' signed calls, so that they need no ether."),
        ("operator", "operator", "Deploy a market, and admit its traders."),
    ),
}
_MODULES = {name: module for section in SECTIONS.values() for name, module, _ in section}


@cache
def _load(name: str) -> Any:
    """A module has a function of the command's name, or else an `app` of subcommands."""
    module = import_module(f"offchain.cli.{_MODULES[name]}")
    parent = typer.Typer(rich_markup_mode=None)
    if hasattr(module, "app"):
        parent.add_typer(module.app, name=name)
    else:
        parent.command()(getattr(module, name))
    return typer.main.get_group(parent).commands[name]


class _Lazy(Mapping[str, Any]):
    def __getitem__(self, name: str) -> Any:
        if name not in _MODULES:
            raise KeyError(name)
        return _load(name)

    def __iter__(self) -> Iterator[str]:
        return iter(_MODULES)

    def __len__(self) -> int:
        return len(_MODULES)


class Commands(TyperGroup):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.commands = _Lazy()  # type: ignore[assignment]

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, _MODULES))
        for title, commands in SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(width), purpose) for name, _, purpose in commands])
