"""Making a relaxation's binaries whole: by fixing them one after another, and by branching."""

from collections.abc import Callable

import highspy
import numpy as np
from scipy.sparse import csc_array, csr_array

from offchain.grid.equations import Indices, Reals
from offchain.market.approval.solver import MIP_GAP, WHOLE, Solution, Solver, new_highs, solution_of

Fix = Callable[[Indices, Reals | float], Solution | None]

_WIDE_GAP = 0.1
# How many binaries, and how many other columns, may leave the bound where the relaxation has them.
_LOOSE, _WIDELY_LOOSE = (60, 250), (200, 1000)
_MIP_OPTIONS = {
    "mip_rel_gap": MIP_GAP,
    # A count of nodes, unlike a time, stops at the same answer on every machine.
    "mip_max_nodes": 200,
    # On programs this small, each of these costs more than it saves.
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 0,
}
# These pay only where rounding the relaxation has left a wide gap.
_WIDE_OPTIONS = ("mip_heuristic_run_rins", "mip_heuristic_run_rens", "mip_allow_restart")


def dive(solution: Solution | None, binaries: Callable[[], Indices], fix: Fix) -> Solution | None:
    """Fix one fractional binary after another, each at the cheaper of its two values."""
    while solution and (fractions := solution.fractions(binaries())).any():
        column = binaries()[[np.argmax(fractions)]]
        nearer = float(solution.values[column[0]].round())
        before = solution.objective
        solution = fix(column, nearer)
        if solution is None or solution.objective > before * (1 + MIP_GAP / 10):
            other = fix(column, 1 - nearer)
            if other and (solution is None or other.objective < solution.objective):
                solution = other
            elif solution:
                solution = fix(column, nearer)
    return solution


class Core:
    """A copy of a program with only these columns free, and the rest held where `held` has them.

    Each solve costs in proportion to the whole program, and rounding a large one takes hundreds.
    """

    def __init__(self, solver: Solver, held: Solution, columns: Indices, binaries: Indices) -> None:
        lp = solver.program()
        entries = lp.a_matrix_
        by_column = entries.format_ == highspy.MatrixFormat.kColwise
        matrix = (csc_array if by_column else csr_array)(
            (entries.value_, entries.index_, entries.start_), (lp.num_row_, lp.num_col_)
        )
        self._columns, self._rest = columns, held.values.copy()
        self._rest[columns] = 0
        self._binaries = np.flatnonzero(np.isin(columns, binaries))
        kept = csr_array(matrix[:, columns])
        rows = np.flatnonzero(np.diff(kept.indptr))
        taken, kept = (matrix @ self._rest)[rows], kept[rows].tocoo()

        self._solver = small = Solver(solver.deadline)
        lower, upper = np.array(lp.col_lower_)[columns], np.array(lp.col_upper_)[columns]
        small.bound(small.add_columns(upper, np.array(lp.col_cost_)[columns]), lower, upper)
        bounds = np.array(lp.row_lower_)[rows] - taken, np.array(lp.row_upper_)[rows] - taken
        small.add_rows(*bounds, (kept.row, kept.col, kept.data))
        small.add_cost(solver.cost(Solution(self._rest, 0)))

    def dive(self) -> Solution | None:
        return self._whole(dive(self._solver.relax(), lambda: self._binaries, self._fix))

    def branch(self, start: Solution) -> Solution | None:
        if (relaxed := self._solver.relax()) is None:
            return None
        doubt = -np.abs(self._solver.reduced_costs())
        inner = Solution(start.values[self._columns], start.objective)
        return self._whole(branch(self._solver, self._binaries, relaxed, doubt, inner))

    def _fix(self, columns: Indices, values: Reals | float) -> Solution | None:
        self._solver.bound(columns, values, values)
        return self._solver.relax()

    def _whole(self, found: Solution | None) -> Solution | None:
        if found is None:
            return None
        values = self._rest.copy()
        values[self._columns] = found.values
        return Solution(values, found.objective)


def branch(
    solver: Solver, binaries: Indices, relaxed: Solution, doubt: Reals, start: Solution | None
) -> Solution | None:
    """Branch and cut over the columns that the relaxation was least sure of."""
    doubt = doubt.copy()
    if start is not None:
        doubt[np.abs(start.values[: len(doubt)] - relaxed.values) > WHOLE] = np.inf
    others = np.setdiff1d(np.arange(len(doubt)), binaries)
    is_wide = start is None or start.objective > relaxed.objective * (1 + _WIDE_GAP)
    loose = zip((binaries, others), _WIDELY_LOOSE if is_wide else _LOOSE, strict=True)
    settled = np.concatenate([_surest(columns, doubt, spared) for columns, spared in loose])
    options = _MIP_OPTIONS | dict.fromkeys(_WIDE_OPTIONS, is_wide)
    highs = new_highs(options | {"time_limit": solver.deadline.seconds_left / 2})
    highs.passModel(solver.program())
    values = relaxed.values[settled]
    highs.changeColsBounds(len(settled), settled, values, values)
    kinds = np.full(len(binaries), highspy.HighsVarType.kInteger)
    highs.changeColsIntegrality(len(binaries), binaries, kinds)
    if start is not None:
        highs.setSolution(len(start.values), np.arange(len(start.values)), start.values)
    highs.run()
    found = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
    return solution_of(highs) if found else None


def _surest(columns: Indices, doubt: Reals, spared: int) -> Indices:
    """All but the `spared` most doubtful of those that the relaxation holds at a bound."""
    known = columns[columns < len(doubt)]
    at_bound = known[doubt[known] < -1e-9]
    return at_bound[np.argsort(-doubt[at_bound], kind="stable")][spared:]
