"""Prices hold their last value, since many feeds leave out a row that repeats the one before."""

import numpy as np

from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.days import DAY
from parkgrid.scheduler.times.durations import duration_seconds

# Beyond this a day is missing, whatever the feed's habits.
_LONGEST_HOLD_S = 23 * 3600
_NEAR_S = 86400


def held_prices(site: Site, readings: Readings) -> Readings:
    """What fills the gaps between readings that are in order, without overlap.

    A lone gap beyond `site.max_gap` is an outage, unless the price rests at 0. Several in a day are the feed's habit,
    and such a feed may also leave out the last rows of its last day.
    """
    rows = np.flatnonzero(readings.start_s[1:] > readings.end_s[:-1])
    if not len(rows):
        return readings[rows]
    start_s, end_s = readings.end_s[rows], readings.start_s[rows + 1]
    is_short = end_s - start_s <= duration_seconds(site.site.max_gap)
    is_near = np.diff(start_s) <= _NEAR_S
    is_habit = np.append(is_near, False) | np.append(False, is_near) | (readings.value[rows] == 0)
    known_s = np.maximum(readings.known_s[rows], readings.known_s[rows + 1])
    gaps = Readings.of(start_s, end_s, readings.value[rows], known_s)
    held = gaps[is_short | (is_habit & (end_s - start_s <= _LONGEST_HOLD_S))]

    last_day, last_s = site.calendar.local(readings.start_s[-1]).date(), readings.end_s[-1]
    midnight_s = site.calendar.start_s(last_day + DAY)
    has_habit = (held.end_s > site.calendar.start_s(last_day)).any()
    if has_habit and 0 < midnight_s - last_s <= max(duration_seconds(site.site.max_gap), *held.end_s - held.start_s):
        return Readings.joined([held, Readings.of([last_s], midnight_s, readings.value[-1:], readings.known_s[-1])])
    return held
