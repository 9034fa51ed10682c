"""Peerwatt from Python: build a market from tables, solve it, settle it and check it.

    import peerwatt as pw

    result = pw.solve("tiny")
    result.trades

Each function does what the command of its name does. A result holds pandas frames, and gives the
command's exact JSON from `to_dict()`. Warnings go to the logger `peerwatt`.
"""

from importlib import import_module
from typing import Any

from offchain.errors import InputError, PeerwattError
from peerwatt._community import Bills, Meters, Sharing, bill, meters, share
from peerwatt._market import audit, case, compare_strategies, flow, run, solve, study, tariffs
from peerwatt._results import Audit, Flow, Result, Study
from peerwatt._rules import Book

__all__ = [
    "Audit",
    "Bills",
    "Book",
    "Flow",
    "InputError",
    "Meters",
    "PeerwattError",
    "Result",
    "Sharing",
    "Study",
    "audit",
    "bill",
    "case",
    "compare_strategies",
    "flow",
    "meters",
    "run",
    "share",
    "solve",
    "study",
    "tariffs",
]


def __getattr__(name: str) -> Any:
    """The two names for a battery's strategy need NumPy, so they load when first used."""
    if name in ("BatteryState", "market_strategy"):
        return getattr(import_module("offchain.community.batteries.strategy"), name)
    raise AttributeError(f"module 'peerwatt' has no attribute {name!r}")
