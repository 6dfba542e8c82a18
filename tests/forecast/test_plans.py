"""Built-in forecasts in plans and their windows."""

from datetime import date

import numpy as np
import pytest

from parkgrid.models.tasks import robust_plan
from parkgrid.scheduler.inputs.gathering import gather_day
from parkgrid.scheduler.jobs.plan import plan_as_asked
from tests.forecast.made_up import FACTORY, MadeUp
from tests.support.service import SMALL_SITE

TOMORROW = date(2024, 6, 12)
METERS_ONLY = SMALL_SITE.replace('forecast = "wind_forecast"\n', "").replace(
    'kw = "electric_load"', 'measured = "electric_load"'
)


@pytest.mark.parametrize("shape", ["hull", "box"])
def test_a_site_with_meters_alone_has_a_full_window_on_its_first_day(service, shape):
    park = service(f"uncertainty.set={shape}", text=METERS_ONLY).load()
    assert not park.run().failed
    (plan,) = park.plans("2024-06-12")
    assert (plan.status, plan.uncertainty_set, plan.window_days) == ("optimal", shape, 10)
    totals = f"SELECT outcome, sum(value) FROM plan_schedule WHERE plan_id = {plan.plan_id} AND quantity = :quantity"
    load, wind = (dict(park.sql(f"{totals} GROUP BY 1", quantity=name)) for name in ("base_demand", "available"))
    assert load["low"] < load["forecast"] < load["high"] and load["low"] < load["worst_case"] <= load["high"] + 1e-6
    assert load["forecast"] - wind["forecast"] < load["worst_case"] - wind["worst_case"]
    # A hull's worst case has the least wind, with whatever load came with it. A box pairs it with the most.
    assert shape == "hull" or load["forecast"] < load["worst_case"]
    assert park.stored("wind_baseline").value[-24:].tolist() == pytest.approx(
        [row.value for row in park.in_force("2024-06-12", "wind", "available")]
    )
    park.run("2024-06-13T01:00")
    assert len(park.sql("SELECT * FROM settlement_summary")) == 2


def test_a_forecast_from_a_dead_meter_says_so(service):
    park = service(text=METERS_ONLY).load(
        wind=lambda times, columns: np.where(times >= "2024-06-08", np.nan, columns["wind"])
    )
    warning = plan_as_asked(park.context, TOMORROW).plan.warnings[-1]
    assert '"wind" has no measurement since 2024-06-08T00:00+02:00' in warning


def shift_work(made):
    return np.where(made.is_weekday & (made.hour >= 6) & (made.hour < 18), 160, 30) + made.noise(7)


@pytest.mark.parametrize("first", [date(2024, 3, 2), date(2024, 3, 4)], ids=["saturday", "monday"])
def test_m11_a_forecasts_first_days_stay_out_of_the_window(first):
    made = MadeUp(FACTORY, "grid.import_max_kw=200", first=first, days=88)
    made.series["load"] = shift_work(made)
    request = gather_day(made.site, made.history(), date(2024, 5, 29)).request
    window, plan = request.window, robust_plan(request)
    assert len(window.measured_kw) == (date(2024, 5, 28) - first).days - 7
    assert np.abs(window.measured_kw - window.forecast_kw).max() < 20
    assert not plan.shortages() and plan.fitted_set.high["electricity", "base_demand"].max() < 190


def test_a_first_weekend_is_not_learnt_as_error_but_its_weather_is():
    made = MadeUp(FACTORY + '[renewable.wind]\ncapacity_kw = 90\nmeasured = "wind"\nforecast = 40', days=21)
    made.series = {"load": shift_work(made), "wind": np.where(made.day == 5, 85.0, 40.0)}
    window = gather_day(made.site, made.history(), made.date(20)).request.window
    errors_kw = np.abs(window.measured_kw - window.forecast_kw).max(axis=(0, 1))
    by_name = dict(zip((plant.measured for plant in made.site.observed()), errors_kw, strict=True))
    assert by_name["load"] < 20 and by_name["wind"] == 45


@pytest.mark.parametrize(("day", "doubt"), [(2, "rests on under 3 days"), (5, "that day of the week was not yet")])
def test_a_plan_on_a_guess_says_so(day, doubt):
    made = MadeUp(FACTORY, days=6)
    made.series["load"] = shift_work(made)
    (note,) = gather_day(made.site, made.history(), made.date(day)).notes
    assert doubt in note
