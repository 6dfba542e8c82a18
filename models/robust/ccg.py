"""Column-and-constraint generation (equations 47 and 48), with true bounds at every iteration."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.errors import OperationError
from parkgrid.models.robust.hedging import Hedger
from parkgrid.models.robust.highs import Deadline
from parkgrid.models.robust.iteration import Iteration
from parkgrid.models.robust.master import Master, Proposal
from parkgrid.models.robust.outer_approximation import OuterApproximation
from parkgrid.models.robust.problem import InfeasibleError, Rows, TwoStageProblem
from parkgrid.models.robust.recourse import Recourse
from parkgrid.models.robust.sets import OutcomeSet, ProductSet
from parkgrid.models.robust.worst_case import ExactSearch, Goal, LocalSearch, Search, WorstCase

# Costs can be zero or negative, so a relative gap alone might never close.
ABSOLUTE_GAP = 1e-4
# Below this the solver's own tolerances decide.
_LEAST_GAP = 1e-7
# The share of the gap that the worst-case search may leave open. The master gets most of the rest.
_SEARCH_SHARE = 0.3
# How many of the latest worst cases each search starts from.
_STARTS = 3
# Where the worst case weighs little and is hard to pin down, its bound may be this many gaps above it.
_LOOSEST = 10


@dataclass(frozen=True)
class Objective:
    """`worst_case_weight * max Q + (1 - worst_case_weight) * the scenarios' weighted mean of Q`."""

    outcomes: OutcomeSet
    worst_case_weight: float = 1.0
    scenarios: Sequence[Floats] = ()
    probabilities: Sequence[float] = ()
    # Pure min-max has many optima. Among them, prefer the least cost under this outcome.
    preferred: Floats | None = None


@dataclass(frozen=True)
class Options:
    gap: float = 1e-3
    time_limit_seconds: float = math.inf
    outer_approximation: bool = False
    # A guess at the slope of Q, for the first worst case.
    likely_slope: Floats | None = None
    # Stop at the first decision that rounding a large master gives, with true bounds but an open gap.
    only_rounds: bool = False
    cuts: Sequence[Callable[[Floats], Rows]] = ()

    def tolerance(self, cost: float) -> float:
        return max(max(self.gap, _LEAST_GAP) * abs(cost), ABSOLUTE_GAP)


@dataclass(frozen=True)
class Solution:
    decision: Floats
    worst_case: WorstCase
    objective: float
    lower_bound: float
    # Whether `objective` and `worst_case.bound` are proven ceilings, and not a local search's best.
    proven: bool
    converged: bool
    out_of_time: bool
    only_rounded: bool
    iterations: list[Iteration] = field(default_factory=list)


@dataclass(frozen=True)
class _Incumbent:
    decision: Floats
    worst_case: WorstCase
    objective: float


def solve_robust(recourse: Recourse, objective: Objective, options: Options) -> Solution:
    """The first iteration may overrun the time limit, since without it there is no decision at all."""
    return _Run(recourse, objective, options).solve()


class _Run:
    def __init__(self, recourse: Recourse, objective: Objective, options: Options) -> None:
        self._started = time.monotonic()
        self._deadline = Deadline(options.time_limit_seconds)
        self._recourse, self._objective, self._options = recourse, objective, options
        self._weight = objective.worst_case_weight
        self._search = _choose_search(recourse, objective.outcomes, options)
        self._problem: TwoStageProblem = recourse.problem
        self._master = Master(replace(self._problem, cuts=options.cuts), self._weight, options.only_rounds)
        self._lower_bound = -math.inf
        self._iterations: list[Iteration] = []

        slope = np.ones(len(self._problem.outcome)) if options.likely_slope is None else options.likely_slope
        self._found = [objective.outcomes.farthest(slope)]
        self._added: list[Floats] = []
        if self._weight < 1:
            for outcome, probability in zip(objective.scenarios, objective.probabilities, strict=True):
                self._master.add_scenario(outcome, (1 - self._weight) * probability)
        if self._weight > 0:
            self._add(self._found[0])

    def solve(self) -> Solution:
        best = self._close_gap()
        converged = self._is_closed(best.objective)
        continuous = ~self._problem.decision.integer
        if converged and self._weight == 1 and self._objective.preferred is not None and continuous.any():
            best = self._break_ties(best, self._objective.preferred)
        proven = self._search.exact and math.isfinite(best.worst_case.bound)
        if proven and self._lower_bound > best.objective + 1e-3 + 1e-5 * abs(best.worst_case.bound):
            raise OperationError(f"The bounds crossed ({self._lower_bound:g} > {best.objective:g}), so neither holds.")
        lower_bound = min(self._lower_bound, best.objective)
        return Solution(
            best.decision,
            best.worst_case,
            best.objective,
            lower_bound,
            proven,
            converged,
            self._deadline.passed,
            self._master.left_gap_open,
            self._iterations,
        )

    def _close_gap(self) -> _Incumbent:
        best: _Incumbent | None = None
        master_share = first_share = 0.95 - _SEARCH_SHARE * self._weight
        while True:
            known = len(self._added)
            proposal, bound = self._master.solve(
                lambda cost, share=master_share: share * self._options.tolerance(cost),  # type: ignore[misc]
                self._deadline,
                insist=best is None,
            )
            self._lower_bound = max(self._lower_bound, bound)
            if proposal is None:
                break
            if best is not None and not self._is_closed(best.objective):
                best = self._speed_up(proposal, best)
            if best is None or not (self._search.exact and self._is_closed(best.objective)):
                best = self._examine(proposal, best)
            upper_bound = math.inf if best is None else best.objective
            seconds = time.monotonic() - self._started
            self._iterations.append(Iteration(min(self._lower_bound, upper_bound), upper_bound, seconds))
            if self._is_closed(upper_bound) or (
                (self._deadline.passed or self._is_rounded(upper_bound)) and best is not None
            ):
                break
            if len(self._added) == known:
                # Nothing new was found, so only the master's own slack can still be closed.
                if master_share < first_share:
                    break
                master_share = first_share / 100
        if best is None or math.isinf(best.objective):
            raise OperationError("The search ended before any worst case was bounded. Raise plan.time_limit_s.")
        return best

    def _examine(self, proposal: Proposal, best: _Incumbent | None) -> _Incumbent | None:
        """Find the proposal's worst case, hand it to the master, and return the better decision."""
        worst = self._find_worst(proposal.decision, proposal.worst_cost, proposal.objective)
        if not worst.response.feasible:
            self._add(worst.response.outcome)
            return best
        latest = _Incumbent(
            proposal.decision, worst, proposal.scenario_cost + (self._weight * worst.bound if self._weight else 0.0)
        )
        if self._weight and not self._is_closed(latest.objective):
            self._add(worst.response.outcome)
        # A local search can underrate an early decision, so only its latest verdict stands.
        return latest if best is None or latest.objective <= best.objective or not self._search.exact else best

    def _speed_up(self, proposal: Proposal, best: _Incumbent) -> _Incumbent:
        """For pure min-max that the first round did not close: a better decision, and a deeper cut."""
        if self._hedger is None:
            return best
        hedged = self._hedger.hedge(
            proposal.decision, best.objective - _SEARCH_SHARE * self._options.tolerance(best.objective), self._deadline
        )
        if hedged is not None:
            worst = self._find_worst(hedged, best.objective, best.objective)
            if worst.bound < best.objective:
                best = _Incumbent(hedged, worst, worst.bound)
        # The master's decisions swing between extremes. What is worst near the best one lasts longer as a cut.
        between = np.where(
            self._problem.decision.integer, proposal.decision, (proposal.decision + 3 * best.decision) / 4
        )
        cut = self._search.find(between, self._found[-_STARTS:], Goal(0, -math.inf, self._deadline)).response.outcome
        if self._recourse.respond(proposal.decision, cut).cost > proposal.worst_cost + self._options.tolerance(
            proposal.worst_cost
        ):
            self._add(cut)
        return best

    @cached_property
    def _hedger(self) -> Hedger | None:
        outcomes = self._objective.outcomes
        if not (self._weight == 1 and self._search.exact and isinstance(outcomes, ProductSet)):
            return None
        # With one factor every vertex would get a copy of the whole problem, which is what C&CG avoids.
        has_many_factors = sum(len(factor) > 1 for factor in outcomes.factors) > 1
        return (
            Hedger(self._problem, outcomes) if has_many_factors and not self._problem.decision.integer.all() else None
        )

    def _break_ties(self, best: _Incumbent, preferred: Floats) -> _Incumbent:
        """A decision replaces `best` only if its own worst case is bounded as tightly as the gap asks."""
        worst_cost = best.worst_case.response.cost
        self._add(best.worst_case.response.outcome)
        self._master.turn_to_preference(best.decision, worst_cost + 1e-9 * abs(worst_cost), preferred)
        while True:
            try:
                proposal, _ = self._master.solve(self._options.tolerance, self._deadline, insist=False)
            except InfeasibleError:
                return best
            if proposal is None:
                return best
            worst = self._find_worst(proposal.decision, worst_cost, worst_cost)
            allowance = _SEARCH_SHARE * self._options.tolerance(worst_cost)
            if self._is_closed(worst.bound) and worst.response.cost <= worst_cost + allowance:
                return _Incumbent(proposal.decision, worst, worst.bound)
            if self._deadline.passed or not self._add(worst.response.outcome):
                return best

    def _find_worst(self, decision: Floats, expected_cost: float, objective: float) -> WorstCase:
        # The published worst case should be about as exact as the objective, even where it hardly weighs in it.
        tolerance = _SEARCH_SHARE * self._options.tolerance(expected_cost if self._weight else objective)
        refuting_cost, sufficient = math.inf, _LOOSEST * self._options.tolerance(objective)
        if self._weight > 0:
            open_gap = (self._lower_bound + self._options.tolerance(objective) - objective) / self._weight
            tolerance = min(tolerance, _SEARCH_SHARE * self._options.tolerance(objective) / self._weight)
            refuting_cost, sufficient = expected_cost + max(open_gap, tolerance), min(sufficient, open_gap / 2)
        goal = Goal(tolerance, refuting_cost, self._deadline, sufficient)
        worst = self._search.find(decision, self._found[-_STARTS:], goal)
        if not _is_among(worst.response.outcome, self._found):
            self._found.append(worst.response.outcome)
        return worst

    def _add(self, outcome: Floats) -> bool:
        """Only true members of the set enter the master, or its bound would not be one."""
        member = self._objective.outcomes.member_near(outcome)
        if _is_among(member, self._added):
            return False
        self._added.append(member)
        self._master.add_worst_case(member)
        return True

    def _is_rounded(self, upper_bound: float) -> bool:
        return self._master.left_gap_open and math.isfinite(upper_bound)

    def _is_closed(self, upper_bound: float) -> bool:
        return math.isfinite(upper_bound) and upper_bound - self._lower_bound <= self._options.tolerance(upper_bound)


def _choose_search(recourse: Recourse, outcomes: OutcomeSet, options: Options) -> Search:
    if not isinstance(outcomes, ProductSet):
        return LocalSearch(recourse, outcomes)
    if options.outer_approximation:
        return OuterApproximation(recourse, outcomes)
    return ExactSearch(recourse, outcomes)


def _is_among(outcome: Floats, others: Sequence[Floats]) -> bool:
    return any(np.array_equal(outcome, other) for other in others)
