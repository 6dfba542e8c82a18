"""What the schedule did to a meter is not learnt as demand or weather."""

import numpy as np
import pytest

from parkgrid.scheduler.jobs.settle import settle
from tests.inputs.metered import BATTERY, PV, SITE, at, day, feed, findings, noisy, plan_for, sunshine_kw

CUTS = "[interruptible]\nmax_kw = 80\nenergy_price = 0.5\n"
RESPONSE = """
[demand.electricity.response]
elasticity = 200
old_price = 0.2
peak_hours = ["12:00-18:00"]
valley_hours = ["00:00-06:00"]
peak_price_min = 0.2
peak_price_max = 0.3
valley_price_min = 0.1
valley_price_max = 0.2
"""
DEAR_FROM_NOON = 'grid.buy_price={"00:00"=0.1, "12:00"=0.3}'


def live(park, days, meters):
    """Plans each day, after which the meters read what `meters` makes of its schedule."""
    for number in days:
        schedule = plan_for(park, number).forecast.schedule
        feed(park, number, **meters(schedule))
    park.now = at(days[-1] + 1, 1)
    settle(park.context, day(days[-1]))
    return schedule, park.sql("SELECT realised_cost FROM settlement_summary")[0][0]


@pytest.mark.parametrize("is_obeyed", [True, False])
def test_m4_a_cut_is_kept_up_and_paid_once(service, is_obeyed):
    park = feed(service("grid.import_max_kw=100", text=SITE + CUTS), load=np.full(20 * 24, 130))
    schedule, cost = live(park, range(20, 25), lambda told: {"load": 130 - is_obeyed * told["interruptible", "cut"]})
    assert schedule["interruptible", "cut"] == pytest.approx(30, abs=0.1)
    assert cost == pytest.approx(24 * (100 * 0.2 + 30 * 0.5), rel=1e-3)
    assert list(findings(park)) == [("load", "own_action")] * is_obeyed
    assert {row.used_value for row in park.sql("SELECT used_value FROM reading_findings")} <= {130}


def test_a_response_to_our_tariff_is_not_learnt_as_demand(service):
    park = feed(service(DEAR_FROM_NOON, text=SITE + RESPONSE), load=np.full(12 * 24, 100))
    schedule, cost = live(park, range(12, 16), lambda told: {"load": 100 - 200 * (told["electricity", "tariff"] - 0.2)})
    assert schedule["electricity", "base_demand"] == pytest.approx(100, abs=0.1)
    assert cost == pytest.approx(480 - 6 * 20 * 0.2, rel=1e-3)


def test_a_net_meter_alone_does_not_learn_the_battery(service):
    park = service(DEAR_FROM_NOON, "grid.measured=load", text=SITE + BATTERY)
    feed(park, load=np.full(12 * 24, 100))
    schedule, cost = live(
        park, range(12, 16), lambda told: {"load": 100 + told["battery", "charge"] - told["battery", "discharge"]}
    )
    assert schedule["electricity", "base_demand"] == pytest.approx(100, abs=0.1)
    assert cost == pytest.approx(480 - 200 * 0.2, rel=1e-3)


def test_m5_planned_curtailment_is_not_bad_weather(service):
    park = service("grid.export_max_kw=200", "grid.sell_price=-0.05", text=SITE + PV)
    feed(park, load=np.full(12 * 24, 40), pv=sunshine_kw(12))
    schedule, _ = live(park, range(12, 17), lambda told: {"load": np.full(24, 40), "pv": told["pv", "used"]})
    assert (schedule["pv", "available"][12], schedule["pv", "used"][12]) == pytest.approx((120, 40), rel=0.02)


@pytest.mark.parametrize("export_kw", [0, 25])
@pytest.mark.parametrize("has_grid_meter", [False, True])
def test_m5_nor_is_an_inverter_that_holds_the_export_limit_by_itself(service, export_kw, has_grid_meter):
    load_kw, free_kw = noisy(42, 40, 10), sunshine_kw(42)
    pv_kw = np.where(np.arange(42 * 24) < 14 * 24, free_kw, np.minimum(free_kw, load_kw + export_kw))
    park = service(f"grid.export_max_kw={export_kw}", *["grid.measured=exchange"] * has_grid_meter, text=SITE + PV)
    plan = plan_for(feed(park, load=load_kw, pv=pv_kw, exchange=load_kw - pv_kw), 42)
    assert plan.forecast.schedule["pv", "available"][12] == pytest.approx(120, rel=0.02)
    assert any("lower bound" in warning for warning in plan.warnings)


def test_a_battery_that_soaks_up_the_surplus_is_no_curtailment(service):
    load_kw, pv_kw = noisy(14, 40), 0.6 * sunshine_kw(14)
    park = service("grid.measured=exchange", text=SITE + PV + BATTERY)
    plan_for(feed(park, load=load_kw, pv=pv_kw, exchange=np.maximum(load_kw - pv_kw, 0)), 14)
    assert not findings(park)
