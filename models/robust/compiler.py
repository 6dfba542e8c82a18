"""Turn a linear Pyomo model of one scenario into a two-stage problem, once."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import Constraint, Var
from pyomo.repn import generate_standard_repn
from scipy import sparse

from parkgrid.models.arrays import Integers
from parkgrid.models.robust.problem import Columns, Rows, TwoStageProblem


@dataclass(frozen=True)
class CompiledModel:
    """The matrices, and where each Pyomo variable went."""

    problem: TwoStageProblem
    # By the `id` of a Pyomo `Var`: its entries' places in the vector (decision, outcome, recourse).
    # By that of a `Constraint`: its rows' places among the decision's rows followed by the others.
    places: dict[int, Integers]


def compile_model(model: Any, cost: Any, decisions: Iterable[Any], outcomes: Iterable[Any]) -> CompiledModel:
    """Every `Var` that is neither a decision nor an outcome is recourse.

    A variable with whole-number indices takes them as its periods.
    """
    decisions, outcomes = list(decisions), list(outcomes)
    taken = {id(variable) for variable in decisions + outcomes}
    recourse = [variable for variable in model.component_objects(Var) if id(variable) not in taken]

    entries: list[Any] = []
    periods: list[int] = []
    places: dict[int, Integers] = {}
    ends = []
    for family in (decisions, outcomes, recourse):
        for variable in family:
            places[id(variable)] = np.arange(len(entries), len(entries) + len(variable))
            entries.extend(variable.values())
            periods.extend(index if isinstance(index, int) else 0 for index in variable)
        ends.append(len(entries))
    column_of = {id(entry): column for column, entry in enumerate(entries)}

    rows = _read_rows(model, column_of)
    cost_columns, cost_values, constant = _linear_terms(cost, column_of)
    costs = np.zeros(len(entries))
    costs[cost_columns] = cost_values
    bounds = np.array([entry.bounds for entry in entries], dtype=object).reshape(-1, 2)
    lower = np.array([-np.inf if bound is None else bound for bound in bounds[:, 0]], dtype=float)
    upper = np.array([np.inf if bound is None else bound for bound in bounds[:, 1]], dtype=float)
    integer = np.array([not entry.is_continuous() for entry in entries], dtype=bool)

    second_stage = np.diff(rows.matrix[:, ends[0] :].indptr) > 0
    later, earlier = np.flatnonzero(second_stage), np.flatnonzero(~second_stage)
    row_places, first_row = np.argsort(np.concatenate([earlier, later])), 0
    for constraint in model.component_objects(Constraint, active=True):
        places[id(constraint)] = row_places[first_row : first_row + len(constraint)]
        first_row += len(constraint)
    later_matrix = rows.matrix[later]

    def columns(part: slice) -> Columns:
        period = np.array(periods[part], dtype=np.int64)
        return Columns(costs[part], lower[part], upper[part], integer[part], period, later_matrix[:, part])

    problem = TwoStageProblem(
        decision=columns(slice(0, ends[0])),
        outcome=columns(slice(ends[0], ends[1])),
        recourse=columns(slice(ends[1], ends[2])),
        row_lower=rows.lower[later],
        row_upper=rows.upper[later],
        decision_rows=Rows(rows.matrix[earlier][:, : ends[0]], rows.lower[earlier], rows.upper[earlier]),
        constant=constant,
    )
    return CompiledModel(problem, places)


def _read_rows(model: Any, column_of: dict[int, int]) -> Rows:
    starts, columns, values, lower, upper = [0], [], [], [], []
    for constraint in model.component_data_objects(Constraint, active=True):
        least, body, most = constraint.to_bounded_expression(evaluate_bounds=True)
        row_columns, row_values, constant = _linear_terms(body, column_of)
        columns += row_columns
        values += row_values
        starts.append(len(columns))
        lower.append(-np.inf if least is None else least - constant)
        upper.append(np.inf if most is None else most - constant)
    matrix = sparse.csr_array(
        (np.array(values, dtype=float), np.array(columns, dtype=np.int32), np.array(starts, dtype=np.int32)),
        shape=(len(lower), len(column_of)),
    )
    return Rows(matrix, np.array(lower, dtype=float), np.array(upper, dtype=float))


def _linear_terms(expression: Any, column_of: dict[int, int]) -> tuple[list[int], list[float], float]:
    terms = generate_standard_repn(expression, quadratic=False)
    if not terms.is_linear():
        raise ValueError(f"not linear: {expression}")
    columns = [column_of[id(entry)] for entry in terms.linear_vars]
    return columns, list(terms.linear_coefs), float(terms.constant)
