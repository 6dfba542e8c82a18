"""The methods for large plants, tried on small ones whose optimum is known. Clocks here move only when told to."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parkgrid.models import planner
from parkgrid.models.park.toolkit.audit import AuditError
from parkgrid.models.plan import Window
from parkgrid.models.planner import build_model, fit_uncertainty, make_plan
from parkgrid.models.robust import ccg, decomposition, highs, hull_search, problem, recourse, standing
from parkgrid.models.robust.highs import Deadline
from parkgrid.models.robust.master import Master
from parkgrid.models.robust.recourse import Recourse
from tests.engine.test_any_time import BLEND, SWITCHED, optimum_of, priced
from tests.support.brute_force import every_vertex, solve_in_one_piece
from tests.support.parks import random_request

UNSWITCHED = [key for key in BLEND if key not in SWITCHED]


def treat_as_large(patch):
    patch.setattr(problem, "_LARGE_COLUMNS", 0)
    patch.setattr(recourse, "_MANY_CHANGES", 1)


def leave_out_the_master(patch, method):
    patch.setattr(decomposition, "_LARGE_COLUMNS", 0)
    patch.setattr(ccg, "_SECONDS_PER_COLUMN", 0)
    patch.setattr(ccg, "_MASTER_SLOWER", 1e9)
    patch.setattr(ccg, "hull_objective", lambda search: search.objective if method == "hull" else None)


def master_of(request):
    model = build_model(request)
    master = Master(model.problem, 0.0)
    master.add_scenario(fit_uncertainty(request, model).expected, 1.0)
    return master, model.problem.decision.integer


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.booleans())
def test_presolving_and_starting_quickly_leave_the_optimum_as_it_is(seed, is_blend):
    request = random_request(seed, *(BLEND if is_blend else SWITCHED), plants=1)
    with pytest.MonkeyPatch.context() as patch:
        treat_as_large(patch)
        plan = make_plan(request)
    optimum = (
        optimum_of(request) if is_blend else solve_in_one_piece(build_model(request).problem, every_vertex(request))
    )
    assert plan.status == "optimal" and plan.objective == pytest.approx(optimum, abs=1e-3)


@pytest.mark.parametrize("method", ["hull", "decomposition"])
@settings(max_examples=6)
@given(seed=st.integers(0, 10**6), is_switched=st.booleans(), is_large=st.booleans())
def test_bounds_hold_with_and_without_switched_units(method, seed, is_switched, is_large):
    request = random_request(seed, *(BLEND if is_switched else UNSWITCHED), plants=1)
    with pytest.MonkeyPatch.context() as patch:
        leave_out_the_master(patch, method)
        if is_large:
            treat_as_large(patch)
        plan = make_plan(request, in_full=False)
    assert plan.lower_bound - 1e-4 <= optimum_of(request) <= priced(request, plan) + 1e-4 <= plan.objective + 2e-4


@pytest.mark.parametrize(("seconds_per_column", "searches"), [(0, 1), (1e3, 0)])
def test_a_large_blend_without_switched_units_goes_to_the_hull_search_if_the_simplex_crawls(
    monkeypatch, seconds_per_column, searches
):
    request, found = random_request(2, *UNSWITCHED, plants=1), []
    monkeypatch.setattr(decomposition, "_LARGE_COLUMNS", 0)
    monkeypatch.setattr(ccg, "_SECONDS_PER_COLUMN", seconds_per_column)
    monkeypatch.setattr(ccg, "search_hull", lambda *given: found.append(hull_search.search_hull(*given)))
    assert make_plan(request, in_full=False).objective == pytest.approx(optimum_of(request), abs=1e-3)
    assert len(found) == searches


@pytest.mark.parametrize("method", ["hull", "decomposition"])
def test_with_no_time_there_is_still_a_lower_bound(monkeypatch, method):
    request = random_request(2, *UNSWITCHED, "plan.time_limit_s=1e-9", plants=1)
    leave_out_the_master(monkeypatch, method)
    assert 0 < make_plan(request, in_full=False).lower_bound <= optimum_of(request) + 1e-6


def test_a_master_with_nothing_to_keep_whole_proves_its_relaxation_also_below_zero():
    master, is_whole = master_of(random_request(2, "grid.buy_price=-1", "grid.sell_price=-2", plants=1))
    relaxed, _ = master.relax_at(np.zeros(len(is_whole)), Deadline())
    assert relaxed < 0
    assert master.solve_partly_whole(np.zeros_like(is_whole), 0.0, Deadline())[1] == pytest.approx(relaxed)


def test_a_sketch_with_no_time_does_not_solve_its_relaxation():
    master, is_whole = master_of(random_request(2, *SWITCHED, plants=1))
    assert master.solve_partly_whole(is_whole, 0.0, Deadline(0)) == (None, -math.inf)


@pytest.mark.parametrize("keys", [BLEND, SWITCHED])
def test_time_is_kept_for_the_audit_and_the_ceiling(monkeypatch, keys):
    """A response takes a second, and the master all the time that it is given."""
    limit, now, respond, solve = 120, [0.0], Recourse.respond, Master.solve
    request = random_request(2, *keys, f"plan.time_limit_s={limit}", "plan.commit=modes", plants=1)
    window = Window(*(np.tile(days, (10, 1, 1)) for days in (request.window.measured_kw, request.window.forecast_kw)))

    def slow_response(*given):
        now[0] += 1
        return respond(*given)

    def endless(master, tolerance, deadline, insist):
        if insist:
            return solve(master, tolerance, deadline, insist)
        now[0] += deadline.remaining_seconds
        return None, -math.inf

    treat_as_large(monkeypatch)
    clock = SimpleNamespace(monotonic=lambda: now[0], thread_time=lambda: now[0])
    monkeypatch.setattr(highs, "time", clock)
    monkeypatch.setattr(standing, "time", clock)
    monkeypatch.setattr(planner, "_METERED_EFFORT", 0)
    monkeypatch.setattr(Recourse, "respond", slow_response)
    monkeypatch.setattr(Master, "solve", endless)
    monkeypatch.setattr(standing.Standing, "closes", lambda *_: False)
    plan = make_plan(replace(request, window=window))
    assert plan.fitted_set.window_days > 0.25 * limit and math.isfinite(plan.lower_bound)
    assert 0.9 * limit < now[0] <= 1.25 * limit


def test_the_audit_refuses_responses_that_belong_to_other_scenarios(monkeypatch):
    def mixed_up(*given):
        solution = ccg.solve_robust(*given)
        return replace(solution, responses=solution.responses[::-1])

    leave_out_the_master(monkeypatch, "hull")
    monkeypatch.setattr(planner, "solve_robust", mixed_up)
    with pytest.raises(AuditError):
        make_plan(random_request(2, *BLEND, plants=1))


@pytest.mark.parametrize(("weight", "seed"), [(0, 20), (0.001, 25), (0.001, 44)])
def test_a_first_decision_that_closes_the_gap_still_gets_a_narrow_worst_case(monkeypatch, weight, seed):
    keys = [*UNSWITCHED, f"plan.worst_case_weight={weight}", "plan.gap=0.002"]
    request = random_request(seed, *keys, plants=1, curtailment=True)
    leave_out_the_master(monkeypatch, "hull")
    plan, model = make_plan(request, in_full=False), build_model(request)
    decision = model.decision_of(plan.decision)
    worst = max(model.recourse.respond(decision, vertex).cost for vertex in every_vertex(request))
    assert worst - 1e-6 <= plan.worst_case_cost <= worst + 10 * 0.002 * abs(plan.objective)
