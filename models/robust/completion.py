"""From whole values of the coupled integers to the best decision that has them. Nothing here proves a lower bound."""

import math
import time
from collections.abc import Callable, Sequence

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.robust.editing import decision_program
from parkgrid.models.robust.highs import Ending
from parkgrid.models.robust.objective import Objective
from parkgrid.models.robust.polishing import ranges_of
from parkgrid.models.robust.problem import TwoStageProblem
from parkgrid.models.robust.rounding import Rounder, coupled_integers
from parkgrid.models.robust.stacked.relaxation import Relaxation
from parkgrid.models.robust.standing import LOOSEST, Incumbent, Standing, is_among

# Gaps of the relaxation: before rounding, and at the end.
_ROUGH, _FINE = 1e-3, 1e-4
_MOST_WORST_CASES = 3
# As a share of the time that is left.
_PROOF_TIME = 0.25
# A worst case that adds this share of the allowed gap is planned for in another round.
_SURPRISE = 0.3
# As shares of a variable's range. An interior point never quite reaches a limit.
_AT_LIMIT, _NUDGE = 1e-3, 1e-4


class Completer:
    def __init__(
        self, standing: Standing, problem: TwoStageProblem, objective: Objective, is_over: Callable[[], bool]
    ) -> None:
        self._standing, self._problem, self._objective, self._is_over = standing, problem, objective, is_over
        self._is_coupled = coupled_integers(problem)
        self._rounder, self._tried, self._least_relaxed = Rounder(problem), set[bytes](), math.inf
        # The latest best decision that was given no time to narrow its worst case.
        self._hasty: Incumbent | None = None
        first = standing.objective.outcomes.member_near(standing.bad_outcomes[0])
        # Replaced, and never changed, as another thread reads it.
        self.worst_cases: Sequence[Floats] = [first] if standing.objective.worst_case_weight else []

    def complete(self, start: Floats) -> None:
        """Offers what it finds."""
        held, standing = np.where(self._is_coupled, np.round(start) + 0.0, np.nan), self._standing
        if held.tobytes() in self._tried or self._is_over():
            return
        self._tried.add(held.tobytes())
        started = time.monotonic()
        relaxation = self._solved(held, _ROUGH, self._least_relaxed)
        if relaxation is None:
            return
        self._least_relaxed = min(self._least_relaxed, relaxation.cost)
        decision, recourses = relaxation.values()
        integer, copies = self._problem.decision.integer, list(zip(relaxation.outcomes, recourses, strict=True))
        decision[integer] = held[integer] = self._rounder.round(decision, copies, relaxation.weights)[0]
        if standing.best is None or standing.deadline.remaining_seconds < time.monotonic() - started:
            before = standing.best
            self._offer(decision, 0.0)
            if standing.best is not before:
                self._hasty = standing.best
        for _ in range(_MOST_WORST_CASES):
            relaxation = None if self._is_over() else self._solved(held, _FINE, standing.upper_bound)
            if relaxation is None:
                return
            self._offer(relaxation.values()[0], _PROOF_TIME)
            if not self._learn_worst_case(relaxation):
                return

    def narrow_worst_case(self) -> None:
        """A hasty ceiling on the worst case can do for the gap, where that weighs little. But it is published too."""
        standing, best = self._standing, self._standing.best
        if best is not None and best is self._hasty and not standing.deadline.passed:
            slack = best.worst_case.bound - best.worst_case.response.cost
            if slack > LOOSEST * standing.options.tolerance(best.objective):
                standing.offer(best.decision, _PROOF_TIME, best.responses)

    def _solved(self, held: Floats, gap: float, to_beat: float) -> Relaxation | None:
        relaxation = Relaxation(self._problem, self._objective, self.worst_cases, held)
        while relaxation.gap > gap and relaxation.bound < to_beat and not self._is_over() and relaxation.advance():
            pass
        # Values that were cut short may still break rows, but pricing them tells whether they are any good.
        is_only_chance = self._standing.best is None and self._is_over()
        return relaxation if relaxation.bound < to_beat and (is_only_chance or math.isfinite(relaxation.cost)) else None

    def _learn_worst_case(self, relaxation: Relaxation) -> bool:
        """Whether the best decision's worst case is new, and makes it clearly dearer than its relaxation thought."""
        standing, best = self._standing, self._standing.best
        if best is None or not self.worst_cases:
            return False
        member = standing.objective.outcomes.member_near(best.worst_case.response.outcome)
        known = max(standing.recourse.respond(best.decision, outcome).cost for outcome in self.worst_cases)
        surprise = standing.objective.worst_case_weight * (best.worst_case.response.cost - known)
        if is_among(member, self.worst_cases) or surprise < _SURPRISE * standing.options.tolerance(relaxation.cost):
            return False
        self.worst_cases, self._least_relaxed = [*self.worst_cases, member][-_MOST_WORST_CASES:], math.inf
        return True

    def _offer(self, decision: Floats, proof_time: float) -> None:
        """Values that are nearly at a limit are put there, and the decision's own rows are made to hold exactly."""
        first = self._problem.decision
        ranges, columns = ranges_of(first.lower, first.upper), np.arange(len(first))
        decision = np.where(first.integer, np.round(decision), np.clip(decision, first.lower, first.upper))
        pull = (decision - first.lower < _AT_LIMIT * ranges) * 1.0 - (first.upper - decision < _AT_LIMIT * ranges)
        program = decision_program(self._problem, pull / np.maximum(ranges, 1e-9))
        for share in (0, _NUDGE, 1):
            reach = np.where(first.integer, 0, ranges * np.maximum(share, _AT_LIMIT * np.abs(pull)))
            lower, upper = np.maximum(first.lower, decision - reach), np.minimum(first.upper, decision + reach)
            program.set_column_bounds(columns, lower, upper)
            if program.solve() is Ending.OPTIMAL:
                self._standing.offer(np.clip(program.values(), lower, upper), proof_time)
                return
