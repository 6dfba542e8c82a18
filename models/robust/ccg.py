"""Column-and-constraint generation (equations 47 and 48), with true bounds at every iteration."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.errors import OperationError
from parkgrid.models.robust.decomposition import decompose, is_too_large
from parkgrid.models.robust.hedging import Hedger, can_hedge
from parkgrid.models.robust.highs import Deadline
from parkgrid.models.robust.hull_search import hull_objective, search_hull
from parkgrid.models.robust.iteration import Iteration
from parkgrid.models.robust.master import Master, Proposal
from parkgrid.models.robust.objective import Objective, Options
from parkgrid.models.robust.problem import InfeasibleError, TwoStageProblem
from parkgrid.models.robust.recourse import Recourse, Response
from parkgrid.models.robust.rounding import coupled_integers
from parkgrid.models.robust.standing import LOOSEST, SEARCH_SHARE, Incumbent, Standing, is_among
from parkgrid.models.robust.starts import fall_back, start_quickly
from parkgrid.models.robust.worst_case import Goal, WorstCase

# After a decomposition, the whole master is tried only with this many times its seconds left.
_MASTER_SLOWER = 1
# A large master is tried for this long, and at most for that share of the time.
_SECONDS_PER_COLUMN, _TRIAL_TIME = 3e-5, 0.25
# Before policies, a round gets this share of the time. Between them, rounds get this share of the last one's.
_FIRST_ROUND_TIME, _TURN, _SHORTEST_TURN_SECONDS = 0.15, 0.3, 0.5
# Breaking ties can be as hard as closing a gap of zero, so it gets this many times the seconds that the search took.
_TIE_PATIENCE, _LEAST_TIE_SECONDS = 3, 10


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
    # To the scenarios, if the search has them.
    responses: Sequence[Response] = ()
    # What went wrong without ending the search, in sentences.
    setbacks: Sequence[str] = ()


def solve_robust(recourse: Recourse, objective: Objective, options: Options) -> Solution:
    """However short the time limit, one quick decision is found and its worst case bounded."""
    return _Run(recourse, objective, options).solve()


class _Run:
    def __init__(self, recourse: Recourse, objective: Objective, options: Options) -> None:
        self._standing = standing = Standing(recourse, objective, options)
        self._recourse, self._objective, self._options = recourse, objective, options
        self._weight, self._search, self._deadline = objective.worst_case_weight, standing.search, standing.deadline
        self._problem: TwoStageProblem = recourse.problem
        self._added = [objective.outcomes.member_near(standing.bad_outcomes[0])] if self._weight > 0 else []
        self._only_rounded, self._first_share = False, 0.95 - SEARCH_SHARE * self._weight
        self._suspects: list[Floats] = []

    @cached_property
    def _master(self) -> Master:
        """Built when it is first needed, as a large blend may never come to it."""
        master = Master(replace(self._problem, cuts=self._options.cuts), self._weight, self._options.only_rounds)
        if self._weight < 1:
            for outcome, probability in zip(self._objective.scenarios, self._objective.probabilities, strict=True):
                master.add_scenario(outcome, (1 - self._weight) * probability)
        for outcome in self._added:
            master.add_worst_case(outcome)
        return master

    def solve(self) -> Solution:
        standing, is_decomposed = self._standing, is_too_large(self._standing) and not self._relaxes_quickly()
        has_start = self._problem.is_large and self._search.exact and self._options.expected is not None
        if is_decomposed and (objective := hull_objective(standing)):
            search_hull(standing, objective)
        elif is_decomposed:
            decompose(standing)
        elif has_start:
            start_quickly(standing)
        hedger = self._hedge() if can_hedge(standing) else None
        has_time = self._deadline.remaining_seconds > is_decomposed * _MASTER_SLOWER * standing.seconds
        if (has_time or standing.best is None) and not standing.is_closed:
            self._close_gap(insist=False)
        if not (is_decomposed or has_start or standing.is_closed or self._is_rounded(standing.upper_bound)):
            fall_back(standing)
        if math.isinf(standing.upper_bound):
            # Only the master knows how to leave every outcome a feasible response.
            self._close_gap(insist=True)
        best = standing.best
        if best is None or math.isinf(best.objective):
            raise OperationError("The search ended before any worst case was bounded. Raise plan.time_limit_s.")
        converged = self._standing.closes(best.objective)
        has_ties, preferred = self._weight == 1 and not self._problem.decision.integer.all(), self._objective.preferred
        if converged and has_ties and preferred is not None:
            best = (hedger and hedger.break_ties(best, preferred)) or self._break_ties(best, preferred)
        proven = self._search.exact and math.isfinite(best.worst_case.bound)
        if proven and self._standing.lower_bound > best.objective + 1e-3 + 1e-5 * abs(best.worst_case.bound):
            raise OperationError(
                f"The bounds crossed ({self._standing.lower_bound:g} > {best.objective:g}), so neither holds."
            )
        lower_bound = min(self._standing.lower_bound, best.objective)
        return Solution(
            best.decision,
            best.worst_case,
            best.objective,
            lower_bound,
            proven,
            converged,
            self._deadline.passed or (is_decomposed and not converged),
            self._only_rounded,
            standing.iterations,
            best.responses,
            standing.setbacks,
        )

    def _relaxes_quickly(self) -> bool:
        """Without coupled integers, the simplex method is either done at once with a large master, or crawls."""
        problem = self._problem
        if problem.is_large or coupled_integers(problem).any():
            return False
        seconds = _SECONDS_PER_COLUMN * len(self._objective.scenarios) * len(problem.recourse)
        deadline = self._deadline.share(_TRIAL_TIME).within(seconds)
        if self._master.relax_at(0.0, deadline) is None:
            # Its memory is worth more than its basis.
            del self._master
            return False
        return True

    def _hedge(self) -> Hedger | None:
        """Policies and rounds of C&CG in turn. None if one round is enough, as where each factor has one bad side."""
        standing = self._standing
        self._round(self._first_share, self._deadline.share(_FIRST_ROUND_TIME), insist=False)
        if standing.is_closed:
            return None
        hedger = Hedger(standing)
        for number, seconds in enumerate(hedger.policies()):
            self._suspects = hedger.suspects
            if self._suspects and not number:
                self._add(self._suspects[-1])
            turn = self._deadline.within(max(_TURN * seconds, _SHORTEST_TURN_SECONDS))
            self._relax()
            while not (standing.is_closed or turn.passed) and self._round(self._first_share, turn, insist=False):
                pass
            if standing.is_closed:
                break
        return hedger

    def _relax(self) -> None:
        """A bound from the master without its whole numbers, which a short turn might not get as far as."""
        if not self._standing.is_closed:
            relaxed = self._master.relax_at(0.0, self._deadline)
            self._standing.raise_bound(-math.inf if relaxed is None else relaxed[0])
            self._standing.note_iteration()

    def _close_gap(self, insist: bool) -> None:
        """With `insist`, until there is a decision, whatever the time."""
        standing, master_share = self._standing, self._first_share
        while True:
            has_learnt = self._round(master_share, self._deadline, insist)
            is_stopped = self._deadline.passed or self._is_rounded(standing.upper_bound)
            if has_learnt is None or standing.is_closed or (is_stopped and (standing.best is not None or not insist)):
                break
            if not has_learnt:
                # Only the master's own slack can still be closed.
                if master_share < self._first_share:
                    break
                master_share = self._first_share / 100

    def _round(self, master_share: float, deadline: Deadline, insist: bool) -> bool | None:
        """Whether the master has got a new worst case. None if it had no decision in time."""
        standing, known = self._standing, len(self._added)
        best = standing.best if math.isfinite(standing.upper_bound) else None
        proposal, bound = self._master.solve(
            lambda cost: master_share * self._options.tolerance(cost), deadline, insist=insist and best is None
        )
        standing.raise_bound(bound)
        self._only_rounded = self._master.left_gap_open
        if proposal is None:
            return None
        if best is not None and self._suspects and not standing.is_closed:
            self._cut_near(best, proposal, deadline)
        if best is None or not (self._search.exact and standing.is_closed):
            best = self._examine(proposal, best, deadline)
        standing.best = best
        standing.note_iteration()
        return len(self._added) > known

    def _examine(self, proposal: Proposal, best: Incumbent | None, deadline: Deadline) -> Incumbent | None:
        """Find the proposal's worst case, hand it to the master, and return the better decision."""
        worst = self._find_worst(proposal.decision, proposal.worst_cost, proposal.objective, deadline)
        if not worst.response.feasible:
            self._add(worst.response.outcome)
            return best
        latest = Incumbent(
            proposal.decision, worst, proposal.scenario_cost + (self._weight * worst.bound if self._weight else 0.0)
        )
        if self._weight and not self._standing.closes(latest.objective):
            self._add(worst.response.outcome)
        # A local search can underrate an early decision, so only its latest verdict stands.
        return latest if best is None or latest.objective <= best.objective or not self._search.exact else best

    def _cut_near(self, best: Incumbent, proposal: Proposal, deadline: Deadline) -> None:
        """The master's decisions swing between extremes. What is worst near the best one lasts longer as a cut."""
        is_whole, recourse = self._problem.decision.integer, self._recourse
        between = np.where(is_whole, proposal.decision, (proposal.decision + 3 * best.decision) / 4)
        suspect = max(self._suspects, key=lambda outcome: recourse.respond(between, outcome).cost)
        starts = [suspect, *self._standing.latest_bad_outcomes]
        cut = self._search.find(between, starts, Goal(0, -math.inf, deadline)).response.outcome
        surprise = recourse.respond(proposal.decision, cut).cost - proposal.worst_cost
        if surprise > self._options.tolerance(proposal.worst_cost):
            self._add(cut)

    def _break_ties(self, best: Incumbent, preferred: Floats) -> Incumbent:
        """A decision replaces `best` only if its own worst case is bounded as tightly as the gap asks."""
        worst_cost = best.worst_case.response.cost
        deadline = self._deadline.within(max(_TIE_PATIENCE * self._standing.seconds, _LEAST_TIE_SECONDS))
        self._add(best.worst_case.response.outcome)
        self._master.turn_to_preference(best.decision, worst_cost + 1e-9 * abs(worst_cost), preferred)
        while True:
            try:
                proposal, _ = self._master.solve(self._options.tolerance, deadline, insist=False)
            except InfeasibleError:
                return best
            if proposal is None:
                return best
            worst = self._find_worst(proposal.decision, worst_cost, worst_cost, deadline)
            allowance = SEARCH_SHARE * self._options.tolerance(worst_cost)
            if self._standing.closes(worst.bound) and worst.response.cost <= worst_cost + allowance:
                return Incumbent(proposal.decision, worst, worst.bound)
            if deadline.passed or not self._add(worst.response.outcome):
                return best

    def _find_worst(self, decision: Floats, expected_cost: float, objective: float, deadline: Deadline) -> WorstCase:
        # The published worst case should be about as exact as the objective, even where it hardly weighs in it.
        tolerance = SEARCH_SHARE * self._options.tolerance(expected_cost if self._weight else objective)
        refuting_cost, sufficient = math.inf, LOOSEST * self._options.tolerance(objective)
        if self._weight > 0:
            open_gap = (self._standing.lower_bound + self._options.tolerance(objective) - objective) / self._weight
            tolerance = min(tolerance, SEARCH_SHARE * self._options.tolerance(objective) / self._weight)
            refuting_cost, sufficient = expected_cost + max(open_gap, tolerance), min(sufficient, open_gap / 2)
        goal = Goal(tolerance, refuting_cost, deadline, sufficient)
        worst = self._search.find(decision, self._standing.latest_bad_outcomes, goal)
        self._standing.remember(worst.response.outcome)
        return worst

    def _add(self, outcome: Floats) -> bool:
        """Only true members of the set enter the master, or its bound would not be one."""
        member = self._objective.outcomes.member_near(outcome)
        if is_among(member, self._added):
            return False
        self._master.add_worst_case(member)
        self._added.append(member)
        return True

    def _is_rounded(self, upper_bound: float) -> bool:
        return self._only_rounded and math.isfinite(upper_bound)
