"""Variants of a compiled problem. Columns are places in its vector (decision, outcome, recourse), and keep them."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.robust.highs import Program
from parkgrid.models.robust.problem import Columns, TwoStageProblem


def with_preferences(
    problem: TwoStageProblem, terms: list[tuple[float, Integers]], lower: Floats, upper: Floats, price: Floats
) -> TwoStageProblem:
    """Sums of factor times column that should lie within limits, at a price for each unit by which they do not."""
    count, families = len(lower), (problem.decision, problem.outcome, problem.recourse)
    ends = np.cumsum([len(family) for family in families])
    rows = sparse.csr_array((count, ends[-1]))
    for factor, columns in terms:
        rows += sparse.csr_array((np.full(count, factor), (np.arange(count), columns)), shape=rows.shape)
    decision, outcome, recourse = (
        replace(family, matrix=sparse.vstack([family.matrix, rows[:, end - len(family) : end]], format="csr"))
        for family, end in zip(families, ends, strict=True)
    )
    slack = sparse.eye_array(len(problem.row_lower) + count, count, k=-len(problem.row_lower))
    recourse = Columns(
        np.concatenate([recourse.cost, price, price]),
        np.append(recourse.lower, np.zeros(2 * count)),
        np.append(recourse.upper, np.full(2 * count, np.inf)),
        np.append(recourse.integer, np.zeros(2 * count, dtype=bool)),
        np.append(recourse.period, np.zeros(2 * count, dtype=np.int64)),
        sparse.hstack([recourse.matrix, slack, -slack], format="csr"),
    )
    limits = {"row_lower": np.append(problem.row_lower, lower), "row_upper": np.append(problem.row_upper, upper)}
    return replace(problem, decision=decision, outcome=outcome, recourse=recourse, **limits)  # type: ignore[arg-type]


def with_held(problem: TwoStageProblem, columns: Integers, values: Floats) -> TwoStageProblem:
    def held(family: Columns, first: int) -> Columns:
        lower, upper, is_own = (
            family.lower.copy(),
            family.upper.copy(),
            (columns >= first) & (columns < first + len(family)),
        )
        lower[columns[is_own] - first] = upper[columns[is_own] - first] = values[is_own]
        return replace(family, lower=lower, upper=upper)

    recourse = held(problem.recourse, len(problem.decision) + len(problem.outcome))
    return replace(problem, decision=held(problem.decision, 0), recourse=recourse)


def decision_program(problem: TwoStageProblem, cost: Floats, **options: bool | int | str) -> Program:
    """The decision alone, with its limits and its own rows, at this cost."""
    program = Program(**options)
    program.add_columns(cost, problem.decision.lower, problem.decision.upper)
    program.add_rows(problem.decision_rows)
    return program


def without_decisions(problem: TwoStageProblem, columns: Integers) -> TwoStageProblem:
    """A relaxation: these decisions no longer bind the recourse, since every row that they enter is dropped."""
    kept = np.flatnonzero(np.diff(problem.decision.matrix[:, columns].indptr) == 0)
    decision, outcome, recourse = (
        replace(family, matrix=family.matrix[kept]) for family in (problem.decision, problem.outcome, problem.recourse)
    )
    decision = replace(decision, integer=decision.integer & ~np.isin(np.arange(len(decision)), columns))
    rows = problem.row_lower[kept], problem.row_upper[kept]
    return TwoStageProblem(decision, outcome, recourse, *rows, problem.decision_rows, problem.constant)
