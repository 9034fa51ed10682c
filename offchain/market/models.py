"""The choice between the two ways to solve stage 2."""

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from offchain.errors import InputError
from offchain.market.approval import approve_all, assess
from offchain.market.approval.approving import find
from offchain.market.approval.arrears import Arrears
from offchain.market.approval.assessment import assess_point
from offchain.market.approval.solver import Deadline
from offchain.market.types import Approval, Assessment, Clearing, Grid

if TYPE_CHECKING:
    from offchain.market.paper import PaperOptions, PaperResult

_LATE = (
    "the approval reached its time limit of {:g} s. It is the best found, and may cut more than "
    "is needed or share cuts unevenly"
)


@dataclass(frozen=True)
class Decision:
    """An approval with what AC power flow makes of it, and the paper's own view if it chose.

    `even_cost` is what `cuts = "even"` added to the objective.
    """

    approval: Approval
    assessment: Assessment
    paper: "PaperResult | None" = None
    warnings: tuple[str, ...] = ()
    time_limited: bool = False
    even_cost: float | None = None


@dataclass(frozen=True)
class Model:
    """The `ac` model within its time limit, or the paper's where it has options.

    One model approves a market's windows in order, since `ac` remembers who was lately cut.
    """

    time_limit_s: float = 60.0
    paper: "PaperOptions | None" = None
    _arrears: Arrears = field(default_factory=Arrears, init=False, repr=False, compare=False)

    def check(self, grid: Grid) -> None:
        """Refuse by name any part of the network that the model cannot express."""
        if self.paper is not None and grid.network is not None:
            from offchain.market.paper.feeder import check_expressible

            check_expressible(grid.network)

    def decide(self, clearing: Clearing, grid: Grid) -> Decision:
        if grid.network is None:
            return review(clearing, grid, approve_all(clearing))
        if self.paper is None:
            return self._by_ac(clearing, grid)

        from offchain.market.paper import approve_paper  # Pyomo is slow to import.

        result = approve_paper(clearing, grid, self.paper)
        return Decision(
            result.approval, result.assessment, result, result.warnings, not result.proven
        )

    def _by_ac(self, clearing: Clearing, grid: Grid) -> Decision:
        weighed, deadline = self._arrears.weighed(clearing, grid), Deadline(self.time_limit_s)
        found = find(clearing, weighed, self.time_limit_s)
        approval = found.approval
        self._arrears.note(clearing, grid, approval)
        if weighed is grid:
            assessment = assess_point(found.point)
            even_cost = _even_cost(grid, assessment, found.least)
            decision = Decision(approval, assessment, None, assessment.warnings, False, even_cost)
        else:  # The result is reported at the utility's own weights.
            decision = review(clearing, grid, approval, time_limit_s=deadline.seconds_left)
        if not found.time_limited:
            return decision
        warnings = _LATE.format(self.time_limit_s), *decision.warnings
        return replace(decision, warnings=warnings, time_limited=True)


def review(
    clearing: Clearing,
    grid: Grid,
    approval: Approval,
    paper: "PaperResult | None" = None,
    time_limit_s: float = 60.0,
) -> Decision:
    """The decision behind an approval that has been read back from a ledger."""
    assessment = assess(clearing, grid, approval)
    is_levelled = grid.cuts == "even" and paper is None and assessment.objective > 0
    least = find(clearing, grid, time_limit_s).least if is_levelled else assessment.objective
    even_cost = None if paper else _even_cost(grid, assessment, least)
    return Decision(approval, assessment, paper, assessment.warnings, even_cost=even_cost)


def _even_cost(grid: Grid, assessment: Assessment, least: float) -> float | None:
    return round(max(assessment.objective - least, 0.0), 6) if grid.cuts == "even" else None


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
