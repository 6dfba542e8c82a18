"""What a plan is given: gaps, and the window."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from parkgrid.scheduler.inputs.gathering import gather_day
from parkgrid.scheduler.jobs.plan import plan_as_asked
from tests.support.service import berlin

TOMORROW = date(2024, 6, 12)


def window_errors(park):
    with park.database.read() as connection:
        window = gather_day(park.runner.site, park.context.history(connection), TOMORROW).request.window
    return (window.measured_kw - window.forecast_kw)[..., 0]


def changed(column, prefix, value):
    return lambda times, columns: np.where(np.char.startswith(times, prefix), value, columns[column])


def test_d1_a_zero_stays_and_a_gap_is_filled_and_flagged(service, cli):
    park = service().load(electric_load=lambda times, _: np.resize([100, 0, np.nan, 100], len(times)))
    record = plan_as_asked(park.context, TOMORROW)
    assert record.plan.forecast.schedule["electricity", "demand"][:4].tolist() == [100, 0, 50, 100]
    assert any('filled by interpolation: "electric_load"' in warning for warning in record.plan.warnings)
    assert "filled by interpolation" in cli("series", park.path, "electric_load", "--fill").err


def test_d2_a_short_history_says_so_and_uses_the_wide_box(service):
    park = service("uncertainty.window_days=30").load(first="2024-06-06", days=7)
    plan = plan_as_asked(park.context, TOMORROW).plan
    assert "Only 5 of the window's 30 days" in plan.warnings[0]
    assert park.sql("SELECT uncertainty_set, window_days FROM plan_summary") == [("wide-box", 5)]
    key = ("wind", "available")
    assert plan.fitted_set.low[key] == pytest.approx(np.maximum(plan.forecast.schedule[key] - 3000, 0))


def test_a_day_with_a_long_gap_is_left_out_of_the_window(service):
    assert len(window_errors(service().load(wind=changed("wind", "2024-06-05T1", np.nan)))) == 9


@pytest.mark.parametrize("measured_kw", [2000, 500])
def test_d6_curtailed_hours_are_not_learnt_as_error(service, measured_kw):
    park = service("grid.export_max_kw=0").load(
        electric_load=changed("electric_load", "2024-06-09T12", 0),
        wind=changed("wind", "2024-06-09T12", measured_kw),
        wind_forecast=changed("wind_forecast", "2024-06-09T12", 5000),
    )
    assert window_errors(park)[-2, 12] == measured_kw - 5000
    plan = plan_as_asked(replace(park.context, now=berlin("2024-06-08T15:00")), date(2024, 6, 9)).plan
    # Only the battery can take the wind in that hour.
    assert plan.forecast.schedule["wind", "used"][12] == pytest.approx(2000)
    errors = window_errors(park)[:, 12]
    # Far below its cap, the meter does show the weather.
    assert errors[-2] == pytest.approx(np.median(np.delete(errors, -2)) if measured_kw == 2000 else -4500)


def test_d6_an_outage_is_not_learnt_as_error(service):
    park = service('renewable.wind.outages=[{start="2024-06-09T10:00", end="2024-06-09T20:00"}]')
    park.load(
        wind=lambda times, columns: changed("wind", "2024-06-05", 0)(
            times, {"wind": changed("wind", "2024-06-09T1", 0)(times, {"wind": columns["wind_forecast"]})}
        )
    )
    errors = window_errors(park)
    assert len(errors) == 9 and not errors.any()


def test_updates_issued_during_the_day_do_not_shrink_the_window(service):
    park = service().load()
    before, update = window_errors(park), "time,wind_forecast\n2024-06-09T12:00+02:00,{}\n"
    park.now = berlin("2024-06-09T11:00")
    park.load_text(update.format(1))
    park.now = berlin("2024-06-11T15:00")
    assert window_errors(park).tolist() == before.tolist()
    # Arriving after its time, the same row is a correction.
    assert window_errors(park.load_text(update.format(2)))[-2, 12] != before[-2, 12]
