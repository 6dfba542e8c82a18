"""A two-stage problem as matrices."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from parkgrid.models.arrays import Flags, Floats, Integers
from parkgrid.models.errors import OperationError

_LARGE_COLUMNS = 5_000


class InfeasibleError(OperationError):
    """No decision satisfies the constraints in every outcome."""


class UnboundedError(OperationError):
    """The cost can be made as low as one likes."""


@dataclass(frozen=True)
class Columns:
    """One family of variables, with its coefficients in the second-stage rows."""

    cost: Floats
    lower: Floats
    upper: Floats
    integer: Flags
    # Variables of one period mostly share rows with each other. The labels only guide the
    # worst-case search: any labelling gives true bounds.
    period: Integers
    matrix: sparse.csr_array

    def __len__(self) -> int:
        return len(self.cost)


@dataclass(frozen=True)
class Rows:
    """Linear constraints `lower <= matrix @ variables <= upper`."""

    matrix: sparse.csr_array
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class TwoStageProblem:
    """Choose a decision x, see an outcome u, then choose the recourse y.

    Q(x, u) is the least `constant + cost @ (x, u, y)` over continuous y within its bounds with
    `row_lower <= matrix @ (x, u, y) <= row_upper`. The decision also obeys `decision_rows`.
    """

    decision: Columns
    outcome: Columns
    recourse: Columns
    row_lower: Floats
    row_upper: Floats
    decision_rows: Rows
    constant: float
    # For an outcome: rows over (x, y) that every solution with whole numbers keeps anyway.
    cuts: Sequence[Callable[[Floats], Rows]] = ()

    def __post_init__(self) -> None:
        # HiGHS answers "optimal" to a model that holds NaN, so none may get that far.
        families = (self.decision, self.outcome, self.recourse)
        coefficients = [np.array([self.constant]), self.decision_rows.matrix.data]
        coefficients += [part for family in families for part in (family.cost, family.matrix.data)]
        limits = [self.row_lower, self.row_upper, self.decision_rows.lower, self.decision_rows.upper]
        limits += [part for family in families for part in (family.lower, family.upper)]
        if not np.isfinite(np.concatenate(coefficients)).all() or np.isnan(np.concatenate(limits)).any():
            raise ValueError("the problem holds a number that is not finite")
        if self.recourse.integer.any():
            raise ValueError("recourse variables must be continuous, or the worst case is not at a vertex")

    @property
    def is_large(self) -> bool:
        """So large that presolve pays, and that even the plan for one outcome takes a while."""
        return len(self.recourse) > _LARGE_COLUMNS

    def fixed_cost(self, decision: Floats, outcome: Floats) -> float:
        """The part of Q that the recourse cannot change."""
        return self.constant + float(self.decision.cost @ decision + self.outcome.cost @ outcome)
