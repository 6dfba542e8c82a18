"""The hull's k for a wanted share of unseen steps, by cross-validation."""

import math

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.uncertainty.enclosing import enclose
from parkgrid.models.uncertainty.forecast_day import MEMBER_TOLERANCE

_FOLDS = 5


def scale_for_coverage(clouds: Floats, coverage: float) -> float:
    """`clouds` is (times of day, days, plants).

    A fit always holds its own days, so each run of days is measured against a fit without it. Runs,
    not scattered days, because neighbours share their weather.
    """
    days = clouds.shape[1]
    needed = []
    for held_out in np.array_split(np.arange(days), min(_FOLDS, days)) if days > 1 else []:
        for found, points in zip(enclose(np.delete(clouds, held_out, axis=1)), clouds[:, held_out], strict=True):
            offsets = points - found.centre
            coordinates = offsets @ found.semi_axes.T / (found.semi_axes**2).sum(axis=1)
            is_in_span = np.linalg.norm(offsets - coordinates @ found.semi_axes, axis=1) <= MEMBER_TOLERANCE
            needed += np.where(is_in_span, np.abs(coordinates).sum(axis=1), np.inf).tolist()
    reachable = [k for k in needed if math.isfinite(k)]
    return min(float(np.quantile(needed, coverage, method="higher")), max(reachable)) if reachable else 1.0
