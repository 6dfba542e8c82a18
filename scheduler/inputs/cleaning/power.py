"""Checks of measured power against the equipment and against the meter's own past.

Where a forecast reads the meter, a reading is judged only by what had come by the first `plan.at` after it. So a
forecast that is made later for an earlier day is the one that would have been made then.
"""

from datetime import date
from functools import lru_cache

import numpy as np

from parkgrid.models.arrays import Flags, Floats, Integers
from parkgrid.scheduler.forecast.gappy import earlier
from parkgrid.scheduler.inputs.cleaning.meters import Meter
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.days import DAY, Calendar

# Two weeks and a day, in which a weekly peak comes twice.
PAST_DAYS = 15
STUCK_S = 6 * 3600
# As shares of a plant's, unit's or store's size. A turbine at rest draws a little.
MOST_SHARE, LEAST_SHARE = 1.5, -0.1
# A connection's limit is often a contract that can be broken, or a figure that is only being tried out.
_OVERLOAD_FACTOR = 2
_ABSURD_FACTOR = 20
_SPIKE_FACTOR = 6
# Where the reading is also beyond what the site can supply, or is an error code.
_SUSPECT_FACTOR = 2
_SPIKE_S = 3600
_LEAST_SPIKE_DAYS = 7
_LEAST_STUCK_READINGS = 4
# A meter that repeats itself for this share of the time is coarse, or its load is steady.
_STEADY_SHARE = 0.2
_DAY_S = 86400
# The ends of 16-bit and 32-bit registers, at the scales that meters use, and loggers' marks for a missing value.
_REGISTER_ENDS = [2**bits - less for bits in (15, 16, 31, 32) for less in (0, 1)]
_ERROR_CODES = np.append(np.outer(_REGISTER_ENDS, [1, 0.1, 0.01, 0.001]), [9999, 99999, 999999]).round(6)


def issue_times_s(site: Site, start_s: int, end_s: int) -> Integers:
    """Each `plan.at` from the span's first day to the day after its last."""
    first, last = (site.calendar.local(moment_s).date() for moment_s in (start_s, end_s))
    return np.array(_issue_times_s(site.calendar, site.plan.at_minutes, first, last))


@lru_cache(maxsize=64)
def _issue_times_s(calendar: Calendar, minutes: int, first: date, last: date) -> tuple[int, ...]:
    """Each of a day's revisions asks for the same days, and asking the clock takes longer than the checks."""
    days = (first + offset * DAY for offset in range((last - first).days + 2))
    return tuple(int(calendar.at(day, minutes).timestamp()) for day in days)


def out_of_range(values: Floats, size: float) -> Flags:
    return (values > MOST_SHARE * size) | (values < LEAST_SHARE * size)


def too_high(readings: Readings, meter: Meter, issues_s: Integers) -> tuple[Flags, Flags, Flags]:
    """What is impossible, what is an error code, and what is a spike."""
    size_kw, days = np.abs(readings.value), np.searchsorted(issues_s, readings.end_s)
    is_absurd = size_kw > _ABSURD_FACTOR * meter.limit_kw
    is_code = np.isin(size_kw.round(6), _ERROR_CODES)
    firsts = np.flatnonzero(np.diff(days, prepend=-1))
    tops_kw = np.full(len(issues_s), np.nan)
    tops_kw[days[firsts]] = np.fmax.reduceat(np.where(is_absurd | is_code, np.nan, size_kw), firsts)
    falling_kw = -np.sort(-earlier(tops_kw, PAST_DAYS), axis=1)
    counts = (~np.isnan(falling_kw)).sum(axis=1)
    usual_kw = falling_kw[np.arange(len(counts)), counts // 2]
    for day in days[firsts][counts[days[firsts]] == 0]:
        usual_kw[day] = np.median(size_kw[days == day])
    is_impossible = is_absurd | (size_kw > _OVERLOAD_FACTOR * np.maximum(meter.limit_kw, usual_kw)[days])
    # A load may pass through such a number by chance, but only within its own range.
    is_code &= (
        size_kw > _SUSPECT_FACTOR * np.fmax(np.fmax(usual_kw, falling_kw[:, 0]), tops_kw)[days]
    ) & ~is_impossible

    # The second highest day, so that one spike does not vouch for the next.
    reached_kw = np.where((counts >= _LEAST_SPIKE_DAYS) & (falling_kw[:, 1] > 0), falling_kw[:, 1], np.inf)
    factor = np.where(size_kw > meter.limit_kw, _SUSPECT_FACTOR, _SPIKE_FACTOR)
    is_spike = (size_kw > factor * reached_kw[days] + meter.swing_kw) & ~is_impossible & ~is_code
    for run in runs(is_spike):
        lasted_s = np.minimum(readings.end_s[run][-1], issues_s[days[run]]) - readings.start_s[run.start]
        is_spike[run] = lasted_s <= _SPIKE_S
    return is_impossible, is_code, is_spike


def runs(flags: Flags) -> list[slice]:
    return [
        slice(*ends) for ends in np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()
    ]


def frozen_runs(readings: Readings, rest_kw: float) -> list[slice]:
    """Hours of one value on a meter that otherwise keeps moving. Values under `rest_kw` are rest, and say nothing."""
    start_s, end_s, values = readings.start_s, readings.end_s, readings.value
    is_repeat, is_active = np.append(False, values[1:] == values[:-1]), np.abs(values) >= rest_kw
    firsts = np.flatnonzero(~is_repeat)
    ends = np.append(firsts[1:], len(values))
    lengths_s = end_s[ends - 1] - start_s[firsts]
    is_long = (ends - firsts >= _LEAST_STUCK_READINGS) & (lengths_s >= STUCK_S) & is_active[firsts]
    if not is_long.any():
        return []
    active_s, repeated_s = (
        np.append(0, np.cumsum((end_s - start_s) * counts)) for counts in (is_active, is_active & is_repeat)
    )
    since = np.searchsorted(start_s, start_s[firsts] - PAST_DAYS * _DAY_S)
    seen_s = active_s[firsts] - active_s[since]
    is_lively = (seen_s >= _DAY_S) & (repeated_s[firsts] - repeated_s[since] < _STEADY_SHARE * seen_s)
    held = firsts[(lengths_s >= STUCK_S / 2) & (ends - firsts > 1)]
    return [
        slice(int(firsts[run]), int(ends[run]))
        for run in np.flatnonzero(is_long & is_lively)
        # A value that it has rested at before is one of the load's own, like a standby draw.
        if values[firsts[run]] not in values[held[(held >= since[run]) & (held < firsts[run])]]
    ]
