"""A cost that should hold on a given share of unseen days.

The plan's decisions are replayed on each day of its window. That gives a typical cost and a spread
above it. How many spreads are enough is then learnt from settled days by adaptive conformal
prediction: each broken ceiling widens the next ones, and each that held narrows them a little, so
that over a long run the share of broken ones tends to the share allowed, whatever the errors do.
"""

import math
import statistics
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from parkgrid.models.arrays import Floats

# How many settled days are looked back on.
CALIBRATION_DAYS = 365
# The plan was made on the very days that are replayed, so their own quantile is a little low for a new one.
_FIRST_WIDTH = 1.1
# Fast enough that a site whose real spread is 1.6 times the replayed one loses only two points in its first 100 days.
_LEARNING_RATE = 0.2
_LEAST_WIDTH, _MOST_WIDTH = 0.5, 10.0


@dataclass(frozen=True)
class Ceiling:
    typical_cost: float
    # From the typical cost to the replayed days' own quantile.
    spread: float
    confidence: float
    width: float = _FIRST_WIDTH

    @classmethod
    def from_replays(cls, costs: Floats, confidence: float) -> "Ceiling":
        typical = float(np.median(costs))
        # The sample's quantile rests on its few dearest days; that of a normal fit to its upper half steadies it.
        upper_half = math.sqrt(2 * float(np.mean(np.maximum(costs - typical, 0) ** 2)))
        spread = (
            float(np.quantile(costs, confidence)) - typical + statistics.NormalDist().inv_cdf(confidence) * upper_half
        ) / 2
        return cls(typical, spread, confidence)

    @property
    def cost(self) -> float:
        return self.typical_cost + self.width * self.spread

    def calibrated(self, settled: Iterable[tuple[float, float, float]]) -> "Ceiling":
        """`settled` gives each day's typical cost, spread and realised cost, oldest first."""
        width = _FIRST_WIDTH
        for typical_cost, spread, realised_cost in settled:
            if spread <= 0:
                # That day's ceiling did not depend on the width, so it says nothing about it.
                continue
            is_broken = not stays_under(realised_cost, typical_cost + width * spread)
            width = min(
                max(width * math.exp(_LEARNING_RATE * (is_broken - (1 - self.confidence))), _LEAST_WIDTH), _MOST_WIDTH
            )
        return replace(self, width=width)


def stays_under(cost: float, bound: float) -> bool:
    """The solver's rounding does not break a bound."""
    return bool(cost <= bound + 1e-6 * (1 + abs(bound)))
