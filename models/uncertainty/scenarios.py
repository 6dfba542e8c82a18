"""Fewer scenarios that stand for many."""

import numpy as np
from scipy.spatial.distance import cdist

from parkgrid.models.arrays import Floats


def reduce_scenarios(scenarios: Floats, count: int) -> tuple[Floats, Floats]:
    """At most `count` of the equally likely rows, with their probabilities.

    Fast forward selection: each pick is the one that most lowers the summed distance from every row
    to its nearest pick. A pick then takes the probability of the rows that are nearest to it.
    """
    distances = cdist(scenarios, scenarios)
    nearest = np.full(len(scenarios), np.inf)
    picks: list[int] = []
    while len(picks) < count and nearest.any():
        picks.append(int(np.minimum(distances, nearest).sum(axis=1).argmin()))
        nearest = np.minimum(nearest, distances[picks[-1]])
    shares = np.bincount(distances[picks].argmin(axis=0), minlength=len(picks))
    return scenarios[picks], shares / len(scenarios)
