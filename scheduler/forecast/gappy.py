"""Statistics of arrays with NaN for gaps. NumPy's own are slow, and warn where there is nothing."""

import numpy as np

from parkgrid.models.arrays import Flags, Floats


def ratio(above: Floats, below: Floats) -> Floats:
    """NaN where there is nothing to divide by."""
    return np.asarray(above / np.where(below > 0, below, np.nan))


def zero_filled(values: Floats) -> Floats:
    return np.where(np.isnan(values), 0.0, values)


def mean(values: Floats, axis: int = -1) -> Floats:
    return ratio(zero_filled(values).sum(axis=axis), (~np.isnan(values)).sum(axis=axis))


def median(values: Floats) -> Floats:
    """Along the last axis. Of two middle values, the lower."""
    middle = np.maximum((~np.isnan(values)).sum(axis=-1, keepdims=True) - 1, 0) // 2
    return np.take_along_axis(np.sort(values, axis=-1), middle, axis=-1)[..., 0]


def earlier(values: Floats | Flags, count: int, gap: int = 0) -> Floats:
    """For each entry of a vector: the `count` before it, oldest first, leaving out the latest `gap`."""
    padded = np.concatenate([np.full(count + gap, np.nan), values])
    return np.lib.stride_tricks.sliding_window_view(padded, count)[: len(values)]


def smoothed(values: Floats, reach: int) -> Floats:
    """The mean over `reach` slots on either side, within each row."""
    padded = np.pad(values, ((0, 0), (reach, reach)), mode="edge")
    return np.asarray(np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1, axis=1).mean(axis=2))


def shifted(values: Floats, slots: int) -> Floats:
    """Each row as it was that many slots earlier, holding its first and last values."""
    return values[:, np.clip(np.arange(values.shape[1]) - slots, 0, values.shape[1] - 1)]
