"""The plain ways to solve the same problems, to measure against."""

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.contrib.appsi.solvers import Highs
from pyomo.core import Binary, ConcreteModel, ConstraintList, Reals, Var, quicksum
from pyomo.core import Objective as PyomoObjective
from scipy import sparse

from benchmarks.common import timed
from parkgrid.models.arrays import Floats
from parkgrid.models.plan import Request
from parkgrid.models.planner import build_model, fit_uncertainty
from parkgrid.models.robust.highs import Program
from parkgrid.models.robust.problem import Columns, Rows, TwoStageProblem
from parkgrid.models.robust.sets import Factor, ProductSet


def one_piece(
    problem: TwoStageProblem, worst_cases: Sequence[Floats], weight: float, scenarios: Floats, probabilities: Floats
) -> float:
    """The seconds that HiGHS takes over one MILP at gap 0.001. Building it is not counted."""
    program = one_piece_program(problem, worst_cases, weight, scenarios, probabilities)
    return timed(program.with_integers(problem.decision.integer, mip_rel_gap=1e-3).solve)


def one_piece_program(
    problem: TwoStageProblem, worst_cases: Sequence[Floats], weight: float, scenarios: Floats, probabilities: Floats
) -> Program:
    """The decision's columns, still continuous, and then a copy of the recourse for each outcome."""
    program, first, second = Program(), problem.decision, problem.recourse
    decisions = program.add_columns(first.cost, first.lower, first.upper)
    program.add_rows(problem.decision_rows)
    limit = np.array([np.inf if worst_cases else 0.0])
    worst = program.add_columns(np.array([weight]), -limit, limit)
    rows = sparse.hstack([first.matrix, second.matrix], format="csr")
    for outcome, share in zip(
        [*worst_cases, *scenarios], [*[0.0] * len(worst_cases), *(1 - weight) * probabilities], strict=True
    ):
        copy, shift = (
            program.add_columns(share * second.cost, second.lower, second.upper),
            problem.outcome.matrix @ outcome,
        )
        program.add_rows(Rows(rows, problem.row_lower - shift, problem.row_upper - shift), np.append(decisions, copy))
        if not share:
            program.add_row(np.append(copy, worst), np.append(second.cost, -1), -np.inf, 0)
    return program


def textbook_ccg(request: Request, seconds: float) -> tuple[float, float]:
    """New Pyomo models in every iteration, and the dual with big-M picks over all vertices.

    Returns the time taken and the gap left.
    """
    started, model = time.perf_counter(), build_model(request)
    problem, uncertainty = model.problem, fit_uncertainty(request, model)
    (day,) = uncertainty.days
    capacity_kw, steps = np.array([exposure.capacity_kw for exposure in model.exposures]), len(request.horizon)
    factors = [
        Factor(step + steps * np.arange(len(capacity_kw)), factor.vertices * capacity_kw)
        for step, factor in enumerate(day.factors)
    ]
    outcomes, upper, lower = [ProductSet(factors).outcome(np.zeros(steps, dtype=np.int64))], math.inf, -math.inf
    while not upper - lower <= 1e-3 * abs(lower) < math.inf and (left := started + seconds - time.perf_counter()) > 0:
        decision, lower = _master(problem, outcomes)
        outcome, bound = _subproblem(problem, decision, factors, float(model.context.unserved_price.max()), left)
        outcomes.append(outcome)
        upper = min(upper, bound)
    return time.perf_counter() - started, (upper - lower) / abs(upper)


def _terms(matrix: Any, row: int, variables: Any) -> Any:
    span = slice(matrix.indptr[row], matrix.indptr[row + 1])
    return quicksum(
        value * variables[column]
        for column, value in zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True)
    )


def _dot(values: Floats, variables: Any) -> Any:
    return quicksum(float(values[index]) * variables[int(index)] for index in np.flatnonzero(values))


def _variables(columns: Columns) -> Any:
    return Var(
        range(len(columns)),
        domain=lambda _, index: Binary if columns.integer[index] else Reals,
        bounds=lambda _, index: (columns.lower[index], columns.upper[index]),
        initialize=lambda _, index: float(np.clip(0, columns.lower[index], columns.upper[index])),
    )


def _solve(model: Any, seconds: float = math.inf) -> float:
    solver = Highs()
    solver.config.mip_gap, solver.config.time_limit, solver.config.load_solution = 3e-4, min(seconds, 1e6), False
    result = solver.solve(model)
    if result.best_feasible_objective is not None:
        result.solution_loader.load_vars()
    return result.best_objective_bound


def _master(problem: TwoStageProblem, outcomes: list[Floats]) -> tuple[Floats, float]:
    model, first = ConcreteModel(), problem.decision_rows
    model.decision, model.worst, model.rules = _variables(problem.decision), Var(), ConstraintList()
    for row in range(len(first.lower)):
        model.rules.add((first.lower[row], _terms(first.matrix, row, model.decision), first.upper[row]))
    for index, outcome in enumerate(outcomes):
        model.add_component(f"recourse_{index}", recourse := _variables(problem.recourse))
        for row, shift in enumerate(problem.outcome.matrix @ outcome):
            body = _terms(problem.decision.matrix, row, model.decision) + _terms(problem.recourse.matrix, row, recourse)
            model.rules.add((problem.row_lower[row] - shift, body, problem.row_upper[row] - shift))
        model.rules.add(model.worst >= _dot(problem.recourse.cost, recourse) + float(problem.outcome.cost @ outcome))
    model.cost = PyomoObjective(expr=_dot(problem.decision.cost, model.decision) + model.worst + problem.constant)
    bound = _solve(model)
    return np.array([entry.value for entry in model.decision.values()]), bound


def _subproblem(
    problem: TwoStageProblem, decision: Floats, factors: list[Factor], big: float, seconds: float
) -> tuple[Floats, float]:
    recourse, shift = problem.recourse, problem.decision.matrix @ decision
    # Every finite limit of a row or a variable as "matrix @ y >= limit - on_outcome @ u".
    rows = sparse.vstack([recourse.matrix, sparse.eye_array(len(recourse))])
    on_outcome = sparse.vstack([problem.outcome.matrix, sparse.csr_array((len(recourse), len(problem.outcome)))])
    limits = np.concatenate([problem.row_lower - shift, recourse.lower, shift - problem.row_upper, -recourse.upper])
    finite = np.flatnonzero(np.isfinite(limits))
    by_variable, by_outcome = (
        sparse.vstack([matrix, -matrix], format="csr")[finite].T.tocsr() for matrix in (rows, on_outcome)
    )

    model = ConcreteModel()
    model.dual, model.rules = Var(range(len(finite)), bounds=(0, None)), ConstraintList()
    for column, cost in enumerate(recourse.cost):
        model.rules.add(_terms(by_variable, column, model.dual) == cost)
    picks = [(index, vertex) for index, factor in enumerate(factors) for vertex in range(len(factor))]
    model.pick = Var(picks, domain=Binary, initialize=0)
    model.share = Var(picks, range(len(factors[0].columns)), bounds=(-big, 0))
    gain = _dot(limits[finite], model.dual) + problem.fixed_cost(decision, np.zeros(len(problem.outcome)))
    for index, factor in enumerate(factors):
        model.rules.add(sum(model.pick[index, :]) == 1)
        for plant, column in enumerate(factor.columns):
            model.rules.add(sum(model.share[index, :, plant]) == -_terms(by_outcome, column, model.dual))
            for vertex, power_kw in enumerate(factor.vertices[:, plant].tolist()):
                model.rules.add(model.share[index, vertex, plant] >= -big * model.pick[index, vertex])
                gain += power_kw * (
                    model.share[index, vertex, plant] + problem.outcome.cost[column] * model.pick[index, vertex]
                )
    model.cost = PyomoObjective(expr=-gain)
    bound = -_solve(model, seconds)
    choice = [np.argmax([entry.value for entry in model.pick[index, :]]) for index in range(len(factors))]
    return ProductSet(factors).outcome(np.array(choice)), bound
