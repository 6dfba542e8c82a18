"""Every exact method against the same problem with every vertex written out."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parkgrid.models.planner import build_model, fit_uncertainty, make_plan
from parkgrid.models.robust.branching import Brancher
from parkgrid.models.robust.highs import Deadline
from parkgrid.models.robust.worst_case import ExactSearch, Goal, LocalSearch
from parkgrid.models.tasks import plan_for_expected
from tests.support.brute_force import decision_vector, every_vertex, solve_in_one_piece
from tests.support.parks import random_request

SEEDS = st.integers(0, 10**6)
SETS = {
    "hull by step": ({}, []),
    "hull by day": ({}, ["uncertainty.block=day"]),
    "history": ({}, ["uncertainty.set=history", "uncertainty.beta=0.8"]),
    "box": ({}, ["uncertainty.set=box", "uncertainty.beta=0.7"]),
    "budget by step": ({"steps": 2}, ["uncertainty.set=budget", "uncertainty.gamma=1.3"]),
    "budget by day": (
        {},
        ["uncertainty.set=budget", "uncertainty.block=day", "uncertainty.gamma=1.1", "uncertainty.beta=0.8"],
    ),
    "uncertain demand": ({"plants": 1, "uncertain_demand": True}, []),
    "uncertain demand with price response": (
        {"plants": 1, "uncertain_demand": True},
        [
            "demand.electricity.response={elasticity=300, old_price=0.2, peak_hours=['01:00-02:00'], "
            "valley_hours=['00:00-01:00'], peak_price_min=0, peak_price_max=1, valley_price_min=0, valley_price_max=1}"
        ],
    ),
}


def assert_brackets(plan, optimum):
    assert plan.status == "optimal"
    assert plan.objective == pytest.approx(optimum, rel=1e-5, abs=1e-3)
    assert all(step.lower_bound <= optimum + 1e-3 and step.upper_bound >= optimum - 1e-3 for step in plan.iterations)


@pytest.mark.parametrize("curtailment", [False, True], ids=["free curtailment", "priced curtailment"])
@pytest.mark.parametrize("kind", SETS)
@settings(max_examples=max(4, settings().max_examples // 10))
@given(seed=SEEDS)
def test_ccg_equals_full_enumeration(kind, curtailment, seed):
    options, overrides = SETS[kind]
    request = random_request(seed, *overrides, curtailment=curtailment, **options)
    assert_brackets(make_plan(request), solve_in_one_piece(build_model(request).problem, every_vertex(request)))


@pytest.mark.parametrize("weight", [0.0, 0.3])
@settings(max_examples=4)
@given(seed=SEEDS, curtailment=st.booleans())
def test_the_blend_equals_its_one_piece_milp(weight, seed, curtailment):
    request = random_request(seed, f"plan.worst_case_weight={weight}", "plan.scenarios=4", curtailment=curtailment)
    model, vertices = build_model(request), every_vertex(request)
    plan = make_plan(request)
    assert_brackets(
        plan, solve_in_one_piece(model.problem, vertices, weight, *fit_uncertainty(request, model).scenarios(4))
    )
    worst = solve_in_one_piece(model.problem, vertices, decision=decision_vector(model, plan))
    assert plan.worst_case_cost == pytest.approx(worst, abs=1e-3)


@pytest.mark.parametrize("large_from_columns", [0, math.inf], ids=["interior point", "simplex"])
@pytest.mark.parametrize("weight", [0.0, 0.3])
def test_a_blend_with_run_states_starts_from_a_sketch_and_stays_exact(weight, large_from_columns, monkeypatch):
    monkeypatch.setattr("parkgrid.models.robust.master._INTERIOR_POINT_COLUMNS", large_from_columns)
    dive, dived = Brancher.dive, []

    def recorded_dive(brancher, best, *arguments):
        dive(brancher, best, *arguments)
        dived.append(best.objective)

    monkeypatch.setattr(Brancher, "dive", recorded_dive)
    unit = [f"converter.chp.{key}" for key in ("min_on_kw=60", "min_up_h=2", "start_price=1")]
    excesses = []
    for seed in range(5):
        dived.clear()
        request = random_request(seed, f"plan.worst_case_weight={weight}", "plan.scenarios=4", *unit)
        model = build_model(request)
        scenarios = fit_uncertainty(request, model).scenarios(4)
        optimum = solve_in_one_piece(model.problem, every_vertex(request), weight, *scenarios)
        assert_brackets(make_plan(request), optimum)
        excesses += [cost / optimum - 1 for cost in dived[-1:]]
    assert excesses and max(excesses) < 0.01


@pytest.mark.parametrize("curtailment", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_six_plants_lose_nothing_to_pruning(seed, curtailment):
    request = random_request(seed, "uncertainty.scale=1.0", steps=1, plants=6, curtailment=curtailment)
    model, plan = build_model(request), make_plan(request)
    costs = [model.recourse.respond(decision_vector(model, plan), vertex).cost for vertex in every_vertex(request)]
    assert plan.status == "optimal"
    assert plan.worst_case_cost == pytest.approx(max(costs), abs=1e-3)


def test_branching_finds_what_climbing_misses():
    missed = branched = 0
    for seed in range(25):
        request = random_request(seed, "plan.commit=exchange", "uncertainty.set=box", steps=4, curtailment=True)
        model = build_model(request)
        outcomes = fit_uncertainty(request, model).outcomes()
        decision = decision_vector(model, plan_for_expected(request))
        start, goal = [outcomes.farthest(-np.ones(outcomes.size))], Goal(1e-6, math.inf, Deadline())
        worst = max(model.recourse.respond(decision, vertex).cost for vertex in every_vertex(request))
        search = ExactSearch(model.recourse, outcomes)
        found = search.find(decision, start, goal)
        assert (found.response.cost, found.bound) == pytest.approx((worst, worst), abs=1e-4)
        missed += LocalSearch(model.recourse, outcomes).find(decision, start, goal).bound < worst - 0.01
        branched += search.nodes > 1
    assert missed and branched


@settings(max_examples=6)
@given(seed=SEEDS)
def test_the_outer_approximation_is_never_called_certified(seed):
    request = random_request(seed, "plan.worst_case=outer-approximation", curtailment=True)
    plan = make_plan(request)
    assert (plan.status, plan.certified) == ("feasible", False)
    assert any("Not certified" in warning for warning in plan.warnings)
    assert plan.lower_bound <= solve_in_one_piece(build_model(request).problem, every_vertex(request)) + 1e-3


@settings(max_examples=4)
@given(seed=SEEDS, curtailment=st.booleans())
def test_the_bounds_on_an_ellipse_hold_for_the_ellipse_itself(seed, curtailment):
    request = random_request(seed, "uncertainty.set=ellipsoid", "plan.gap=0.01", steps=1, curtailment=curtailment)
    model, plan = build_model(request), make_plan(request)
    shape, angles = plan.fitted_set.shapes[0], np.linspace(0, 2 * np.pi, 400)
    ring = shape["centre"] + np.column_stack([np.cos(angles), np.sin(angles)]) @ shape["semi_axes"]
    points = np.clip([exposure.forecast_kw[0] for exposure in model.exposures] + 100 * ring, 0, 100)
    assert plan.certified
    assert (
        max(model.recourse.respond(decision_vector(model, plan), point).cost for point in points)
        <= plan.worst_case_cost + 1e-6
    )
    assert plan.lower_bound == pytest.approx(solve_in_one_piece(model.problem, points), rel=0.02, abs=0.2)


@pytest.mark.parametrize("options", [("step", 3), ("day", 2)])
def test_an_ellipsoid_of_more_dimensions_is_not_certified(options):
    plan = make_plan(
        random_request(
            1, "uncertainty.set=ellipsoid", f"uncertainty.block={options[0]}", "plan.gap=0.01", plants=options[1]
        )
    )
    assert (plan.status, plan.certified) == ("feasible", False)


def test_r1_a_time_limit_gives_the_best_verified_plan_with_its_gap():
    request = random_request(3, "plan.commit=exchange", "plan.time_limit_s=1e-9", curtailment=True)
    plan = make_plan(request)
    optimum = solve_in_one_piece(build_model(request).problem, every_vertex(request))
    assert (plan.status, plan.certified, len(plan.iterations)) == ("feasible", True, 1)
    assert plan.lower_bound - 1e-6 <= optimum < plan.objective
    assert plan.cause == f"time_limit: the search was cut short at a gap of {plan.gap:.3%}"


@settings(max_examples=6)
@given(seed=SEEDS)
def test_among_equal_worst_cases_the_forecast_cost_is_least(seed):
    request = random_request(seed, "plan.commit=exchange")
    model, plan = build_model(request), make_plan(request)
    decision, integer = decision_vector(model, plan), model.problem.decision.integer
    kept = replace(
        model.problem.decision,
        lower=np.where(integer, decision, model.problem.decision.lower),
        upper=np.where(integer, decision, model.problem.decision.upper),
    )
    # With nearly all weight on the worst case, the blend's optimum is the tie-break's.
    share, expected = 1e-3, [fit_uncertainty(request, model).expected]
    blend = solve_in_one_piece(replace(model.problem, decision=kept), every_vertex(request), 1 - share, expected, [1.0])
    assert (1 - share) * plan.objective + share * plan.forecast.cost == pytest.approx(blend, abs=3e-4)


def test_a_hull_by_day_takes_any_number_of_plants():
    assert make_plan(random_request(0, "uncertainty.block=day", plants=9)).status == "optimal"
