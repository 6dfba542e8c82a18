"""The paper's search for the worst case (equations 50 to 52). It finds a local maximum only.

The paper's master maximises the dual objective with the bilinear term replaced by its tangents at
the points seen so far. This module solves that master's own dual, so that the recourse rows can be
used as they are: a weight for each tangent, and a row for each vertex whose duals give the next point.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from parkgrid.models.arrays import Floats
from parkgrid.models.robust.highs import Ending, Program
from parkgrid.models.robust.policy import add_budget_prices
from parkgrid.models.robust.problem import Rows
from parkgrid.models.robust.recourse import Recourse, Response
from parkgrid.models.robust.sets import ProductSet
from parkgrid.models.robust.worst_case import Goal, WorstCase

_MOST_TANGENTS = 50


class OuterApproximation:
    exact = False

    def __init__(self, recourse: Recourse, outcomes: ProductSet) -> None:
        self._recourse, self._outcomes = recourse, outcomes

    def find(self, decision: Floats, starts: Sequence[Floats], goal: Goal) -> WorstCase:
        responses = [self._recourse.respond(decision, start) for start in starts]
        best = max(responses, key=lambda response: response.cost)
        tangents = [best]
        while best.feasible and len(tangents) < _MOST_TANGENTS and not goal.deadline.passed:
            estimate, outcome = self._solve_master(decision, tangents)
            if estimate <= best.cost + goal.tolerance:
                break
            tangents.append(self._recourse.respond(decision, outcome))
            best = max(best, tangents[-1], key=lambda response: response.cost)
        return WorstCase(best, best.cost)

    def _solve_master(self, decision: Floats, tangents: list[Response]) -> tuple[float, Floats]:
        problem, factors = self._recourse.problem, self._outcomes.factors
        points = np.array([tangent.outcome for tangent in tangents])
        slopes = np.array([tangent.slope for tangent in tangents])
        program = Program()
        program.set_constant(problem.fixed_cost(decision, np.zeros(len(problem.outcome))))
        recourse = program.add_columns(problem.recourse.cost, problem.recourse.lower, problem.recourse.upper)
        weight_costs = points @ problem.outcome.cost - (points * slopes).sum(axis=1)
        weights = program.add_columns(weight_costs, np.zeros(len(points)), np.ones(len(points)))
        program.add_row(weights, np.ones(len(weights)), 1, 1)
        shift = problem.decision.matrix @ decision
        matrix = sparse.hstack([problem.recourse.matrix, problem.outcome.matrix @ points.T])
        rows = Rows(matrix, problem.row_lower - shift, problem.row_upper - shift)
        program.add_rows(rows, np.concatenate([recourse, weights]))

        free = np.full(len(factors), np.inf)
        reaches = program.add_columns(np.ones(len(factors)), -free, free)
        prices = add_budget_prices(program, self._outcomes)
        vertex_rows = []
        for index, factor in enumerate(factors):
            terms = [factor.vertices @ slopes[:, factor.columns].T, -np.ones((len(factor), 1))]
            columns = [weights, reaches[[index]]]
            if factor.usage is not None:
                terms.append(-factor.usage.astype(float))
                columns.append(prices[index])
            rows = Rows(sparse.csr_array(np.hstack(terms)), np.full(len(factor), -np.inf), np.zeros(len(factor)))
            vertex_rows.append(program.add_rows(rows, np.concatenate(columns)))
        if program.solve() is not Ending.OPTIMAL:
            return -np.inf, points[0]
        duals = np.abs(program.row_duals())
        outcome = np.empty(len(problem.outcome))
        for factor, own in zip(factors, vertex_rows, strict=True):
            outcome[factor.columns] = duals[own] @ factor.vertices / duals[own].sum()
        return program.objective, outcome
