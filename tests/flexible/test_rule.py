"""What a plant does with a flexible load when the day is not as forecast, and what it does without control."""

import numpy as np
import pytest

from parkgrid.models.control.bill import simple_bill
from parkgrid.models.control.foresight import perfect_bill
from parkgrid.models.control.plant import Plant
from parkgrid.models.planner import build_model, make_plan
from tests.equipment.obeying import certain, kw, obeyed, outcome_of, revised
from tests.flexible.sites import FLEET, GRID, pump
from tests.support.parks import request_of, values

DEMAND = '[demand.electricity]\nmeasured = "meter"\nforecast = "load"\n'
PEAK = "peak_price = 100\npeak_so_far_kw = 60\n"
METERED = {"measured": '"pump_kw"'}


def test_it_gives_way_at_the_cap_and_makes_up_for_it():
    request = certain(GRID + PEAK + DEMAND + pump("00:00-04:00", 40, 20, **METERED), price=[1, 2, 3, 4], load=[45] * 4)
    assert kw(obeyed(request), "pump", "power") == [15, 15, 10, 0]
    assert kw(obeyed(request, electricity=[49, 45, 45, 45]), "pump", "power") == [11, 15, 14, 0]
    assert kw(obeyed(request, runs_rule=False, electricity=[49, 45, 45, 45]), "pump", "power") == [15, 15, 10, 0]
    # It falls no further behind than it can make up, whatever that does to the peak.
    done = obeyed(request, electricity=[60, 60, 60, 60])
    assert done["pump", "drawn"][-1] == pytest.approx(40) and done["grid", "import"].max() > 60


def test_a_fleet_s_room_goes_to_the_group_that_leaves_first():
    fleet = FLEET.replace("max_kw = 30", 'max_kw = 30\nmeasured = "chargers"').replace("= 15", "= 10")
    told = make_plan(certain(GRID + fleet.replace("= 50", "= 45"), price=[1, 5, 2, 3, 9, 9])).forecast.schedule
    assert (kw(told, "fleet.vans", "power"), kw(told, "fleet.truck", "power")) == (
        [20, 0, 0, 0, 0, 0],
        [0, 0, 25, 20, 0, 0],
    )
    # The vans can make up 5 kWh in the third hour, and the truck 5 in the fourth.
    assert kw(told, "fleet.vans", "drawn_low") == [15, 15, 20, 0, 0, 0]
    assert kw(told, "fleet.truck", "drawn_low") == [0, 0, 20, 45, 45, 45]


@pytest.mark.parametrize(("limit_kw", "lag_kwh"), [(100, 2), (60, 0)])
def test_the_evening_may_fall_behind_if_the_connection_has_room_after_midnight(limit_kw, lag_kwh):
    text = GRID.replace("100", str(limit_kw)) + PEAK + pump("22:00-04:00", 30, **METERED)
    told = make_plan(certain(text, price=[1] * 24)).forecast.schedule
    assert (told["pump", "drawn"][-1], told["pump", "drawn_low"][-1]) == pytest.approx((10, 10 - lag_kwh))


def test_one_without_a_meter_keeps_to_its_setpoints():
    request = certain(GRID + PEAK + DEMAND + pump("00:00-04:00", 40, 20), price=[1, 2, 3, 4], load=[45] * 4)
    assert kw(obeyed(request, electricity=[49, 45, 45, 45]), "pump", "power") == [15, 15, 10, 0]


@pytest.mark.parametrize(("sell_price", "power_kw"), [(0.5, [6, 4]), (1.5, [0, 10])])
def test_it_takes_a_surplus_that_would_sell_for_less_than_its_plan_pays(sell_price, power_kw):
    roof = '[renewable.pv]\ncapacity_kw = 50\nforecast = "sun"\n'
    text = f"{GRID}export_max_kw = 50\nsell_price = 'sell'\n{roof}{pump('00:00-02:00', 10, **METERED)}"
    request = certain(text, price=[2, 1], sell=[sell_price, 0], sun=[0, 0])
    assert kw(obeyed(request, pv=[6, 0]), "pump", "power") == power_kw


def test_an_overload_costs_it_its_energy_only_where_something_turns_it_down():
    request = certain(GRID + DEMAND + pump("00:00-01:00", 10, **METERED), price=[1], load=[50])
    with_rule, without = (obeyed(request, runs_rule, electricity=[96]) for runs_rule in (True, False))
    assert (kw(with_rule, "pump", "shortfall"), kw(with_rule, "electricity", "unserved")) == ([6], [0])
    assert (kw(without, "pump", "shortfall"), kw(without, "electricity", "unserved")) == ([0], [6])


@pytest.mark.parametrize(
    ("load", "idle_kw", "best_kw"),
    [
        (pump("01:00-06:00"), [0, 10, 5, 10, 0, 0], [0, 0, 0, 5, 10, 10]),
        (FLEET, [20, 30, 5, 25, 0, 0], [5, 20, 5, 0, 25, 25]),
    ],
)
def test_without_control_it_draws_as_soon_as_its_window_opens(load, idle_kw, best_kw):
    prices = [6, 5, 4, 3, 2, 1]
    request = certain(GRID + DEMAND + load, price=prices, load=[0, 0, 95, 0, 0, 0])
    park, context, outcome = request.park, build_model(request).context, outcome_of(request)
    idle = simple_bill(park, context, outcome, outcome)
    # It keeps within the connection, so no penalty flatters the saving.
    assert kw(idle.schedule, next(iter(park.flexible)), "power") == idle_kw and not idle.costs["unserved"]
    best_cost = sum(price * power_kw for price, power_kw in zip(prices, best_kw, strict=True))
    assert perfect_bill(park, context, outcome) == pytest.approx(4 * 95 + best_cost)


@pytest.mark.parametrize("controller", ["rule", "setpoints"])
def test_a_revision_plans_it_beside_a_lone_battery(controller):
    battery = '[store.battery]\ncarrier = "electricity"\ncapacity_kwh = 10\nmax_kw = 10\nefficiency = 0.9\n'
    request = certain(
        GRID + DEMAND + battery + pump(), f"control.kind={controller}", price=[3, 1, 5, 2, 4, 6], load=[20] * 6
    )
    plan = revised(request, spread_kw=2)
    assert values(plan, "pump", "power") == [5, 10, 0, 10, 0, 0]
    assert plan.forecast.schedule["battery", "charge"][1] > 9


@pytest.mark.parametrize("runs_rule", [True, False])
@pytest.mark.parametrize(("keys", "second_hour_kw"), [({}, [4, 4, 4, 4]), ({"uninterrupted": "true"}, [10, 6, 0, 0])])
def test_a_plant_that_is_metered_in_shorter_steps_draws_only_as_it_can(runs_rule, keys, second_hour_kw):
    charge = '[demand_charge.quarters]\nprice = 0.01\nso_far_kw = 50\ninterval = "15min"\n'
    request = certain(GRID + charge + pump("00:30-02:00", 9, **METERED, **keys), price=[1, 2])
    told = {key: np.repeat(hourly, 4) for key, hourly in make_plan(request).forecast.schedule.items()}
    quarters = request_of(request.park.as_metered(), price=[1, 2])
    done = Plant(quarters.park, build_model(quarters).context, runs_rule).follow({}, told)
    assert kw(done, "pump", "power") == [0, 0, 10, 10, *second_hour_kw]
