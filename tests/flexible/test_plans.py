"""Plans of a few hours, which can be checked by eye."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parkgrid.models.errors import InputError
from parkgrid.models.park.toolkit.audit import AuditError
from parkgrid.models.planner import build_model, make_plan
from parkgrid.models.repeat import repeat_pattern
from tests.equipment.obeying import certain, kw, obeyed, revised
from tests.flexible.sites import FLEET, GRID, pump
from tests.support.brute_force import every_vertex, solve_in_one_piece
from tests.support.parks import plan_of, random_request, site_of, values

PRICES = [3, 1, 5, 2, 4, 6]
LOAD = '[demand.electricity]\nkw = "load"\n'


@pytest.mark.parametrize(
    ("load", "power_kw"),
    [
        (pump(), [5, 10, 0, 10, 0, 0]),
        (pump("02:00-06:00"), [0, 0, 5, 10, 10, 0]),
        (pump("01:30-04:30", 20), [0, 5, 0, 10, 5, 0]),
        (pump(min_on_kw=8), [8, 9, 0, 8, 0, 0]),
        (pump(energy_kwh=20, uninterrupted="true"), [10, 10, 0, 0, 0, 0]),
        (pump("01:00-06:00", 30, uninterrupted="true"), [0, 10, 10, 10, 0, 0]),
        (pump(energy_kwh=22, uninterrupted="true", min_on_kw=2), [0, 10, 2, 10, 0, 0]),
        # Whole hours cannot add up to these, so it stops within its last.
        (pump(uninterrupted="true"), [10, 10, 5, 0, 0, 0]),
        (pump(energy_kwh=22, min_on_kw=10), [0, 10, 0, 10, 2, 0]),
        (pump(outages='[{ start = "2024-06-12T01:00", end = "2024-06-12T02:00" }]'), [10, 0, 0, 10, 5, 0]),
        (pump(days='"sat-sun"'), [0] * 6),
        (pump(energy_kwh='[{ days = "wed", value = 4 }, { value = 25 }]'), [0, 4, 0, 0, 0, 0]),
        (pump('00:00-03:00", "03:00-06:00', 12), [2, 10, 0, 10, 2, 0]),
    ],
)
def test_it_takes_the_cheapest_hours_that_its_limits_allow(load, power_kw):
    plan = plan_of(GRID + load, price=PRICES)
    assert values(plan, "pump", "power") == power_kw == values(plan, "grid", "import")
    assert plan.objective == pytest.approx(np.dot(PRICES, power_kw))
    assert (plan.status, plan.certified, plan.warnings) == ("optimal", True, [])


def test_a_negative_price_does_not_give_it_more_than_its_energy():
    assert values(plan_of(GRID + pump(), price=[-3, -1, -5, -2, -4, -6]), "pump", "drawn") == [0, 0, 10, 10, 15, 25]


def test_it_draws_on_any_carrier():
    boiler = '[converter.heat_pump]\ninput = "electricity"\noutput = { heat = 4 }\nmax_kw = 2\n'
    plan = plan_of(GRID + boiler + pump(energy_kwh=20, carrier='"heat"'), price=PRICES)
    assert values(plan, "pump", "power") == [4, 8, 0, 8, 0, 0]
    assert values(plan, "grid", "import") == [1, 2, 0, 2, 0, 0]


def test_a_fleet_shares_its_chargers_and_each_group_leaves_full():
    plan = plan_of(GRID + FLEET, price=[2.5, 1, 5, 2, 4, 6])
    # The vans could use the cheapest hour, but the truck would then have to pay 4 instead of their 2.5.
    assert values(plan, "fleet.vans", "power") == [20, 10, 0, 0, 0, 0]
    assert values(plan, "fleet.truck", "power") == [0, 20, 0, 25, 5, 0]
    assert values(plan, "fleet", "power") == [20, 30, 0, 25, 5, 0]


@pytest.mark.parametrize("keys", [{}, {"min_on_kw": 5}, {"uninterrupted": "true"}])
def test_an_impossible_window_gives_a_plan_that_names_the_shortfall(keys):
    plan = plan_of(GRID + pump("01:00-04:00", 50, **keys), price=PRICES)
    assert values(plan, "pump", "power") == [0, 10, 10, 10, 0, 0]
    assert plan.warnings == [
        "Shortfall of flexible load pump under the forecast: 20 of its 50 kWh are unserved at 2024-06-12T04:00."
    ]
    assert {(short.carrier, short.step, short.unserved_kw) for short in plan.shortages()} == {("pump", 3, 20)}
    assert plan.forecast.energy_kwh("unserved", 1) == 20


def test_it_runs_below_its_least_power_only_in_a_step_in_which_it_finishes():
    load = pump("00:00-02:00", 15, min_on_kw=10)
    assert values(plan_of(GRID + LOAD + load, price=[1, 1], load=[0, 95]), "pump", "power") == [10, 5]
    plan = plan_of(GRID + LOAD + load, price=[1, 1], load=[0, 97])
    assert values(plan, "pump", "power") == [10, 5] and values(plan, "electricity", "unserved") == [0, 2]


def test_no_demand_is_shed_for_it():
    plan = plan_of(GRID + LOAD + pump("00:00-02:00", 20), price=[1, 1], load=[96, 100])
    assert values(plan, "pump", "power") == [4, 0] and values(plan, "electricity", "unserved") == [0, 0]


@pytest.mark.parametrize(
    ("load", "pattern_kw", "power_kw"),
    [
        (pump(energy_kwh=20), None, [4, 4, 0, 4, 4, 4]),
        (pump(), [5, 10, 0, 10, 0, 0], [5, 10, 0, 10, 0, 0]),
        (pump(energy_kwh=20), [0, 5, 10, 5, 0, 0], [0, 10, 0, 10, 0, 0]),
        (pump(min_on_kw=10), None, [10, 10, 0, 5, 0, 0]),
        (pump(uninterrupted="true"), [0, 10, 10, 5, 0, 0], [0, 0, 0, 10, 10, 5]),
        (pump(energy_kwh=60), None, [10, 10, 0, 10, 10, 10]),
    ],
)
def test_a_fallback_gives_it_its_energy_where_the_connection_has_room(load, pattern_kw, power_kw):
    request = certain(GRID + LOAD + load, price=PRICES, load=[0, 0, 100, 0, 0, 0])
    plan = repeat_pattern(request, {("pump", "power"): np.array(pattern_kw, dtype=float)} if pattern_kw else {})
    assert values(plan, "pump", "power") == power_kw and values(plan, "electricity", "unserved") == [0] * 6
    assert any("Shortfall" in warning for warning in plan.warnings) == (sum(power_kw) == 50)


def test_a_fallback_keeps_the_least_power_in_a_window_that_goes_on():
    request = certain(GRID + LOAD + pump("03:00-09:00", 40, min_on_kw=7), price=PRICES, load=[92] * 6)
    assert values(repeat_pattern(request, {}), "pump", "power") == [0, 0, 0, 7, 7, 0]


@pytest.mark.parametrize(
    ("load", "power_kw", "fault"),
    [
        (pump("00:00-04:00"), [5, 10, 0, 0, 10, 0], "pump power is 10"),
        (pump(), [14, 11, 0, 0, 0, 0], "pump power is 14"),
        (pump(), [10, 10, 10, 0, 0, 0], "the energy of pump in its window is 30"),
        (pump(min_on_kw=8), [5, 10, 10, 0, 0, 0], "pump power is 5"),
        (pump(min_on_kw=8), [10, 5, 0, 0, 0, 0], "pump power is 5"),
        (pump(uninterrupted="true"), [10, 0, 10, 5, 0, 0], "the number of runs of pump is 2"),
    ],
)
def test_the_audit_finds_each_broken_rule(load, power_kw, fault):
    request = certain(GRID + load, price=PRICES)
    park, context, schedule = request.park, build_model(request).context, make_plan(request).forecast.schedule
    keys = [("pump", "power"), ("grid", "import"), ("grid", "nomination")]
    broken = park.completed(context, schedule | dict.fromkeys(keys, np.array(power_kw, dtype=float)))
    with pytest.raises(AuditError, match=fault):
        park.audit(context, broken).finish(None)


def test_the_audit_finds_a_hidden_shortfall():
    request = certain(GRID + pump(energy_kwh=70), price=PRICES)
    hidden = make_plan(request).forecast.schedule | {("pump", "shortfall"): np.zeros(6)}
    with pytest.raises(AuditError, match="pump shortfall is 0"):
        request.park.audit(build_model(request).context, hidden).finish(None)


@pytest.mark.parametrize("keys", ["", ", min_on_kw = 15", ", min_on_kw = 10, uninterrupted = true"])
@settings(max_examples=max(3, settings().max_examples // 10))
@given(seed=st.integers(0, 10**6), energy_kwh=st.integers(5, 90))
def test_the_robust_optimum_is_that_of_every_vertex_written_out(keys, seed, energy_kwh):
    load = f'flexible.pump={{ energy_kwh = {energy_kwh}, max_kw = 40, hours = ["00:00-02:00"]{keys} }}'
    request = random_request(seed, load, steps=2, plants=1, uncertain_demand=seed % 2 == 0)
    plan = make_plan(request, in_full=False)
    optimum = solve_in_one_piece(build_model(request).problem, every_vertex(request))
    assert plan.certified and plan.objective == pytest.approx(optimum, rel=1e-5, abs=1e-3)


@settings(max_examples=max(8, settings().max_examples // 3))
@given(
    seed=st.integers(0, 10**6),
    hours=st.sampled_from(["00:00-06:00", "00:30-04:15", "22:00-05:00", "02:00-09:00"]),
    energy_kwh=st.integers(1, 70),
    keys=st.sampled_from([{}, {"min_on_kw": 7}, {"uninterrupted": "true"}, {"uninterrupted": "true", "min_on_kw": 4}]),
)
def test_plans_revisions_and_fallbacks_pass_the_audit_and_can_be_obeyed(seed, hours, energy_kwh, keys):
    generator = np.random.default_rng(seed)
    series = {"price": generator.uniform(-1, 5, 6), "load": generator.choice([20, 50, 95, 100], 6)}
    request = certain(GRID + LOAD + pump(hours, energy_kwh, measured='"meter"', **keys), "plan.gap=0", **series)
    plan = make_plan(request)
    for other in (plan, revised(request), repeat_pattern(request, {("pump", "power"): generator.uniform(-5, 12, 6)})):
        for runs_rule in (True, False):
            done = obeyed(request, runs_rule, other)
            assert kw(done, "pump", "power") == other.forecast.schedule["pump", "power"].tolist()
    assert values(repeat_pattern(request, plan.forecast.schedule), "electricity", "unserved") == [0] * 6


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[flexible.pump]\nmax_kw = 5", "energy_kwh is missing"),
        (pump(min_on_kw=11), "min_on_kw is above max_kw"),
        (pump(min_on_kw=0, uninterrupted="true"), "would let it pause"),
        (pump('22:00-06:00", "05:00-08:00'), "overlap"),
        (pump("6-18"), "not a clock time"),
        (pump(days='"weekdays"'), "names no days"),
        (pump(energy_kwh=-1), "cannot be negative"),
        (FLEET.replace("max_kw = 30", "max_kw = 30\nenergy_kwh = 5"), "energy_kwh beside vehicles"),
        (FLEET.replace("max_kw = 30", "max_kw = 30\nmin_on_kw = 22"), "above what vehicles.vans can draw"),
        (FLEET.replace('"03:00"', '"00:00"'), "departure at its arrival"),
    ],
)
def test_a_slip_in_the_site_file_is_named(text, message):
    with pytest.raises(InputError, match=f"(?s)flexible.*{message}"):
        site_of(GRID + text)
