"""Drop the vertices that can never be the only worst case.

The caller knows a cone that holds the slope of Q in a factor's entries, whatever the decision and
the rest of the outcome. A vertex is needed only if it alone is farthest along some slope in it.
"""

import numpy as np
from scipy import sparse

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.robust.highs import Program
from parkgrid.models.robust.problem import Rows
from parkgrid.models.robust.sets import Factor

# Scores closer than this share of the largest are rounding noise.
_TIE = 1e-11
# With this few vertices left, carrying them is cheaper than the linear programs that might drop one.
_FEW = 4


def prune(factor: Factor, generators: Floats) -> Factor:
    """`generators` spans the cone, one direction in each row."""
    if len(factor) == 1:
        return factor
    lengths = np.linalg.norm(generators, axis=1, keepdims=True)
    scores = factor.vertices @ (generators / np.where(lengths > 0, lengths, 1)).T
    scores = scores / max(float(np.abs(scores).max()), 1e-300)
    if factor.usage is None:
        return factor.keeping(_needed(scores))
    # Under a budget, a vertex can only stand in for one that costs the same allowances.
    classes = np.unique(factor.usage, axis=0, return_inverse=True)[1].ravel()
    groups = [np.flatnonzero(classes == label) for label in range(classes.max() + 1)]
    return factor.keeping(np.concatenate([rows[_needed(scores[rows])] for rows in groups]))


def _needed(scores: Floats) -> Integers:
    front = _unbeaten(scores)
    return front if len(front) <= _FEW else front[_extreme(scores[front])]


def _unbeaten(scores: Floats) -> Integers:
    """The rows that no other row matches or beats in every column."""
    waiting = np.argsort(-scores.sum(axis=1), kind="stable")
    kept = []
    while len(waiting):
        kept.append(waiting[0])
        waiting = waiting[(scores[waiting] > scores[waiting[0]] + _TIE).any(axis=1)]
    return np.array(kept)


def _extreme(scores: Floats) -> Integers:
    """The rows that no mixture of other rows beats, by Clarkson's output-sensitive method."""
    count = scores.shape[1]
    program = Program(presolve="off", dual_feasibility_tolerance=1e-10, primal_feasibility_tolerance=1e-10)
    # Weights of the generators, and the best weighted score among the rows kept so far.
    columns = program.add_columns(np.zeros(count + 1), np.append(np.zeros(count), -np.inf), np.full(count + 1, np.inf))
    program.add_row(columns[:count], np.ones(count), 1, 1)
    kept: list[int] = []

    def keep(row: int) -> None:
        kept.append(row)
        matrix = sparse.csr_array(np.append(scores[row], -1.0)[np.newaxis])
        program.add_rows(Rows(matrix, np.array([-np.inf]), np.zeros(1)))

    keep(0)
    for row in range(1, len(scores)):
        while row not in kept:
            program.set_costs(columns, np.append(-scores[row], 1.0))
            program.solve()
            if -program.objective <= _TIE:
                break
            winner = int((scores @ program.values()[:count]).argmax())
            keep(row if winner in kept else winner)
    return np.array(kept)
