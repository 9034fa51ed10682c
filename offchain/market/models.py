"""The choice between the two ways to solve stage 2."""

import math
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from offchain.errors import InputError
from offchain.market.approval import approve, assess
from offchain.market.types import Approval, Assessment, Clearing, Grid

if TYPE_CHECKING:
    from offchain.market.paper import PaperOptions, PaperResult

_LATE = (
    "the approval reached its time limit of {:g} s. It is the best found, and may cut more than "
    "is needed, which `audit` would flag"
)


@dataclass(frozen=True)
class Decision:
    """An approval with what AC power flow makes of it, and the paper's own view if it chose."""

    approval: Approval
    assessment: Assessment
    paper: "PaperResult | None" = None
    warnings: tuple[str, ...] = ()
    time_limited: bool = False


@dataclass(frozen=True)
class Model:
    """The `ac` model within its time limit, or the paper's where it has options."""

    time_limit_s: float = 60.0
    paper: "PaperOptions | None" = None

    def check(self, grid: Grid) -> None:
        """Refuse by name any part of the network that the model cannot express."""
        if self.paper is not None and grid.network is not None:
            from offchain.market.paper.feeder import check_expressible

            check_expressible(grid.network)

    def decide(self, clearing: Clearing, grid: Grid) -> Decision:
        if self.paper is None or grid.network is None:
            began = time.monotonic()
            approval = approve(clearing, grid, self.time_limit_s)
            is_late = time.monotonic() - began >= self.time_limit_s
            late = (_LATE.format(self.time_limit_s),) if is_late else ()
            return Decision(approval, assess(clearing, grid, approval), None, late, is_late)

        from offchain.market.paper import approve_paper  # Pyomo is slow to import.

        result = approve_paper(clearing, grid, self.paper)
        return Decision(
            result.approval, result.assessment, result, result.warnings, not result.proven
        )


def choose_model(
    name: str, time_limit_s: float | None, default_s: float = 60.0, **paper: Any
) -> Model:
    """`paper` holds the paper's options, which the `ac` model ignores."""
    time_limit_s = default_s if time_limit_s is None else time_limit_s
    if not 0 < time_limit_s < math.inf:
        raise InputError("The time limit must be a positive number of seconds.")
    if name == "ac":
        return Model(time_limit_s)
    if name != "paper":
        raise InputError(f"There is no model {name!r}. Choose ac or paper.")

    from offchain.market.paper import PaperOptions

    return Model(time_limit_s, PaperOptions(time_limit_s=time_limit_s, **paper))
