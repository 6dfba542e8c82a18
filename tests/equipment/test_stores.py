"""A store's targets, sources, cycles and taper, in plans, fallbacks, revisions and the audit."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.optimize import nnls

from parkgrid.models.errors import InputError
from parkgrid.models.park.kinds.store_targets import due_steps
from parkgrid.models.park.toolkit.audit import AuditError
from parkgrid.models.park.toolkit.context import BoundaryConditions
from parkgrid.models.planner import build_model, make_plan
from parkgrid.models.repeat import repeat_pattern
from tests.equipment.obeying import certain, kw, revised
from tests.support.brute_force import decision_vector, every_vertex, solve_in_one_piece
from tests.support.parks import random_request, request_of, site_of, window_of
from tests.support.stores import KEYS, RESTRICTIONS, SHED, battery

SEEDS = st.integers(0, 10**6)


def planned(*keys, conditions=None, **series):
    return make_plan(shed(*keys, conditions=conditions, **series))


def shed(*keys, conditions=None, **series):
    nothing = [0] * len(next(iter(series.values())))
    defaults = {"load": nothing, "pv": nothing, "sell": nothing, "buy": [0.2] * len(nothing)}
    return certain(SHED, *battery(*keys), conditions=conditions, **defaults | series)


def test_a_target_is_reached_in_the_cheapest_hours_before_it():
    plan = planned('targets={"03:00"=80}', buy=[0.2, 0.1, 0.3, 0.05], load=[0, 0, 0, 50], sell=[0, 0, 0, 0])
    assert kw(plan.forecast.schedule, "battery", "charge") == [30, 50, 0, 0]
    assert kw(plan.forecast.schedule, "battery", "target_shortfall") == [0, 0, 0, 0]


def test_a_target_out_of_reach_gives_a_plan_that_names_the_shortfall():
    plan = planned('targets={"02:00"=150}', load=[0, 0, 50, 50])
    assert plan.status == "optimal"
    assert kw(plan.forecast.schedule, "battery", "target_shortfall") == [0, 50, 0, 0]
    assert plan.warnings == ["Store battery has a shortfall of 50 kWh on its target of 150 kWh at 02:00 on 2024-06-12."]


def test_no_load_is_shed_for_targets_however_many():
    targets = ",".join(f'"0{hour}:00"=100' for hour in range(1, 7))
    plan = planned(f"targets={{{targets}}}", load=[290] + [300] * 5)
    assert kw(plan.forecast.schedule, "electricity", "unserved") == [0] * 6
    assert kw(plan.forecast.schedule, "battery", "level") == [10] * 6


def test_a_target_outranks_the_end_level():
    plan = planned('targets={"02:00"=100}', "discharge_max_kw=10", load=[50] * 3)
    assert kw(plan.forecast.schedule, "battery", "level") == [50, 100, 90]


@pytest.mark.parametrize(
    ("key", "end_kwh"), [("max_kw=50", 50), ("max_kw=100", 0), ("grid_charging=false", 150)], ids=str
)
def test_a_day_ends_high_enough_for_the_next_day_s_target(key, end_kwh):
    request = shed('targets={"02:00"=150}', key, pv=[0] * 10 + [100] * 4 + [0] * 10, load=[20] * 24)
    for plan in (make_plan(request), repeat_pattern(request, {})):
        assert plan.end_levels["battery", "level"] == pytest.approx(end_kwh)
        assert plan.forecast.schedule["battery", "level"][-1] == pytest.approx(end_kwh)


@pytest.mark.parametrize(
    ("day", "time", "ends"),
    [
        (date(2024, 6, 12), "06:00", [6]),
        (date(2024, 6, 12), "06:10", [6, 7]),
        (date(2024, 6, 12), "00:00", [24]),
        (date(2024, 6, 12), "24:00", [24]),
        (date(2024, 3, 31), "03:00", [2]),
        (date(2024, 3, 31), "06:00", [5]),
        (date(2024, 10, 27), "03:00", [4]),
    ],
)
def test_targets_go_by_the_local_clock(day, time, ends):
    calendar = site_of(SHED, "site.timezone=Europe/Berlin").calendar
    assert (np.flatnonzero(due_steps(time, calendar.horizon(calendar.edges(day), {}))) + 1).tolist() == ends


def test_without_grid_charging_it_takes_no_more_than_the_site_generates():
    series = {"buy": [0.1, 0.1, 0.5], "pv": [0, 30, 0], "load": [10, 10, 50]}
    assert kw(planned(**series).forecast.schedule, "battery", "discharge") == [0, 0, 50]
    plan = planned("grid_charging=false", **series)
    assert kw(plan.forecast.schedule, "battery", "charge") == [0, 30, 0]
    assert plan.forecast.cost == pytest.approx(1 + 1 + 20 * 0.5)


def test_a_generator_s_output_is_the_site_s_own_and_another_store_s_is_not():
    genset = 'converter.genset={input="gas", curve={electricity=[[0, 0], [20, 4], [40, 15]]}, max_kw=40}'
    other = 'store.other={carrier="electricity", capacity_kwh=50, max_kw=50, initial_kwh=50, end_kwh=0}'
    overrides = [*battery("grid_charging=false", 'targets={"01:00"=40}'), genset, "supply.gas.price=0.1", other]
    plan = make_plan(certain(SHED, *overrides, load=[60, 60], pv=[0, 0], buy=[0.2, 0.2], sell=[0, 0]))
    assert plan.forecast.schedule["battery", "level"][0] == pytest.approx(15)


def test_without_grid_discharging_it_gives_no_more_than_the_site_uses():
    series = {"buy": [0.1, 0.6], "sell": [0, 0.5], "pv": [0, 40], "load": [0, 20]}
    assert kw(planned(**series).forecast.schedule, "grid", "export") == [0, 70]
    plan = planned("grid_discharging=false", **series)
    assert kw(plan.forecast.schedule, "battery", "discharge") == [0, 20]
    assert kw(plan.forecast.schedule, "grid", "export") == [0, 40]


@pytest.mark.parametrize(("used", "discharge_kw"), [(0, [0, 10, 0, 50]), (0.2, [0, 0, 0, 20]), (0.5, [0] * 4)])
def test_the_day_s_cycles_go_to_its_dearest_hours_less_those_that_are_used(used, discharge_kw):
    conditions = BoundaryConditions({("battery", "cycles"): used})
    plan = planned("max_cycles_per_day=0.3", conditions=conditions, buy=[0.1, 0.4, 0.1, 0.5], load=[50] * 4)
    assert kw(plan.forecast.schedule, "battery", "discharge") == discharge_kw
    assert plan.forecast.schedule["battery", "cycles"][-1] == pytest.approx(max(used, 0.3))


def test_cycles_start_anew_at_midnight_and_their_limit_is_priced():
    conditions = BoundaryConditions({("battery", "cycles"): 0.1})
    plan = planned("max_cycles_per_day=0.2", conditions=conditions, buy=([0.1] * 23 + [0.5]) * 2, load=[50] * 48)
    assert plan.forecast.schedule["battery", "discharge"][[23, 47]] == pytest.approx([20, 40])
    (limit,) = plan.costly_limits
    assert (limit.site_key, limit.saving_per_unit) == ("store.battery.max_cycles_per_day", pytest.approx(2 * 200 * 0.4))


def test_charging_tapers_by_the_level_at_the_step_s_end():
    # From 100 kWh the limit falls by 0.25 kW for each kWh: 40 kW at 140 kWh, and 32 kW at 172.
    plan = planned("taper_above_kwh=100", "taper_to_kw=25", 'targets={"04:00"=200}', load=[0] * 4)
    assert kw(plan.forecast.schedule, "battery", "charge") == [50, 50, 40, 32]


def test_a_tapering_store_that_is_found_overfull_still_has_a_plan():
    plan = planned(
        "taper_above_kwh=100", "max_kw=5", conditions=BoundaryConditions({("battery", "level"): 210}), load=[5]
    )
    assert kw(plan.forecast.schedule, "battery", "level") == [205]


@pytest.mark.parametrize(
    ("key", "fault"),
    [
        ("grid_charging=false", "the charging of battery from the grid is 50"),
        ("grid_discharging=false", "the discharging of battery into the grid is 40"),
        ("max_cycles_per_day=0.1", "the day's energy out of battery is 50"),
        ("taper_above_kwh=0", "battery charge under its taper is 50"),
        ('targets={"01:00"=60}', "the schedule costs"),
    ],
)
def test_the_audit_refuses_a_schedule_that_ignores_a_key(key, fault):
    series = {"buy": [0.1, 0.6], "sell": [0, 0.5], "load": [0, 10]}
    free, model = planned(**series).forecast, build_model(shed(key, **series))
    with pytest.raises(AuditError, match=fault):
        model.park.audit(model.context, free.schedule).finish(free.cost)


@pytest.mark.parametrize(
    ("keys", "side", "powers_kw"),
    [
        (["grid_charging=false"], "charge", [0, 30, 0, 0]),
        (["grid_discharging=false"], "discharge", [0, 0, 10, 10]),
        (["max_cycles_per_day=0.3"], "discharge", [0, 0, 50, 10]),
        (["taper_above_kwh=0"], "charge", [40, 32, 0, 0]),
        (['targets={"03:00"=120}'], "charge", [50, 50, 20, 0]),
    ],
)
def test_a_fallback_bends_another_day_s_schedule_to_the_key(keys, side, powers_kw):
    pattern = {("battery", "charge"): np.array([50.0, 50, 0, 0]), ("battery", "discharge"): np.array([0.0, 0, 50, 50])}
    plan = repeat_pattern(shed(*keys, pv=[0, 30, 0, 0], load=[0, 0, 10, 10]), pattern)
    assert kw(plan.forecast.schedule, "battery", side) == powers_kw


def test_a_fallback_charges_for_a_target_where_the_connection_has_room():
    plan = repeat_pattern(shed('targets={"03:00"=60}', load=[0, 280, 300]), {})
    assert kw(plan.forecast.schedule, "battery", "charge") == [40, 20, 0]
    assert not plan.shortages()


@given(SEEDS, RESTRICTIONS, st.sampled_from([0, 0.05]), st.lists(st.floats(-60, 60), min_size=6, max_size=6))
def test_any_pattern_can_be_bent_into_a_plan_that_passes_the_audit(seed, keys, leak, powers_kw):
    request = random_request(seed, *battery(*keys, f"self_discharge_per_h={leak}"), steps=6)
    pattern = {("battery", "charge"): np.maximum(powers_kw, 0), ("battery", "discharge"): -np.minimum(powers_kw, 0)}
    assert repeat_pattern(request, pattern).status == "fallback"


# Each ends with a free hour, so that nothing is worth keeping for later.
REVISIONS = {
    "a target in the cheap hour": (['targets={"02:00"=40}'], {"buy": [0.1, 0.3], "load": [0, 0]}, [40, 40]),
    "a taper, so it starts early": (
        ["taper_above_kwh=0", "discharge_max_kw=72"],
        {"buy": [0.11, 0.1, 0.5], "load": [0, 0, 72]},
        [40, 72, 0],
    ),
    "no sun in the cheaper hour": (
        ["grid_charging=false"],
        {"buy": [0.2, 0.1, 0.5], "pv": [30, 10, 0], "load": [50, 50, 50]},
        [30, 40, 0],
    ),
    "little load in the dear hour": (
        ["grid_discharging=false"],
        {"buy": [0.1, 0.6], "sell": [0, 0.5], "load": [0, 20]},
        [20, 0],
    ),
    "cycles for the dearest hour": (
        ["max_cycles_per_day=0.25", "initial_kwh=100"],
        {"buy": [0.3, 0.5], "load": [50, 50]},
        [100, 50],
    ),
}


@pytest.mark.parametrize("kind", ["rule", "setpoints"])
@pytest.mark.parametrize("case", REVISIONS)
def test_a_revision_looks_ahead_to_the_key(case, kind):
    keys, series, levels_kwh = REVISIONS[case]
    series = {"pv": [0] * len(levels_kwh), "sell": [0] * len(levels_kwh)} | series
    request = certain(
        SHED, f"control.kind={kind}", *battery(*keys), **{name: [*found, 0] for name, found in series.items()}
    )
    # The dynamic program knows levels only to within a kWh.
    assert revised(request).forecast.schedule["battery", "level"][:-1] == pytest.approx(levels_kwh, abs=1.5)


def test_a_revision_spreads_the_charging_for_a_target_that_needs_a_higher_peak():
    series = {"buy": [0.2] * 4, "sell": [0] * 4, "pv": [0] * 4, "load": [100] * 4}
    grid = ["grid.peak_price=10", "grid.peak_so_far_kw=100", "control.kind=rule"]
    plan = revised(certain(SHED, *grid, *battery('targets={"04:00"=80}'), **series))
    assert kw(plan.forecast.schedule, "grid", "import") == [120] * 4


def uncertain(*overrides, errors_kw, **series):
    """The errors are those of the load and the PV, for each day of the window and each step."""
    site = site_of(
        SHED.replace('kw = "load"', 'measured = "metered"\nforecast = "load"'),
        "uncertainty={set='box', errors='raw', window_days=6}",
        *overrides,
    )
    return request_of(site, window=window_of(errors_kw * 3), **series)


@pytest.mark.parametrize(("kind", "charge_kw", "discharge_kw"), [("rule", 40, 40), ("setpoints", 25, 20)])
def test_setpoints_count_only_on_the_least_sun_and_load_of_the_window(kind, charge_kw, discharge_kw):
    errors_kw = [[[0, -15], [-20, 0]], [[0, 15], [20, 0]]]
    series = {"buy": [0.1, 0.6], "sell": [0.05, 0.5], "pv": [40, 0], "load": [10, 40], "errors_kw": errors_kw}
    for key, side, power_kw in (
        ("grid_charging", "charge", charge_kw),
        ("grid_discharging", "discharge", discharge_kw),
    ):
        plan = make_plan(uncertain(f"control.kind={kind}", *battery(f"{key}=false"), **series))
        assert plan.forecast.schedule["battery", side].max() == pytest.approx(power_kw)


def test_behind_a_net_meter_the_certificate_rests_on_the_surplus_that_is_sure():
    errors_kw = [[[-15, 0], [0, 0]], [[15, 0], [0, 0]]]
    series = {"buy": [0.1, 0.6], "sell": [0.05, 0.5], "pv": [0, 0], "load": [-40, 20], "errors_kw": errors_kw}
    plan = make_plan(uncertain("control.kind=rule", *battery("grid_charging=false"), **series))
    assert plan.certified and kw(plan.forecast.schedule, "battery", "charge") == [25, 0]
    plan = make_plan(uncertain("control.kind=rule", *battery("grid_discharging=false"), **series))
    assert kw(plan.forecast.schedule, "battery", "discharge") == [0, 20]
    assert [case.energy_kwh("spill", 1) for case in plan.cases.values()] == [0, 0]


@settings(max_examples=max(5, settings().max_examples // 5))
@example(keys=KEYS, seed=1, curtailment=True)
@given(keys=RESTRICTIONS, seed=SEEDS, curtailment=st.booleans())
def test_ccg_equals_full_enumeration(keys, seed, curtailment):
    options = {"plants": 1, "uncertain_demand": True, "curtailment": curtailment}
    request = random_request(seed, "control.kind=rule", *battery(*keys), **options)
    plan = make_plan(request, in_full=False)
    request = replace(request, conditions=BoundaryConditions(end=plan.end_levels))
    assert (plan.status, plan.certified) == ("optimal", True)
    optimum = solve_in_one_piece(build_model(request).problem, every_vertex(request))
    assert plan.objective == pytest.approx(optimum, rel=1e-5, abs=1e-3)


@pytest.mark.parametrize("key", ["grid_charging=false", "grid_discharging=false"])
def test_the_cost_s_slope_lies_in_the_cone_by_which_vertices_are_dropped(key):
    for seed in range(8):
        request = random_request(seed, *battery(key, KEYS[0]), curtailment=True, uncertain_demand=True)
        model, generator = build_model(request), np.random.default_rng(seed)
        decision = decision_vector(model, make_plan(request.for_expected(), in_full=False))
        for outcome in generator.uniform(0, 100, (40, 9)) * generator.uniform(0, 1, (40, 9)):
            slopes = model.recourse.respond(decision, outcome).slope.reshape(3, 3).T
            assert max(nnls(cone.T, slope)[1] for cone, slope in zip(model.slope_cones(), slopes, strict=True)) < 1e-6


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (['targets={"6"=10}'], r'store.battery.targets.*"6" is not a clock time'),
        (['targets={"06:00"=-1}'], "store.battery.targets"),
        (['targets={"06:00"=201}'], 'target of 201 kWh at "06:00" is above its capacity_kwh of 200'),
        (['targets={"00:00"=1, "24:00"=2}'], "are the same time"),
        (["max_cycles_per_day=-1"], "store.battery.max_cycles_per_day"),
        (["taper_to_kw=10"], "add taper_above_kwh"),
        (["taper_above_kwh=200"], "taper_above_kwh must be below its capacity_kwh"),
        (["taper_above_kwh=100", "taper_to_kw=60"], "taper_to_kw is above its charging limit of 50 kW"),
        (["carrier=heat", "grid_charging=false"], 'store.battery.grid_charging: the grid carries "electricity"'),
        (["discharges_to=heat", "grid_discharging=false"], 'store.battery.grid_discharging: .* not "heat"'),
    ],
)
def test_bad_keys_are_refused_with_a_cure(keys, message):
    with pytest.raises(InputError, match=message):
        site_of(SHED, *battery(*keys))
