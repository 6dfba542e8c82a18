"""Round a relaxed decision in the direction that disturbs its recourse least."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from parkgrid.models.arrays import Flags, Floats
from parkgrid.models.robust.problem import Rows, TwoStageProblem


def coupled_integers(problem: TwoStageProblem) -> Flags:
    """Of the decision: the integers that other decisions move with, such as run states."""
    return problem.decision.integer & (np.diff(problem.decision_rows.matrix.tocsc().indptr) > 0)


def violations(
    entries: sparse.coo_array, activity: Floats, rows: Rows, change: Floats, weights: Floats | float = 1.0
) -> Floats:
    """By how much each column of `entries` would break the rows if it alone changed. `activity` is (rows, copies)."""
    moved = activity[entries.row] + (entries.data * change[entries.col])[:, np.newaxis]
    excess = np.maximum(moved - rows.upper[entries.row, np.newaxis], rows.lower[entries.row, np.newaxis] - moved)
    return np.bincount(entries.col, (np.maximum(excess, 0) * weights).sum(axis=1), len(change)).astype(float)


class Rounder:
    def __init__(self, problem: TwoStageProblem) -> None:
        self._problem = problem
        self._integers = np.flatnonzero(problem.decision.integer)
        self._entries = problem.decision.matrix[:, self._integers].tocoo()
        self._rows = Rows(problem.decision.matrix, problem.row_lower, problem.row_upper)
        # What rounding one of these would disturb says little about its direction.
        self.is_coupled = coupled_integers(problem)[self._integers]

    def round(
        self, decision: Floats, copies: Sequence[tuple[Floats, Floats]], weights: Floats | float = 1.0
    ) -> tuple[Floats, Floats]:
        """Whole values for the integer variables, and the violation that each leaves, given each scenario's
        outcome and recourse."""
        problem, entries = self._problem, self._entries
        outcomes, recourses = (np.column_stack(part) for part in zip(*copies, strict=True))
        activity = problem.outcome.matrix @ outcomes + problem.recourse.matrix @ recourses
        activity += (problem.decision.matrix @ decision)[:, np.newaxis]
        relaxed = decision[self._integers]
        down, up = np.floor(relaxed + 1e-9), np.ceil(relaxed - 1e-9)
        if_down, if_up = (violations(entries, activity, self._rows, whole - relaxed, weights) for whole in (down, up))
        whole = np.where(
            self.is_coupled | (np.abs(if_down - if_up) < 1e-7), np.round(relaxed), np.where(if_down > if_up, up, down)
        )
        return whole, np.where(down < up, np.minimum(if_down, if_up), 0)
