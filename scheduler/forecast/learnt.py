"""The learnt model: gradient-boosted trees, which find what a straight line cannot, like a turbine's curve."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.scheduler.forecast.daily import Daily
from parkgrid.scheduler.forecast.gappy import smoothed
from parkgrid.scheduler.forecast.usual import UsualDays

_TRAINING_DAYS = 308
# With fewer days the trees add nothing, and loading their library takes over a second.
_LEAST_DAYS = 120
# A driver that has not come for this long is taken to have stopped.
_SILENT_DAYS = 14
# Neighbouring steps say much the same, so a sample does as well as all of them.
_MOST_STEPS = 8000
_YEAR_DAYS = 365.2425


@dataclass(frozen=True)
class Learnt:
    trees: Any
    # Which drivers it needs.
    drivers: Integers

    def forecast_kw(self, daily: Daily, first_row: int) -> Floats:
        """For the days from `first_row`. NaN on a day that lacks a driver, and where nothing is usual."""
        features, base_kw = _features(daily, np.arange(first_row, len(daily)), self.drivers)
        forecast_kw, is_known = np.full(base_kw.shape, np.nan), ~np.isnan(features).any(axis=2)
        if is_known.any():
            with _libraries().limit(limits=1, user_api="openmp"):
                forecast_kw[is_known] = base_kw[is_known] + self.trees.predict(features[is_known])
        return forecast_kw


def learn(daily: Daily) -> Learnt | None:
    """From its latest days. None while there are too few."""
    # In its first week, nothing is usual for a series yet.
    rows = np.flatnonzero(daily.is_measured & daily.is_ordinary)[7:]
    rows = rows[rows >= len(daily) - _TRAINING_DAYS]
    has_driver = daily.has_driver
    drivers = np.flatnonzero((has_driver[rows].sum(axis=0) >= _LEAST_DAYS) & has_driver[-_SILENT_DAYS:].any(axis=0))
    rows = rows[has_driver[rows][:, drivers].all(axis=1)]
    if len(rows) < _LEAST_DAYS:
        return None
    features, base_kw = _features(daily, rows, drivers)
    target_kw = daily.measured_kw[rows] - base_kw
    is_known = ~np.isnan(features).any(axis=2) & ~np.isnan(target_kw)
    if is_known.sum() < _LEAST_DAYS:
        return None
    sample = np.random.default_rng(0).permutation(is_known.sum())[:_MOST_STEPS]

    from sklearn.ensemble import HistGradientBoostingRegressor

    trees = HistGradientBoostingRegressor(
        # A demand's odd days are faults and strikes, which a median ignores. A plant's are weather.
        loss="absolute_error" if daily.is_demand else "squared_error",
        max_iter=60,
        learning_rate=0.18 if daily.is_demand else 0.12,
        max_leaf_nodes=12,
        min_samples_leaf=40,
        max_bins=63,
        early_stopping=False,
        random_state=0,
    )
    with _libraries().limit(limits=1, user_api="openmp"):
        trees.fit(features[is_known][sample], target_kw[is_known][sample])
    return Learnt(trees, drivers)


@cache
def _libraries() -> Any:
    """Only once scikit-learn is loaded. Its threads would fight the solvers over the cores."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _features(daily: Daily, rows: Integers, drivers: Integers) -> tuple[Floats, Floats]:
    """(days, times of day, features), and what the trees' answer is added to."""
    usual, slots = UsualDays(daily, rows), daily.slots
    own, highest_kw = usual.departures(), usual.highest_kw()
    # A demand keeps the clock's time, and a plant the sun's.
    time_of_day = (np.arange(slots) - daily.clock_slots[rows, np.newaxis] * (not daily.is_demand)) % slots
    # 1 at the December solstice.
    season = np.cos(2 * np.pi * (daily.first_day + rows + 10) / _YEAR_DAYS)
    # Where a plant has given nothing for two weeks, as PV at night, there is nothing to learn.
    usual_kw = np.where(daily.is_demand | (highest_kw > 0), own.usual, np.nan)
    features = [usual_kw, highest_kw, own.alike, time_of_day, usual.weekdays[:, np.newaxis], season[:, np.newaxis]]
    for index in drivers:
        values = daily.drivers[rows, :, index]
        change = values - usual.departures(daily.drivers[..., index]).usual
        features += [values, change, values.mean(axis=1, keepdims=True), smoothed(values, slots // 12)]
        features += [np.gradient(values, axis=1)]
    # Trees cannot reach beyond what they have seen, and a demand can grow.
    base_kw = usual_kw if daily.is_demand else np.zeros_like(usual_kw)
    return np.stack(np.broadcast_arrays(*features), axis=2), base_kw
