"""Series that are known the day before, and the model that learns from them."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from parkgrid.scheduler.forecast.baseline import learnt_share
from parkgrid.scheduler.inputs.baselines import WithBaselines
from parkgrid.scheduler.inputs.gathering import gather_day
from parkgrid.scheduler.series.readings import Readings
from tests.forecast.made_up import FACTORY, PLANT, MadeUp
from tests.support.needs import ROOT

HEATED = FACTORY + 'drivers = ["temperature"]\n'


def heated(text=HEATED):
    made = MadeUp(text)
    temperature = made.weather(-15, 10)
    made.series["load"] = np.where(made.is_weekday, 400, 200) - 8 * temperature + made.noise(3)
    if made.site.catalogue.series.get("temperature"):
        made.series["temperature"] = temperature
    return made


def notes(made, day):
    return gather_day(made.site, made.history(), made.date(day)).notes


def test_a_driver_is_learnt_within_weeks_whatever_its_unit():
    made, plain = heated(), heated(FACTORY)
    assert made.error_kw(made.series["load"], 35, 14) < 0.3 * plain.error_kw(plain.series["load"], 35, 14)
    assert notes(made, 40) == []
    in_celsius = made.forecast(40)
    made.series["temperature"] = made.series["temperature"] * 1.8 + 32
    assert made.forecast(40) == pytest.approx(in_celsius)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda made: np.where(made.day == 40, np.nan, 0), "lacks values then"),
        (lambda made: np.where((made.day == 40) & (made.hour > 15), np.nan, 0), "lacks values then"),
        (lambda made: np.nan, "lacks values then"),
        (lambda made: np.where((made.day == 40) & (made.hour == 3), 9000, 0), "is then far outside its range"),
        (lambda made: np.where(made.day < 38, np.nan, 0), "has under 3 days of history"),
    ],
)
def test_without_its_driver_a_forecast_falls_back_and_the_plan_says_so(change, reason):
    made = heated()
    made.series["temperature"] += change(made)
    assert made.forecast(40) == pytest.approx(heated(FACTORY).forecast(40))
    (note,) = notes(made, 40)
    assert f'"load" for 2024-02-10 is made without its driver "temperature", which {reason}' in note


def test_a_short_gap_in_a_driver_is_bridged():
    made = heated()
    whole = made.forecast(40)
    made.series["temperature"][(made.day == 40) & np.isin(made.hour, [2, 3])] = np.nan
    assert made.forecast(40) == pytest.approx(whole) and notes(made, 40) == []


def test_a_later_weather_forecast_serves_the_plan_but_does_not_flatter_the_window():
    made = heated()
    history, steps = made.history(), made.day == 40
    evening_s = made.calendar.at(made.date(39), 18 * 60).timestamp()
    colder = Readings.of(made.edges[:-1], made.edges[1:], made.series["temperature"] - 5, evening_s)[steps]
    updated = replace(
        history, series={**history.series, "temperature": Readings.joined([history.series["temperature"], colder])}
    )
    assert made.ask(WithBaselines(made.site, updated, made.date(40)), 40).mean() > made.forecast(40).mean() + 25
    assert made.ask(WithBaselines(made.site, updated, made.date(45)), 40).tolist() == made.forecast(40).tolist()


def test_with_months_of_history_the_learnt_model_finds_a_turbines_curve():
    made = MadeUp(PLANT + 'drivers = ["speed"]\n', days=260)
    made.series["speed"] = speed = made.weather(0, 28)
    made.series["power"] = power_kw = np.interp(speed, [3, 11, 20, 22], [0, 200, 200, 0])
    # A straight line cannot follow a turbine that stops in a storm.
    assert made.error_kw(power_kw, 90, 20) > 50
    assert made.error_kw(power_kw, 235, 20) < 15
    speed[made.day == 250] = np.nan
    assert made.forecast(250).mean() == pytest.approx(power_kw.mean(), rel=0.3)


@pytest.mark.parametrize(("light_error", "learnt_error", "share"), [(10, 1, 0.8), (1, 10, 0.1), (5, 5, 0.45)])
def test_each_model_has_the_share_that_its_record_earns(light_error, learnt_error, share):
    noise = np.random.default_rng(0).normal(size=(2, 80, 24))
    shares = learnt_share(light_error * noise[0], learnt_error * noise[1], np.zeros((80, 24)))
    assert not shares[:8].any() and shares[-1] == pytest.approx(share, abs=0.05)


def test_a_short_history_does_not_load_scikit_learn():
    program = (
        "import sys; from tests.forecast.made_up import *; made = MadeUp(FACTORY, days=120);"
        "made.series['load'] = 100 + made.noise(9); print(len(made.forecast(119)), 'sklearn' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["24", "False"]
