"""Energy from the readings of a counter that sometimes drops out, wobbles or starts again."""

from dataclasses import dataclass

import numpy as np

from parkgrid.models.arrays import Floats, Integers

# A fall by less than this share is rounding or a meter's correction, not a new start.
_WOBBLE = 0.1
_LONGEST_DROPOUT = 3
_ROUNDING = 1e-3


@dataclass(frozen=True)
class Counted:
    start_s: Integers
    end_s: Integers
    energy: Floats
    # When readings were ignored, and when the counter started again.
    glitches_s: list[int]
    resets_s: list[int]


def count_energy(moment_s: Integers, readings: Floats, midnights_s: Integers | None = None) -> Counted:
    """Never negative. The energy across a reset is unknown, so that interval is left as a gap.

    With `midnights_s`, a deep fall as the day changes is a new start, however soon the old height is reached again.
    """
    if midnights_s is None:
        return _count_run(moment_s, readings)
    falls = _deep_falls(readings)
    days_before = np.searchsorted(midnights_s, moment_s[falls - 1], side="left")
    restarts = falls[np.searchsorted(midnights_s, moment_s[falls], side="right") > days_before]
    runs, resets_s = [], []
    for first, end in zip([0, *restarts], [*restarts, len(readings)], strict=True):
        moments_s, values = moment_s[first:end], readings[first:end]
        if first and moment_s[first - 1] in midnights_s:
            # The reading at midnight was the old day's total, and the new day began from zero.
            moments_s, values = moment_s[first - 1 : end], np.append(0, values)
        elif first:
            resets_s.append(int(moment_s[first]))
        runs.append(_count_run(moments_s, values))
    return Counted(
        np.concatenate([run.start_s for run in runs]),
        np.concatenate([run.end_s for run in runs]),
        np.concatenate([run.energy for run in runs]),
        [moment for run in runs for moment in run.glitches_s],
        sorted(resets_s + [moment for run in runs for moment in run.resets_s]),
    )


def _count_run(moment_s: Integers, readings: Floats) -> Counted:
    values, is_good = readings.tolist(), np.ones(len(readings), dtype=bool)
    resets, index, high = [], 1, 0
    while index < len(values):
        if values[index] >= values[high]:
            high = index
        elif _is_spike(values, index, high):
            is_good[high], high = False, index
        elif values[index] >= values[high] - _WOBBLE * abs(values[high]):
            values[index], high = values[high], index
        elif recovery := _recovery(values, index, values[high]):
            is_good[index:recovery], index = False, recovery - 1
        else:
            resets.append(int(moment_s[index]))
            high = index
        index += 1
    moments, rises = moment_s[is_good], np.diff(np.array(values)[is_good])
    is_kept = rises >= 0
    return Counted(moments[:-1][is_kept], moments[1:][is_kept], rises[is_kept], moment_s[~is_good].tolist(), resets)


def _is_spike(values: list[float], index: int, high: int) -> bool:
    """One reading far above those on both sides."""
    if high != index - 1 or index < 2 or index + 1 >= len(values):
        return False
    before, spike, after, later = values[index - 2 : index + 2]
    return 0 < before <= after <= later < spike and spike - after > 1e-3 * spike


def _recovery(values: list[float], index: int, high: float) -> int | None:
    """Where the counter is back at its old height, if it was only away."""
    end = index
    while end < len(values) and values[end] < high and (end - index < _LONGEST_DROPOUT or values[end] == values[index]):
        end += 1
    return end if end < len(values) and values[end] >= high and values[end - 1] < high / 2 else None


def _deep_falls(values: Floats) -> Integers:
    return np.flatnonzero((values[1:] <= values[:-1] / 2) & (values[:-1] > 0)) + 1


def restarts_daily(moment_s: Integers, values: Floats, rises_a_day: int) -> bool:
    """Whether the values climb in steps and fall only to start again, about once a day or less often."""
    falls, changes = _deep_falls(values), np.diff(values)
    if not len(falls) or values.min() < 0:
        return False
    other_falls = (changes < -_ROUNDING * values.max()).sum() - len(falls)
    return bool(
        other_falls <= len(values) // 100
        and len(falls) <= 1.5 * (moment_s[-1] - moment_s[0]) / 86400 + 1
        and (changes > 0).sum() >= rises_a_day * (len(falls) + 1)
        # A lifetime counter that drops out comes back in one leap.
        and changes.max() < 0.6 * values.max()
    )


def only_rises(values: Floats, fewest_rises: int) -> bool:
    changes = np.diff(values)
    return bool((changes > 0).sum() >= fewest_rises and (changes >= 0).all())


def looks_like_counter(moment_s: Integers, values: Floats) -> bool:
    """A lifetime counter, also with dropouts, or one day of a daily one."""
    if len(values) < 12:
        return False
    changes = np.diff(values)
    is_uneven = np.ptp(changes) > 1e-9 * np.abs(values).max()
    if (changes >= 0).all():
        is_high = is_uneven and values[0] > 50 * changes.mean()
        # The sun's energy in each interval also only rises, but not for most of a day.
        is_long = moment_s[-1] - moment_s[0] >= 20 * 3600
        return bool(is_high or (is_long and only_rises(values, 6) and (is_uneven or values[0] == 0)))
    steady = values[(values > 0) & (values >= np.maximum.accumulate(values) / 2)]
    changes = np.diff(steady)
    return bool(
        (changes > 0).sum() >= max(6, 10 * (changes < 0).sum())
        and 4 * len(steady) >= len(values)
        and -changes.min() < _ROUNDING * steady[0]
        and steady[0] > 50 * changes.mean()
    )
