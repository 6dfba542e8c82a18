"""Sets for more plants than corners can be listed for.

Plants that have the same entry in every direction of the slope cone have the same slope in every outcome, so the cost
depends only on their total. A set over the totals is then searched exactly, and its worst case holds for every way of
splitting them.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from parkgrid.models.arrays import Flags, Floats, Integers
from parkgrid.models.robust.sets import Factor
from parkgrid.models.uncertainty.forecast_day import DaySet, ForecastDay, alike_columns
from parkgrid.models.uncertainty.settings import UncertaintySettings

Fitter = Callable[[ForecastDay, UncertaintySettings], DaySet]


def interchangeable(forecast_days: Sequence[ForecastDay]) -> Integers:
    """Each plant's group."""
    cones = [cone for day in forecast_days for cone in day.slope_cones]
    return alike_columns(np.vstack([forecast_days[0].is_demand, *cones]))


def by_carrier(forecast_days: Sequence[ForecastDay]) -> Integers:
    """Each plant's group, if plants that see one marginal price are taken together whatever their own prices."""
    enters = np.vstack([cone != 0 for day in forecast_days for cone in day.slope_cones]).astype(float)
    carriers = connected_components(enters.T @ enters > 0)[1]
    return alike_columns(np.vstack([forecast_days[0].is_demand, carriers]))


def fit_totals(
    forecast_day: ForecastDay, groups: Integers, range_kw: Floats, fit: Fitter, settings: UncertaintySettings
) -> DaySet:
    """`fit` gives a set by step. The result holds every outcome whose totals lie in it."""
    weights = (groups[:, np.newaxis] == np.arange(groups.max() + 1)) * range_kw[:, np.newaxis]
    weights /= weights.sum(axis=0)
    expected, firsts = forecast_day.expected, np.unique(groups, return_index=True)[1]
    # Each plant is clipped before the sum, since one at its limit cannot make up for another.
    past = forecast_day.outcomes(forecast_day.errors).reshape(-1, *expected.shape)
    totals = ForecastDay(
        expected @ weights,
        np.arange(len(expected)),
        (past - expected) @ weights,
        [cone[:, firsts] for cone in forecast_day.slope_cones],
        forecast_day.is_demand[firsts],
        np.broadcast_to(forecast_day.zero, len(groups)) @ weights,
    )
    found = fit(totals, settings)

    # Any split costs the same. This one stays within what each plant has done, so that no roof shines at night.
    seen = np.concatenate([past, expected[np.newaxis]])
    knots = np.stack([0 * expected, seen.min(axis=0), expected, seen.max(axis=0), np.ones(expected.shape)], axis=1)

    def split(step: int, points: Floats) -> Floats:
        own, summed = knots[step], knots[step] @ weights
        plants = [_on_path(points[:, group], summed[:, group], own[:, plant]) for plant, group in enumerate(groups)]
        return np.column_stack(plants)

    def holds(outcome: Floats) -> Flags:
        return found.holds(outcome @ weights)

    factors: list[Factor] = [
        replace(factor, columns=forecast_day.columns[step], vertices=split(step, factor.vertices))
        for step, factor in enumerate(found.factors)
    ]
    low, high = (
        np.vstack([split(step, row[np.newaxis]) for step, row in enumerate(end)]) for end in (found.low, found.high)
    )
    return replace(found, factors=factors, low=low, high=high, holds=holds)


def _on_path(totals: Floats, total_knots: Floats, own_knots: Floats) -> Floats:
    # Rounding must not make a knot fall below the one before.
    return np.interp(totals, np.maximum.accumulate(total_knots), own_knots)
