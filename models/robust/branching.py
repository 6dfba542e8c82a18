"""A short branch and bound on the master's warm linear program.

With many scenarios the relaxation is nearly tight, and a few nodes from its basis cost less than
the start-up of a general solver. What they leave open goes to that solver.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.robust.highs import Deadline, Ending, Program

_MOST_BRANCHINGS = 25
_ROUND_EVERY = 3
_NO_CONFLICT = 1e-6
_MOST_DIVE_STEPS = 12

# From the program's values: whole numbers for the integer columns, and how much each rounding disturbs.
Rounding = Callable[[Floats], tuple[Floats, Floats]]


@dataclass
class Incumbent:
    values: Floats | None = None
    objective: float = math.inf


class _Node(NamedTuple):
    cost: float
    lower: Floats
    upper: Floats
    values: Floats


@dataclass(frozen=True)
class Brancher:
    program: Program
    columns: Integers
    lower: Floats
    upper: Floats
    rounding: Rounding

    def _solve(self, lower: Floats, upper: Floats, deadline: Deadline | None) -> Ending:
        self.program.set_column_bounds(self.columns, lower, upper)
        return self.program.solve(deadline)

    def try_whole(self, whole: Floats, best: Incumbent, deadline: Deadline | None = None) -> None:
        if self._solve(whole, whole, deadline) is Ending.OPTIMAL and self.program.objective < best.objective:
            best.values, best.objective = self.program.values(), self.program.objective
        self.program.set_column_bounds(self.columns, self.lower, self.upper)

    def dive(self, best: Incumbent, fixed: Floats, good_enough: float, deadline: Deadline) -> None:
        """Improves `best` by settling the columns that `fixed` leaves NaN, the most contested third at a time."""
        for _ in range(_MOST_DIVE_STEPS):
            is_open = np.isnan(fixed)
            ending = self._solve(np.where(is_open, self.lower, fixed), np.where(is_open, self.upper, fixed), deadline)
            if ending is not Ending.OPTIMAL or self.program.objective >= best.objective:
                break
            whole, conflicts = self.rounding(self.program.values())
            self.try_whole(np.where(is_open, whole, fixed), best, deadline)
            contested = np.flatnonzero(is_open & (conflicts > _NO_CONFLICT))
            if best.objective <= good_enough or not len(contested):
                break
            settled = contested[np.argsort(-conflicts[contested])[: math.ceil(len(contested) / 3)]]
            fixed = fixed.copy()
            fixed[settled] = whole[settled]
        self.program.set_column_bounds(self.columns, self.lower, self.upper)

    def _child(self, parent_cost: float, lower: Floats, upper: Floats, deadline: Deadline) -> list[_Node]:
        """Empty if it is infeasible. If time runs out, it keeps its parent's bound."""
        ending = self._solve(lower, upper, deadline)
        cost = self.program.objective if ending is Ending.OPTIMAL else parent_cost
        return [] if ending is Ending.INFEASIBLE else [_Node(cost, lower, upper, self.program.values())]

    def search(self, best: Incumbent, relaxation: Floats, bound: float, tolerance: float, deadline: Deadline) -> float:
        """Lowest bound first. Improves `best`, and returns a proven lower bound."""
        waiting = [_Node(bound, self.lower, self.upper, relaxation)]
        for count in range(_MOST_BRANCHINGS):
            if not waiting or waiting[0].cost >= best.objective - tolerance or deadline.passed:
                break
            cost, lower, upper, values = waiting[0]
            whole, conflicts = self.rounding(values)
            if count and (conflicts.max() < _NO_CONFLICT or not count % _ROUND_EVERY):
                self.try_whole(whole, best, deadline)
            relaxed = values[self.columns]
            fractions = np.abs(relaxed - np.round(relaxed))
            if cost >= best.objective - tolerance or fractions.max() < 1e-9:
                break
            is_pick = np.arange(len(lower)) == (conflicts + _NO_CONFLICT * fractions).argmax()
            down, up = (
                (lower, np.where(is_pick, np.floor(relaxed), upper)),
                (np.where(is_pick, np.ceil(relaxed), lower), upper),
            )
            waiting = sorted(
                [*waiting[1:], *self._child(cost, *down, deadline), *self._child(cost, *up, deadline)],
                key=lambda node: node.cost,
            )
        self.program.set_column_bounds(self.columns, self.lower, self.upper)
        return max(bound, min([best.objective, *(node.cost for node in waiting)]))
