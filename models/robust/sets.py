"""The shapes of uncertainty that the engine can search."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from parkgrid.models.arrays import Floats, Integers


class OutcomeSet(Protocol):
    """Any set will do for a local search. Only a `ProductSet` can be searched exactly."""

    def farthest(self, slope: Floats) -> Floats:
        """An outcome with as large a `slope @ outcome` as the set can find."""
        ...

    def member_near(self, outcome: Floats) -> Floats:
        """For a result of `farthest`: itself if it is a true member, or else a member close to it."""
        ...


@dataclass(frozen=True)
class Factor:
    """The alternatives for some entries of the outcome, one in each row of `vertices`."""

    columns: Integers
    vertices: Floats
    # Whole units that each vertex takes from the allowances of the factor's budget, if it has one.
    # Some vertex takes none.
    usage: Integers | None = None
    # Where the vertices only enclose the true set: a point of the true set near each.
    members: Floats | None = None

    def __len__(self) -> int:
        return len(self.vertices)

    def keeping(self, rows: Integers) -> "Factor":
        return replace(
            self,
            vertices=self.vertices[rows],
            usage=None if self.usage is None else self.usage[rows],
            members=None if self.members is None else self.members[rows],
        )


@dataclass(frozen=True)
class Budget:
    """Allowances that the vertices chosen in some factors must share."""

    factors: range
    allowances: Integers


@dataclass(frozen=True)
class ProductSet:
    """The convex hull of all outcomes made of one vertex from each factor, within the budgets."""

    factors: Sequence[Factor]
    budgets: Sequence[Budget] = field(default=())

    @classmethod
    def of_points(cls, points: Floats) -> "ProductSet":
        return cls([Factor(np.arange(points.shape[1]), points)])

    @property
    def size(self) -> int:
        return sum(len(factor.columns) for factor in self.factors)

    def outcome(self, choice: Integers) -> Floats:
        outcome = np.empty(self.size)
        for factor, row in zip(self.factors, choice, strict=True):
            outcome[factor.columns] = factor.vertices[row]
        return outcome

    def farthest(self, slope: Floats) -> Floats:
        choice = self.best_choice([factor.vertices @ slope[factor.columns] for factor in self.factors])
        assert choice is not None, "a set is never empty"
        return self.outcome(choice)

    def member_near(self, outcome: Floats) -> Floats:
        member = outcome.copy()
        for factor in self.factors:
            if factor.members is not None:
                distances = np.abs(factor.vertices - outcome[factor.columns]).sum(axis=1)
                member[factor.columns] = factor.members[distances.argmin()]
        return member

    def best_choice(self, scores: Sequence[Floats]) -> Integers | None:
        """The vertex of each factor that gives the highest total score; -inf rules a vertex out."""
        choice = np.array([score.argmax() for score in scores], dtype=np.int64)
        for budget in self.budgets:
            chosen = self._best_within(budget, scores)
            if chosen is None:
                return None
            choice[budget.factors] = chosen
        return choice

    def _best_within(self, budget: Budget, scores: Sequence[Floats]) -> list[int] | None:
        """A multiple-choice knapsack, by dynamic programming over the allowances spent."""
        shape = tuple(budget.allowances + 1)
        spent = np.array(list(np.ndindex(shape)))
        best = np.zeros(len(spent))
        trail = []
        for index in budget.factors:
            usage = self.factors[index].usage
            assert usage is not None, "a factor under a budget states its usage"
            left = spent[np.newaxis] - usage[:, np.newaxis]
            before = np.ravel_multi_index(tuple(np.moveaxis(left, 2, 0)), shape, mode="clip")
            totals = np.where((left >= 0).all(axis=2), best[before] + scores[index][:, np.newaxis], -np.inf)
            best = totals.max(axis=0)
            trail.append((totals.argmax(axis=0), before))
        state = len(spent) - 1
        if best[state] == -np.inf:
            return None
        chosen = []
        for picks, before in reversed(trail):
            chosen.append(int(picks[state]))
            state = before[picks[state], state]
        return chosen[::-1]
