"""A proven lower bound from one small linear program for each scenario.

Each scenario may choose its own decision, but pays a price on it. While the prices' weighted sum is zero, they cancel
for any decision that all share, so the weighted sum of the scenarios' optima is a lower bound, whatever the prices.
Members of the set stand in for the worst case, which is at least their mean.
"""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial

import numpy as np

from parkgrid.models.arrays import Flags, Floats
from parkgrid.models.robust.highs import Deadline
from parkgrid.models.robust.master import Master
from parkgrid.models.robust.polishing import ranges_of
from parkgrid.models.robust.problem import TwoStageProblem

# The newest subgradient's share of the direction.
_NEW_SLOPE = 0.3
_WHOLE_GAP = 3e-4
_FIRST_STEP, _GROWTH, _SHRINKAGE = 0.5, 1.1, 0.6


class LagrangianBound:
    def __init__(
        self, problem: TwoStageProblem, outcomes: Sequence[Floats], weights: Floats, prices: Floats, threads: Executor
    ) -> None:
        """The weights add up to one. `prices` (outcomes, decisions) is a first guess."""
        self._weights, self._prices, self._threads = weights, prices, threads
        self._ranges = np.maximum(ranges_of(problem.decision.lower, problem.decision.upper), 1e-9)
        self._masters = [Master(problem, 0.0) for _ in outcomes]
        for master, outcome in zip(self._masters, outcomes, strict=True):
            master.add_scenario(outcome, 1.0)
        self._best_prices = prices - weights @ prices
        self._direction: Floats | None = None
        self._step, self._latest = _FIRST_STEP, -math.inf
        self.bound = -math.inf

    def ascend(self, upper_bound: float, deadline: Deadline) -> bool:
        """One step, with the integers relaxed. False if it could not be taken."""
        self._prices = prices = self._prices - self._weights @ self._prices
        answers = self._threads.map(partial(_relax, deadline=deadline), self._masters, prices)
        found = [answer for answer in list(answers) if answer is not None]
        if len(found) < len(self._masters):
            return False
        cost, decisions = float(self._weights @ [cost for cost, _ in found]), np.array([own for _, own in found])
        slope = (decisions - self._weights @ decisions) / self._ranges
        if self._direction is None:
            self._direction = slope
        self._direction = (1 - _NEW_SLOPE) * self._direction + _NEW_SLOPE * slope
        self._step *= _GROWTH if cost > self._latest else _SHRINKAGE
        self._latest = cost
        if cost > self.bound:
            self.bound, self._best_prices = cost, prices
        size = float(self._weights @ (self._direction**2 + slope**2).sum(axis=1))
        if not size:
            return False
        self._prices = prices + self._step * (upper_bound - cost) / size * self._direction / self._ranges
        return True

    def make_whole(self, is_whole: Flags, thread_count: int, deadline: Deadline) -> list[Floats]:
        """Raises the bound by keeping these integers whole at the best prices so far.

        Returns the scenarios' own decisions, the likeliest first.
        """
        order = np.argsort(-self._weights, kind="stable").tolist()

        def solve(place: int) -> tuple[Floats | None, float]:
            index = order[place]
            share = thread_count * self._weights[index] / self._weights[order[place:]].sum()
            master = self._masters[index]
            if master.relax_at(self._best_prices[index], deadline.with_overtime()) is None:
                return None, -math.inf
            found = master.solve_partly_whole(is_whole, _WHOLE_GAP, deadline.share(min(share, 0.5)))
            master.rest()
            return found

        decisions, bounds = zip(*self._threads.map(solve, range(len(order))), strict=True)
        self.bound = max(self.bound, float(self._weights[order] @ bounds))
        return [decision for decision in decisions if decision is not None]


def _relax(master: Master, prices: Floats, deadline: Deadline) -> tuple[float, Floats] | None:
    found = master.relax_at(prices, deadline)
    master.rest()
    return found
