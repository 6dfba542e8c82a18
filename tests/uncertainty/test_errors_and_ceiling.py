import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from parkgrid.models.ceiling import CALIBRATION_DAYS, Ceiling
from parkgrid.models.uncertainty.conditional import conditional_errors
from parkgrid.models.uncertainty.forecast_day import ForecastDay
from parkgrid.models.uncertainty.hull import fit_hull
from parkgrid.models.uncertainty.settings import UncertaintySettings


def weather(seed, days):
    """A forecast from 0 to 1, and a standard normal error for each value."""
    generator = np.random.default_rng(seed)
    return generator.uniform(0.02, 0.6, (days, 24, 1)), generator.normal(size=(days, 24, 1))


def test_errors_grow_with_the_forecast_s_level_where_they_did_so_before():
    forecast, noise = weather(0, 60)
    planned = np.linspace(0.05, 0.55, 24)[:, np.newaxis]
    spread = conditional_errors(forecast * (1 + 0.2 * noise), forecast, planned).std(axis=0).ravel()
    assert spread[:3].mean() == pytest.approx(0.2 * planned[:3].mean(), rel=0.5)
    assert spread[-3:].mean() == pytest.approx(0.2 * planned[-3:].mean(), rel=0.2)


@pytest.mark.parametrize("since_day", [0, 30], ids=["always", "since a month"])
def test_a_forecast_that_runs_30_percent_low_is_followed(since_day):
    truth, noise = weather(1, 60)
    forecast = truth * np.where(np.arange(60) >= since_day, 0.7, 1)[:, np.newaxis, np.newaxis]
    planned = np.full((24, 1), 0.28)
    outcomes = planned + conditional_errors(truth * (1 + 0.05 * noise), forecast, planned)
    assert outcomes.mean() == pytest.approx(0.4, rel=0.06)
    assert outcomes.std() < 0.05


def test_a_plant_that_doubled_has_errors_of_its_new_size_and_none_at_night():
    sky, noise = weather(2, 60)
    daylight = np.maximum(np.sin((np.arange(24) - 6) * np.pi / 12), 0).round(9)[:, np.newaxis]
    forecast = (0.3 + sky / 3) * daylight * np.where(np.arange(60) >= 45, 2, 1)[:, np.newaxis, np.newaxis]
    errors = conditional_errors(forecast * (1 + 0.1 * noise), forecast, 0.8 * daylight)
    assert errors[:, 10:15].std() == pytest.approx(0.1 * 0.8 * daylight[10:15].mean(), rel=0.2)
    assert not errors[:, :6].any()


@given(st.integers(0, 10**6), st.integers(0, 6), st.sampled_from([0.0, 1e-9, 1.0]), st.sampled_from([0.0, -0.1, 1.0]))
def test_odd_windows_give_finite_errors(seed, days, forecast_scale, measured_scale):
    forecast, noise = weather(seed, days)
    errors = conditional_errors(
        measured_scale * np.abs(noise), forecast_scale * forecast.round(1), np.full((24, 1), 0.3)
    )
    assert errors.shape == forecast.shape and np.isfinite(errors).all()


@pytest.mark.parametrize("coverage", [0.6, 0.9])
def test_a_scale_chosen_from_a_coverage_holds_that_share_of_unseen_steps(coverage):
    errors = np.random.default_rng(3).normal(0, 0.05, (120, 12, 2)) @ [[1, 0.5], [0, 1]]
    forecast_day = ForecastDay(np.full((12, 2), 0.5), np.arange(12), errors[:60], [], np.zeros(2, dtype=bool))
    fitted = fit_hull(forecast_day, UncertaintySettings(scale="coverage", coverage=coverage))
    assert np.mean([fitted.holds(0.5 + day) for day in errors[60:]]) == pytest.approx(coverage, abs=0.06)


@pytest.mark.parametrize("real_spread", [0.7, 1.0, 3.0])
def test_the_ceiling_learns_to_hold_on_its_share_of_days(real_spread):
    generator, settled, held = np.random.default_rng(4), [], []
    for _ in range(700):
        ceiling = Ceiling.from_replays(generator.normal(100, 1, 60), 0.95).calibrated(settled[-CALIBRATION_DAYS:])
        cost = generator.normal(100, real_spread)
        settled.append((ceiling.typical_cost, ceiling.spread, cost))
        held.append(cost <= ceiling.cost)
    assert np.mean(held[100:]) == pytest.approx(0.95, abs=0.02)
