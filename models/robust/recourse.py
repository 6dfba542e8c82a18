"""Q(x, u): the cheapest response to one outcome, as a warm-started linear program."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.robust.highs import Ending, Program
from parkgrid.models.robust.problem import Rows, TwoStageProblem, UnboundedError

# Once the outcome has changed in this many places, the last basis is of little use.
_MANY_CHANGES = 48


@dataclass(frozen=True)
class Response:
    """The best recourse for an outcome. Where there is none, the cost is infinite and the rest zero."""

    outcome: Floats
    cost: float
    values: Floats
    # A subgradient of Q in the outcome.
    slope: Floats

    @property
    def feasible(self) -> bool:
        return math.isfinite(self.cost)


class Recourse:
    def __init__(self, problem: TwoStageProblem) -> None:
        self.problem = problem
        self._program = Program(presolve="off")
        self._program.add_columns(problem.recourse.cost, problem.recourse.lower, problem.recourse.upper)
        self._program.add_rows(Rows(problem.recourse.matrix, problem.row_lower, problem.row_upper))
        self._outcome_by_column = problem.outcome.matrix.T.tocsr()
        self._shift, self._outcome = np.zeros(len(problem.row_lower)), np.full(len(problem.outcome), np.nan)

    def respond(self, decision: Floats, outcome: Floats) -> Response:
        problem = self.problem
        shift = problem.decision.matrix @ decision + problem.outcome.matrix @ outcome
        rows = np.flatnonzero(shift != self._shift)
        self._program.set_row_bounds(rows, problem.row_lower[rows] - shift[rows], problem.row_upper[rows] - shift[rows])
        is_far = np.count_nonzero(outcome != self._outcome) >= _MANY_CHANGES
        self._shift, self._outcome = shift, outcome
        ending = self._program.solve_anew() if is_far and problem.is_large else self._program.solve()
        if ending is Ending.UNBOUNDED:
            raise UnboundedError("the recourse has no least cost")
        if ending is not Ending.OPTIMAL:
            return Response(outcome, math.inf, np.zeros(len(problem.recourse)), np.zeros(len(outcome)))
        cost = self._program.objective + problem.fixed_cost(decision, outcome)
        slope = problem.outcome.cost - self._outcome_by_column @ self._program.row_duals()
        return Response(outcome, cost, self._program.values(), slope)

    def decision_slope(self) -> Floats:
        """A subgradient of Q in the decision, at the latest response."""
        return self.problem.decision.cost - self._program.row_duals() @ self.problem.decision.matrix

    def rest(self) -> None:
        """For one of many that wait their turn."""
        if self.problem.is_large:
            self._program.rest()

    @contextmanager
    def holding(self, columns: Integers, values: Floats) -> Iterator[None]:
        """Responses inside the block keep these recourse variables at the given values."""
        recourse = self.problem.recourse
        self._program.set_column_bounds(columns, values, values)
        try:
            yield
        finally:
            self._program.set_column_bounds(columns, recourse.lower[columns], recourse.upper[columns])
