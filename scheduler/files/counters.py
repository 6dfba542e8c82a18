"""Energy from the readings of a counter that sometimes drops out, wobbles or starts again."""

from dataclasses import dataclass

import numpy as np

from parkgrid.models.arrays import Floats, Integers

# A fall by less than this share is rounding or a meter's correction, not a new start.
_WOBBLE = 0.1
_LONGEST_DROPOUT = 3


@dataclass(frozen=True)
class Counted:
    start_s: Integers
    end_s: Integers
    energy: Floats
    # When readings were ignored, and when the counter started again.
    glitches_s: list[int]
    resets_s: list[int]


def count_energy(moment_s: Integers, readings: Floats) -> Counted:
    """Never negative. The energy across a reset is unknown, so that interval is left as a gap."""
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


def looks_like_counter(values: Floats) -> bool:
    rises = np.diff(values)
    return bool(
        len(values) >= 12
        and (rises >= 0).all()
        and np.ptp(rises) > 1e-9 * abs(values[0])
        and values[0] > 50 * rises.mean()
    )
