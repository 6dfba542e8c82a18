"""Beyond eight uncertain plants, each set that stands in is what the plan says, and its certificate holds."""

from dataclasses import replace

import numpy as np
import pytest

from parkgrid.models.errors import InputError
from parkgrid.models.plan import Window
from parkgrid.models.planner import build_model, fit_uncertainty, make_plan
from parkgrid.scheduler.database.plan_reading import latest_plan
from parkgrid.scheduler.inputs.revising import revision_inputs
from parkgrid.scheduler.jobs.redispatch import redispatch
from parkgrid.scheduler.jobs.settle import settle
from tests.inputs.metered import BATTERY, SITE, at, day, feed, noisy, plan_for, sunshine_kw
from tests.support.brute_force import decision_vector, every_vertex, solve_in_one_piece
from tests.support.parks import random_request, request_of, site_of, window_of


def two_kinds(seed, plants, *overrides, **options):
    """Even plants have one set of prices, and odd ones another."""
    prices = [f"renewable.plant_{plant}.om_price={0.03 * (plant % 2)}" for plant in range(plants)]
    prices += [f"renewable.plant_{plant}.curtailment_price={0.3 - 0.2 * (plant % 2)}" for plant in range(plants)]
    return random_request(seed, *prices, *overrides, plants=plants, **options)


def assert_exact(request, plan):
    assert (plan.status, plan.certified) == ("optimal", True)
    optimum = solve_in_one_piece(build_model(request).problem, every_vertex(request))
    assert plan.objective == pytest.approx(optimum, rel=1e-5, abs=1e-3)


def split_anew(outcome_kw, groups, capacity_kw, generator):
    """The same totals, with power handed from plant to plant at random."""
    outcome_kw = outcome_kw.copy()
    for group in groups:
        for giver, taker in (generator.choice(group, 2, replace=False) for _ in range(40)):
            moved_kw = np.minimum(outcome_kw[giver], capacity_kw - outcome_kw[taker])
            outcome_kw[giver] -= moved_kw
            outcome_kw[taker] += moved_kw
    return outcome_kw


@pytest.mark.parametrize("seed", range(3))
def test_a_grouped_hull_s_worst_case_holds_for_every_split_of_its_totals(seed):
    request, generator = two_kinds(seed, 30, steps=2), np.random.default_rng(seed)
    plan, model = make_plan(request, in_full=False), build_model(request)
    assert plan.fitted_set.kind == "grouped-hull" and "totals of 2 group(s)" in plan.warnings[0]
    assert_exact(request, plan)

    uncertainty, decision, costs = fit_uncertainty(request, model), decision_vector(model, plan), []
    corners = np.array(every_vertex(request))
    mixtures = generator.dirichlet(np.full(len(corners), 0.05), 20) @ corners
    for outcome in (*corners, *mixtures, *uncertainty.replays()):
        outcome_kw = split_anew(outcome.reshape(30, 2), (range(0, 30, 2), range(1, 30, 2)), 200 / 30, generator)
        assert uncertainty.holds(outcome_kw).all()
        costs.append(model.recourse.respond(decision, outcome_kw.ravel()).cost)
    assert max(costs) == pytest.approx(plan.worst_case_cost, abs=1e-3)
    assert not uncertainty.holds(np.zeros((30, 2))).any()


@pytest.mark.parametrize("overrides", [[], ["uncertainty.set=budget", "uncertainty.gamma=0.6"]])
def test_thirty_roofs_have_the_worst_case_of_their_sum(overrides):
    def worst_case(roofs, errors_kw):
        text = "[grid]\nimport_max_kw = 500\nbuy_price = 0.2\n[demand.electricity]\nkw = 400\n"
        roof = f"capacity_kw = {600 / roofs}\nforecast = {300 / roofs}\n"
        text += "".join(f"[renewable.roof_{number}]\n{roof}" for number in range(roofs))
        site = site_of(text, "uncertainty.errors=raw", *overrides)
        return make_plan(request_of(site, window=window_of(errors_kw)), in_full=False).worst_case_cost

    errors_kw = np.random.default_rng(0).uniform(-5, 5, (12, 1, 30))
    totals_kw = errors_kw.sum(axis=2, keepdims=True)
    lost_kw = 0.6 * np.abs(totals_kw).max() if overrides else -totals_kw.min()
    assert [worst_case(30, errors_kw), worst_case(1, totals_kw)] == pytest.approx([0.2 * (100 + lost_kw)] * 2)


@pytest.mark.parametrize("curtailment", [False, True])
def test_plants_that_all_differ_get_the_window_s_own_days_by_step(curtailment):
    request = random_request(1, plants=9, steps=2, curtailment=curtailment)
    plan = make_plan(request, in_full=False)
    assert (plan.fitted_set.kind, plan.fitted_set.block) == ("history", "step") and "9 differ" in plan.warnings[0]
    assert_exact(request, plan)
    uncertainty = fit_uncertainty(request, build_model(request))
    first, second = uncertainty.replays()[:2].reshape(2, 9, 2)
    assert uncertainty.holds(np.column_stack([first[:, 0], second[:, 1]])).all()


def test_a_box_over_alike_plants_is_as_dear_as_all_its_corners():
    request = two_kinds(0, 9, "uncertainty.set=box", steps=1)
    plan = make_plan(request, in_full=False)
    assert plan.fitted_set.kind == "box"
    assert_exact(request, plan)


def test_a_new_site_of_plants_that_all_differ_says_that_they_move_together():
    request = random_request(2, plants=12, curtailment=True, uncertain_demand=True, steps=2)
    request = replace(request, window=Window(request.window.measured_kw[:0], request.window.forecast_kw[:0]))
    plan = make_plan(request, in_full=False)
    assert plan.fitted_set.kind == "wide-box" and "together" in plan.warnings[0]
    assert len(every_vertex(request)) == 4**2
    assert_exact(request, plan)


def test_a_budget_over_plants_that_all_differ_is_refused_with_a_way_out():
    with pytest.raises(InputError, match=r'up to 8 .* has 9.*set = "hull"'):
        make_plan(random_request(0, "uncertainty.set=budget", "uncertainty.gamma=2", plants=9))


def test_many_roofs_are_planned_revised_under_one_sky_and_settled(service):
    roofs, generator = [f"roof_{number}" for number in range(10)], np.random.default_rng(0)
    text = SITE + BATTERY + "".join(f'[renewable.{roof}]\ncapacity_kw = 15\nmeasured = "{roof}"\n' for roof in roofs)
    sky_kw = sunshine_kw(21) / 10 * generator.uniform(0.2, 1, 21).repeat(24)
    meters = {roof: (sky_kw * generator.uniform(0.95, 1.05, len(sky_kw))).round(3) for roof in roofs}
    park = feed(service("control.kind=rule", text=text), load=noisy(21, 150), **meters)
    plan = plan_for(park, 20)
    assert (plan.certified, plan.fitted_set.kind) == (True, "grouped-hull")

    park.now, site = at(20, 3), park.runner.site
    with park.database.read() as connection:
        signed, edges = latest_plan(connection, site.name, day(20)), site.calendar.edges(day(20))[3:]
        paths_kw = revision_inputs(site, park.context.history(connection), signed, edges)[1].paths_kw
    noon_kw = np.array([paths_kw[roof, "available"][:, 9] for roof in roofs])
    assert noon_kw.sum(axis=0).std() > 0.95 * noon_kw.std(axis=1).sum() > 10
    assert redispatch(park.context, day(20)).plan.status == "optimal"

    park.now = at(21, 1)
    settle(park.context, day(20))
    (row,) = park.sql("SELECT * FROM settlement_summary")
    assert row.idle_cost == pytest.approx(0.2 * (noisy(21, 150) - sum(meters.values()))[-24:].sum())
    assert row.share_inside_set > 0.5
