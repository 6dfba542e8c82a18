"""Decisions that guard against all vertices at once, for pure min-max.

Where every factor has two bad sides, C&CG's master learns of them a few at a time, and its decisions stay poor for
many rounds. Letting a policy choose the decision gives a good one, and its proof, in one linear program. It need not
be optimal, so it only improves the upper bound. Its duals show the master which outcomes matter.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from parkgrid.models.arrays import Flags, Floats
from parkgrid.models.errors import OperationError
from parkgrid.models.robust.carrying import CarryingPolicy, Moves
from parkgrid.models.robust.diving import Diver
from parkgrid.models.robust.highs import Deadline, Ending
from parkgrid.models.robust.partition import COMMON, partition
from parkgrid.models.robust.problem import Rows
from parkgrid.models.robust.rounding import coupled_integers
from parkgrid.models.robust.sets import ProductSet
from parkgrid.models.robust.standing import Incumbent, Standing, is_among
from parkgrid.models.robust.worst_case import Goal, LocalSearch

# Each policy may carry a surprise this many times as far as the one before, and takes about that much longer.
_GROWTH = 3
# Beyond this, a policy would take many minutes.
_MOST_MOVES = 50_000
_MOST_WIDENINGS = 4
# What the vertices that were left out may add to a ceiling, as a share of the allowed gap.
_LEFT_OUT = 0.2
# As a share of the time that is left. A policy is of no use until all vertices have been checked.
_SEARCH_TIME = 0.85
_QUANTILES = np.linspace(0.01, 0.99, 15)
_ROUNDING = 1e-9


def can_hedge(standing: Standing) -> bool:
    """With one factor, every vertex would get a copy of the whole problem, which is what C&CG avoids."""
    outcomes = standing.objective.outcomes
    return (
        standing.objective.worst_case_weight == 1
        and standing.search.exact
        and isinstance(outcomes, ProductSet)
        and sum(len(factor) > 1 for factor in outcomes.factors) > 1
        and not standing.recourse.problem.decision.integer.all()
    )


@dataclass(frozen=True)
class _Hedge:
    incumbent: Incumbent
    # For the chosen vertices, with its ceiling on those.
    policy: CarryingPolicy
    moves: Moves
    hoped: float


class Hedger:
    def __init__(self, standing: Standing) -> None:
        assert isinstance(standing.objective.outcomes, ProductSet)
        self._standing, self._outcomes = standing, standing.objective.outcomes
        self._problem = problem = standing.recourse.problem
        self._diver, self._is_whole = Diver(problem), problem.decision.integer
        self._owners = partition(problem, self._outcomes).recourse_owner
        # From 0 for the vertex that is likely to be worst, to 1 for its opposite.
        self._parts: list[Floats] = []
        # A policy is chosen for a few vertices, and then checked on all.
        self._is_chosen: list[Flags] = []
        for factor in self._outcomes.factors:
            harm = factor.vertices @ standing.likely_slope[factor.columns]
            self._parts.append((harm.max() - harm) / (np.ptp(harm) or 1.0))
            free = [] if factor.usage is None else [factor.usage.sum(axis=1).argmin()]
            self._is_chosen.append(np.isin(np.arange(len(factor)), [harm.argmax(), harm.argmin(), *free]))
        # Outcomes that the latest policy had to guard against most, from one extreme to the other.
        self.suspects: list[Floats] = []
        self._latest: _Hedge | None = None
        self._least_relaxed = math.inf

    def policies(self) -> Iterator[float]:
        """Offers the decisions of policies that reach ever further. Yields the seconds that each took."""
        standing, is_movable, reach, seconds, fewer = self._standing, self._movable(), 0, 0.0, -1
        while fewer < len((moves := self._moves(is_movable, reach)).column) <= _MOST_MOVES:
            started = time.monotonic()
            # What a relaxed policy at the lower bound leaves open is due to whole numbers, which moves do not mend.
            if standing.deadline.passed or self._least_relaxed <= standing.lower_bound:
                return
            try:
                self._hedge(moves, is_hurried=standing.deadline.remaining_seconds < 2 * _GROWTH * seconds)
            except OperationError as error:
                # HiGHS gave up on these numbers. C&CG needs no policy, and raises for itself if it cannot go on.
                standing.setbacks.append(f"The search went on without a policy, so its gap may be wider. {error}")
                return
            yield (seconds := time.monotonic() - started)
            reach, fewer = max(_GROWTH * reach, 1), len(moves.column)

    def _movable(self) -> Flags:
        """Of the recourse. Penalties that are not paid are left out, as they would only make the program larger."""
        problem, best, second = self._problem, self._standing.best, self._problem.recourse
        is_used = np.ones(len(second), dtype=bool) if best is None else best.worst_case.response.values > second.lower
        is_usual = np.abs(second.cost) <= np.quantile(np.append(np.abs(second.cost[is_used]), 0), 0.9)
        is_movable: Flags = (is_used | is_usual) & (second.lower < second.upper) & (self._owners != COMMON)
        # What an outcome limits, such as the output used, may have no room to move at a vertex that was left out.
        is_limit = (np.diff(problem.outcome.matrix.indptr) > 0) & (np.diff(second.matrix.indptr) == 1)
        is_movable[second.matrix[is_limit].indices] = False
        return is_movable

    def _moves(self, is_movable: Flags, reach: int) -> Moves:
        """Up to that many periods before and after each factor's own."""
        period, columns = self._problem.recourse.period, []
        for index, factor in enumerate(self._outcomes.factors):
            own = self._problem.outcome.period[factor.columns]
            is_near = (period >= own.min() - reach) & (period <= own.max() + reach)
            columns.append(np.flatnonzero(is_near & is_movable & (self._owners != index) & (len(factor) > 1)))
        factors = np.repeat(np.arange(len(columns)), [len(own) for own in columns])
        return Moves(factors, np.concatenate(columns), self._parts)

    def _hedge(self, moves: Moves, is_hurried: bool) -> None:
        standing, best = self._standing, self._standing.best
        deadline, held = standing.deadline.share(_SEARCH_TIME), np.full(len(self._is_whole), np.nan)
        if best is not None and self._latest is not None and best is self._latest.incumbent:
            # Modes that were chosen without any move leave little room for one.
            keeps_modes = is_hurried and len(self._latest.moves.column) > 0
            held = np.where(self._is_whole if keeps_modes else coupled_integers(self._problem), best.decision, np.nan)
        for _ in range(_MOST_WIDENINGS):
            policy = self._policy(moves)
            values = self._solve(policy, held, deadline)
            if values is None or (hoped := policy.ceiling(values)) >= standing.upper_bound:
                return
            checked, is_binding = self._check(policy, moves, values)
            if checked is not None and checked.objective < standing.upper_bound:
                standing.best, self._latest = checked, _Hedge(checked, policy, moves, hoped)
                standing.note_iteration()
            chosen = [is_chosen | own for is_chosen, own in zip(self._is_chosen, is_binding, strict=True)]
            is_close = standing.upper_bound - hoped <= _LEFT_OUT * standing.options.tolerance(hoped)
            if standing.is_closed or is_close or all(map(np.array_equal, chosen, self._is_chosen)):
                return
            self._is_chosen = chosen
            if checked is not None:
                held = np.where(self._is_whole, checked.decision, np.nan)

    def break_ties(self, best: Incumbent, preferred: Floats) -> Incumbent | None:
        """The least cost under `preferred` with the same whole numbers and ceiling. None if no policy gave `best`."""
        if self._latest is None or best is not self._latest.incumbent:
            return None
        problem, second, policy = self._problem, self._problem.recourse, self._latest.policy
        program, decision = policy.program, np.arange(len(problem.decision))
        self._diver.hold(program, best.decision)
        policy.limit_ceiling(self._latest.hoped + _ROUNDING * abs(self._latest.hoped))
        program.set_costs(decision, problem.decision.cost)
        columns = np.append(decision, program.add_columns(second.cost, second.lower, second.upper))
        matrix, shift = sparse.hstack([problem.decision.matrix, second.matrix]), problem.outcome.matrix @ preferred
        program.add_rows(Rows(matrix, problem.row_lower - shift, problem.row_upper - shift), columns)
        if program.solve(self._standing.deadline.share(_SEARCH_TIME)) is not Ending.OPTIMAL:
            return best
        checked, _ = self._check(policy, self._latest.moves, program.values())
        return checked if checked is not None and self._standing.closes(checked.objective) else best

    def _policy(self, moves: Moves) -> CarryingPolicy:
        """For the chosen vertices."""
        rows = [np.flatnonzero(is_chosen) for is_chosen in self._is_chosen]
        factors = [factor.keeping(own) for factor, own in zip(self._outcomes.factors, rows, strict=True)]
        parts = [part[own] for part, own in zip(self._parts, rows, strict=True)]
        return CarryingPolicy(self._problem, replace(self._outcomes, factors=factors), replace(moves, parts=parts))

    def _solve(self, policy: CarryingPolicy, held: Floats, deadline: Deadline) -> Floats | None:
        self._diver.hold(policy.program, held)
        if policy.program.solve_by_interior_point(deadline) is not Ending.OPTIMAL:
            return None
        self._suspect(policy.weights())
        self._least_relaxed = min(self._least_relaxed, policy.program.objective)
        best = self._standing.best
        return self._diver.dive(policy, held, None if best is None else best.decision, deadline)

    def _check(self, chosen: CarryingPolicy, moves: Moves, values: Floats) -> tuple[Incumbent | None, list[Flags]]:
        """The same decision and moves on all vertices: their ceiling, if any, and the vertices that hold it up."""
        standing, first = self._standing, self._problem.decision
        decision = np.clip(values[: len(first)], first.lower, first.upper)
        decision[first.integer] = np.round(decision[first.integer]) + 0.0
        amounts = np.subtract(*values[chosen.move_columns].reshape(2, -1))
        made = np.flatnonzero(amounts)
        policy = CarryingPolicy(
            self._problem, self._outcomes, Moves(moves.factor[made], moves.column[made], self._parts)
        )
        held = np.concatenate([decision, np.maximum(amounts[made], 0), np.maximum(-amounts[made], 0)])
        policy.program.set_column_bounds(np.append(np.arange(len(first)), policy.move_columns), held, held)
        if policy.program.solve(standing.deadline.with_overtime()) is not Ending.OPTIMAL:
            return None, [np.ones(len(part), dtype=bool) for part in self._parts]
        ceiling, starts = policy.ceiling(policy.program.values()), [*standing.latest_bad_outcomes, *self.suspects]
        worst = LocalSearch(standing.recourse, self._outcomes).find(decision, starts, Goal(0, math.inf, Deadline()))
        return Incumbent(decision, replace(worst, bound=ceiling), ceiling), policy.binding()

    def _suspect(self, weights: list[Floats]) -> None:
        """Stores even out factors that go opposite ways, so the worst mix is one in which all lean the same way."""
        self.suspects = []
        for quantile in _QUANTILES:
            scores = []
            for part, is_chosen, own in zip(self._parts, self._is_chosen, weights, strict=True):
                rows = np.flatnonzero(is_chosen)
                order = np.argsort(part[rows])
                pick = order[min(int(np.searchsorted(np.cumsum(own[order]), quantile)), len(order) - 1)]
                scores.append((np.arange(len(part)) == rows[pick]) * own[pick])
            choice = self._outcomes.best_choice(scores)
            if choice is not None and not is_among(outcome := self._outcomes.outcome(choice), self.suspects):
                self.suspects.append(outcome)
