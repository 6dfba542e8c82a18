"""The box (equation 2), and the wide box that stands in when history is too short."""

import itertools

import numpy as np

from parkgrid.models.arrays import Flags, Floats, Integers
from parkgrid.models.robust.sets import Factor
from parkgrid.models.uncertainty.forecast_day import (
    MEMBER_TOLERANCE,
    MOST_PLANTS_PER_STEP,
    DaySet,
    ForecastDay,
    alike_columns,
    from_factors,
)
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
    return _box(forecast_day, *_ends(forecast_day, settings.beta * down, settings.beta * up))


def fit_wide_box(forecast_day: ForecastDay, settings: UncertaintySettings) -> DaySet:
    return _box(forecast_day, *_wide_ends(forecast_day, settings))


def fit_tied_wide_box(forecast_day: ForecastDay, settings: UncertaintySettings, groups: Integers) -> DaySet:
    """The part of the wide box in which the plants of each group go from their lows to their highs together."""
    count = int(groups.max()) + 1
    # Any set that learns would be this box too, until the window has filled.
    forecast_day.require_few_plants("the wide box", count, 'use set = "forecast" until the window has min_days days')
    is_high = np.array(list(itertools.product((False, True), repeat=count)))[:, groups]
    ends = zip(forecast_day.columns, *_wide_ends(forecast_day, settings), strict=True)
    return from_factors(forecast_day, [Factor(columns, np.where(is_high, high, low)) for columns, low, high in ends])


def _wide_ends(forecast_day: ForecastDay, settings: UncertaintySettings) -> tuple[Floats, Floats]:
    # A forecast of exactly nothing, as for PV at night, is believed unless the window says otherwise.
    scale = np.where(forecast_day.is_demand, forecast_day.size, forecast_day.expected > 0)
    deviation = np.maximum(largest_errors(forecast_day), settings.wide_deviation * scale)
    return _ends(forecast_day, deviation, deviation)


def _ends(forecast_day: ForecastDay, down: Floats, up: Floats) -> tuple[Floats, Floats]:
    return np.clip(forecast_day.expected - down, 0, 1), np.clip(forecast_day.expected + up, 0, 1)


def _box(forecast_day: ForecastDay, low: Floats, high: Floats) -> DaySet:
    factors = []
    for step, cone in enumerate(forecast_day.slope_cones):
        falls, rises = harmful_sides(cone)
        least, most = np.where(falls, low[step], high[step]), np.where(rises, high[step], low[step])
        if (falls & rises).sum() <= MOST_PLANTS_PER_STEP:
            corners = np.array(list(itertools.product(*(sorted({*pair}) for pair in zip(least, most, strict=True)))))
        else:
            # Plants with one slope do their worst on the same side, so no other corner can be dearer.
            groups = alike_columns(cone[:, falls & rises])
            count = int(groups.max()) + 1
            forecast_day.require_few_plants("a box with a curtailment price or uncertain demand", count)
            is_most = np.zeros((2**count, len(least)), dtype=bool)
            is_most[:, falls & rises] = np.array(list(itertools.product((False, True), repeat=count)))[:, groups]
            corners = np.where(is_most, most, least)
        factors.append(Factor(forecast_day.columns[step], corners))

    def holds(outcome: Floats) -> Flags:
        return np.asarray((np.abs(outcome - np.clip(outcome, low, high)) <= MEMBER_TOLERANCE).all(axis=1))

    return DaySet(factors, low, high, holds)
