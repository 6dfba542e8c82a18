"""The engine on a problem that has nothing to do with energy: Zeng and Zhao (2013)."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from pyomo.core import Binary, ConcreteModel, ConstraintList, NonNegativeReals, Var

from parkgrid.models.errors import OperationError
from parkgrid.models.robust.ccg import solve_robust
from parkgrid.models.robust.compiler import compile_model
from parkgrid.models.robust.highs import Program
from parkgrid.models.robust.master import Master
from parkgrid.models.robust.objective import Objective, Options
from parkgrid.models.robust.recourse import Recourse
from parkgrid.models.robust.sets import ProductSet


def location_transportation(with_total_capacity):
    model, sites = ConcreteModel(), range(3)
    model.is_open, model.capacity = Var(sites, domain=Binary), Var(sites, domain=NonNegativeReals)
    model.shipped, model.rise = Var(sites, sites, domain=NonNegativeReals), Var(sites)
    model.rules = ConstraintList()
    for site, demand in enumerate((206, 274, 220)):
        model.rules.add(model.capacity[site] <= 800 * model.is_open[site])
        model.rules.add(sum(model.shipped[site, :]) <= model.capacity[site])
        model.rules.add(sum(model.shipped[:, site]) >= demand + 40 * model.rise[site])
    if with_total_capacity:
        model.rules.add(sum(model.capacity.values()) >= 772)
    shipping = ((22, 33, 24), (33, 23, 30), (20, 25, 27))
    cost = sum(shipping[origin][to] * model.shipped[origin, to] for origin in sites for to in sites)
    cost += sum(
        (400, 414, 326)[site] * model.is_open[site] + (18, 25, 20)[site] * model.capacity[site] for site in sites
    )
    return compile_model(model, cost, [model.is_open, model.capacity], [model.rise]).problem


def demand_vertices():
    rows = np.vstack([np.eye(3), -np.eye(3), [1, 1, 1], [1, 1, 0]])
    limits = np.array([1, 1, 1, 0, 0, 0, 1.8, 1.2])
    picks = [list(pick) for pick in itertools.combinations(range(8), 3) if abs(np.linalg.det(rows[list(pick)])) > 0.5]
    points = np.array([np.linalg.solve(rows[pick], limits[pick]) for pick in picks])
    return np.unique(points[(points @ rows.T <= limits + 1e-9).all(axis=1)].round(9) + 0.0, axis=0)


@pytest.mark.parametrize("with_total_capacity", [True, False])
def test_location_transportation_costs_33680(with_total_capacity):
    vertices = demand_vertices()
    assert len(vertices) == 12
    # Starting from the lowest demand, the first decision cannot serve the others unless the 772 row forces it to.
    options = Options(gap=0, likely_slope=-np.ones(3))
    solution = solve_robust(
        Recourse(location_transportation(with_total_capacity)), Objective(ProductSet.of_points(vertices)), options
    )
    assert solution.objective == pytest.approx(33680)
    assert solution.decision[:3].tolist() == [1, 0, 1]
    assert solution.proven and solution.converged
    assert math.isinf(solution.iterations[0].upper_bound) != with_total_capacity
    assert all(step.lower_bound <= 33680.001 and step.upper_bound >= 33679.999 for step in solution.iterations)


def test_nan_never_reaches_the_solver():
    problem = location_transportation(True)
    with pytest.raises(ValueError, match="not finite"):
        replace(problem, row_lower=np.append(problem.row_lower[1:], np.nan))


def test_a_misspelt_solver_option_is_an_error():
    with pytest.raises(OperationError, match="option presolv"):
        Program(presolv="off")


def test_bounds_that_cross_are_an_error(monkeypatch):
    honest = Master.solve
    monkeypatch.setattr(Master, "solve", lambda *arguments, **options: (honest(*arguments, **options)[0], 1e6))
    with pytest.raises(OperationError, match="bounds crossed"):
        solve_robust(
            Recourse(location_transportation(True)), Objective(ProductSet.of_points(demand_vertices())), Options()
        )
