"""Re-dispatch, what carries over midnight, and settlement."""

from datetime import date, timedelta

import numpy as np
import pytest

from parkgrid.scheduler.jobs.context import solve_here
from parkgrid.scheduler.jobs.plan import plan_as_asked

DAY_PLANNED = "2024-06-12"


def test_a_revision_changes_only_the_future_and_keeps_what_was_signed(service, database):
    park = service("store.battery.measured=level", database=database).load()
    park.run()
    before = {
        quantity: park.in_force(DAY_PLANNED, "grid", quantity)
        for quantity in ("nomination", "reserve_up", "reserve_down", "import")
    }
    park.load_text("time,level\n2024-06-12T09:50+02:00,4321\n")
    assert f"redispatch {DAY_PLANNED}" in park.run("2024-06-12T09:56").done
    assert not park.run("2024-06-12T10:20").done

    (revision,) = park.plans(DAY_PLANNED, "intraday")
    assert (revision.method, revision.worst_case_cost) == ("nowcast", None)
    for quantity, rows in before.items():
        now = park.in_force(DAY_PLANNED, "grid", quantity)
        assert now[:10] == rows[:10] and {row.plan_id for row in now[10:]} == {revision.plan_id}
        assert ([row.value for row in now] == [row.value for row in rows]) == (quantity != "import")
    charge, discharge, level = (
        [row.value for row in park.in_force(DAY_PLANNED, "battery", name)] for name in ("charge", "discharge", "level")
    )
    gains = 0.95 * np.array(charge) - np.array(discharge) / 0.95
    assert level[10:] == pytest.approx(4321 + gains[9] / 6 + np.cumsum(gains[10:]), abs=1e-4)
    park.run("2024-06-12T10:55")
    assert len(park.plans(DAY_PLANNED, "intraday")) == park.metrics()["redispatch_revisions"] == 2


def test_the_latest_error_moves_the_next_hours_and_fades(service):
    park = service().load(
        wind_forecast=lambda times, _: np.full(len(times), 3000),
        wind=lambda times, _: np.where(times < DAY_PLANNED, 3000, 2000),
    )
    park.run()
    park.run("2024-06-12T10:00")
    available = [row.value for row in park.in_force(DAY_PLANNED, "wind", "available")]
    assert (available[9], available[12], available[15]) == pytest.approx((3000, 2500, 2750))


def test_a_revision_that_is_ready_too_late_is_dropped(service):
    park = service().load()
    park.run()

    def slowly(*task):
        park.now += timedelta(minutes=10)
        return solve_here(*task)

    park.solve = slowly
    assert f"redispatch {DAY_PLANNED}" not in park.run("2024-06-12T09:56").done
    assert not park.plans(DAY_PLANNED, "intraday")


def test_tomorrow_starts_from_where_today_will_end(service):
    park = service("store.battery.measured=level", "store.battery.max_kw=10", "store.battery.efficiency=1").load()
    park.run("2024-06-11T09:00")
    park.load_text("time,level\n2024-06-11T15:00+02:00,500\n")
    park.run("2024-06-11T15:00")
    midnight_kwh = park.in_force("2024-06-11", "battery", "level")[-1].value
    assert 410 <= midnight_kwh <= 590
    # Its end level is out of reach, so it charges from the first step on.
    assert park.in_force(DAY_PLANNED, "battery", "level")[0].value == pytest.approx(midnight_kwh + 10)


TURBINE = """
[site]
name = "turbine"
timezone = "Europe/Berlin"
[grid]
import_max_kw = 500
buy_price = [{ season = "06-11..06-11", value = { "00:00" = 0.1, "23:00" = 0.9 } }, { value = 0.1 }]
[demand.electricity]
kw = 100
[supply.gas]
price = 0.2
[converter.turbine]
input = "gas"
output = { electricity = 1 }
max_kw = 100
min_on_kw = 40
min_up_h = 4
start_max_kw = 100
"""


@pytest.mark.parametrize("per_hour", [1, 4])
def test_p7_a_run_and_its_output_carry_over_midnight_and_into_revisions(service, per_hour):
    park = service(f"site.step={60 // per_hour}min", "converter.turbine.ramp_kw_per_h=40", text=TURBINE)
    for moment in ("2024-06-11T15:00", "2024-06-12T00:58"):
        park.run(moment)
        assert [row.value for row in park.in_force(DAY_PLANNED, "turbine", "on")] == [1] * 3 * per_hour + [
            0
        ] * 21 * per_hour
        assert park.in_force(DAY_PLANNED, "turbine", "input")[0].value == pytest.approx(100 - 40 / per_hour)
    assert park.plans(DAY_PLANNED, "intraday")


def test_a_meter_overrules_the_plan_on_whether_a_unit_runs(service):
    park = service("converter.turbine.measured=fuel", text=TURBINE)
    park.run("2024-06-12T06:00")
    park.load_text("time,fuel\n2024-06-12T08:00+02:00,0\n2024-06-12T09:00+02:00,70\n")
    park.run("2024-06-12T10:00")
    assert [row.value for row in park.in_force(DAY_PLANNED, "turbine", "on")][9:15] == [0, 1, 1, 1, 0, 0]


def test_the_month_s_peak_comes_from_the_meter_and_starts_anew_each_month(service):
    park = service("grid.peak_price=0.01", "grid.measured=exchange", "grid.buy_price=0.1", text=TURBINE)
    park.load_text("time,exchange\n2024-05-31T23:00+02:00,400\n2024-06-01T00:00+02:00,70\n")
    costs = plan_as_asked(park.context, date(2024, 6, 30), days=2).plan.forecast.step_costs["peak"]
    assert (costs[:24].sum(), costs[24:].sum()) == pytest.approx((0.3, 1.0))


def test_a_day_that_came_as_forecast_settles_at_its_forecast_cost(service, database):
    park = service(database=database).load(
        wind=lambda times, columns: np.where(
            np.char.startswith(times, DAY_PLANNED), columns["wind_forecast"], columns["wind"]
        )
    )
    park.run()
    park.run("2024-06-13T00:10")
    (day,) = park.sql(f"SELECT * FROM settlement_summary WHERE day = '{DAY_PLANNED}'")
    assert day.realised_cost == pytest.approx(day.forecast_cost)
    assert day.within_worst_case and day.within_ceiling and day.share_inside_set > 0.5
    assert park.metrics()["settled_cost"] == day.realised_cost


def test_a_calm_breaks_the_bounds_and_widens_later_ceilings(service):
    park = service().load(
        wind=lambda times, columns: np.where(np.char.startswith(times, DAY_PLANNED), 1, columns["wind"])
    )
    park.run()
    park.run("2024-06-13T15:00")
    (day,) = park.sql(f"SELECT * FROM settlement_summary WHERE day = '{DAY_PLANNED}'")
    assert not day.within_worst_case and not day.within_ceiling and day.share_inside_set < 0.5 and day.imbalance_kwh > 0
    widths = dict(park.sql("SELECT day, (ceiling - typical_cost) / cost_spread FROM plans WHERE kind = 'day_ahead'"))
    assert widths["2024-06-14"] > 1.1 * widths[DAY_PLANNED]
    assert park.metrics()["ceiling_held_ratio"] <= 0.5


def test_settlement_waits_for_late_measurements(service):
    park = service().load(wind=lambda times, columns: np.where(times >= "2024-06-11T12", np.nan, columns["wind"]))
    park.run()
    assert not park.run("2024-06-12T00:10").failed
    assert park.sql("SELECT status FROM job_history WHERE job = 'settle'") == [("waiting",)]
    park.load().run("2024-06-12T00:30")
    assert len(park.sql("SELECT * FROM settlement_summary")) == 1


def test_a_plan_of_several_days_is_revised_and_settled_day_by_day(service):
    park = service('plan.at="23:59"').load()
    signed = plan_as_asked(park.context, date(2024, 6, 12), days=2).plan.forecast.schedule["grid", "nomination"]
    assert park.run("2024-06-12T12:00").done == [f"redispatch {DAY_PLANNED}"]
    assert [row.value for row in park.in_force(DAY_PLANNED, "grid", "nomination")] == signed[:24].tolist()
    assert {row.plan_id for row in park.in_force("2024-06-13", "battery", "level")} == {1}
    park.run("2024-06-14T01:00")
    assert park.sql("SELECT plan_id, within_worst_case FROM settlement_summary") == [(1, None)] * 2
