"""Where a search stands: its best decision, its lower bound, and the worst cases that it has met."""

import math
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.robust.highs import Deadline
from parkgrid.models.robust.iteration import Iteration
from parkgrid.models.robust.objective import Objective, Options
from parkgrid.models.robust.outer_approximation import OuterApproximation
from parkgrid.models.robust.recourse import Recourse, Response
from parkgrid.models.robust.sets import ProductSet
from parkgrid.models.robust.worst_case import ExactSearch, Goal, LocalSearch, Search, WorstCase

# The share of the gap that the worst-case search may leave open. The master gets most of the rest.
SEARCH_SHARE = 0.3
# Where the worst case weighs little and is hard to pin down, its bound may be this many gaps above it.
LOOSEST = 10
# How many of the latest worst cases each search starts from.
_STARTS = 3
# For narrowing the bound on an offered decision's worst case, as a share of the time that is left.
_PROOF_TIME = 0.04
# Branching on a large set gains little after its root, so it gets no more than this share of the time so far.
_PATIENCE, _LEAST_PATIENCE_SECONDS = 0.5, 3.0
# About what a climb and a first ceiling take.
_RESPONSES_FOR_WORST_CASE = 10


@dataclass(frozen=True)
class Incumbent:
    decision: Floats
    worst_case: WorstCase
    objective: float
    # To the scenarios, if it was priced on them one by one.
    responses: Sequence[Response] = ()


class Standing:
    def __init__(self, recourse: Recourse, objective: Objective, options: Options) -> None:
        self._started, self.deadline = time.monotonic(), Deadline(options.time_limit_seconds)
        self.recourse, self.objective, self.options = recourse, objective, options
        self.search: Search = LocalSearch(recourse, objective.outcomes)
        if isinstance(objective.outcomes, ProductSet):
            kind = OuterApproximation if options.outer_approximation else ExactSearch
            self.search = kind(recourse, objective.outcomes)
        self.best: Incumbent | None = None
        self.lower_bound, self._raising = -math.inf, threading.Lock()
        self.iterations: list[Iteration] = []
        self.setbacks: list[str] = []
        slope = np.ones(len(recourse.problem.outcome)) if options.likely_slope is None else options.likely_slope
        self.likely_slope, self.bad_outcomes = slope, [objective.outcomes.farthest(slope)]

    @property
    def upper_bound(self) -> float:
        return math.inf if self.best is None else self.best.objective

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    @property
    def latest_bad_outcomes(self) -> list[Floats]:
        return self.bad_outcomes[-_STARTS:]

    @property
    def is_closed(self) -> bool:
        return self.closes(self.upper_bound)

    def closes(self, upper_bound: float) -> bool:
        return math.isfinite(upper_bound) and upper_bound - self.lower_bound <= self.options.tolerance(upper_bound)

    def closes_at(self, bound: float) -> bool:
        """Whether this lower bound would close the gap."""
        upper_bound = self.upper_bound
        return math.isfinite(upper_bound) and upper_bound - bound <= self.options.tolerance(upper_bound)

    def raise_bound(self, bound: float) -> None:
        """Any thread may call this."""
        with self._raising:
            self.lower_bound = max(self.lower_bound, bound)

    def remember(self, outcome: Floats) -> None:
        if not is_among(outcome, self.bad_outcomes):
            self.bad_outcomes.append(outcome)

    def note_iteration(self) -> None:
        if math.isfinite(self.lower_bound):
            self.iterations.append(Iteration(min(self.lower_bound, self.upper_bound), self.upper_bound, self.seconds))

    def responses(self, decision: Floats, recourse: Recourse, outcomes: Sequence[Floats]) -> list[Response]:
        """Any thread may call this, with a recourse of its own.

        Their pace says how much time to keep for pricing one last decision, and for what the caller does then.
        """
        started = time.thread_time()
        responses = [recourse.respond(decision, outcome) for outcome in outcomes]
        if responses:
            still_to_come = len(self.objective.scenarios) + _RESPONSES_FOR_WORST_CASE + self.options.responses_after
            self.deadline.keep((time.thread_time() - started) * still_to_come / len(responses))
        return responses

    def offer(self, decision: Floats, proof_time: float = _PROOF_TIME, responses: Sequence[Response] = ()) -> None:
        """Prices a decision that no master has priced, and keeps it if it is the best."""
        objective, weight, mean = self.objective, self.objective.worst_case_weight, 0.0
        if weight < 1:
            responses = responses or self.responses(decision, self.recourse, objective.scenarios)
            mean = (1 - weight) * float(np.dot(objective.probabilities, [response.cost for response in responses]))

        def cost_with(worst: WorstCase) -> float:
            return mean + (weight * worst.bound if weight else 0.0) if worst.response.feasible else math.inf

        def is_better(worst: WorstCase) -> bool:
            if self.best is not None and decision is self.best.decision:
                return worst.bound < self.best.worst_case.bound
            return cost_with(worst) < self.upper_bound

        # A climb is quick, and already rules most decisions out.
        climber = LocalSearch(self.recourse, objective.outcomes)
        worst = climber.find(decision, self.latest_bad_outcomes, Goal(0, math.inf, self.deadline))
        if is_better(worst):
            gaps = min(LOOSEST, SEARCH_SHARE / weight) if weight else LOOSEST
            deadline = self.deadline.share(proof_time).within(max(_PATIENCE * self.seconds, _LEAST_PATIENCE_SECONDS))
            goal = Goal(gaps * self.options.tolerance(cost_with(worst)), math.inf, deadline)
            worst = self.search.find(decision, [worst.response.outcome], goal)
            if is_better(worst):
                self.best = Incumbent(decision, worst, cost_with(worst), responses)
                self.remember(worst.response.outcome)


def is_among(outcome: Floats, others: Sequence[Floats]) -> bool:
    return any(np.array_equal(outcome, other) for other in others)
