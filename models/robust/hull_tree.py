"""Branch and bound on the coupled integers, such as run states, with each period split into its whole cases.

That relaxation is so tight that its root usually does, and it shows where the good decisions are.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from parkgrid.models.arrays import Flags, Floats, Integers
from parkgrid.models.robust.objective import Objective
from parkgrid.models.robust.problem import TwoStageProblem
from parkgrid.models.robust.rounding import coupled_integers
from parkgrid.models.robust.stacked.relaxation import Relaxation
from parkgrid.models.robust.stacked.stack import ranks
from parkgrid.models.robust.standing import Standing

# Each binary that a period is split by doubles the work.
_MOST_SPLIT = 2
# The first guide is passed on at this gap of the relaxation, and another each time the gap has shrunk by the factor.
_FIRST_GUIDE, _NEXT_GUIDE = 0.01, 0.3
# A node is solved until what it can still add is this share of the gap, open or allowed.
_EXACTNESS = 0.1
_NEARLY_WHOLE, _NEIGHBOURS = 0.02, 12


@dataclass(order=True)
class _Node:
    bound: float
    number: int
    # NaN where the decision is free.
    held: Floats = field(compare=False)
    # The latest relaxed values of the node or its parent.
    relaxed: Floats | None = field(compare=False)


class HullTree:
    def __init__(
        self,
        standing: Standing,
        problem: TwoStageProblem,
        objective: Objective,
        worst_cases: Callable[[], Sequence[Floats]],
        guide: Callable[[Floats], None],
    ) -> None:
        """`worst_cases` names those that matter by now, and `guide` is handed each relaxed decision worth rounding."""
        self._standing, self._problem, self._objective = standing, problem, objective
        self._is_coupled = coupled_integers(problem)
        self._worst_cases, self._guide, self._numbers = worst_cases, guide, itertools.count()
        self._waiting = [_Node(-math.inf, next(self._numbers), np.full(len(problem.decision), np.nan), None)]
        self._least_leaf = math.inf

    def search(self, is_over: Callable[[], bool]) -> None:
        """Lowest bound first, until a leaf has it: branching can then raise it no further."""
        while self._waiting and self._waiting[0].bound < self._least_leaf and not is_over():
            self._solve(heapq.heappop(self._waiting), is_over)

    def _solve(self, node: _Node, is_over: Callable[[], bool]) -> None:
        standing, worst_cases = self._standing, self._worst_cases()
        is_split = to_split(self._problem, self._is_coupled & np.isnan(node.held), node.relaxed)
        relaxation = Relaxation(self._problem, self._objective, worst_cases, node.held, is_split)
        others, guide_gap = min([self._least_leaf, *(other.bound for other in self._waiting[:1])]), _FIRST_GUIDE
        bound = max(node.bound, relaxation.bound)
        while not (is_over() or self._is_solved(relaxation)) and relaxation.advance():
            bound = max(node.bound, relaxation.bound)
            standing.raise_bound(min(bound, others))
            if node.relaxed is None and relaxation.gap < guide_gap:
                guide_gap = _NEXT_GUIDE * relaxation.gap
                self._guide(relaxation.values()[0])
        standing.raise_bound(min(bound, others))
        children = []
        if math.isfinite(relaxation.cost) and not standing.closes_at(bound):
            relaxed = relaxation.values()[0]
            self._guide(relaxed)
            awaits_split = node.relaxed is None and not is_split.any() and self._is_coupled.any()
            is_outdated = worst_cases is not self._worst_cases() or awaits_split
            children = [node.held] if is_outdated else self._branches(node.held, relaxed)
            for held in children:
                heapq.heappush(self._waiting, _Node(bound, next(self._numbers), held, relaxed))
        if not children:
            self._least_leaf = min(self._least_leaf, bound)

    def _is_solved(self, relaxation: Relaxation) -> bool:
        standing, cost = self._standing, relaxation.cost
        if standing.closes_at(relaxation.bound):
            return True
        # A node that may yet close the gap is solved to the end, even where the plan to close it has yet to be found.
        worth = _EXACTNESS * standing.options.tolerance(cost)
        if math.isfinite(standing.upper_bound):
            worth = max(worth, min(_EXACTNESS * (standing.upper_bound - cost), 3 * worth))
        return math.isfinite(cost) and cost - relaxation.bound <= worth

    def _branches(self, held: Floats, relaxed: Floats) -> list[Floats]:
        """On the binary in the middle of the most doubt, since settling one settles its neighbours in time."""
        free = _binaries(self._problem, self._is_coupled & np.isnan(held))
        doubt = _doubt(relaxed[free])
        if not (doubt > _NEARLY_WHOLE).any():
            return []
        around = np.convolve(doubt, np.bartlett(2 * _NEIGHBOURS + 1))[_NEIGHBOURS:-_NEIGHBOURS]
        is_pick = np.arange(len(held)) == free[(doubt * around).argmax()]
        return [np.where(is_pick, value, held) for value in (0.0, 1.0)]


def to_split(problem: TwoStageProblem, is_free: Flags, relaxed: Floats | None) -> Flags:
    """In each period the least decided binaries. None at all, if it takes a plain relaxation to say which."""
    free, period = _binaries(problem, is_free), problem.decision.period
    doubt = np.zeros(len(free)) if relaxed is None else _doubt(relaxed[free])
    free = free[np.lexsort([-doubt, period[free]])]
    has_room = ranks(period[free]) < _MOST_SPLIT
    return np.isin(np.arange(len(period)), free[has_room & (relaxed is not None or has_room.all())])


def _binaries(problem: TwoStageProblem, is_free: Flags) -> Integers:
    return np.flatnonzero(is_free & (problem.decision.lower == 0) & (problem.decision.upper == 1))


def _doubt(relaxed: Floats) -> Floats:
    return np.abs(relaxed - np.round(relaxed))
