"""A demand's holidays and shutdowns: like its quietest weekday, until such days have shown otherwise."""

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.scheduler.forecast.daily import HOLIDAY, SHUTDOWN, Daily
from parkgrid.scheduler.forecast.gappy import zero_filled
from parkgrid.scheduler.forecast.usual import UsualDays

# What each earlier day of the kind counts for against the next. Holidays differ; a shutdown goes on as it began.
_FADING = {HOLIDAY: 0.9, SHUTDOWN: 0.6}
# How many days of evidence it is worth that the level is the quietest weekday's, and that the shape is.
_LEVEL_PRIOR_DAYS = 0.2
_SHAPE_PRIOR_DAYS = 2
# By how much of its level one day off may differ from the next by chance.
_CHANCE_SHARE = 0.25


def days_off_shift_kw(daily: Daily, first_row: int) -> Floats:
    """For the days from `first_row`: what to add to a forecast that takes each day off for the quietest weekday."""
    shift_kw = np.zeros(daily.measured_kw.shape)
    for kind, fading in _FADING.items():
        rows = np.flatnonzero(daily.kinds == kind)
        if not daily.is_demand or not (rows >= first_row).any():
            continue
        usual, days = UsualDays(daily, rows), np.arange(len(rows))
        quiet_kw = usual.by_weekday_kw[days, usual.weekdays]
        working_kw = usual.by_weekday_kw[days, daily.weekdays[rows]]
        # How much of the work goes on, and how much of the rest is switched off.
        signs = zero_filled(np.stack([working_kw - quiet_kw, quiet_kw], axis=2))
        # In a site's first week, the quietest weekday is itself a guess.
        is_lesson = np.cumsum(daily.is_measured & daily.is_ordinary)[rows, np.newaxis] >= 7
        errors_kw = np.where(is_lesson, daily.measured_kw[rows] - quiet_kw, np.nan)
        for day in days[rows >= first_row]:
            known_kw = np.where(daily.is_unseen(rows[:day], rows[day]), np.nan, errors_kw[:day])
            shift_kw[rows[day]] = _shift_kw(signs[:day], known_kw, signs[day], fading)
    return shift_kw[first_row:]


def _shift_kw(past_signs: Floats, errors_kw: Floats, signs: Floats, fading: float) -> Floats:
    is_known = ~np.isnan(errors_kw)
    later_days = np.cumsum(is_known[::-1], axis=0)[::-1] - 1
    say = is_known * fading**later_days
    square = np.einsum("ds,dsi,dsj->ij", say, past_signs, past_signs)
    ridge = _LEVEL_PRIOR_DAYS * (signs**2).sum(axis=0) + 1e-9
    products = np.einsum("ds,dsi,ds->i", say, past_signs, zero_filled(errors_kw))
    weights = np.linalg.solve(square + np.diag(ridge), products)
    if weights[0] < 0:
        # Less than no work cannot go on, and such a weight would not carry over to a weekend.
        weights = np.array([0, products[1] / (square[1, 1] + ridge[1])])
    left_kw = zero_filled(errors_kw) - past_signs @ weights
    shift_kw = signs @ weights + (say * left_kw).sum(axis=0) / (say.sum(axis=0) + _SHAPE_PRIOR_DAYS)
    # A small shift on few days' evidence is more likely their weather than their nature.
    evidence = (shift_kw**2).mean() * say.sum(axis=0).max(initial=0)
    chance = _CHANCE_SHARE**2 * (signs[:, 1] ** 2).mean() + 1e-9
    return np.asarray(shift_kw * evidence**2 / (evidence**2 + chance**2))
