"""Times that are a date and the number of a period in it, like settlement period 37."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import tzinfo

import numpy as np

from parkgrid.models.arrays import Flags, Integers
from parkgrid.models.errors import InputError
from parkgrid.scheduler.files.cells import Cells, cell_text
from parkgrid.scheduler.files.times.instants import localise
from parkgrid.scheduler.files.times.wall_times import WallTimes
from parkgrid.scheduler.times.clock import from_epoch

_DAY_S = 86400


def period_step_s(count: int) -> int | None:
    """The step that gives a day so many periods, be it an hour shorter or longer."""
    return next((step_s for step_s in (3600, 1800, 900, 600, 300) if count * step_s in (82800, _DAY_S, 90000)), None)


def period_times(
    dates: WallTimes,
    numbers: Integers,
    step_s: int,
    zone: tzinfo,
    value_columns: Sequence[Cells],
    place: Callable[[int], str],
) -> WallTimes:
    """`numbers` count from 0, and are negative where a row has none.

    Most markets count on through a clock change, so that the day has more or fewer periods. Such a day gets
    midnight's offset. One that keeps the usual number is read by the wall clock.
    """

    def holds(rows: Integers, digit: str) -> Flags:
        cells = [" ".join(cell_text(column[row]) for column in value_columns) for row in rows]
        return np.array([bool(re.search(digit, text)) for text in cells], dtype=bool)

    is_time, since_s = dates.is_time & (numbers >= 0), numbers * step_s
    times = replace(dates, wall_s=dates.wall_s + since_s, interval_s=step_s, has_clock=True)
    offset_s, length_s = dates.offset_s.copy(), np.full(len(numbers), _DAY_S)
    for midnight_s in np.unique(dates.wall_s[is_time]).tolist():
        start_s, end_s = (
            int(from_epoch(wall_s).replace(tzinfo=zone).timestamp()) for wall_s in (midnight_s, midnight_s + _DAY_S)
        )
        if end_s - start_s == _DAY_S:
            continue
        rows = np.flatnonzero(is_time & (dates.wall_s == midnight_s))
        filled = rows[holds(rows, r"\d")]
        if end_s - start_s > _DAY_S:
            counts_on = since_s[filled].max(initial=0) + step_s != _DAY_S
        else:
            skipped, beyond = rows[localise(times[rows], zone, None).is_skipped], rows[since_s[rows] >= end_s - start_s]
            # Zeros can pad either the skipped hour or the end of the row.
            digit = "[1-9]" if holds(beyond, r"\d").any() else r"\d"
            counts_on = holds(skipped, digit).any() and not holds(beyond, "[1-9]").any()
        if counts_on:
            offset_s[rows], length_s[rows] = midnight_s - start_s, end_s - start_s
    beyond = np.flatnonzero(is_time & (since_s >= length_s))
    for row in beyond[holds(beyond, "[1-9]")][:1]:
        raise InputError(
            f"{place(row)}: has a value in a period after the end of its day in {zone}. Give the file's zone with "
            "--timezone, or the periods' length with --step."
        )
    is_time[beyond] = False
    return replace(times, is_time=is_time, offset_s=offset_s)
