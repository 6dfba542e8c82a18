"""What a robust search minimises, and when it may stop."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from parkgrid.models.arrays import Floats
from parkgrid.models.robust.problem import Rows
from parkgrid.models.robust.sets import OutcomeSet

# Costs can be zero or negative, so a relative gap alone might never close.
ABSOLUTE_GAP = 1e-4
# Below this the solver's own tolerances decide.
_LEAST_GAP = 1e-7


@dataclass(frozen=True)
class Objective:
    """`worst_case_weight * max Q + (1 - worst_case_weight) * the scenarios' weighted mean of Q`."""

    outcomes: OutcomeSet
    worst_case_weight: float = 1.0
    scenarios: Sequence[Floats] = ()
    probabilities: Sequence[float] = ()
    # Pure min-max has many optima. Among them, prefer the least cost under this outcome.
    preferred: Floats | None = None

    @property
    def mean_scenario(self) -> Floats:
        return np.array(self.probabilities) @ np.array(self.scenarios)

    def merged(self, count: int) -> "Objective":
        """Like scenarios give way to their mean, until that many are left. Q is convex, so this is never dearer."""
        if count >= len(self.scenarios):
            return self
        scenarios, probabilities = np.array(self.scenarios), np.array(self.probabilities)
        labels = fcluster(linkage(scenarios, "ward"), count, "maxclust")
        shares = (np.unique(labels)[:, np.newaxis] == labels) * probabilities
        totals = shares.sum(axis=1)
        return replace(self, scenarios=list(shares @ scenarios / totals[:, np.newaxis]), probabilities=list(totals))


@dataclass(frozen=True)
class Options:
    gap: float = 1e-3
    time_limit_seconds: float = math.inf
    outer_approximation: bool = False
    # A guess at the slope of Q, for the first worst case.
    likely_slope: Floats | None = None
    # Stop at the first decision that rounding a large master gives, with true bounds but an open gap.
    only_rounds: bool = False
    cuts: Sequence[Callable[[Floats], Rows]] = ()
    # A search that is cut short returns nothing dearer than the best decision for this outcome alone,
    expected: Floats | None = None
    # nor than these decisions, with whatever is NaN in them chosen for that outcome.
    starts: Sequence[Floats] = ()
    # What the caller still has to do within the time limit, counted in responses to an outcome.
    responses_after: float = 0.0

    def tolerance(self, cost: float) -> float:
        return max(max(self.gap, _LEAST_GAP) * abs(cost), ABSOLUTE_GAP)
