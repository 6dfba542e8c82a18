"""The box (equation 2), and the wide box that stands in when history is too short."""

import itertools

import numpy as np

from parkgrid.models.arrays import Flags, Floats
from parkgrid.models.robust.sets import Factor
from parkgrid.models.uncertainty.forecast_day import MEMBER_TOLERANCE, SETS_WITHOUT_LIMIT, DaySet, ForecastDay
from parkgrid.models.uncertainty.settings import UncertaintySettings


def largest_errors(forecast_day: ForecastDay) -> Floats:
    return np.abs(forecast_day.errors).max(axis=0, initial=0)[forecast_day.slot]


def reaches(forecast_day: ForecastDay, settings: UncertaintySettings) -> tuple[Floats, Floats]:
    """The deviation downwards and upwards, each cut to what the plant's limits allow."""
    deviation = largest_errors(forecast_day) if settings.deviation is None else settings.deviation * forecast_day.size
    return np.minimum(deviation, forecast_day.expected), np.minimum(deviation, 1 - forecast_day.expected)


def harmful_sides(cone: Floats) -> tuple[Flags, Flags]:
    """Which entries can raise the cost by falling, and which by rising."""
    return np.asarray((cone < 0).any(axis=0)), np.asarray((cone > 0).any(axis=0))


def fit_box(forecast_day: ForecastDay, settings: UncertaintySettings) -> DaySet:
    down, up = reaches(forecast_day, settings)
    return _box(forecast_day, settings.beta * down, settings.beta * up)


def fit_wide_box(forecast_day: ForecastDay, settings: UncertaintySettings) -> DaySet:
    # A forecast of exactly nothing, as for PV at night, is believed unless the window says otherwise.
    scale = np.where(forecast_day.is_demand, forecast_day.size, forecast_day.expected > 0)
    deviation = np.maximum(largest_errors(forecast_day), settings.wide_deviation * scale)
    # Any set that learns would be this box too, until the window has filled.
    return _box(forecast_day, deviation, deviation, 'use set = "forecast" until the window has min_days days')


def _box(forecast_day: ForecastDay, down: Floats, up: Floats, cure: str = SETS_WITHOUT_LIMIT) -> DaySet:
    low, high = np.clip(forecast_day.expected - down, 0, 1), np.clip(forecast_day.expected + up, 0, 1)
    factors = []
    for step, cone in enumerate(forecast_day.slope_cones):
        falls, rises = harmful_sides(cone)
        forecast_day.require_few_plants(
            "a box with a curtailment price or uncertain demand", int((falls & rises).sum()), cure
        )
        ends = zip(np.where(falls, low[step], high[step]), np.where(rises, high[step], low[step]), strict=True)
        corners = itertools.product(*(sorted(set(pair)) for pair in ends))
        factors.append(Factor(forecast_day.columns[step], np.array(list(corners))))

    def holds(outcome: Floats) -> Flags:
        return np.asarray((np.abs(outcome - np.clip(outcome, low, high)) <= MEMBER_TOLERANCE).all(axis=1))

    return DaySet(factors, low, high, holds)
