"""Peerwatt from Python: build a market from tables, solve it, settle it and check it.

    import peerwatt as pw

    result = pw.solve("tiny")
    result.trades

Each function does what the command of its name does. A result holds pandas frames, and gives the
command's exact JSON from `to_dict()`. Warnings go to the logger `peerwatt`.
"""

from offchain.errors import InputError, PeerwattError
from peerwatt._market import audit, case, flow, run, solve, study
from peerwatt._results import Audit, Flow, Result, Study
from peerwatt._rules import Book

__all__ = [
    "Audit",
    "Book",
    "Flow",
    "InputError",
    "PeerwattError",
    "Result",
    "Study",
    "audit",
    "case",
    "flow",
    "run",
    "solve",
    "study",
]
