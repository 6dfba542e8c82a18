"""The built-in forecast of release 0.1.0, kept as the mark that no site may fall behind."""

from collections.abc import Sequence

import numpy as np

from parkgrid.models.arrays import Floats

_PROFILE_DAYS = 28
_TRAINING_DAYS = 90
_RECENT_HOURS = 2
_FADING_HOURS = 12
# What is believed before there is history, and with the weight of how many days.
_PRIOR = np.array([0.3, 0.1, 0.3, 0.3, 0.0])
_PRIOR_DAYS = 5


def forecast_days(measured: Floats, issue_slot: int) -> Floats:
    """A forecast for every day of `measured`, an array (days, times of day) with NaN for gaps.

    Each uses only what was measured before `issue_slot` on the day before.
    It is NaN where that holds nothing for the time of day.
    """
    days, slots = measured.shape
    has_passed = np.arange(slots) < issue_slot
    # Row d holds the latest value of each time of day when day d is forecast.
    latest = np.where(has_passed, _delayed(measured, 1), _delayed(measured, 2))
    profile = _mean([_delayed(latest, back) for back in range(_PROFILE_DAYS)])
    week = _mean([_delayed(latest, back) for back in range(7)])
    weekday = _mean([_delayed(measured, back) for back in range(7, _PROFILE_DAYS + 1, 7)])

    usual = np.nan_to_num(profile)
    shape = usual / np.maximum(np.abs(usual).mean(axis=1, keepdims=True), 1e-9)
    surprise = latest - profile
    recent_slots = (issue_slot - 1 - np.arange(max(1, _RECENT_HOURS * slots // 24))) % slots
    recent = _mean(list(surprise[:, recent_slots].T))[:, np.newaxis]
    fading = np.exp(-(slots - issue_slot + np.arange(slots)) * 24 / slots / _FADING_HOURS)
    last_day = _mean(list(surprise.T))[:, np.newaxis]
    signs = np.nan_to_num(
        np.stack([week - profile, surprise, weekday - profile, recent * fading * shape, last_day * shape], axis=2)
    )

    is_known = ~np.isnan(measured - profile)
    known_signs = signs * is_known[..., np.newaxis]
    squares = np.einsum("dsi,dsj->dij", known_signs, known_signs)
    products = np.einsum("dsi,ds->di", known_signs, np.nan_to_num(measured - profile))
    forecast = np.empty((days, slots))
    for day in range(days):
        training = slice(max(day - 1 - _TRAINING_DAYS, 0), max(day - 1, 0))
        square = squares[training].sum(axis=0)
        ridge = np.diag(square) * _PRIOR_DAYS / max(is_known[training].any(axis=1).sum(), 1) + 1e-9
        weights = np.linalg.solve(square + np.diag(ridge), products[training].sum(axis=0) + ridge * _PRIOR)
        forecast[day] = profile[day] + signs[day] @ weights
    return forecast


def _delayed(values: Floats, days: int) -> Floats:
    return np.concatenate([np.full((days, values.shape[1]), np.nan), values])[: len(values)]


def _mean(layers: Sequence[Floats]) -> Floats:
    """Of the values that are there."""
    count = (~np.isnan(layers)).sum(axis=0)
    return np.asarray(np.where(count > 0, np.nansum(layers, axis=0) / np.maximum(count, 1), np.nan))
