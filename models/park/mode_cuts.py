"""Valid rows that make a store's mode bite in the relaxation, as it does when it is whole.

With half a mode, the plain rows let a store charge at half power in one scenario and discharge in another, which
is usually all that either wants. But a store can only discharge into what its carrier needs, and only charge from
what it has over, and in a known outcome both are numbers that can scale with the mode.
"""

import numpy as np
from scipy import sparse

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.robust.problem import Rows, TwoStageProblem


class ModeCuts:
    """For one store that feeds its own carrier. Columns are places in the vector (decision, outcome, recourse)."""

    def __init__(
        self,
        problem: TwoStageProblem,
        balances: Integers,
        mode: Integers,
        charge: Integers,
        discharge: Integers,
        plants: list[tuple[Integers, Integers, Floats]],
    ) -> None:
        """`balances` are the carrier's rows. Each plant is its used and available columns, and its working share."""
        first, second, steps = len(problem.decision), len(problem.decision) + len(problem.outcome), len(mode)
        size = second + len(problem.recourse)

        def pick(columns: Integers, factor: Floats | float = 1.0) -> sparse.csr_array:
            return sparse.csr_array((np.ones(steps) * factor, (np.arange(steps), columns)), shape=(steps, size))

        families = (problem.decision, problem.outcome, problem.recourse)
        flows = sparse.hstack([family.matrix[balances] for family in families], format="csr")
        curtailed = sum((pick(available, share) - pick(used) for used, available, share in plants), pick(mode, 0.0))
        # The balance reads: discharge - charge + others + surplus of the outcome - curtailed = its right side.
        others = flows + curtailed - pick(discharge) + pick(charge)
        self._surplus, self._right_kw = others[:, first:second], problem.row_lower[balances]
        others = others.multiply(np.arange(size) >= second).tocsr()
        rows = [pick(discharge) + others.minimum(0) - curtailed, pick(charge) - others.maximum(0)]
        matrix = sparse.vstack(rows, format="csr")
        self._outcome_terms = matrix[:, first:second]
        self._terms = sparse.hstack([matrix[:, :first], matrix[:, second:]], format="csr")
        self._modes = np.tile(mode, 2)

    def __call__(self, outcome: Floats) -> Rows:
        need_kw = self._right_kw - self._surplus @ outcome
        count = len(self._modes)
        # Discharge is at most need * (1 - mode) + what takes, and charge at most -need * mode + what gives.
        on_mode = sparse.csr_array((np.tile(need_kw, 2), (np.arange(count), self._modes)), shape=self._terms.shape)
        upper = np.append(need_kw, np.zeros(len(need_kw))) - self._outcome_terms @ outcome
        return Rows(self._terms + on_mode, np.full(count, -np.inf), upper)
