"""The worst outcome for a fixed decision (the paper's subproblem, equations 48 and 49).

Q is convex in the outcome, so the worst case is a vertex. The exact search takes three steps, each
only if the one before left a gap: climb to a bad vertex; bound all others by holding the variables
that link the factors; branch and bound.
"""

import heapq
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from parkgrid.models.arrays import Flags, Floats
from parkgrid.models.robust.highs import Deadline
from parkgrid.models.robust.partition import COMMON, partition
from parkgrid.models.robust.policy import PolicyBound, PolicyCost
from parkgrid.models.robust.recourse import Recourse, Response
from parkgrid.models.robust.sets import OutcomeSet, ProductSet

_NOISE = 1e-9
_PATIENT_NODES = 30


@dataclass(frozen=True)
class WorstCase:
    response: Response
    # No outcome costs more than this, if the search that found it is `exact`.
    bound: float


@dataclass(frozen=True)
class Goal:
    """When a search may stop."""

    # The bound is no further than this above the cost found.
    tolerance: float
    # An outcome this dear already refutes the decision, so proving that it is the worst is wasted.
    refuting_cost: float
    deadline: Deadline
    # A looser tolerance that will do, if branching does not soon reach the other.
    sufficient: float = 0.0


class Search(Protocol):
    exact: bool

    def find(self, decision: Floats, starts: Sequence[Floats], goal: Goal) -> WorstCase: ...


def climb(recourse: Recourse, outcomes: OutcomeSet, decision: Floats, best: Response) -> Response:
    """Follow the slope from vertex to vertex while the cost rises."""
    while best.feasible:
        outcome = outcomes.farthest(best.slope)
        if np.array_equal(outcome, best.outcome):
            break
        response = recourse.respond(decision, outcome)
        if response.cost <= best.cost + _NOISE * (1 + abs(best.cost)):
            break
        best = response
    return best


class LocalSearch:
    """The dearest of the local maxima near the starts. Proves nothing."""

    exact = False

    def __init__(self, recourse: Recourse, outcomes: OutcomeSet) -> None:
        self._recourse, self._outcomes = recourse, outcomes

    def find(self, decision: Floats, starts: Sequence[Floats], goal: Goal) -> WorstCase:
        peaks = [
            climb(self._recourse, self._outcomes, decision, self._recourse.respond(decision, start)) for start in starts
        ]
        best = max(peaks, key=lambda response: response.cost)
        return WorstCase(best, best.cost)


class ExactSearch:
    exact = True

    def __init__(self, recourse: Recourse, outcomes: ProductSet) -> None:
        self._recourse, self._outcomes = recourse, outcomes
        self._parts = partition(recourse.problem, outcomes)
        self.nodes = 0

    @cached_property
    def _policy(self) -> PolicyBound:
        return PolicyBound(self._recourse.problem, self._outcomes, self._parts)

    def find(self, decision: Floats, starts: Sequence[Floats], goal: Goal) -> WorstCase:
        best = LocalSearch(self._recourse, self._outcomes).find(decision, starts, goal).response
        if not self._parts.open_factors:
            return WorstCase(best, best.cost)
        bound = math.inf
        while best.feasible and self._parts.separable:
            held_bound, suspect = self._bound_by_holding(decision, best)
            bound = min(bound, held_bound)
            rival = self._try(decision, suspect, best)
            settled = rival is best or bound <= rival.cost + goal.tolerance
            best = rival
            if settled:
                break
        is_too_late = goal.deadline.passed and math.isfinite(bound)
        if bound > best.cost + goal.tolerance and best.cost < goal.refuting_cost and not is_too_late:
            return self._branch_and_bound(decision, best, bound, goal)
        return WorstCase(best, max(bound, best.cost))

    def _try(self, decision: Floats, outcome: Floats, best: Response) -> Response:
        if np.array_equal(outcome, best.outcome):
            return best
        response = climb(self._recourse, self._outcomes, decision, self._recourse.respond(decision, outcome))
        return response if response.cost > best.cost + _NOISE * (1 + abs(best.cost)) else best

    def _bound_by_holding(self, decision: Floats, best: Response) -> tuple[float, Floats]:
        """A ceiling on Q, and the outcome that reaches it when the linking variables cannot move.

        The factors are then independent, so one solve prices one vertex of every factor at once.
        """
        problem, parts, factors = self._recourse.problem, self._parts, self._outcomes.factors

        def costs_by_factor(response: Response) -> Floats:
            owners = np.concatenate([parts.recourse_owner, parts.outcome_owner]) - COMMON
            costs = [problem.recourse.cost * response.values, problem.outcome.cost * response.outcome]
            return np.bincount(owners, np.concatenate(costs), len(factors) + 1)[1:].astype(float)

        counts = np.array([len(factor) for factor in factors])
        rises = np.zeros((counts.max(), len(factors)))
        base = costs_by_factor(best)
        with self._recourse.holding(parts.held_columns, best.values[parts.held_columns]):
            for row in range(counts.max()):
                outcome = self._outcomes.outcome(np.minimum(row, counts - 1))
                response = self._recourse.respond(decision, outcome)
                if not response.feasible:
                    # Under a budget this combination need not be a member, so it cannot be offered.
                    return math.inf, best.outcome if self._outcomes.budgets else outcome
                rises[row] = costs_by_factor(response) - base
        choice = self._outcomes.best_choice([rises[:count, index] for index, count in enumerate(counts)])
        assert choice is not None, "a set is never empty"
        return best.cost + float(rises[choice, np.arange(len(factors))].sum()), self._outcomes.outcome(choice)

    def _branch_and_bound(self, decision: Floats, best: Response, bound: float, goal: Goal) -> WorstCase:
        self._policy.set_decision(decision)
        order = itertools.count()
        everything = [np.ones(len(factor), dtype=bool) for factor in self._outcomes.factors]
        # Highest ceiling first, and among equals the newest, which keeps the basis warm.
        waiting = [(-bound, 0, everything)]
        patient_until = self.nodes + _PATIENT_NODES
        while waiting and best.cost < goal.refuting_cost:
            tolerance = goal.tolerance if self.nodes < patient_until else max(goal.tolerance, goal.sufficient)
            if -waiting[0][0] <= best.cost + tolerance:
                break
            inherited, allowed = -waiting[0][0], waiting[0][2]
            ceiling = self._policy.ceiling(allowed, goal.deadline)
            if ceiling is None:
                break
            heapq.heappop(waiting)
            self.nodes += 1
            choice = self._outcomes.best_choice(_ruling_out(ceiling.weights, allowed))
            assert choice is not None, "empty branches are never queued"
            best = self._try(decision, self._outcomes.outcome(choice), best)
            for branch in _split(allowed, ceiling):
                if self._outcomes.best_choice(_ruling_out(ceiling.weights, branch)) is not None:
                    heapq.heappush(waiting, (-min(inherited, ceiling.cost), -next(order), branch))
        return WorstCase(best, max(best.cost, -waiting[0][0] if waiting else -math.inf))


def _ruling_out(scores: Sequence[Floats], allowed: Sequence[Flags]) -> list[Floats]:
    return [np.where(flags, score, -np.inf) for score, flags in zip(scores, allowed, strict=True)]


def _split(allowed: list[Flags], ceiling: PolicyCost) -> list[list[Flags]]:
    """Take the heaviest vertex of the least decided factor, or leave it out. A leaf has no branches."""
    doubts = np.full(len(allowed), -1.0)
    heaviest = [int(weights.argmax()) for weights in _ruling_out(ceiling.weights, allowed)]
    for index, flags in enumerate(allowed):
        if flags.sum() > 1:
            pulls = ceiling.pulls[index]
            others_pull = pulls.sum() - pulls[heaviest[index]]
            doubts[index] = 1 - ceiling.weights[index][heaviest[index]] + 1e-3 * others_pull
    index = int(doubts.argmax())
    if allowed[index].sum() == 1:
        return []
    alone = np.arange(len(allowed[index])) == heaviest[index]
    return [[*allowed[:index], flags, *allowed[index + 1 :]] for flags in (allowed[index] & ~alone, alone)]
