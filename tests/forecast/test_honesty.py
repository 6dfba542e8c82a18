"""A forecast cannot see ahead, and is the same however it is asked for."""

from copy import copy
from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from parkgrid.scheduler.forecast.baseline import forget, provisional_kw
from parkgrid.scheduler.forecast.daily import HOLIDAY, SHUTDOWN, Daily
from parkgrid.scheduler.inputs.baselines import WithBaselines
from parkgrid.scheduler.series.history import MemoryHistory
from parkgrid.scheduler.series.readings import Readings
from tests.forecast.made_up import FACTORY, MadeUp

# The first day of a term, for which the learnt model is fitted anew.
REFIT = (date(2024, 9, 1).toordinal() // 56 + 1) * 56 - date(2024, 1, 1).toordinal()


@pytest.fixture(scope="module")
def old_site():
    """Old enough for the learnt model, which the bend in its heating gives a share."""
    holidays = 'site.holidays=["05-01", "10-03", "11-01"]'
    made = MadeUp(FACTORY + 'drivers = ["temperature"]', "site.timezone=Europe/Berlin", holidays, days=REFIT + 60)
    made.series["temperature"] = temperature = made.weather(-10, 30)
    working_kw = np.where(made.is_weekday & ~made.is_holiday, 400, 200)
    made.series["load"] = working_kw + 10 * np.abs(temperature - 10) + made.noise(10)
    return made


@given(st.integers(0, 10**6), st.integers(0, 23), st.integers(1, 39), st.sampled_from([np.inf, 80.0]))
def test_the_light_model_never_looks_past_its_issue_time(seed, issue_slot, day, capacity_kw):
    generator = np.random.default_rng(seed)
    measured = np.where(generator.random((40, 24)) < 0.1, np.nan, generator.random((40, 24)) ** 3)
    drivers, is_capped = generator.random((40, 24, 1)), generator.random((40, 24)) < 0.1
    kinds = np.where(generator.random(40) < 0.3, generator.choice([HOLIDAY, SHUTDOWN], 40), np.arange(40) % 7)

    def forecast_kw():
        clocks, issues = np.repeat([1, 2], 20), np.full(40, issue_slot)
        return provisional_kw(Daily(1, measured, drivers, kinds, clocks, issue_slot, issues, capacity_kw, is_capped), 1)

    before = forecast_kw()
    measured.ravel()[24 * (day - 1) + issue_slot :] = 9
    is_capped.ravel()[24 * (day - 1) + issue_slot :] = False
    drivers[day + 1 :] = 5
    np.testing.assert_array_equal(before[: day + 1], forecast_kw()[: day + 1])


@pytest.mark.parametrize("day", [REFIT - 1, REFIT, REFIT + 9])
def test_nothing_after_the_issue_time_changes_a_forecast(old_site, day):
    issue = old_site.calendar.at(old_site.date(day - 1), 14 * 60)
    then = old_site.forecast(day, now=issue)
    # Far better than a straight line could do, so the learnt model is at work.
    assert np.abs(then - old_site.series["load"][old_site.day == day]).mean() < 20

    other = copy(old_site)
    other.series = {
        "load": old_site.series["load"] * np.where(old_site.edges[:-1] >= issue.timestamp(), 1.3, 1),
        "temperature": old_site.series["temperature"] + 7 * (old_site.day > day),
    }
    assert other.ask(WithBaselines(other.site, other.history()), day).tolist() == then.tolist()
    # The last hour before it does count.
    other.series["load"][old_site.edges[1:] == issue.timestamp()] += 50
    assert other.forecast(day).tolist() != then.tolist()


def test_a_forecast_is_the_same_whatever_was_asked_before_and_however_much(old_site):
    day, site, history = REFIT + 20, old_site.site, old_site.history()
    at_once = old_site.ask(WithBaselines(site, history), day - 90, 120)
    for earlier in range(day - 3, day):
        old_site.forecast(earlier, now=old_site.calendar.at(old_site.date(earlier - 1), 15 * 60))
    warm = old_site.forecast(day)
    forget()
    needed = MemoryHistory(
        {name: history.readings(name, *site.span_needed(old_site.date(day))) for name in history.series}
    )
    assert old_site.ask(WithBaselines(site, needed, old_site.date(day)), day).tolist() == warm.tolist()
    assert at_once[np.sum((old_site.day >= day - 90) & (old_site.day < day)) :][: len(warm)].tolist() == warm.tolist()


@pytest.mark.parametrize("hours", [4, 24])
def test_a_reading_that_spans_the_issue_time_is_not_known_yet(hours):
    made = MadeUp(FACTORY)
    starts_s = made.edges[:-1:hours]
    values_kw = 100 + made.noise(20)[::hours]

    def forecast_kw(planning=None):
        history = MemoryHistory({"load": Readings.of(starts_s, starts_s + 3600 * hours, values_kw)})
        return made.ask(WithBaselines(made.site, history, planning), 40).tolist()

    before = forecast_kw()
    values_kw[(39 * 24 + 14) // hours] += 30
    assert forecast_kw() == before == forecast_kw(made.date(40))


def test_a_corrected_reading_is_not_hidden_by_what_was_remembered():
    made = MadeUp(FACTORY)
    made.series["load"] = 100 + made.noise(3)
    before = made.forecast(40)
    made.series["load"][made.day == 33] += 5
    assert made.forecast(40).mean() > before.mean()


@pytest.mark.parametrize("hour", [0, 9, 13])
def test_tomorrow_has_a_forecast_before_its_plan_is_due(hour):
    made = MadeUp(FACTORY)
    made.series["load"] = np.where(made.is_weekday, 400, 50) + made.noise(10)
    now = made.calendar.at(made.date(46), 60 * hour)
    early = made.ask(WithBaselines(made.site, made.history(now)), 46, 3)
    assert early == pytest.approx(np.repeat([400, 50, 50], 24), abs=12)
    assert early[:24].tolist() == made.forecast(46).tolist()
    made.series["load"][made.edges[1:] > now.timestamp()] = 0
    assert made.ask(WithBaselines(made.site, made.history(now)), 46, 3).tolist() == early.tolist()
