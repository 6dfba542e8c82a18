"""A search that is cut short or decomposed still gives true bounds, and a plan no dearer than the simple ones."""

import threading
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parkgrid.models.errors import InputError
from parkgrid.models.planner import build_model, fit_uncertainty, make_plan
from parkgrid.models.robust import ccg, decomposition, highs, hull_search
from parkgrid.models.robust.stacked.relaxation import Relaxation
from tests.support.brute_force import every_vertex, solve_in_one_piece
from tests.support.parks import random_request
from tests.support.plants import HEAD, hourly_csv

SWITCHED = ["converter.chp.min_on_kw=30", "converter.chp.min_up_h=2", "converter.chp.start_price=1"]
BLEND = ["plan.worst_case_weight=0.1", "plan.scenarios=4", "plan.commit=exchange", *SWITCHED]


def optimum_of(request):
    model = build_model(request)
    scenarios = fit_uncertainty(request, model).scenarios(request.method.scenarios)
    return solve_in_one_piece(model.problem, every_vertex(request), 0.1, *map(list, scenarios))


def priced(request, plan):
    """The plan's decisions on the request's objective, by trying every vertex."""
    model = build_model(request)
    decision = model.decision_of(plan.decision)
    scenarios, probabilities = fit_uncertainty(request, model).scenarios(request.method.scenarios)
    worst = max(model.recourse.respond(decision, vertex).cost for vertex in every_vertex(request))
    return 0.1 * worst + 0.9 * probabilities @ [model.recourse.respond(decision, path).cost for path in scenarios]


@settings(max_examples=5)
@given(st.integers(0, 10**6))
def test_with_no_time_the_plan_is_no_dearer_than_forecast_only_and_its_bounds_hold(seed):
    request = random_request(seed, *BLEND, "plan.time_limit_s=1e-9", plants=1)
    plan, simple = make_plan(request), make_plan(request.for_expected())
    assert plan.certified and plan.lower_bound - 1e-4 <= optimum_of(request) <= priced(request, plan) + 1e-4
    assert priced(request, plan) - 1e-4 <= plan.objective
    assert priced(request, plan) <= priced(request, simple) + 1e-4


@pytest.mark.parametrize("room", [4, 3, 2])
@settings(max_examples=5)
@given(seed=st.integers(0, 10**6), is_alone=st.booleans())
def test_a_search_for_large_blends_alone_gives_true_bounds_and_the_master_then_closes_them(room, seed, is_alone):
    request = random_request(seed, *BLEND, plants=1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(decomposition, "_LARGE_COLUMNS", 0)
        patch.setattr(ccg, "_MASTER_SLOWER", 1e9 * is_alone)
        # Room for all four scenarios, for three, or for too few, which leaves it to the decomposition.
        patch.setattr(hull_search, "_MOST_COLUMNS", room * len(build_model(request).problem.recourse))
        plan = make_plan(request)
    optimum = optimum_of(request)
    assert plan.certified and plan.lower_bound - 1e-4 <= optimum <= priced(request, plan) + 1e-4
    assert priced(request, plan) - 1e-4 <= plan.objective
    assert is_alone or plan.objective == pytest.approx(optimum, abs=1e-3)
    assert [step.lower_bound for step in plan.iterations] == sorted(step.lower_bound for step in plan.iterations)


@pytest.fixture
def by_hull_alone(monkeypatch):
    monkeypatch.setattr(decomposition, "_LARGE_COLUMNS", 0)
    monkeypatch.setattr(ccg, "_MASTER_SLOWER", 1e9)
    monkeypatch.setattr(ccg, "hull_objective", lambda standing: standing.objective)


@pytest.mark.parametrize("seed", range(3))
def test_the_hull_search_alone_comes_close_with_more_units_than_a_step_is_split_by(by_hull_alone, seed):
    curve = "converter.chp.curve.electricity=[[30, 5], [60, 20], [100, 30]]"
    request = random_request(seed, *BLEND, "converter.heat_pump.min_on_kw=8", curve, "plan.gap=0.001", plants=1)
    # Without a store there are no modes, on which this search does not branch.
    request = replace(request, park=request.park.model_copy(update={"store": {}}))
    plan, optimum = make_plan(request, in_full=False), optimum_of(request)
    assert optimum - 0.01 * abs(optimum) <= plan.lower_bound <= optimum + 1e-6
    assert optimum - 1e-6 <= plan.objective <= optimum + 0.01 * abs(optimum)


def test_the_hull_search_with_no_time_still_beats_forecast_only(by_hull_alone):
    request = random_request(2, *BLEND, "plan.time_limit_s=1e-9", plants=1)
    plan, simple = make_plan(request), make_plan(request.for_expected())
    assert plan.lower_bound - 1e-4 <= optimum_of(request) <= priced(request, plan) + 1e-4
    assert priced(request, plan) <= priced(request, simple) + 1e-4


def test_a_hull_search_whose_steps_use_up_the_time_still_beats_forecast_only(by_hull_alone, monkeypatch):
    """The clock moves only with those steps, so the forecast-only plan has time only if it does not wait for them."""
    request, now, asked = random_request(2, *BLEND, "plan.time_limit_s=100", plants=1), [0.0], threading.Event()
    simple, advance, quick_decisions = (
        make_plan(request.for_expected()),
        Relaxation.advance,
        hull_search.quick_decisions,
    )
    seconds_given = []

    def slow(relaxation):
        assert asked.wait(30), "the forecast-only plan waits for the search"
        now[0] += 40
        return advance(relaxation)

    def noted(problem, options, deadline):
        seconds_given.append(deadline.remaining_seconds)
        asked.set()
        return quick_decisions(problem, options, deadline)

    monkeypatch.setattr(highs, "time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(Relaxation, "advance", slow)
    monkeypatch.setattr(hull_search, "quick_decisions", noted)
    plan = make_plan(request, in_full=False)
    assert seconds_given[0] > 50 and priced(request, plan) <= priced(request, simple) + 1e-4


def test_the_hull_search_says_why_a_site_has_no_plan(by_hull_alone):
    stuck = [
        "converter.heat_pump.min_kw=15",
        "grid.import_max_kw=0",
        "converter.chp.max_kw=30",
        "store.battery.max_kw=1",
    ]
    request = random_request(2, *BLEND, *stuck, "renewable.plant_0.capacity_kw=1", "interruptible.max_kw=0", plants=1)
    with pytest.raises(InputError, match=r"lower converter\.heat_pump\.min_kw"):
        make_plan(request)


def test_run_states_that_do_not_fit_today_are_passed_over():
    request = random_request(1, *BLEND, "plan.time_limit_s=1e-9", plants=1)
    unfit = replace(request, earlier_run_states={("chp", "on"): np.array([0.0, 1.0, 0.0])})
    assert make_plan(unfit).objective == pytest.approx(make_plan(request).objective)


def test_the_job_hands_the_solver_yesterday_s_run_states(service, tmp_path):
    unit = '[supply.gas]\nprice = 0.2\n[converter.genset]\ninput = "gas"\noutput = { electricity = 1 }\n'
    grid = '[grid]\nimport_max_kw = 500\nbuy_price = { "00:00" = 0.1, "18:00" = 0.3 }\n'
    park = service(text=f'{HEAD}{grid}[demand.electricity]\nkw = "load"\n{unit}max_kw = 40\nmin_on_kw = 10\n')
    solve, seen = park.solve, []
    park.solve = lambda task, request, *more: seen.append(request.earlier_run_states) or solve(task, request, *more)
    park.load(hourly_csv(tmp_path / "data.csv", "2024-06-11", 2, load=100)).run("2024-06-11T17:00")
    (states,) = filter(None, seen)
    assert states["genset", "on"].tolist() == [0] * 18 + [1] * 6
