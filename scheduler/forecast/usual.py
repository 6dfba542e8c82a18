"""What is usual for a day, going by the last four weeks of ordinary days, and how those days departed from it."""

from dataclasses import dataclass

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.scheduler.forecast.daily import SATURDAY, SUNDAY, Daily
from parkgrid.scheduler.forecast.gappy import mean, median, ratio, zero_filled

COMPARED_DAYS = 28
# Yesterday is seen only in part, so this makes a whole week.
_RECENT_DAYS = 8
_CLEAR_DAYS = 14
_FADING_PER_DAY = 0.5
_WEEKDAYS, _LAGS = np.arange(7), np.arange(COMPARED_DAYS)
_CHANGE_DAYS = 3
# Noise is the mean square by which most days differ from their nearest namesake. A day that differs by this many
# times as much counts half; and weekdays that differ by much less than the second multiple are pooled.
_ODD_NOISES = 36
_ALIKE_NOISES = 3
# What an unlike day counts for, being better than none.
_LEAST_LIKENESS = 1e-9
# A day off is taken to be like Sunday, unless another weekday is below this share of it.
_QUIETER_SHARE = 0.9


@dataclass(frozen=True)
class Departures:
    """Arrays (days, times of day). All but the first are differences from what is usual, and zero where unknown."""

    usual: Floats
    # Of the same weekday; of all days together; and of the last week.
    weekday: Floats
    all_days: Floats
    week: Floats
    # Of the latest value at each time of day; and of the latest days that are like this one.
    latest: Floats
    alike: Floats


class UsualDays:
    """Weighs the days that the forecasts of some rows may look back on.

    Which weekdays are alike is found from the measurements. Days off are passed over, and are themselves forecast
    as the quietest weekday. A plant knows no weekdays.
    """

    def __init__(self, daily: Daily, rows: Integers) -> None:
        self._daily, self._rows = daily, rows
        ordinary = np.flatnonzero(daily.is_ordinary)
        places = np.searchsorted(ordinary, rows)[:, np.newaxis] - 1 - _LAGS
        # (days, lags): the rows of the latest ordinary days, or -1.
        self._lags = np.append(ordinary, -1)[np.maximum(places, -1)]
        self._lag_weekdays = daily.weekdays[self._lags] * daily.is_demand
        measured_kw = self._lagged(daily.measured_kw)
        self._known, self._filled_kw = (~np.isnan(measured_kw)).astype(float), zero_filled(measured_kw)
        # (days, weekdays, lags): each lag's weight for its own weekday. Then (days, weekdays, weekdays).
        self._own, self._likeness = (
            self._weekday_weights()
            if daily.is_demand
            else (np.ones((len(rows), 1, COMPARED_DAYS)), np.ones((len(rows), 1, 1)))
        )
        self._weights = self._likeness @ self._own
        # (days, weekdays, times of day): what would be usual if the day were that weekday.
        self.by_weekday_kw = ratio(self._weights @ self._filled_kw, self._weights @ self._known)
        # The weekday that each day is forecast as.
        self.weekdays = self._taken_for() if daily.is_demand else np.zeros(len(rows), dtype=int)

    def _lagged(self, values: Floats) -> Floats:
        """(days, lags, times of day), as known at each day's issue time."""
        daily = self._daily
        lagged = np.concatenate([values, np.full((1, daily.slots), np.nan)])[self._lags]
        lagged[:, 0][daily.is_unseen(self._lags[:, 0], self._rows)] = np.nan
        if not daily.is_demand:
            # The sun does not follow a clock change.
            shifts = daily.clock_slots[self._rows, np.newaxis] - daily.clock_slots[self._lags]
            for shift in np.unique(shifts[shifts != 0]):
                lagged[shifts == shift] = np.roll(lagged[shifts == shift], shift, axis=1)
        return lagged

    def _weekday_weights(self) -> tuple[Floats, Floats]:
        filled_kw, known, weekdays = self._filled_kw, self._known, self._lag_weekdays
        is_namesake = (weekdays[:, :, np.newaxis] == weekdays[:, np.newaxis]) & ~np.eye(COMPARED_DAYS, dtype=bool)
        distances = _distances(filled_kw, known)
        nearest = np.fmin.reduce(np.where(is_namesake, distances, np.nan), axis=2)
        least_noise = 1e-4 * ratio((filled_kw**2).sum(axis=(1, 2)), known.sum(axis=(1, 2))) + 1e-12
        noise = np.fmax(median(nearest), least_noise)[:, np.newaxis]
        trust = 1 / (1 + zero_filled(nearest / (_ODD_NOISES * noise)) ** 2)
        # Several odd days close together are a change.
        odd_nearby = (trust < 0.5) @ (np.abs(_LAGS[:, np.newaxis] - _LAGS) <= _CHANGE_DAYS).astype(float)
        trust[odd_nearby >= _CHANGE_DAYS] = 1
        own = (weekdays[:, np.newaxis] == _WEEKDAYS[:, np.newaxis]) * trust[:, np.newaxis]

        own_kw = ratio(own @ filled_kw, own @ known)
        apart = _distances(zero_filled(own_kw), (~np.isnan(own_kw)).astype(float))
        apart = np.fmin(apart, _apart_within_weeks(distances, weekdays))
        found = np.exp(-((apart / (_ALIKE_NOISES * noise[..., np.newaxis])) ** 2))
        is_weekend = _WEEKDAYS >= SATURDAY
        presumed = is_weekend[:, np.newaxis] == is_weekend
        return own, np.where(np.isnan(apart), presumed, found) + _LEAST_LIKENESS * (1 + 1000 * presumed)

    def _taken_for(self) -> Integers:
        kinds, level_kw = self._daily.kinds[self._rows], mean(self.by_weekday_kw)
        quietest = np.where(np.isnan(level_kw), np.inf, level_kw).argmin(axis=1)
        is_quieter = level_kw[np.arange(len(kinds)), quietest] < _QUIETER_SHARE * level_kw[:, SUNDAY]
        return np.where(kinds <= SUNDAY, kinds, np.where(is_quieter, quietest, SUNDAY))

    def highest_kw(self) -> Floats:
        """Of the last two weeks, which for PV is a clear day."""
        return np.asarray(self._filled_kw[:, :_CLEAR_DAYS].max(axis=1))

    def departures(self, driver: Floats | None = None) -> Departures:
        """Of the measurements, or of a driver at the times that were measured."""
        filled, known, by_weekday = self._filled_kw, self._known, self.by_weekday_kw
        if driver is not None:
            lagged = self._lagged(driver)
            known = known * ~np.isnan(lagged)
            filled = zero_filled(lagged) * known
            by_weekday = ratio(self._weights @ filled, self._weights @ known)
        days = np.arange(len(self._rows))
        usual, own = by_weekday[days, self.weekdays], self._own[days, self.weekdays][:, np.newaxis]
        weekday = ratio(own @ filled, own @ known)[:, 0] - usual
        all_days = ratio(filled.sum(axis=1), known.sum(axis=1)) - usual

        known, weekdays = known[:, :_RECENT_DAYS], self._lag_weekdays[:, :_RECENT_DAYS]
        surprises = (filled[:, :_RECENT_DAYS] - zero_filled(by_weekday)[days[:, np.newaxis], weekdays]) * known
        week = ratio(surprises.sum(axis=1), known.sum(axis=1))
        fresh = surprises[:, :2] * (self._lags[:, :2] >= self._rows[:, np.newaxis] - 2)[..., np.newaxis]
        latest = np.where(known[:, 0] > 0, fresh[:, 0], fresh[:, 1])
        likeness = self._likeness[days[:, np.newaxis], self.weekdays[:, np.newaxis], weekdays]
        fading = (likeness * _FADING_PER_DAY ** np.arange(_RECENT_DAYS))[:, np.newaxis]
        # Where only unlike days are known, this stays near zero.
        alike = ratio(fading @ surprises, fading @ known + 1e-4)[:, 0]
        return Departures(usual, zero_filled(weekday), zero_filled(all_days), zero_filled(week), latest, alike)


def _apart_within_weeks(distances: Floats, weekdays: Integers) -> Floats:
    """(days, weekdays, weekdays): how far two weekdays lie apart in most weeks.

    After a change, some weekdays have seen it more often than others, so their means differ though they do not.
    """
    by_week = np.full((len(distances), 7, 7, COMPARED_DAYS // 7), np.nan)
    days = np.arange(len(distances))[:, np.newaxis]
    for offset in (1, 2, 3):
        later, earlier = _LAGS[:-offset], _LAGS[offset:]
        by_week[days, weekdays[:, later], weekdays[:, earlier], later // 7] = distances[:, later, earlier]
    return median(np.fmin(by_week, by_week.transpose(0, 2, 1, 3)))


def _distances(filled: Floats, known: Floats) -> Floats:
    """For each day: the mean square difference between each two of its rows, where both are known."""
    across = known.transpose(0, 2, 1)
    squares = filled**2 @ across
    sums = squares + squares.transpose(0, 2, 1) - 2 * filled @ filled.transpose(0, 2, 1)
    return ratio(np.maximum(sums, 0), known @ across)
