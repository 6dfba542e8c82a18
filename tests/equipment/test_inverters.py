"""A hybrid inverter."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from parkgrid.models.control.bill import bill, simple_bill
from parkgrid.models.control.foresight import perfect_bill
from parkgrid.models.errors import InputError
from parkgrid.models.park.flows import flows_by_carrier
from parkgrid.models.park.toolkit.audit import AuditError
from parkgrid.models.planner import build_model, make_plan
from parkgrid.models.repeat import repeat_pattern
from tests.equipment.obeying import certain, kw, obeyed, outcome_of, revised
from tests.support.parks import plan_of, site_of, values

# 40 kW on the AC side are 50 kW on the DC side when it gives, and 32 kW when it takes.
SITE = """
[grid]
import_max_kw = 500
buy_price = "price"
[demand.electricity]
measured = "load"
forecast = 100
[renewable.pv]
capacity_kw = 150
forecast = "sun"
[store.battery]
carrier = "electricity"
capacity_kwh = 100
max_kw = 60
[inverter.hybrid]
max_kw = 40
efficiency = 0.8
renewables = ["pv"]
store = "battery"
"""
FULL = "store.battery.initial_kwh=100"


def test_what_the_limit_would_clip_is_stored_and_leaves_through_the_same_limit():
    plan = plan_of(SITE, sun=[120, 20, 0], price=[0.3, 0.3, 0.2])
    assert values(plan, "pv", "used") == [110, 20, 0]
    assert values(plan, "battery", "level") == [60, 30, 0]
    assert values(plan, "hybrid", "ac_output") == [40, 40, 24]
    assert plan.objective == pytest.approx(0.3 * 120 + 0.2 * 76)
    flows = flows_by_carrier(site_of(SITE), plan.forecast.schedule)["electricity"]
    assert flows["inverter loss"] == pytest.approx([-10, -10, -6]) and sum(flows.values()) == pytest.approx([0] * 3)
    savings = {limit.site_key: limit.saving_per_unit for limit in plan.costly_limits}
    assert savings["inverter.hybrid.max_kw"] == pytest.approx(0.3 + (0.3 - 0.2))


def test_at_a_negative_price_it_takes_what_the_battery_can_hold_and_burns_nothing():
    plan = plan_of(SITE, "store.battery.capacity_kwh=40", sun=[30, 30, 0], price=[-0.3, -0.2, 0.2])
    assert values(plan, "hybrid", "ac_input") == [40, 10, 0]
    assert values(plan, "hybrid", "ac_output") == [0, 0, 32]
    assert values(plan, "pv", "used") == [0, 0, 0]
    assert values(plan, "grid", "import") == [140, 110, 68]


@pytest.mark.parametrize(
    ("override", "level_kwh"),
    [("input_max_kw=0", 5), ("input_max_kw=10", 13), ("available=0.5", 21), ("efficiency=1.0", 40)],
)
def test_its_input_has_a_limit_of_its_own(override, level_kwh):
    plan = plan_of(SITE, f"inverter.hybrid.{override}", sun=[5, 0], price=[0.1, 0.9])
    assert values(plan, "battery", "level") == [level_kwh, 0]


def test_it_may_have_plants_alone():
    plan = plan_of(SITE.replace('store = "battery"', ""), FULL, sun=[120, 120], price=[0.2, -0.2], hours=2)
    assert values(plan, "hybrid", "ac_output") == [40, 0] and values(plan, "hybrid", "ac_input") == [0, 0]


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({("pv", "used"): 60, ("pv", "curtailed"): 60, ("grid", "import"): 52}, r"hybrid ac_output is 48 .* \[0, 40\]"),
        ({("grid", "import"): 65}, "the supply of electricity"),
    ],
)
def test_the_audit_refuses_too_much_power_and_burnt_energy(changes, fault):
    request = certain(SITE, sun=[120], price=[0.2])
    context, schedule = build_model(request).context, make_plan(request).forecast.schedule
    schedule |= {key: np.array([float(value)]) for key, value in changes.items()}
    del schedule["grid", "nomination"]
    with pytest.raises(AuditError, match=fault):
        request.park.audit(context, request.park.completed(context, schedule)).finish(None)


@pytest.mark.parametrize(
    ("runs_rule", "battery_kw", "used_kw"), [(True, [10, -30], [40, 80]), (False, [10, 0], [40, 50])]
)
def test_the_battery_makes_way_for_more_sun_and_under_the_rule_stores_it(runs_rule, battery_kw, used_kw):
    done = obeyed(
        certain(SITE, FULL, "store.battery.end_kwh=0", "store.battery.capacity_kwh=200", sun=[0, 0], price=[0.2] * 2),
        runs_rule,
        pv=[40, 80],
    )
    assert done["battery", "discharge"] - done["battery", "charge"] == pytest.approx(battery_kw)
    assert kw(done, "pv", "used") == used_kw and kw(done, "grid", "import") == [60, 60]


def test_on_setpoints_a_battery_that_is_to_make_room_does_so_while_the_plant_is_curtailed():
    request = certain(SITE, FULL, "demand.electricity.forecast=32", sun=[120, 0], price=[0.1, -0.5])
    assert kw(obeyed(request, runs_rule=False), "battery", "level") == [68, 100]


def test_with_less_sun_the_battery_charges_no_faster_than_the_inverter_lets_it():
    done = obeyed(certain(SITE, sun=[110, 0, 0], price=[0.2] * 3), runs_rule=False, pv=[10, 0, 0])
    assert (done["battery", "charge"][0], done["hybrid", "ac_input"][0]) == pytest.approx((42, 40))


def test_the_rule_holds_the_band_through_the_loss_either_way():
    overrides = "demand.electricity.forecast=8", "store.battery.initial_kwh=60", "store.battery.end_kwh=30"
    done = obeyed(certain(SITE, *overrides, sun=[0] * 3, price=[0.2] * 3), electricity=[16, -10, 70], pv=[0, 0, 45])
    assert done["battery", "discharge"] - done["battery", "charge"] == pytest.approx([20, -8, 5])
    assert kw(done, "grid", "import") == [0, 0, 30]


@pytest.mark.parametrize("kind", ["rule", "setpoints"])
def test_a_revision_keeps_the_limit_and_the_direction(kind):
    overrides = f"control.kind={kind}", "uncertainty.set=box", "store.battery.capacity_kwh=40"
    plan = revised(certain(SITE, *overrides, sun=[30, 30, 20, 0], price=[-0.3, -0.2, 0.5, 0.4]), spread_kw=5)
    assert values(plan, "hybrid", "ac_input") == [40, 10, 0, 0]
    assert values(plan, "hybrid", "ac_output") == [0, 0, 40, 8]


def test_a_fallback_repeats_a_day_as_far_as_today_s_sun_and_the_limit_allow():
    request = certain(SITE, "store.battery.end_kwh=100", sun=[10, 0, 120], price=[0.2] * 3)
    plan = repeat_pattern(request, {("battery", "charge"): np.full(3, 60.0)})
    assert values(plan, "battery", "charge") == [42, 32, 26]
    assert values(plan, "pv", "used") == [10, 0, 76]


@pytest.mark.parametrize("runs_rule", [True, False])
def test_a_battery_that_may_not_export_does_not_make_up_for_the_plant_s_loss(runs_rule):
    overrides = "store.battery.grid_discharging=false", "store.battery.end_kwh=0", "demand.electricity.forecast=8"
    request = certain(SITE, FULL, *overrides, "grid.export_max_kw=100", "grid.sell_price=0.1", sun=[30], price=[0.2])
    plan = make_plan(request)
    assert values(plan, "battery", "discharge") == [10] and values(plan, "grid", "export") == [24]
    assert kw(obeyed(request, runs_rule, plan, electricity=[4]), "battery", "discharge") == [5]


def test_the_rule_fills_a_battery_for_its_target_as_early_as_the_inverter_needs():
    plan = plan_of(SITE, 'store.battery.targets={"03:00"=80}', "store.battery.end_kwh=80", sun=[0] * 3, price=[0.1] * 3)
    assert values(plan, "battery", "level_low") == [16, 48, 80]


POWERS = st.lists(st.integers(0, 150), min_size=3, max_size=3)


@given(POWERS, POWERS, POWERS, POWERS, st.integers(0, 100), st.sampled_from([0.0, 0.3, 1.0]), st.booleans())
def test_whatever_is_repeated_and_whatever_comes_the_limits_hold(sun, net, real, load, level, share, runs_rule):
    overrides = f"store.battery.initial_kwh={level}", "store.battery.end_kwh=50", f"inverter.hybrid.available={share}"
    request = certain(SITE, *overrides, "demand.electricity.forecast=25", sun=sun, price=[0.2, -0.1, 0.3])
    net_kw = np.array(net) - 75.0
    pattern = {("battery", "charge"): np.maximum(net_kw, 0), ("battery", "discharge"): np.maximum(-net_kw, 0)}
    plan = repeat_pattern(request, pattern | {("pv", "curtailed"): np.array(real) / 2})
    done = obeyed(request, runs_rule, plan, pv=real, electricity=load)
    for schedule in (plan.forecast.schedule, done):
        dc_kw = schedule["pv", "used"] + schedule["battery", "discharge"] - schedule["battery", "charge"]
        assert (-32 * share - 1e-6 <= dc_kw).all() and (dc_kw <= 50 * share + 1e-6).all()
        given_kw = schedule["grid", "import"] + np.where(dc_kw > 0, 0.8 * dc_kw, dc_kw / 0.8)
        assert given_kw == pytest.approx(schedule["electricity", "demand"] + schedule["electricity", "spill"], abs=1e-5)


def test_the_bills_to_compare_with():
    request = certain(SITE, sun=[120, 0, 0], price=[0.3, 0.3, -0.1])
    park, context, outcome = request.park, build_model(request).context, outcome_of(request)
    assert simple_bill(park, context, outcome, outcome).cost == pytest.approx(18 + 30 - 10)
    assert simple_bill(park, context, outcome, outcome, self_consumes=True).cost == pytest.approx(18 + 18 - 9.2)
    # The plan must end empty, and perfect foresight need not.
    assert bill(park, context, obeyed(request)).cost == pytest.approx(18 + 18 - 10)
    assert perfect_bill(park, context, outcome) == pytest.approx(18 + 18 - 14)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("", "has nothing behind it"),
        ('renewables = ["roof"]', 'inverter.second.renewables: there is no "roof" .* name one of: pv'),
        ('store = "battery"', '"battery" is already behind inverter hybrid'),
        ('store = "tank"\n[store.tank]\ncarrier = "heat"\ncapacity_kwh = 1\nmax_kw = 1', 'no "tank" on the carrier'),
    ],
)
def test_what_is_behind_it_must_fit(more, message):
    with pytest.raises(InputError, match=message):
        site_of(f"{SITE}[inverter.second]\nmax_kw = 10\n{more}")
