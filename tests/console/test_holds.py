"""Holds in the model: kept wherever they can be, reported wherever not, and never in the way of a plan."""

from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from parkgrid.models.control.plant import Plant
from parkgrid.models.repeat import repeat_pattern
from parkgrid.models.tasks import robust_plan
from parkgrid.scheduler.inputs.gathering import gather_day
from parkgrid.scheduler.series.history import MemoryHistory
from parkgrid.scheduler.site.loading import parse_site
from tests.console.rig import SHOP
from tests.support.needs import ROOT

KNOWN = SHOP.replace('measured = "load"', "kw = 100")
CHP = """
[supply.gas]
price = 0.2
[demand.heat]
kw = 100
[converter.boiler]
input = "gas"
output = { heat = 1.0 }
max_kw = 200
[converter.chp]
input = "gas"
output = { electricity = 0.2, heat = 0.4 }
max_kw = 200
min_on_kw = 50
ramp_kw_per_h = 50
"""


def request_with(*holds, text=KNOWN, overrides=()):
    for asset, quantity, kw, first, end in holds:
        span = [f"2024-06-{11 + hour // 24}T{hour % 24:02}:00" for hour in (first, end)]
        text += f'[[holds]]\nasset = "{asset}"\nquantity = "{quantity}"\nkw = {kw}\n'
        text += f'start = "{span[0]}"\nend = "{span[1]}"\n'
    site = parse_site(text.encode(), ROOT / "site.toml", overrides)
    return gather_day(site, MemoryHistory({}), date(2024, 6, 11)).request


def not_kept(plan):
    return [warning for warning in plan.warnings if warning.startswith("The hold of")]


def test_a_hold_is_prepared_for_and_costs_only_its_energy():
    free, held = robust_plan(request_with()), robust_plan(request_with(("battery", "charge", 30, 17, 19)))
    assert held.forecast.schedule["battery", "charge"][17:19] == pytest.approx([30, 30])
    # Three dear hours are left for 150 kWh, not 200, and 60 kWh are bought at 0.40 in place of 0.10.
    assert held.forecast.cost - free.forecast.cost == pytest.approx((50 + 60) * 0.3)
    assert held.certified and not not_kept(held)


def test_a_full_battery_held_at_charging_is_planned_and_reported():
    request = request_with(("battery", "charge", 50, 0, 24), overrides=["store.battery.initial_kwh=120"])
    for plan in (robust_plan(request), repeat_pattern(request, {})):
        assert plan.forecast.schedule["battery", "charge"][:3] == pytest.approx([50, 30, 0])
        assert "cannot be kept in 23 step(s). At 2024-06-11T01:00+02:00 its charge is 30 kW" in not_kept(plan)[0]
        assert plan.forecast.cost == pytest.approx(100 * (19 * 0.1 + 5 * 0.4) + 80 * 0.1)


def test_no_load_is_shed_for_a_hold_but_a_peak_is_paid():
    hold = ("battery", "charge", 50, 3, 4)
    tight = robust_plan(request_with(hold, overrides=["grid.import_max_kw=120"]))
    assert tight.forecast.schedule["battery", "charge"][3] == pytest.approx(20)
    assert not tight.shortages() and not_kept(tight)
    dear = robust_plan(request_with(hold, overrides=["grid.peak_price=20"]))
    assert dear.forecast.schedule["grid", "import"][3] == pytest.approx(150)


def test_a_unit_ramps_up_in_time_for_its_hold_and_the_rule_leaves_it_there():
    request = request_with(("chp", "input", 150, 5, 7), text=KNOWN + CHP, overrides=['control.kind="rule"'])
    schedule = robust_plan(request).forecast.schedule
    assert schedule["chp", "input"][2:7] == pytest.approx([0, 50, 100, 150, 150])
    assert schedule["chp", "input_low"][5] == schedule["chp", "input_high"][5] == pytest.approx(150)
    assert schedule["chp", "shortage_order_heat"][4:8].astype(bool).tolist() == [True, False, False, True]


def test_the_rule_does_not_move_a_held_battery_even_for_a_controller_without_places():
    request = request_with(("battery", "discharge", 20, 17, 19), overrides=['control.kind="rule"'])
    told = robust_plan(request).forecast.schedule
    heavier = request_with(text=KNOWN.replace("kw = 100\n\n[store", "kw = 10\n\n[store"))
    context = heavier.park.context(heavier.horizon, None, heavier.conditions)
    for known in (told, {key: values for key, values in told.items() if "_order_" not in key[1]}):
        done = Plant(heavier.park, context, runs_rule=True).follow({}, known)
        assert done["battery", "discharge"][17:19] == pytest.approx([20, 20])


HOLD = st.tuples(
    st.sampled_from(["charge", "discharge"]), st.sampled_from([0, 10, 50, 80]), st.integers(0, 23), st.integers(1, 12)
)


@given(st.lists(HOLD, min_size=1, max_size=3), st.sampled_from([0, 120, 200]), st.sampled_from([0, 0.02]))
def test_any_holds_give_an_audited_plan_that_says_what_it_misses(holds, level_kwh, leak):
    spans = [("battery", side, kw, first, first + hours) for side, kw, first, hours in holds]
    overrides = [f"store.battery.initial_kwh={level_kwh}", f"store.battery.self_discharge_per_h={leak}"]
    request, asked_kw = request_with(*spans, overrides=overrides), np.full(24, np.nan)
    for _, side, kw, first, end in spans:
        asked_kw[first:end] = kw if side == "charge" else -kw
    solved = robust_plan(request, in_full=False)
    assert solved.forecast.costs["hold_breach"] == pytest.approx(0, abs=1e-3)
    for plan in (solved, repeat_pattern(request, {})):
        net_kw = plan.forecast.schedule["battery", "charge"] - plan.forecast.schedule["battery", "discharge"]
        assert bool(not_kept(plan)) == (np.abs(net_kw - asked_kw) > 0.01).any()


@pytest.mark.parametrize("inverter", ["", '[inverter.hybrid]\nmax_kw = 70\nrenewables = ["pv"]\nstore = "battery"\n'])
def test_a_plant_keeps_its_cap_in_the_worst_case_and_in_a_fallback_plan(inverter):
    text = f"{KNOWN}[renewable.pv]\ncapacity_kw = 80\nforecast = 60\n{inverter}"
    request = request_with(("pv", "used", 10, 3, 6), text=text)
    solved = robust_plan(request)
    assert solved.worst_case.schedule["pv", "used"][3:6] == pytest.approx([10] * 3)
    for plan in (solved, repeat_pattern(request, {})):
        assert plan.forecast.schedule["pv", "used"][2:7] == pytest.approx([60, 10, 10, 10, 60])
        assert not not_kept(plan)
