"""The interior-point relaxation against SciPy: the same optimum, and a true bound at every step."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parkgrid.models.planner import build_model, fit_uncertainty
from parkgrid.models.robust.objective import Objective
from parkgrid.models.robust.rounding import coupled_integers
from parkgrid.models.robust.stacked import elimination, fronts
from parkgrid.models.robust.stacked.relaxation import Relaxation
from tests.support.brute_force import solve_in_one_piece
from tests.support.parks import random_request, request_of, site_of

CHP = ["converter.chp.min_on_kw=30", "converter.chp.min_up_h=2", "converter.chp.start_price=1"]
EXTRAS = [
    ("converter.heat_pump.min_on_kw=6", "converter.heat_pump.min_down_h=3"),
    ("grid.peak_price=0.5", "grid.peak_so_far_kw=10"),
    ("store.battery.max_cycles_per_day=0.4",),
    ("store.battery.taper_above_kwh=30",),
    ("converter.chp.initial_on=true", "converter.chp.initial_h=0"),
    ("converter.chp.curve.electricity=[[30, 5], [60, 20], [100, 30]]",),
]
parks = st.tuples(st.integers(0, 10**6), st.sets(st.sampled_from(EXTRAS)), st.integers(1, 2))


def case_of(seed, extras, worst_case_count):
    overrides = [override for extra in sorted(extras) for override in extra]
    request = random_request(seed, *CHP, *overrides, steps=8, plants=1)
    model = build_model(request)
    uncertainty = fit_uncertainty(request, model)
    objective = Objective(uncertainty.outcomes(), 0.2, *map(list, uncertainty.scenarios(3)))
    slopes = np.random.default_rng(seed).normal(size=(worst_case_count, len(model.problem.outcome)))
    return model, objective, [objective.outcomes.farthest(slope) for slope in slopes]


def optimum_of(problem, objective, worst_cases, whole):
    problem = replace(problem, decision=replace(problem.decision, integer=whole))
    return solve_in_one_piece(problem, worst_cases, 0.2, objective.scenarios, objective.probabilities)


def solved(problem, objective, worst_cases, held=None, is_split=None):
    """Its bound never falls, so the last one speaks for all."""
    held = np.full(len(problem.decision), np.nan) if held is None else held
    relaxation = Relaxation(problem, objective, worst_cases, held, is_split)
    while relaxation.gap > 1e-6 and relaxation.advance():
        pass
    return relaxation


def two_in_each_period(problem):
    is_coupled, period = coupled_integers(problem), problem.decision.period
    return is_coupled & (np.cumsum(is_coupled[:, None] & (period[:, None] == period), axis=0).diagonal() <= 2)


@settings(max_examples=12)
@given(parks, st.booleans())
def test_the_plain_relaxation_reaches_the_linear_optimum_from_below(park, is_dense):
    model, objective, worst_cases = case_of(*park)
    with pytest.MonkeyPatch.context() as patch:
        if is_dense:
            # What only large sites reach by themselves.
            patch.setattr(elimination, "_CROWD", 2)
            patch.setattr(fronts, "_SMALL", 3)
        relaxation = solved(model.problem, objective, worst_cases)
    optimum = optimum_of(model.problem, objective, worst_cases, np.zeros(len(model.problem.decision), dtype=bool))
    assert optimum - 0.02 <= relaxation.bound <= optimum + 1e-6
    assert relaxation.cost == pytest.approx(optimum, abs=0.02)


@settings(max_examples=8)
@given(parks)
def test_split_periods_bound_between_the_linear_and_the_whole_optimum(park):
    model, objective, worst_cases = case_of(*park)
    is_split = two_in_each_period(model.problem)
    relaxation = solved(model.problem, objective, worst_cases, is_split=is_split)
    assert optimum_of(model.problem, objective, worst_cases, is_split & False) - 0.02 <= relaxation.bound
    assert relaxation.bound <= optimum_of(model.problem, objective, worst_cases, is_split) + 1e-6


@settings(max_examples=4)
@given(st.integers(0, 10**6))
def test_with_cuts_the_bound_is_no_lower_and_still_true(seed):
    model, objective, worst_cases = case_of(seed, [("plan.commit=modes",)], 1)
    plain = solved(model.problem, objective, worst_cases)
    cut = solved(replace(model.problem, cuts=model.mode_cuts()), objective, worst_cases)
    whole = optimum_of(model.problem, objective, worst_cases, model.problem.decision.integer)
    assert plain.bound - 0.02 <= cut.bound <= whole + 1e-6


BOILER = """
    [grid]
    import_max_kw = 100
    buy_price = 1.0
    [penalty]
    spill_price = 1.0
    [supply.gas]
    price = 0.1
    [demand.heat]
    kw = 10
    [converter.boiler]
    input = "gas"
    output = { heat = 1.0 }
    max_kw = 100
    min_on_kw = 40
    [converter.heater]
    input = "electricity"
    output = { heat = 1.0 }
    max_kw = 100
"""


def boiler_case(*overrides):
    request = request_of(site_of(BOILER, *overrides), hours=2)
    model = build_model(request)
    uncertainty = fit_uncertainty(request, model)
    return model, Objective(uncertainty.outcomes(), 0.0, [uncertainty.expected], [1.0])


def test_a_split_does_not_let_a_unit_run_below_its_least():
    model, objective = boiler_case()
    # A quarter of the boiler would give the 10 kW for 1 an hour. In truth it spills 30 kW, so the heater runs, for 10.
    assert solved(model.problem, objective, []).bound == pytest.approx(2, abs=1e-2)
    assert solved(model.problem, objective, [], None, coupled_integers(model.problem)).bound == pytest.approx(
        20, abs=1e-2
    )


def test_a_split_keeps_the_values_of_the_integers_that_it_does_not_split_by():
    model, objective = boiler_case("demand.heat.kw=100", "converter.boiler.curve.heat=[[40, 30], [70, 50], [100, 100]]")
    is_coupled = coupled_integers(model.problem)
    is_split = np.isin(np.arange(len(is_coupled)), model.columns(("boiler", "on")))
    relaxed, _ = solved(model.problem, objective, [], is_split=is_split).values()
    assert relaxed[is_coupled & ~is_split] == pytest.approx([1, 1], abs=0.02)


def test_held_values_that_break_a_rule_have_no_finite_bound():
    model, objective, worst_cases = case_of(1, [], 1)
    held = model.decision_of({("chp", "on"): np.array([0.0, 1, 0, 0, 0, 0, 0, 0])})
    relaxation = solved(model.problem, objective, worst_cases, held)
    assert relaxation.bound == relaxation.cost == np.inf
