"""A thin layer over highspy that refuses to fail silently."""

import math
import time
from enum import Enum
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from parkgrid.models.arrays import Flags, Floats, Integers
from parkgrid.models.errors import OperationError
from parkgrid.models.robust.problem import Rows


class Ending(Enum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    OUT_OF_TIME = "out of time"


_ENDINGS = {
    highspy.HighsModelStatus.kOptimal: Ending.OPTIMAL,
    highspy.HighsModelStatus.kInfeasible: Ending.INFEASIBLE,
    highspy.HighsModelStatus.kUnbounded: Ending.UNBOUNDED,
    highspy.HighsModelStatus.kTimeLimit: Ending.OUT_OF_TIME,
}

# As a share of the time limit.
_OVERTIME = 0.15


class Deadline:
    """A moment on the monotonic clock after which no further search starts."""

    def __init__(self, seconds: float = math.inf) -> None:
        self._seconds, self._end = seconds, time.monotonic() + seconds
        self._kept_seconds = 0.0

    def keep(self, seconds: float) -> None:
        """For the work that follows. Where that would not fit in the overtime, the deadline comes that much sooner."""
        self._kept_seconds = max(seconds - _OVERTIME * self._seconds, 0)

    def share(self, share: float) -> "Deadline":
        """After this share of the time that is left."""
        return Deadline(share * self.remaining_seconds)

    def within(self, seconds: float) -> "Deadline":
        """After that many seconds, or with this one if that is sooner."""
        return Deadline(min(seconds, self.remaining_seconds))

    def with_overtime(self) -> "Deadline":
        """For finishing what would otherwise be lost."""
        return Deadline(max(self._end - self._kept_seconds - time.monotonic() + _OVERTIME * self._seconds, 0))

    @property
    def remaining_seconds(self) -> float:
        return max(0.0, self._end - self._kept_seconds - time.monotonic())

    @property
    def passed(self) -> bool:
        return self.remaining_seconds == 0


class Program:
    """A minimisation that can be changed and solved again from its last basis."""

    def __init__(self, **options: bool | int | float | str) -> None:
        self.highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        self._has_integers = False
        self.set_options(output_flag=False, **options)

    def set_options(self, **options: bool | int | float | str) -> None:
        for name, value in options.items():
            _check(self.highs.setOptionValue(name, value), f"option {name}")

    @property
    def column_count(self) -> int:
        return int(self.highs.getNumCol())

    @property
    def seconds(self) -> float:
        """Spent on all its solves."""
        return float(self.highs.getRunTime())

    def add_columns(self, cost: Floats, lower: Floats, upper: Floats) -> Integers:
        first, count = self.column_count, len(cost)
        nothing = np.zeros(0, dtype=np.int32)
        status = self.highs.addCols(count, cost, lower, upper, 0, nothing, nothing, np.zeros(0))
        _check(status, "new columns")
        return np.arange(first, first + count)

    def add_rows(self, rows: Rows, columns: Integers | None = None) -> Integers:
        """`columns` maps the matrix's columns to the program's, where they differ."""
        first, count = self.highs.getNumRow(), len(rows.lower)
        matrix = sparse.csr_array(rows.matrix)
        indices = matrix.indices if columns is None else columns[matrix.indices]
        status = self.highs.addRows(count, rows.lower, rows.upper, matrix.nnz, matrix.indptr[:-1], indices, matrix.data)
        _check(status, "new rows")
        return np.arange(first, first + count)

    def add_row(self, columns: Integers, values: Floats, lower: float, upper: float) -> int:
        row = Rows(sparse.csr_array(values[np.newaxis]), np.array([lower]), np.array([upper]))
        return int(self.add_rows(row, columns)[0])

    def set_costs(self, columns: Integers, cost: Floats) -> None:
        _check(self.highs.changeColsCost(len(columns), columns, cost), "costs")

    def set_constant(self, constant: float) -> None:
        _check(self.highs.changeObjectiveOffset(constant), "the constant cost")

    def set_column_bounds(self, columns: Integers, lower: Floats, upper: Floats) -> None:
        _check(self.highs.changeColsBounds(len(columns), columns, lower, upper), "column bounds")

    def set_row_bounds(self, rows: Integers, lower: Floats, upper: Floats) -> None:
        _check(self.highs.changeRowsBounds(len(rows), rows, lower, upper), "row bounds")

    def with_integers(self, integer: Flags, **options: bool | int | float | str) -> "Program":
        """A copy in which the flagged leading columns are whole numbers. This one keeps its basis."""
        copy = Program(**options)
        _check(copy.highs.passModel(self.highs.getLp()), "a copy of the model")
        columns = np.flatnonzero(integer)
        kinds = np.ones(len(columns), dtype=np.uint8)
        _check(copy.highs.changeColsIntegrality(len(columns), columns, kinds), "integrality")
        copy._has_integers = bool(len(columns))
        return copy

    def suggest(self, values: Floats) -> None:
        _check(self.highs.setSolution(len(values), np.arange(len(values)), values), "a starting point")

    @property
    def has_basis(self) -> bool:
        return bool(self.highs.getBasis().valid)

    def rest(self) -> None:
        """Keeps the model and its basis, but not the solution or the working memory, which is four times as large."""
        rested = highspy.Highs()  # type: ignore[no-untyped-call]
        _check(rested.passOptions(self.highs.getOptions()), "its own options")
        _check(rested.passModel(self.highs.getLp()), "a copy of the model")
        if self.has_basis:
            _check(rested.setBasis(self.highs.getBasis()), "its own basis")
        self.highs = rested

    def forget_basis(self) -> None:
        self.highs.clearSolver()

    def solve(self, deadline: Deadline | None = None) -> Ending:
        ending = self._run(deadline)
        if ending is None:
            # A stale basis or presolve can leave the answer open; a scaled cold start settles it.
            self.forget_basis()
            self.set_options(presolve="off", simplex_scale_strategy=2)
            ending = self._run(deadline)
        if ending is None:
            status = self.highs.modelStatusToString(self.highs.getModelStatus())
            raise OperationError(f"HiGHS ended with '{status}'. Look for extreme prices or limits.")
        return ending

    def solve_anew(self, deadline: Deadline | None = None) -> Ending:
        """With presolve, for a program that otherwise does without. Postsolve leaves a basis for those that follow."""
        self.forget_basis()
        self.set_options(presolve="on")
        ending = self.solve(deadline)
        self.set_options(presolve="off")
        # Presolve can misjudge a row that only just holds.
        return self.solve(deadline) if ending is Ending.INFEASIBLE else ending

    def solve_by_interior_point(self, deadline: Deadline) -> Ending:
        """Unless there is a basis to start from. Crossover leaves one for the solves that follow."""
        if not self.has_basis:
            self.set_options(solver="ipx")
            ending = self._run(deadline)
            self.set_options(solver="choose")
            if ending in (Ending.OPTIMAL, Ending.OUT_OF_TIME):
                return ending
        return self.solve(deadline)

    def _run(self, deadline: Deadline | None) -> Ending | None:
        # HiGHS counts a linear program's limit over all the runs of one object, but a mixed-integer one's for each.
        spent_seconds = 0.0 if self._has_integers else self.seconds
        self.set_options(time_limit=spent_seconds + (math.inf if deadline is None else deadline.remaining_seconds))
        self.highs.run()
        return _ENDINGS.get(self.highs.getModelStatus())

    @property
    def objective(self) -> float:
        return float(self.highs.getObjectiveValue())

    @property
    def proven_bound(self) -> float:
        """Of a mixed-integer solve: no solution is cheaper than this. Without integers, HiGHS would say 0."""
        return float(self.highs.getInfo().mip_dual_bound) if self._has_integers else -math.inf

    @property
    def has_solution(self) -> bool:
        return bool(self.highs.getInfo().primal_solution_status == int(highspy.kSolutionStatusFeasible))

    def values(self) -> Floats:
        return np.array(self.highs.getSolution().col_value)

    def column_duals(self) -> Floats:
        return np.array(self.highs.getSolution().col_dual)

    def row_duals(self) -> Floats:
        return np.array(self.highs.getSolution().row_dual)


def _check(status: highspy.HighsStatus, what: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise OperationError(f"HiGHS refused {what}. Look for extreme prices or limits.")
