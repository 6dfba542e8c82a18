"""Keep wild and capped readings from misleading a forecast, and let a real change in."""

from dataclasses import replace

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.scheduler.forecast.daily import Daily
from parkgrid.scheduler.forecast.gappy import earlier, mean

_COMPARED_DAYS = 28
# What a demand has reached on this many days is part of its range.
_USUAL_AFTER_DAYS = 3
# A demand that stays outside its range for this long in a day has changed, unless it is out by the factor below.
_LASTING_HOURS = 3
_ABSURD_FACTOR = 20
# As a share of its capacity.
_MOST_OF_A_PLANT = 1.5
_FREE_READINGS = 14
# Generous, since rain or a production plan may well leap.
_ABSURD_DRIVER_RANGES = 20


def screened(daily: Daily) -> Daily:
    """A reading is judged only by what was known at the first issue time after it."""
    measured_kw = _demand_kw(daily) if daily.is_demand else _plant_kw(daily)
    return replace(daily, measured_kw=measured_kw, drivers=plausible_drivers(daily.drivers))


def plausible_drivers(drivers: Floats) -> Floats:
    """A driver counts as missing on a day on which it is far outside its range."""
    kept, slots = drivers.copy(), drivers.shape[1]
    for index in range(drivers.shape[2]):
        values = drivers[..., index]
        (high, days), (negated_low, _) = _usual_peak(values, slots), _usual_peak(-values, slots)
        margin = _ABSURD_DRIVER_RANGES * (high + negated_low)
        is_wild = ((values > high + margin) | (values < -negated_low - margin)) & (margin > 0) & (days >= 7)
        kept[is_wild.any(axis=1), :, index] = np.nan
    return kept


def _plant_kw(daily: Daily) -> Floats:
    """A capped reading is a lower bound. It stands for the mean of the latest free readings that reach it."""
    is_wild = np.abs(daily.measured_kw) > _MOST_OF_A_PLANT * daily.capacity_kw
    power_kw = np.where(is_wild, np.nan, np.minimum(daily.measured_kw, daily.capacity_kw))
    for slot in np.flatnonzero(daily.is_capped.any(axis=0)):
        capped = np.flatnonzero(daily.is_capped[:, slot])
        free = np.flatnonzero(~daily.is_capped[:, slot] & ~np.isnan(power_kw[:, slot]))
        free_kw = earlier(np.append(power_kw[free, slot], np.nan), _FREE_READINGS)[np.searchsorted(free, capped)]
        least_kw = power_kw[capped, slot]
        power_kw[capped, slot] = np.fmax(least_kw, mean(np.where(free_kw >= least_kw[:, np.newaxis], free_kw, np.nan)))
    return power_kw


def _demand_kw(daily: Daily) -> Floats:
    # Each row holds what became known between two issue times: the rest of one day, and the start of the next.
    is_late = np.arange(daily.slots) >= daily.slots_at_issue[:, np.newaxis]
    rows_kw = np.full((len(daily) + 1, 2 * daily.slots), np.nan)
    rows_kw[1:, : daily.slots] = np.where(is_late, daily.measured_kw, np.nan)
    rows_kw[:-1, daily.slots :] = np.where(is_late, np.nan, daily.measured_kw)
    high_kw, days = _usual_peak(rows_kw, daily.slots)
    low_kw = -_usual_peak(-rows_kw, daily.slots)[0]
    size_kw = np.maximum(np.abs(high_kw), np.abs(low_kw))
    margin_kw = np.maximum(high_kw - low_kw, size_kw / 2)
    is_outside = (rows_kw > high_kw + margin_kw) | (rows_kw < low_kw - margin_kw)
    # A logger that has lost its meter writes zeros, so those must last twice as long.
    evidence = (is_outside * np.where(rows_kw == 0, 0.5, 1)).sum(axis=1, keepdims=True)
    is_lasting = evidence * 24 >= _LASTING_HOURS * daily.slots
    # Until a week has been seen, a working day may well dwarf all that came before.
    is_absurd = (np.abs(rows_kw) > _ABSURD_FACTOR * size_kw) & (days >= 7) & (size_kw > 0)
    is_wild = (is_outside & ~is_lasting) | is_absurd
    return np.where(is_wild[1:, : daily.slots] | is_wild[:-1, daily.slots :], np.nan, daily.measured_kw)


def _usual_peak(rows: Floats, slots: int) -> tuple[Floats, Integers]:
    """For each row: what several of the rows before it have reached, and how many of those have values."""
    falling = -np.sort(-earlier(np.fmax.reduce(rows, axis=1), _COMPARED_DAYS), axis=1)
    days = (~np.isnan(falling)).sum(axis=1, keepdims=True)
    usual = np.take_along_axis(falling, np.minimum(days // 2, _USUAL_AFTER_DAYS - 1), axis=1)
    # A first row has nothing before it, so it is judged by what it holds itself for hours.
    own = -np.sort(-rows, axis=1)[:, [_LASTING_HOURS * slots // 24 - 1]]
    return np.where(days > 0, usual, own), days
