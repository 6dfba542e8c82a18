"""Weekends, holidays and shutdowns."""

import json

import numpy as np
import pytest

from parkgrid.scheduler.inputs.baselines import WithBaselines
from parkgrid.scheduler.inputs.gathering import gather_day
from tests.forecast.made_up import FACTORY, MONDAY, PLANT, MadeUp

HOLIDAYS = ["2024-01-30", "2024-02-16", "2024-02-19", "2024-03-07", "2024-03-20", "2024-04-01"]
HOLIDAY_ROWS = [29, 46, 49, 66, 79, 91]


def with_holidays(*overrides):
    return MadeUp(FACTORY, f"site.holidays={json.dumps(HOLIDAYS)}", *overrides, days=115)


@pytest.mark.parametrize("step", ["1h", "15min"])
def test_m7_a_holiday_is_forecast_as_one_and_leaves_no_trace(step):
    made = with_holidays(f"site.step={step}")
    made.series["load"] = load_kw = np.where(made.is_weekday & ~made.is_holiday, 400.0, 50.0)
    assert made.forecast(91) == pytest.approx(50, abs=0.5)
    assert made.forecast(91 + 21) == pytest.approx(400, abs=0.5)
    assert made.forecast(14, 101) == pytest.approx(load_kw[made.day >= 14], abs=0.5)


def test_a_region_brings_its_holidays():
    made = MadeUp(FACTORY, "site.holiday_region=DE-BY", days=95)
    made.series["load"] = np.where(made.is_weekday & ~made.is_holiday, 400.0, 50.0)
    # From Maundy Thursday to the Tuesday after Easter.
    assert made.forecast(87, 6)[12::24] == pytest.approx([400, 50, 50, 50, 50, 400], abs=1)


def test_a_site_that_works_on_holidays_is_found_out_and_told_of_the_first_guess():
    made = with_holidays()
    made.series["load"] = np.where(made.is_weekday, 400.0, 50.0) + made.noise(5)
    first, later = (gather_day(made.site, made.history(), made.date(day)) for day in (29, 79))
    assert "quietest day of the week, since no holiday was measured" in first.notes[0]
    assert later.notes == [] and made.forecast(79) == pytest.approx(400, rel=0.06)


def test_a_plant_that_runs_all_week_but_not_on_holidays():
    made = with_holidays()
    made.series["load"] = np.where(made.is_holiday, 50.0, 400.0) + made.noise(5)
    assert made.forecast(79, 2)[12::24] == pytest.approx([50, 400], abs=20)


def test_the_weekend_may_be_any_days():
    made = with_holidays()
    is_off = np.isin(made.day % 7, [4, 5]) | made.is_holiday
    made.series["load"] = load_kw = np.where(is_off, 40.0, 100.0)
    assert made.forecast(28, 14) == pytest.approx(load_kw[(made.day >= 28) & (made.day < 42)], abs=1)


def test_work_resumes_in_full_after_a_long_shutdown():
    made = MadeUp(FACTORY, 'site.shutdowns=["2024-02-05/2024-03-17"]', days=85)
    is_shut = (made.day >= 35) & (made.day < 77)
    made.series["load"] = np.where(is_shut, 20.0, np.where(made.is_weekday, 400.0, 50.0)) + made.noise(2)
    assert made.forecast(35) == pytest.approx(50, abs=3)
    assert made.forecast(39, 38) == pytest.approx(20, abs=4)
    assert made.forecast(77, 5) == pytest.approx(400, abs=5)
    early = WithBaselines(made.site, made.history(made.calendar.at(made.date(76), 60)))
    assert made.ask(early, 77) == pytest.approx(400, abs=5)


def test_a_yearly_shutdown_starts_as_the_last_one_went():
    made = MadeUp(FACTORY, 'site.shutdowns=["02-05/02-16"]', days=403)
    is_shut = np.array([made.calendar.is_shut_down(made.date(day)) for day in made.day])
    load_kw = np.where(is_shut, 20.0, np.where(made.is_weekday, 400.0, 50.0))
    made.series["load"] = np.where((made.day < 60) | (made.day > 370), load_kw, np.nan)
    assert made.date(401).isoformat() == "2025-02-05" and made.forecast(401) == pytest.approx(20, abs=3)


def test_a_history_of_nothing_but_a_shutdown_still_gives_a_forecast():
    made = MadeUp(FACTORY, f'site.shutdowns=["{MONDAY}/2024-01-20"]', days=10)
    made.series["load"] = np.full(len(made.day), 20.0)
    assert made.forecast(9) == pytest.approx(20)


def test_the_sun_takes_no_holiday():
    made, plain = MadeUp(PLANT, f"site.holidays={json.dumps(HOLIDAYS)}"), MadeUp(PLANT)
    made.series["power"] = plain.series["power"] = made.weather(0, 200)
    assert made.forecast(40, 14).tolist() == plain.forecast(40, 14).tolist()
