"""How long work says how far it has come."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

# Given what is being done and its number of steps, a context whose value counts one step.
Progress = Callable[[str, int], AbstractContextManager[Callable[[], object]]]


def silent(what: str, steps: int) -> AbstractContextManager[Callable[[], object]]:
    return nullcontext(lambda: None)
