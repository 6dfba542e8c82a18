"""The rule of one step, and the rule that plans publish."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from parkgrid.models.control.bill import bill
from parkgrid.models.control.plant import Plant
from parkgrid.models.control.rule import Device, GridRule, apply_rule, store_device
from parkgrid.models.planner import build_model, make_plan
from parkgrid.models.repeat import repeat_pattern
from tests.support.parks import random_request, request_of

KW = st.floats(-200, 200)


@given(KW, KW, KW, st.floats(0, 200), KW, st.floats(0, 100), st.floats(0, 100))
def test_for_one_battery_it_is_band_then_reserve_then_cap_then_limits(net, setpoint, low, width, cap, level, reserve):
    power = min(max(setpoint, low - net), low + width - net)
    power = min(max(power, -max(level - reserve, 0)), cap - net)
    power = max(min(power, 50, 100 - level), -50, -level)
    battery = store_device("electricity", -setpoint, min(50, 100 - level), min(50, level), level - reserve)
    (given_kw,), surpluses = apply_rule([battery], {"electricity": net}, GridRule("electricity", low, low + width, cap))
    assert (-given_kw, -surpluses["electricity"]) == pytest.approx((power, net + power), abs=1e-6)


def heat_and_power(boiler_kw):
    return [
        Device({"gas": -1, "electricity": 0.25, "heat": 0.5}, 0, 0, 400, {("shortage", "electricity"): 1}),
        Device({"gas": -1, "heat": 1}, boiler_kw, 0, 100, {("surplus", "heat"): 1}),
        Device({"gas": 1}, boiler_kw, 0, np.inf, {("shortage", "gas"): 1, ("surplus", "gas"): 1}),
        Device({"electricity": 1}, 0, 0, 5, {("shortage", "electricity"): 3}),
    ]


@pytest.mark.parametrize(
    ("limits", "powers", "imported", "spilt"),
    [
        ({}, [80, 0, 80, 0], 30, 0),
        ({"import_cap_kw": 27}, [80, 0, 80, 3], 27, 0),
        ({"import_max_kw": 20}, [100, 0, 100, 5], 20, 10),
    ],
)
def test_a_chp_moves_as_far_as_its_heat_has_a_use_and_further_only_to_save_load(limits, powers, imported, spilt):
    grid = GridRule("electricity", 0, 0, shortage_place=2, **limits)
    found, surpluses = apply_rule(heat_and_power(40), {"electricity": 50, "heat": 40}, grid)
    assert found == pytest.approx(powers)
    assert surpluses == pytest.approx({"electricity": -imported, "heat": spilt, "gas": 0})


def followed(request, schedule, outcome, runs_rule=True):
    context = build_model(request).context
    return context, Plant(request.park, context, runs_rule).follow(outcome, schedule)


@given(st.integers(0, 10_000), st.booleans())
# The CHP spills heat to keep load from being shed.
@example(1433, False)
def test_under_the_forecast_an_obedient_plant_pays_the_forecast_cost(seed, runs_rule):
    request = random_request(seed, "plan.commit=modes", "plan.gap=0.01", "plan.worst_case_weight=0.1")
    forecast = make_plan(request).forecast
    outcome = {key: values for key, values in forecast.schedule.items() if key[1] == "available"}
    context, done = followed(request, forecast.schedule, outcome, runs_rule)
    if runs_rule and forecast.energy_kwh("curtailed", 1):
        assert done["battery", "level"][-1] >= forecast.schedule["battery", "level"][-1] - 1e-4
    else:
        assert bill(request.park, context, done).cost == pytest.approx(
            forecast.cost - forecast.costs["level_breach"], abs=1e-3
        )


@given(st.integers(0, 10_000), st.booleans())
def test_in_any_weather_the_plant_keeps_its_physics(seed, runs_rule):
    request = random_request(seed)
    forecast, generator = repeat_pattern(request, {}).forecast, np.random.default_rng(seed)
    outcome = {key: generator.uniform(0, 100, 3) for key in forecast.schedule if key[1] == "available"}
    _, done = followed(request, forecast.schedule, outcome, runs_rule)
    gain_kwh = 0.9 * done["battery", "charge"] - done["battery", "discharge"] / 0.9
    assert done["battery", "level"] == pytest.approx(
        request.park.store["battery"].initial_kwh + np.cumsum(gain_kwh), abs=1e-6
    )
    assert -1e-6 <= done["battery", "level"].min() <= done["battery", "level"].max() <= 60 + 1e-6
    given_kw = sum(done[key] for key in done if key[1] in ("used", "output_electricity", "import", "discharge", "cut"))
    taken_kw = sum(done[key] for key in [("grid", "export"), ("battery", "charge"), ("heat_pump", "input")])
    served_kw = done["electricity", "demand"] - done["electricity", "unserved"] + done["electricity", "spill"]
    assert given_kw == pytest.approx(taken_kw + served_kw, abs=1e-5)
    assert np.abs(np.diff(done["chp", "input"])).max() <= request.park.converter["chp"].ramp_kw_per_h + 1e-6


def test_every_plan_carries_a_rule_even_a_fallback_and_a_nomination_s_band_is_the_signed_one(service):
    park = service().load()
    park.solve = lambda *_: 1 / 0
    park.run("2024-06-11T09:00")
    park.solve = lambda task, *arguments: task(*arguments)
    park.run("2024-06-11T15:00")
    for day, status in (("2024-06-11", "fallback"), ("2024-06-12", "optimal")):
        assert park.plans(day)[0].status == status
        low, high, nomination, up, down, cap = (
            np.array([row.value for row in park.in_force(day, "grid", quantity)])
            for quantity in ("band_low", "band_high", "nomination", "reserve_up", "reserve_down", "import_cap")
        )
        assert (low, high) == (pytest.approx(nomination - down, abs=1e-5), pytest.approx(nomination + up, abs=1e-5))
        assert cap.tolist() == [13000] * 24
        for quantity in ("reserve", "shortage_order_electricity", "surplus_order_electricity"):
            assert len(park.in_force(day, "battery", quantity)) == 24


def test_a_discharge_that_finds_no_load_costs_its_energy_and_no_penalty():
    request = request_of(
        '[grid]\nimport_max_kw = 100\nbuy_price = 0.2\n[demand.electricity]\nkw = "load"\n'
        '[store.battery]\ncarrier = "electricity"\ncapacity_kwh = 30\nmax_kw = 30\ninitial_kwh = 30',
        load=[10, 20],
    )
    context, done = followed(request, {("battery", "discharge"): np.array([30.0, 20.0])}, {}, runs_rule=False)
    assert done["electricity", "spill"] == pytest.approx([20, 0])
    assert bill(request.park, context, done).cost == pytest.approx(4)
