"""How the cost of one outcome answers to each row and bound, with the whole numbers held."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from parkgrid.models.arrays import Floats
from parkgrid.models.robust.highs import Ending, Program
from parkgrid.models.robust.problem import Rows, TwoStageProblem


@dataclass(frozen=True)
class Sensitivity:
    # Over the vector (decision, outcome, recourse).
    values: Floats
    column_duals: Floats
    # Over the decision's rows followed by the others.
    row_duals: Floats


def sensitivity(problem: TwoStageProblem, decision: Floats, outcome: Floats) -> Sensitivity | None:
    first, second, program = problem.decision, problem.recourse, Program(presolve="off")
    program.add_columns(
        first.cost, np.where(first.integer, decision, first.lower), np.where(first.integer, decision, first.upper)
    )
    program.add_columns(problem.outcome.cost, outcome, outcome)
    program.add_columns(second.cost, second.lower, second.upper)
    program.add_rows(problem.decision_rows)
    matrix = sparse.hstack([first.matrix, problem.outcome.matrix, second.matrix])
    program.add_rows(Rows(matrix, problem.row_lower, problem.row_upper))
    if program.solve() is not Ending.OPTIMAL:
        return None
    return Sensitivity(program.values(), program.column_duals(), program.row_duals())
