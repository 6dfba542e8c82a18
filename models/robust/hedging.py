"""A decision that guards against all vertices at once.

Where every factor has its own bad side, C&CG's master learns of them a few at a time, and its
decisions stay poor for many rounds. Letting the policy bound choose the decision too gives a good
one in a single linear program. It need not be optimal, so it only improves the upper bound.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from parkgrid.models.arrays import Floats
from parkgrid.models.robust.highs import Deadline
from parkgrid.models.robust.partition import partition
from parkgrid.models.robust.policy import PolicyBound
from parkgrid.models.robust.problem import Columns, Rows, TwoStageProblem
from parkgrid.models.robust.sets import ProductSet


class Hedger:
    def __init__(self, problem: TwoStageProblem, outcomes: ProductSet) -> None:
        self._decision, self._everything = (
            problem.decision,
            [np.ones(len(factor), dtype=bool) for factor in outcomes.factors],
        )
        merged = _with_decision_as_recourse(problem)
        self._policy = PolicyBound(merged, outcomes, partition(merged, outcomes))
        self._policy.set_decision(np.zeros(0))

    def hedge(self, decision: Floats, to_beat: float, deadline: Deadline) -> Floats | None:
        """Keeps the decision's whole numbers. None unless its worst case is sure to be below `to_beat`."""
        # The decision's columns belong to no factor and come first, so they lead the policy's too.
        integers = np.flatnonzero(self._decision.integer)
        self._policy.program.set_column_bounds(integers, decision[integers], decision[integers])
        ceiling = self._policy.ceiling(self._everything, deadline)
        if ceiling is None or not ceiling.cost < to_beat:
            return None
        hedged = np.clip(self._policy.program.values()[: len(decision)], self._decision.lower, self._decision.upper)
        return np.where(self._decision.integer, decision, hedged)


def _with_decision_as_recourse(problem: TwoStageProblem) -> TwoStageProblem:
    first, second, own_rows = problem.decision, problem.recourse, problem.decision_rows
    below = sparse.csr_array((len(own_rows.lower), len(problem.outcome)))
    recourse = Columns(
        np.append(first.cost, second.cost),
        np.append(first.lower, second.lower),
        np.append(first.upper, second.upper),
        np.zeros(len(first) + len(second), dtype=bool),
        np.append(np.full(len(first), problem.outcome.period.min() - 1), second.period),
        sparse.block_array([[first.matrix, second.matrix], [own_rows.matrix, None]], format="csr"),
    )
    nothing = np.zeros(0)
    no_decision = Columns(
        nothing, nothing, nothing, nothing.astype(bool), nothing.astype(np.int64), recourse.matrix[:, :0]
    )
    return TwoStageProblem(
        no_decision,
        replace(problem.outcome, matrix=sparse.vstack([problem.outcome.matrix, below], format="csr")),
        recourse,
        np.append(problem.row_lower, own_rows.lower),
        np.append(problem.row_upper, own_rows.upper),
        Rows(own_rows.matrix[:0, :0], nothing, nothing),
        problem.constant,
    )
