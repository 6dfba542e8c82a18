"""Which variables and rows belong to which factor of a product set."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from parkgrid.models.arrays import Flags, Integers
from parkgrid.models.robust.problem import TwoStageProblem
from parkgrid.models.robust.sets import ProductSet

# The owner of whatever belongs to no factor that has a choice.
COMMON = -1


@dataclass(frozen=True)
class Partition:
    """Owners are indices of factors, or `COMMON`."""

    open_factors: list[int]
    recourse_owner: Integers
    outcome_owner: Integers
    # The latest owner among a row's entries; `linking` marks the rows with more than one owner.
    row_owner: Integers
    linking: Flags
    # With these recourse variables held, what is left falls apart by factor, if `separable`.
    held_columns: Integers
    separable: bool


def partition(problem: TwoStageProblem, outcomes: ProductSet) -> Partition:
    open_factors = [index for index, factor in enumerate(outcomes.factors) if len(factor) > 1]
    outcome_owner = np.full(len(problem.outcome), COMMON)
    recourse_owner = np.full(len(problem.recourse), COMMON)
    for index in open_factors:
        columns = outcomes.factors[index].columns
        outcome_owner[columns] = index
        recourse_owner[np.isin(problem.recourse.period, problem.outcome.period[columns])] = index
    if len(open_factors) == 1:
        # One factor may own everything, and trying its vertices one by one is then exact.
        recourse_owner[:] = open_factors[0]

    entries = sparse.hstack([problem.recourse.matrix, problem.outcome.matrix]).tocoo()
    owner = np.concatenate([recourse_owner, outcome_owner])[entries.col]
    is_recourse = entries.col < len(problem.recourse)
    varies = is_recourse | (owner != COMMON)
    row_owner = np.full(len(problem.row_lower), COMMON)
    np.maximum.at(row_owner, entries.row[varies], owner[varies])
    foreign = varies & (owner != row_owner[entries.row])
    linking = np.zeros(len(row_owner), dtype=bool)
    linking[entries.row[foreign]] = True
    held = recourse_owner == COMMON
    held[entries.col[foreign & is_recourse]] = True
    separable = not (foreign & ~is_recourse).any()
    return Partition(open_factors, recourse_owner, outcome_owner, row_owner, linking, np.flatnonzero(held), separable)
