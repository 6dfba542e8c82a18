"""How long each value lasts, when only its time is given."""

from dataclasses import dataclass

import numpy as np

from parkgrid.models.arrays import Flags, Floats, Integers
from parkgrid.scheduler.series.readings import Readings

# Gaps this close to a step are that step: loggers jitter, and days and months vary.
_JITTER = 0.25
# So many equal gaps in a row are a step of their own, as when prices went from hours to quarters.
_RUN = 6
# A value that was logged on change holds until the next, but not through an outage of the logger.
_LEAST_HOLD_S = 3 * 3600
_ZERO_HOLD_S = 86400


@dataclass(frozen=True)
class Lengths:
    seconds: Integers
    # None where the sampling is irregular.
    step_s: int | None


def lengths_from_starts(start_s: Integers, values: Floats, stated_s: int | None, default_s: int) -> Lengths:
    """A missing row is a gap, never a longer interval, unless the times are irregular throughout."""
    gaps = np.diff(start_s)
    # The usual long file has no gap at all.
    if stated_s is None and len(gaps) > 1 and (gaps == gaps[0]).all():
        return Lengths(np.full(len(start_s), gaps[0]), int(gaps[0]))
    usual_s = stated_s or _usual_gap_s(gaps, default_s)
    if usual_s is None:
        median_s = int(np.median(gaps))
        hold_s = np.where(values[:-1] == 0, _ZERO_HOLD_S, max(_LEAST_HOLD_S, 4 * min(median_s, 3600)))
        return Lengths(np.append(np.where(gaps <= hold_s, gaps, min(median_s, 3600)), min(median_s, 3600)), None)
    step_s = _local_steps(gaps, usual_s)
    reach_s = np.append(gaps, step_s[-1])
    return Lengths(np.where(reach_s <= step_s * (1 + _JITTER), reach_s, step_s), usual_s)


def _usual_gap_s(gaps: Integers, default_s: int) -> int | None:
    if not len(gaps):
        return default_s
    middle_s = int(np.partition(gaps, (len(gaps) - 1) // 2)[(len(gaps) - 1) // 2])
    alike = np.abs(gaps - middle_s) <= _JITTER * middle_s
    # A few scattered rows are corrections of single steps, not a very coarse series.
    if (
        middle_s > max(3600, default_s)
        and (alike.sum() < 2 or 2 * alike.sum() <= len(gaps))
        and (gaps % default_s == 0).all()
    ):
        return default_s
    is_whole = np.abs(gaps / middle_s - np.maximum(np.round(gaps / middle_s), 1)) <= _JITTER / 2
    return middle_s if 2 * alike.sum() >= len(gaps) and (is_whole | _in_runs(gaps)).mean() >= 0.9 else None


def _in_runs(gaps: Integers) -> Flags:
    run = np.cumsum(np.append(0, np.diff(gaps) != 0))[: len(gaps)]
    return np.asarray(np.bincount(run)[run] >= _RUN)


def _local_steps(gaps: Integers, usual_s: int) -> Integers:
    """For each row, the step of the latest run that it is in or after."""
    is_step = _in_runs(gaps) & (gaps <= max(usual_s, 3600))
    is_usual = np.abs(gaps - usual_s) <= _JITTER * usual_s
    steps = np.concatenate([[usual_s], np.where(is_usual, usual_s, gaps)])
    latest = np.maximum.accumulate(np.where(is_step | is_usual, np.arange(1, len(gaps) + 1), 0))
    return np.asarray(steps[np.append(latest, latest[-1] if len(gaps) else 0)])


def merged(readings: Readings, block_s: int) -> Readings:
    """One mean for each unbroken run inside a block of time. Energy and gaps stay exactly as they were."""
    block = readings.start_s // block_s
    crosses = (readings.end_s - 1) // block_s != block
    starts_run = np.append(True, (np.diff(block) != 0) | (readings.start_s[1:] != readings.end_s[:-1]) | crosses[1:])
    first = np.flatnonzero(starts_run)
    last = np.append(first[1:], len(readings)) - 1
    seconds = readings.end_s[last] - readings.start_s[first]
    means = np.add.reduceat(readings.value * (readings.end_s - readings.start_s), first) / seconds
    return Readings.of(readings.start_s[first], readings.end_s[last], means)
