"""Round a relaxed decision in the direction that disturbs its recourse least."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from parkgrid.models.arrays import Floats
from parkgrid.models.robust.problem import TwoStageProblem


class Rounder:
    def __init__(self, problem: TwoStageProblem) -> None:
        self._problem = problem
        self._integers = np.flatnonzero(problem.decision.integer)
        both = sparse.vstack([problem.decision.matrix, problem.decision_rows.matrix], format="csr")
        self._entries = both[:, self._integers].tocoo()
        self._lower = np.concatenate([problem.row_lower, problem.decision_rows.lower])[self._entries.row]
        self._upper = np.concatenate([problem.row_upper, problem.decision_rows.upper])[self._entries.row]

    def round(self, decision: Floats, copies: Sequence[tuple[Floats, Floats]]) -> Floats:
        """Whole values for the integer variables, given each scenario's outcome and recourse."""
        problem, entries = self._problem, self._entries
        outcomes, recourses = (np.column_stack(part) for part in zip(*copies, strict=True))
        later = problem.outcome.matrix @ outcomes + problem.recourse.matrix @ recourses
        later += (problem.decision.matrix @ decision)[:, np.newaxis]
        earlier = np.repeat((problem.decision_rows.matrix @ decision)[:, np.newaxis], len(copies), axis=1)
        activity = np.vstack([later, earlier])[entries.row]
        relaxed = decision[self._integers]

        def violation(whole: Floats) -> Floats:
            moved = activity + (entries.data * (whole - relaxed)[entries.col])[:, np.newaxis]
            excess = np.maximum(moved - self._upper[:, np.newaxis], self._lower[:, np.newaxis] - moved)
            return np.bincount(entries.col, np.maximum(excess, 0).sum(axis=1), len(relaxed)).astype(float)

        down, up = np.floor(relaxed + 1e-9), np.ceil(relaxed - 1e-9)
        advantage_up = violation(down) - violation(up)
        return np.where(np.abs(advantage_up) < 1e-7, np.round(relaxed), np.where(advantage_up > 0, up, down))
