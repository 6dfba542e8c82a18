"""The robust problem written out in full and handed to SciPy: no C&CG, pruning or bounding."""

import itertools

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from parkgrid.models.planner import build_model, fit_uncertainty


def solve_in_one_piece(problem, vertices, weight=1.0, scenarios=(), probabilities=(), decision=None):
    outcomes, first, second = [*vertices, *scenarios], problem.decision, problem.recourse
    shares = np.array([0.0] * len(vertices) + [(1 - weight) * probability for probability in probabilities])
    count, own_costs = len(outcomes), np.array(outcomes) @ problem.outcome.cost
    shifts = np.concatenate([problem.outcome.matrix @ outcome for outcome in outcomes])
    matrix = sparse.block_array(
        [
            [problem.decision_rows.matrix, None, None],
            [sparse.vstack([first.matrix] * count), sparse.kron(sparse.eye_array(count), second.matrix), None],
            [
                None,
                sparse.kron(sparse.eye_array(len(vertices), count), second.cost[np.newaxis]),
                -np.ones((len(vertices), 1)),
            ],
        ]
    )
    lower = [problem.decision_rows.lower, np.tile(problem.row_lower, count) - shifts, np.full(len(vertices), -np.inf)]
    upper = [problem.decision_rows.upper, np.tile(problem.row_upper, count) - shifts, -own_costs[: len(vertices)]]
    least, most = (first.lower, first.upper) if decision is None else (decision, decision)
    result = milp(
        np.concatenate([first.cost, np.kron(shares, second.cost), [weight]]),
        constraints=LinearConstraint(matrix, np.concatenate(lower), np.concatenate(upper)),
        bounds=Bounds(
            np.concatenate([least, np.tile(second.lower, count), [-np.inf]]),
            np.concatenate([most, np.tile(second.upper, count), [np.inf]]),
        ),
        integrality=np.concatenate([first.integer, np.zeros(count * len(second) + 1)]),
        options={"mip_rel_gap": 1e-9},
    )
    assert result.success, result.message
    return result.fun + problem.constant + shares @ own_costs


def every_vertex(request):
    """Of the unpruned set. Boxes and budgets are rebuilt from their definitions."""
    uncertainty = fit_uncertainty(request, build_model(request))
    (day,), settings = uncertainty.days, request.uncertainty
    if settings.set in ("box", "budget"):
        capacity_kw = np.array([plant.capacity_kw for plant in request.park.renewable.values()])[:, np.newaxis]
        expected = uncertainty.expected.reshape(len(capacity_kw), -1)
        deviation = np.abs(request.window.measured_kw).max(axis=0)[: expected.shape[1]].T
        gamma = settings.gamma if settings.set == "budget" else expected.size * settings.beta
        levels = {0, settings.beta, gamma % settings.beta} if settings.set == "budget" else {settings.beta}
        moves = np.array(
            list(itertools.product({sign * level for level in levels for sign in (1, -1)}, repeat=expected.size))
        )
        moves = moves.reshape(-1, *expected.shape)
        spent = np.abs(moves).sum(axis=1 if settings.block == "step" else (1, 2)).reshape(len(moves), -1)
        # A point that leaves some of a budget unspent lies between two that spend it, so it is no vertex.
        moves = moves[(np.isclose(spent, gamma) | (settings.set == "box")).all(axis=1)]
        reach = np.minimum(deviation, np.where(moves < 0, expected, capacity_kw - expected))
        return list((expected + moves * reach).reshape(len(moves), -1))
    choices = itertools.product(*(factor.vertices for factor in day.factors))
    return [uncertainty.in_kw([np.concatenate(choice).reshape(day.low.shape)]).ravel() for choice in choices]


def decision_vector(model, plan):
    decision = np.zeros(len(model.problem.decision))
    for key, found in plan.decision.items():
        decision[model.columns(key)] = found[~np.isnan(found)]
    return decision
