"""Part-load curves."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from parkgrid.models.control.bill import bill, simple_bill
from parkgrid.models.control.foresight import perfect_bill
from parkgrid.models.control.meters import Meters, as_metered
from parkgrid.models.errors import InputError
from parkgrid.models.park.toolkit.audit import AuditError
from parkgrid.models.planner import build_model, make_plan
from parkgrid.models.repeat import repeat_pattern
from tests.equipment.obeying import certain, kw, obeyed, outcome_of, revised
from tests.support.parks import plan_of, request_of, site_of, values

HEATER = """
[grid]
import_max_kw = 500
buy_price = "price"
[demand.heat]
measured = "warmth"
forecast = "heat"
[converter.heater]
input = "electricity"
max_kw = 100
"""
CONCAVE = "converter.heater.curve.heat=[[0, 0], [50, 200], [100, 250]]"
CONVEX = "converter.heater.curve.heat=[[0, 0], [50, 50], [100, 250]]"
WAVY = "converter.heater.curve.heat=[[0, 0], [10, 0], [40, 120], [60, 100], [100, 250]]"
# Beyond its least load, a kWh of electricity takes gas for 0.10 at first, and then for 0.20.
ENGINE = """
[grid]
import_max_kw = 500
buy_price = "price"
[supply.gas]
price = 0.05
[demand.electricity]
measured = "load"
forecast = "demand"
[converter.engine]
input = "gas"
max_kw = 200
min_on_kw = 60
curve.electricity = [[60, 10], [160, 60], [200, 70]]
"""


@pytest.mark.parametrize("price", [0.2, -0.2])
@pytest.mark.parametrize(("curve", "inputs_kw"), [(CONCAVE, [0, 10, 50, 80]), (CONVEX, [0, 40, 87.5, 95])])
def test_the_plan_lies_on_the_curve_even_where_wasting_input_would_pay(curve, inputs_kw, price):
    plan = plan_of(HEATER, curve, heat=[0, 40, 200, 230], price=[price] * 4)
    assert values(plan, "heater", "input") == inputs_kw
    assert values(plan, "heater", "output_heat") == [0, 40, 200, 230]
    assert plan.certified and plan.objective == pytest.approx(price * sum(inputs_kw))


def test_of_the_inputs_that_give_the_same_heat_the_price_chooses():
    plan = plan_of(HEATER, WAVY, heat=[100, 100, 0, 0], price=[0.2, -0.2, 0.2, -0.2])
    assert values(plan, "heater", "input") == [35, 60, 0, 10]


def test_a_switched_unit_runs_as_far_as_each_segment_pays():
    plan = plan_of(ENGINE, demand=[100, 100, 100, 20, 5], price=[0.12, 0.15, 0.25, 0.15, 0.9])
    assert values(plan, "engine", "input") == [0, 160, 200, 0, 0]
    assert values(plan, "engine", "output_electricity") == [0, 60, 70, 0, 0]
    (limit,) = plan.costly_limits
    assert (limit.site_key, limit.saving_per_unit) == ("converter.engine.max_kw", pytest.approx(0.25 / 4 - 0.05))


def test_curves_with_bends_of_their_own_and_factors_go_together():
    site = ENGINE + "curve.heat = [[0, 0], [100, 30], [300, 190]]\noutput = { electricity = 0.9, steam = 0.1 }\n"
    plan = plan_of(site + "[dump.heat]\n[dump.steam]", demand=[20, 65], price=[1, 1])
    assert values(plan, "engine", "input") == [80, 180]
    assert values(plan, "heat", "dump") == [24, 94] and values(plan, "steam", "dump") == [8, 18]


def test_ramps_and_deratings_limit_the_input_and_leave_the_curve_as_it_is():
    overrides = "converter.heater.available=share", "converter.heater.ramp_kw_per_h=40"
    plan = plan_of(HEATER, CONCAVE, *overrides, heat=[80, 210, 250], price=[0.2] * 3, share=[1, 1, 0.25])
    assert values(plan, "heater", "input") == [20, 60, 25]
    assert values(plan, "heater", "output_heat") == [80, 210, 100]


def test_points_on_a_straight_line_cost_no_decision():
    request = certain(HEATER, "converter.heater.curve.heat=[[0, 0], [30, 90], [120, 360]]", heat=[150], price=[0.2])
    assert not build_model(request).assembly.decisions
    assert values(make_plan(request), "heater", "input") == [50]


def test_the_segment_is_chosen_the_day_before_and_holds_in_the_worst_case():
    box = "uncertainty.set=box", "uncertainty.deviation=0.1", "plan.worst_case_weight=1.0", "penalty.spill_price=0.5"
    plan = plan_of(HEATER, CONCAVE, *box, heat=[200], price=[0.2])
    # 220 kW needs the upper segment, which at 180 kW leaves 20 kW to spill.
    assert plan.certified and plan.worst_case_cost == pytest.approx(50 * 0.2 + 20 * 0.5)


def test_but_the_plant_leaves_the_segment_rather_than_spill():
    box = "uncertainty.set=box", "uncertainty.deviation=0.2", "plan.worst_case_weight=1.0", "penalty.spill_price=0.5"
    request = request_of(site_of(HEATER, CONCAVE, *box), heat=[190], price=[0.2])
    plan = make_plan(request)
    assert values(plan, "heat", "spill") == [10]
    assert kw(obeyed(request, plan=plan), "heater", "input") == [47.5]


def test_the_audit_refuses_a_point_off_the_curve():
    request = certain(HEATER, CONCAVE, heat=[100], price=[-0.2])
    schedule = make_plan(request).forecast.schedule
    for key in [("heater", "input"), ("grid", "import"), ("grid", "nomination")]:
        schedule[key] = np.array([40.0])
    with pytest.raises(AuditError, match=r"heater output_heat is 100 .* \[160, 160\]"):
        request.park.audit(build_model(request).context, schedule).finish(None)


def test_a_fallback_stays_on_the_curve():
    plan = repeat_pattern(
        certain(ENGINE, demand=[100] * 3, price=[0.2] * 3), {("engine", "input"): np.array([30.0, 110, 250])}
    )
    assert values(plan, "engine", "output_electricity") == [10, 35, 70]
    assert values(plan, "grid", "import") == [90, 65, 30]


@pytest.mark.parametrize(("kind", "first_kw"), [("rule", 75), ("setpoints", 80)])
def test_a_revision_chooses_the_segments_anew_and_a_setpoint_covers_the_higher_path(kind, first_kw):
    overrides = CONVEX, f"control.kind={kind}", "uncertainty.set=box"
    plan = revised(certain(HEATER, *overrides, heat=[150, 45, 90], price=[-0.2, 0.2, 0.2]), spread_kw=20)
    assert values(plan, "heater", "input") == [first_kw, 45, 60]


@pytest.mark.parametrize("runs_rule", [True, False])
def test_a_thermostat_follows_the_curve_over_its_bends(runs_rule):
    request = certain(HEATER, WAVY, heat=[0, 80, 80, 175, 80], price=[0.2] * 5)
    done = obeyed(request, runs_rule, heat=[40, 175, 0, 40, 300])
    assert kw(done, "heater", "input") == [20, 80, 0, 20, 100]
    assert kw(done, "heat", "unserved") == [0, 0, 0, 0, 50]


def test_the_rule_prices_a_move_from_a_bend_by_the_segment_that_it_enters():
    done = obeyed(certain(ENGINE, demand=[60] * 3, price=[0.15, 0.25, 0.15]), electricity=[68, 68, 50])
    assert kw(done, "engine", "input") == [160, 192, 140]


def test_the_rule_keeps_to_what_a_unit_can_do_at_a_start_and_before_a_stop():
    limits = "converter.engine.start_max_kw=80", "converter.engine.stop_max_kw=70", "converter.engine.ramp_kw_per_h=100"
    request = certain(ENGINE, *limits, demand=[10, 10, 10, 10, 0], price=[0.9] * 5)
    assert kw(obeyed(request, electricity=[90] * 5), "engine", "input") == [80, 180, 170, 70, 0]


def test_bills_count_the_curve():
    request = certain(HEATER, CONCAVE, heat=[100, 230], price=[-0.2, 0.2])
    park, context, outcome = request.park, build_model(request).context, outcome_of(request)
    assert perfect_bill(park, context, outcome) == pytest.approx(-0.2 * 25 + 0.2 * 80)
    assert simple_bill(park, context, outcome, outcome).cost == pytest.approx(11)
    done = obeyed(request)
    assert bill(park, context, done).cost == pytest.approx(11)
    metered = as_metered(park, context, done, Meters(np.array([25.0, 60.0]), {"heater": np.array([25.0, 60.0])}), {})
    assert kw(metered, "heater", "output_heat") == [100, 210]


@given(
    st.lists(st.integers(0, 100), min_size=2, max_size=4),
    st.integers(0, 100),
    st.sampled_from([-0.3, 0.05, 0.3]),
    st.integers(0, 100),
)
def test_on_any_curve_the_plan_is_the_best_of_all_inputs_and_the_plant_meets_what_it_can(outputs, heat, price, real):
    inputs, outputs = np.linspace(0, 100, len(outputs) + 1), np.array([0.0, *outputs])
    curve = f"converter.heater.curve.heat={np.column_stack([inputs, outputs]).tolist()}"
    penalties = "penalty.spill_price=1", "penalty.unserved_price=5"
    request = certain(HEATER, curve, *penalties, "plan.gap=0.0", heat=[heat], price=[price])
    tried = [*inputs]
    for (left, low), (right, high) in itertools.pairwise(zip(inputs, outputs, strict=True)):
        tried += [left + (right - left) * (heat - low) / (high - low)] if (heat - low) * (heat - high) < 0 else []
    over = np.interp(tried, inputs, outputs) - heat
    plan = make_plan(request)
    assert plan.objective == pytest.approx(min(price * np.array(tried) + np.maximum(over, -5 * over)), abs=1e-3)
    done = obeyed(request, plan=plan, heat=[real])
    assert kw(done, "heater", "output_heat") == [min(real, outputs.max())]
    assert kw(done, "heat", "unserved") == [max(real - outputs.max(), 0)]


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ("[[0, 0]]", "two or more points"),
        ("[[0, 0, 1], [100, 90]]", "two or more points"),
        ("[[0, 0], [100, 90], [50, 40]]", "the input 50 after 100"),
        ("[[0, 5], [100, 90]]", "5 kW for no input"),
        ("[[0, 0], [100, -1]]", "greater than or equal to 0"),
        ("[[30, 20], [100, 90]]", "set min_on_kw = 30, or start the curve at"),
        ("[[0, 0], [80, 70]]", "ends at an input of 80 kW, below max_kw"),
    ],
)
def test_a_curve_that_cannot_be_is_refused(points, message):
    with pytest.raises(InputError, match=rf"converter\.heater.*{message}"):
        site_of(HEATER, f"converter.heater.curve.heat={points}")


def test_a_converter_must_give_something_and_not_more_of_its_input():
    with pytest.raises(InputError, match="output is missing"):
        site_of(HEATER)
    with pytest.raises(InputError, match='gives back at least as much "electricity"'):
        site_of(HEATER, "converter.heater.curve.electricity=[[0, 0], [10, 12], [100, 50]]")
