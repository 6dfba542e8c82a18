"""Times of day as the site file writes them."""

import re
from collections.abc import Sequence

import numpy as np

from parkgrid.models.arrays import Floats

MINUTES_PER_DAY = 24 * 60
# The lengths that a step or a metering interval can have.
STEP_MINUTES = (5, 6, 10, 12, 15, 20, 30, 60)


def clock_minutes(text: str) -> int:
    """Minutes after midnight of "HH:MM"; "24:00" is the day's end."""
    match = re.fullmatch(r"(\d{1,2}):([0-5]\d)(:00)?", text.strip())
    minutes = int(match[1]) * 60 + int(match[2]) if match else -1
    if not 0 <= minutes <= MINUTES_PER_DAY:
        raise ValueError(f'"{text}" is not a clock time; write it like "08:00"')
    return minutes


def clock_range(text: str) -> tuple[int, int]:
    """The start and end minutes of "HH:MM-HH:MM". An end before the start lies in the next day."""
    start, dash, end = text.partition("-")
    if not dash or clock_minutes(start) == clock_minutes(end):
        raise ValueError(f'"{text}" is not a range of clock times; write it like "17:00-21:00"')
    return clock_minutes(start), clock_minutes(end)


def minutes_within(ranges: Sequence[str]) -> Floats:
    """1 for each minute of the day that lies in any of the ranges, else 0."""
    within = np.zeros(MINUTES_PER_DAY)
    for start, end in map(clock_range, ranges):
        within[np.arange(start, end if end > start else end + MINUTES_PER_DAY) % MINUTES_PER_DAY] = 1
    return within
