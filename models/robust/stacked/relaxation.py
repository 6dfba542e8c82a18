"""The master's relaxation within limits on the decision, solved step by step."""

import math
from collections.abc import Sequence

import numpy as np

from parkgrid.models.arrays import Flags, Floats
from parkgrid.models.robust.objective import ABSOLUTE_GAP, Objective
from parkgrid.models.robust.problem import TwoStageProblem
from parkgrid.models.robust.rounding import coupled_integers
from parkgrid.models.robust.stacked.barrier import Barrier
from parkgrid.models.robust.stacked.disjunction import split
from parkgrid.models.robust.stacked.presolve import presolve
from parkgrid.models.robust.stacked.stack import stack_master


def has_floors(problem: TwoStageProblem) -> bool:
    """Whether every variable has a lower limit, as a relaxation needs."""
    return bool(np.isfinite(np.append(problem.decision.lower, problem.recourse.lower)).all())


class Relaxation:
    def __init__(
        self,
        problem: TwoStageProblem,
        objective: Objective,
        worst_cases: Sequence[Floats],
        held: Floats,
        is_split: Flags | None = None,
    ) -> None:
        """`held` is NaN for the decisions that are free. Each period is split into the cases of its flagged binaries.

        The worst cases must be members of the set, or the bound is not one.
        """
        first, weight, is_free = problem.decision, objective.worst_case_weight, np.isnan(held)
        self.outcomes, self._count = [*objective.scenarios, *worst_cases], len(first)
        weights = (1 - weight) * np.array(objective.probabilities)
        self.weights = np.append(weights, [weight / len(worst_cases) for _ in worst_cases])
        stack = stack_master(problem, objective.scenarios, weights, worst_cases, weight)
        limits = np.where(is_free, first.lower, held), np.where(is_free, first.upper, held)
        self._reduced = reduced = presolve(stack.with_limits(*limits))
        is_binary = np.isin(reduced.kept, [] if is_split is None else np.flatnonzero(is_split))
        # A binary that presolve has left a narrower range no longer runs from 0 to 1.
        is_binary &= (reduced.scale == 1).all(axis=1)
        # The optimum, where presolve has left nothing to solve.
        self._settled = math.inf if reduced.is_impossible.any() else reduced.stack.constant
        is_open = math.isfinite(self._settled) and len(reduced.kept) > 0
        is_coupled = np.isin(reduced.kept, np.flatnonzero(coupled_integers(problem)))
        self._barrier = Barrier(split(reduced.stack, is_binary, is_coupled)) if is_open else None

    @property
    def bound(self) -> float:
        """Proven: no decision within the limits has a lower objective."""
        return self._barrier.bound if self._barrier else self._settled

    @property
    def cost(self) -> float:
        return self._barrier.cost if self._barrier else self._settled

    @property
    def gap(self) -> float:
        """What further steps can still add to the bound, as a share."""
        if not math.isfinite(self.cost - self.bound):
            return math.inf
        return (self.cost - self.bound - ABSOLUTE_GAP / 10) / max(abs(self.cost), ABSOLUTE_GAP)

    @property
    def dense_numbers(self) -> int:
        """How many the fronts hold."""
        return self._barrier.dense_numbers if self._barrier else 0

    def advance(self) -> bool:
        return self._barrier is not None and self._barrier.advance()

    def values(self) -> tuple[Floats, Floats]:
        """The decision, and (outcomes, variables) the recourse. After a split, only the coupled integers are there."""
        reduced = self._reduced
        values = reduced.restored(self._barrier.values()[: len(reduced.kept)]) if self._barrier else reduced.offset
        return values[: self._count, 0], values[self._count + 1 :].T
