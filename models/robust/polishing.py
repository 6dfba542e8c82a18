"""Improve a decision by small steps down its slope, with its coupled integers held.

The cost is nearly a sum over the periods, so each variable can have its own step: it grows while the slope keeps its
sign, and halves when that turns. Nothing here proves a bound.
"""

import math

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.robust.editing import decision_program
from parkgrid.models.robust.highs import Deadline, Ending
from parkgrid.models.robust.pricing import Priced, Pricer
from parkgrid.models.robust.rounding import Rounder, coupled_integers

# As shares of each variable's range.
_FIRST_STEP, _FIRST_INTEGER_STEP, _STEP_AFTER_ROUNDING = 0.03, 0.15, 0.003
_GROWTH, _SHRINKAGE = 1.2, 0.5
# A stage ends when this many steps gain less than this share of the cost.
_PATIENCE, _LEAST_GAIN = 3, 4e-4
_MOST_STEPS = 40
_FLAT = 1e-9


def ranges_of(lower: Floats, upper: Floats) -> Floats:
    """One without limits gets the widest of the others."""
    ranges = upper - lower
    return np.where(np.isfinite(ranges), ranges, ranges[np.isfinite(ranges)].max(initial=1))


class Polisher:
    def __init__(self, pricer: Pricer) -> None:
        self._pricer, self._columns = pricer, pricer.problem.decision
        self._rounder, self._ranges = Rounder(pricer.problem), ranges_of(self._columns.lower, self._columns.upper)
        self.is_coupled = coupled_integers(pricer.problem)
        self._is_free = self._columns.integer & ~self.is_coupled
        self._program = decision_program(pricer.problem, self._columns.cost)
        self._places = np.arange(len(self._columns))
        # Every feasible decision that was priced, in order.
        self.trail: list[Priced] = []

    def relaxed(self, start: Floats, deadline: Deadline) -> Priced:
        """With the other integers, such as a store's modes, free to lie in between. They set out from the middle."""
        start = np.where(self._is_free, self._columns.lower + self._ranges / 2, start)
        steps = np.where(self._is_free, _FIRST_INTEGER_STEP, _FIRST_STEP) * self._ranges * ~self.is_coupled
        return self._descend(start, steps, deadline)

    def whole(self, relaxed: Priced, deadline: Deadline) -> Priced:
        copies = [(response.outcome, response.values) for response in relaxed.responses]
        start = relaxed.decision.copy()
        start[self._columns.integer] = self._rounder.round(start, copies, self._pricer.weights)[0]
        return self._descend(start, _STEP_AFTER_ROUNDING * self._ranges * ~self._columns.integer, deadline)

    def _descend(self, decision: Floats, steps: Floats, deadline: Deadline) -> Priced:
        best = latest = self._pricer.price(decision)
        costs, directions = [best.cost], np.zeros(len(decision))
        while math.isfinite(latest.cost) and len(costs) < _MOST_STEPS and not deadline.passed:
            self.trail.append(latest)
            if len(costs) > _PATIENCE and costs[-1 - _PATIENCE] - best.cost < _LEAST_GAIN * abs(best.cost):
                break
            moved = self._moved(latest, steps)
            turns = np.sign(moved - latest.decision) * directions
            steps = steps * np.select([turns < 0, turns > 0], [_SHRINKAGE, _GROWTH], 1)
            directions = np.where(moved != latest.decision, np.sign(moved - latest.decision), directions)
            latest = self._pricer.price(moved)
            best = min(best, latest, key=lambda priced: priced.cost)
            costs.append(best.cost)
        return best

    def _moved(self, priced: Priced, steps: Floats) -> Floats:
        """As far down the slope as the steps and the decision's own rows allow."""
        slope = self._pricer.weights @ priced.slopes
        reach = np.where(np.abs(slope) > _FLAT, steps, 0)
        lower = np.maximum(self._columns.lower, priced.decision - reach)
        upper = np.minimum(self._columns.upper, priced.decision + reach)
        self._program.set_costs(self._places, slope)
        self._program.set_column_bounds(self._places, lower, upper)
        if self._program.solve() is not Ending.OPTIMAL:
            return priced.decision
        return np.clip(self._program.values(), lower, upper)
