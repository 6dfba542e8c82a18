"""What must not be learnt, and what must."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pytest

from parkgrid.scheduler.inputs.baselines import WithBaselines
from tests.forecast.made_up import FACTORY, PLANT, MadeUp


@pytest.mark.parametrize("wild_kw", [65535, 290, -5000])
@pytest.mark.parametrize(("day", "hour"), [(39, 13), (30, 9), (0, 3)])
def test_one_wild_reading_changes_nothing(day, hour, wild_kw):
    made = MadeUp(FACTORY)
    made.series["load"] = np.where((made.day == day) & (made.hour == hour), wild_kw, 100 + made.noise(3))
    assert made.forecast(max(day + 1, 4), 14) == pytest.approx(100, abs=4)


def test_a_meter_that_is_absurd_for_a_whole_day_changes_nothing():
    made = MadeUp(FACTORY)
    made.series["load"] = np.where(made.day == 30, 65535, 100 + made.noise(3))
    assert made.forecast(31, 14) == pytest.approx(100, abs=4)


def test_a_holiday_that_nobody_listed_is_not_expected_next_week():
    made = MadeUp(FACTORY)
    made.series["load"] = np.where(made.is_weekday & (made.day != 44), 400, 50) + made.noise(10)
    assert made.forecast(51) == pytest.approx(400, rel=0.04)


def test_a_new_production_line_is_no_outlier():
    made = MadeUp(FACTORY)
    made.series["load"] = np.where(made.day >= 42, 300, 100) + made.noise(5)
    assert made.forecast(43).mean() > 150
    assert made.forecast(46, 20).reshape(20, 24).mean(axis=1) == pytest.approx(300, rel=0.1)


def test_a_short_peak_that_comes_every_week_is_no_outlier():
    made = MadeUp(FACTORY)
    made.series["load"] = np.where((made.day % 7 == 2) & (made.hour == 10), 500, 100) + made.noise(3)
    assert made.forecast(65)[10] == pytest.approx(500, rel=0.1)


def test_the_first_difference_between_days_does_not_blow_up():
    """Until day 12 the days differ by rounding alone, to which any weight can be fitted."""
    made = MadeUp(FACTORY)
    made.series["load"] = np.where(made.day < 12, 100 + made.noise(1e-4), 120 + made.noise(20))
    assert made.forecast(3, 30) == pytest.approx(115, abs=35)


def clear_sky_kw(made):
    return 120 * np.maximum(np.cos((made.edges[:-1] % 86400 / 3600 - 12) * np.pi / 12), 0).round(9)


@dataclass
class Curtailed:
    history: object
    since_s: int

    def readings(self, *span):
        return self.history.readings(*span)

    def caps_kw(self, plant, edges):
        return np.where(edges[:-1] >= self.since_s, 40.0, np.nan)


@pytest.mark.parametrize(("since", "noon_kw"), [(20, 120), (0, 40)])
def test_weeks_of_curtailment_are_a_lower_bound_and_not_bad_weather(since, noon_kw):
    made = MadeUp(PLANT)
    made.series["power"] = np.minimum(clear_sky_kw(made), np.where(made.day >= since, 40, np.inf))
    history = Curtailed(made.history(), made.calendar.start_s(made.date(since)))
    assert made.ask(WithBaselines(made.site, history, made.date(65)), 65)[12] == pytest.approx(noon_kw, rel=0.02)


def test_a_plant_is_forecast_again_after_a_long_outage():
    made = MadeUp(PLANT, 'renewable.plant.outages=[{start="2024-01-21T00:00", end="2024-03-01T00:00"}]')
    made.series["power"] = np.where((made.day >= 20) & (made.day < 60), 0, clear_sky_kw(made))
    assert made.error_kw(clear_sky_kw(made), 60) < 3


@pytest.mark.parametrize("first", [date(2024, 3, 1), date(2024, 9, 27)])
def test_pv_does_not_follow_a_clock_change(first):
    made = MadeUp(PLANT, "site.timezone=Europe/Berlin", first=first)
    made.series["power"] = clear_sky_kw(made)
    assert made.error_kw(made.series["power"], 28, 7) < 3
