"""Policies that carry a surprise into other steps, against the same problem with every vertex written out."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parkgrid.models.errors import OperationError
from parkgrid.models.planner import build_model, fit_uncertainty, make_plan
from parkgrid.models.robust import ccg
from parkgrid.models.robust.carrying import CarryingPolicy, Moves
from parkgrid.models.robust.diving import Diver
from parkgrid.models.robust.hedging import Hedger, can_hedge
from parkgrid.models.robust.highs import Ending
from parkgrid.models.robust.objective import Objective, Options
from parkgrid.models.robust.standing import Standing
from tests.engine.test_against_brute_force import SEEDS, SETS
from tests.support.brute_force import every_vertex, solve_in_one_piece
from tests.support.parks import random_request

BY_STEP = [kind for kind in SETS if kind not in ("hull by day", "history")]
SWITCHED = ["converter.chp.min_on_kw=30", "converter.chp.min_up_h=2", "converter.chp.start_price=1"]
LINKS = {
    "plain": [],
    "run states": SWITCHED,
    "peak": ["grid.peak_price=0.5"],
    "cycles": ["store.battery.max_cycles_per_day=0.3"],
}


def two_sided(seed, *overrides, **options):
    request = random_request(seed, "plan.commit=exchange", *overrides, curtailment=True, **options)
    model = build_model(request)
    uncertainty = fit_uncertainty(request, model)
    objective = Objective(uncertainty.outcomes(), preferred=uncertainty.expected)
    return request, Standing(model.recourse, objective, Options(1e-6, likely_slope=-np.ones(objective.outcomes.size)))


def true_worst_cost(request, standing, decision):
    return max(standing.recourse.respond(decision, vertex).cost for vertex in every_vertex(request))


@pytest.mark.parametrize("kind", BY_STEP)
@settings(max_examples=max(5, settings().max_examples // 10))
@given(seed=SEEDS, link=st.sampled_from(list(LINKS)), share=st.sampled_from([0, 0.5, 1]))
def test_no_outcome_costs_more_than_the_ceiling_whatever_may_move(kind, seed, link, share):
    options, overrides = SETS[kind]
    request, standing = two_sided(seed, *overrides, *LINKS[link], **options)
    problem, outcomes, generator = standing.recourse.problem, standing.objective.outcomes, np.random.default_rng(seed)
    may_move = generator.random((len(outcomes.factors), len(problem.recourse))) < share
    parts = [generator.choice([0, 0.3, 1], len(factor)) for factor in outcomes.factors]
    policy = CarryingPolicy(problem, outcomes, Moves(*np.nonzero(may_move), parts))
    assert policy.program.solve() is Ending.OPTIMAL
    values = policy.program.values()
    assert true_worst_cost(request, standing, values[: len(problem.decision)]) <= policy.ceiling(values) + 1e-5


@pytest.mark.parametrize("link", LINKS)
def test_each_policy_proves_its_decision_and_carrying_closes_much_of_what_holding_the_stores_leaves(link):
    held_excess = carried_excess = 0.0
    for seed in range(4):
        request, standing = two_sided(seed, "uncertainty.set=box", *LINKS[link], steps=5, plants=1)
        assert can_hedge(standing)
        optimum, ceilings = solve_in_one_piece(standing.recourse.problem, every_vertex(request)), []
        for _ in Hedger(standing).policies():
            decision, first = standing.best.decision, standing.recourse.problem.decision
            assert np.array_equal(decision[first.integer], np.round(decision[first.integer]))
            assert optimum - 1e-5 <= true_worst_cost(request, standing, decision) <= standing.upper_bound + 1e-5
            ceilings.append(standing.upper_bound)
        held_excess += ceilings[0] - optimum
        carried_excess += ceilings[-1] - optimum
    assert held_excess > 0.1 and carried_excess < 2 / 3 * held_excess


def test_a_policy_that_is_chosen_for_a_few_vertices_is_widened_until_it_serves_them_all():
    widened = 0
    for seed in range(4):
        request, standing = two_sided(seed, plants=1, uncertain_demand=True)
        problem, outcomes = standing.recourse.problem, standing.objective.outcomes
        # With this slope for a demand too, the first choice of vertices is a poor one.
        hedger, nothing = Hedger(standing), np.zeros(0, dtype=int)
        before = sum(map(sum, hedger._is_chosen))
        next(hedger.policies())
        widened += sum(map(sum, hedger._is_chosen)) > before
        whole = CarryingPolicy(problem, outcomes, Moves(nothing, nothing, hedger._parts)).program
        integers = np.flatnonzero(problem.decision.integer)
        whole.set_column_bounds(integers, *[standing.best.decision[integers]] * 2)
        assert whole.solve() is Ending.OPTIMAL
        assert standing.upper_bound == pytest.approx(whole.objective, abs=1e-3)
        assert true_worst_cost(request, standing, standing.best.decision) <= standing.upper_bound + 1e-5
    assert widened


def test_a_policy_breaks_its_own_ties_towards_the_forecast_and_keeps_its_ceiling():
    savings, band = [], ["reserve.up_min_kw=10", "reserve.down_min_kw=10", "renewable.plant_0.curtailment_price=0"]
    for seed in range(4):
        request, standing = two_sided(seed, "uncertainty.set=box", *band, steps=4, plants=1)
        hedger, preferred = Hedger(standing), standing.objective.preferred
        next(hedger.policies())
        best = standing.best
        standing.raise_bound(best.objective)
        chosen = hedger.break_ties(best, preferred)
        assert true_worst_cost(request, standing, chosen.decision) <= chosen.objective + 1e-5 <= best.objective + 1e-3
        before, after = (standing.recourse.respond(each.decision, preferred).cost for each in (best, chosen))
        savings.append(before - after)
    assert min(savings) > -1e-5 and max(savings) > 0.01


def test_a_policy_that_highs_gives_up_on_does_not_cost_the_plan(monkeypatch):
    request, _ = two_sided(0, "uncertainty.set=box", steps=4, plants=1)
    failures = []

    def give_up(*_):
        failures.append(OperationError("HiGHS ended with 'Unknown'."))
        raise failures[-1]

    monkeypatch.setattr(Diver, "dive", give_up)
    plan = make_plan(request, in_full=False)
    optimum = solve_in_one_piece(build_model(request).problem, every_vertex(request))
    assert failures and plan.status == "optimal" and plan.objective == pytest.approx(optimum, abs=1e-3)
    assert not any("policy" in warning for warning in plan.warnings)

    monkeypatch.setattr(ccg._Run, "_round", lambda *_, **__: None)
    stalled = make_plan(request, in_full=False)
    assert stalled.status == "feasible" and any(str(failures[-1]) in warning for warning in stalled.warnings)
