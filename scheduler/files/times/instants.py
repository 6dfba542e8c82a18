"""From a wall clock to instants, through the hours that clock changes skip and repeat."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from parkgrid.models.arrays import Flags, Integers
from parkgrid.scheduler.files.times.wall_times import NO_OFFSET, WallTimes
from parkgrid.scheduler.times.clock import from_epoch


@dataclass(frozen=True)
class Instants:
    moment_s: Integers
    # Times that the zone does not have, and repeated ones that nothing decides.
    is_skipped: Flags
    is_ambiguous: Flags


def localise(times: WallTimes, zone: tzinfo, repeated_hour: str | None) -> Instants:
    """The rows are one series in the order of its file, oldest or newest first."""
    is_local = times.offset_s == NO_OFFSET
    nothing = np.zeros(len(is_local), dtype=bool)
    if not is_local.any():
        return Instants(times.wall_s - times.offset_s, nothing, nothing)
    # One look-up serves a whole day, unless the clock changes on it.
    days, day_of_row = np.unique(times.wall_s // 86400, return_inverse=True)
    by_day = np.array([[_offset_s(day * 86400 + part, zone, part > 0) for part in (0, 86399)] for day in days.tolist()])
    first_s, second_s = by_day[day_of_row, 0], by_day[day_of_row, 0]
    for row in np.flatnonzero((by_day[:, 0] != by_day[:, 1])[day_of_row]):
        first_s[row], second_s[row] = (_offset_s(int(times.wall_s[row]), zone, later) for later in (False, True))
    is_repeated = is_local & (first_s > second_s)
    run = times.run.copy()
    is_newest_first = np.sign(np.diff(times.wall_s)).sum() < 0
    for day in np.unique(day_of_row[is_repeated]):
        rows = np.flatnonzero(is_repeated & (day_of_row == day))[:: -1 if is_newest_first else 1]
        run[rows] = _runs(times.wall_s[rows], run[rows])
    if repeated_hour:
        run[run == 0] = 1 if repeated_hour == "first" else 2
    offset_s = np.where(is_local, np.where(is_repeated & (run == 2), second_s, first_s), times.offset_s)
    return Instants(times.wall_s - offset_s, is_local & (first_s < second_s), is_repeated & (run == 0))


def _offset_s(wall_s: int, zone: tzinfo, later: bool) -> int:
    offset = from_epoch(wall_s).replace(tzinfo=zone, fold=int(later)).utcoffset()
    return int(offset.total_seconds()) if offset else 0


def _runs(wall_s: Integers, marked: Integers) -> Integers:
    """For the rows of one repeated hour, oldest first: 1, 2, or 0 where their order does not say."""
    if marked.any():
        return np.where(marked > 0, marked, 1 if (marked == 2).any() else 2)
    steps_back = np.flatnonzero(np.diff(wall_s) <= 0)
    if len(steps_back) == 1:
        return np.where(np.arange(len(wall_s)) <= steps_back[0], 1, 2)
    # Sorted by the clock, the two runs are interleaved.
    _, first_rows, which, counts = np.unique(wall_s, return_index=True, return_inverse=True, return_counts=True)
    return np.where(counts[which] == 2, np.where(first_rows[which] == np.arange(len(wall_s)), 1, 2), 0)
