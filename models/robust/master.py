"""The master problem (equation 47): the best decision against the outcomes seen so far."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from parkgrid.models.arrays import Flags, Floats, Integers
from parkgrid.models.errors import OperationError
from parkgrid.models.robust.branching import Brancher, Incumbent
from parkgrid.models.robust.editing import decision_program
from parkgrid.models.robust.highs import Deadline, Ending
from parkgrid.models.robust.problem import InfeasibleError, Rows, TwoStageProblem, UnboundedError
from parkgrid.models.robust.rounding import Rounder

_SKETCH_TIME_SHARE = 0.25
_INTERIOR_POINT_COLUMNS = 30_000
# Below this, branching takes about a second.
_QUICK_COLUMNS = 3_000
# Run states have tight rows, so HiGHS's heuristics and strong branching cost more than they find.
PLAIN_SEARCH: dict[str, bool | int] = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
}


@dataclass(frozen=True)
class Proposal:
    decision: Floats
    # Q at the dearest of the worst cases added, and Q's weighted sum over the scenarios, at most.
    worst_cost: float
    scenario_cost: float
    objective: float
    # The first outcome's recourse.
    recourse: Floats


@dataclass(frozen=True)
class _Copy:
    """The recourse's columns for one outcome. A worst case has no weight."""

    outcome: Floats
    weight: float
    columns: Integers


class Master:
    """Minimises `worst_case_weight * max Q(x, worst cases) + sum(weight * Q(x, scenario))`."""

    def __init__(self, problem: TwoStageProblem, worst_case_weight: float, only_rounds: bool = False) -> None:
        """With `only_rounds`, a large master is rounded but not branched on, whatever gap that leaves."""
        self._only_rounds, self.left_gap_open = only_rounds, False
        self._problem, self._worst_case_weight = problem, worst_case_weight
        # The rows are well scaled as they are, and copies of one block leave presolve little to find.
        # Doing without both more than halves the time with many scenarios.
        decision = problem.decision
        self._program = decision_program(problem, decision.cost, presolve="off", simplex_scale_strategy=0)
        self._decisions = np.arange(len(decision))
        self._program.set_constant(problem.constant)
        limit = np.array([np.inf if worst_case_weight > 0 else 0.0])
        self._worst = self._program.add_columns(np.array([worst_case_weight]), -limit, limit)
        self._integers = np.flatnonzero(decision.integer)
        self._scenario_rows = sparse.hstack([decision.matrix, problem.recourse.matrix], format="csr")
        self._rounder = Rounder(problem)
        self._copies: list[_Copy] = []
        self._constant = problem.constant

    def add_scenario(self, outcome: Floats, weight: float) -> Integers:
        """With weight zero, the decision only has to leave the outcome a feasible response."""
        problem, recourse = self._problem, self._problem.recourse
        columns = self._program.add_columns(weight * recourse.cost, recourse.lower, recourse.upper)
        shift = problem.outcome.matrix @ outcome
        rows = Rows(self._scenario_rows, problem.row_lower - shift, problem.row_upper - shift)
        self._program.add_rows(rows, np.concatenate([self._decisions, columns]))
        for cut in problem.cuts:
            self._program.add_rows(cut(outcome), np.concatenate([self._decisions, columns]))
        self._constant += weight * float(problem.outcome.cost @ outcome)
        self._program.set_constant(self._constant)
        self._copies.append(_Copy(outcome, weight, columns))
        return columns

    def add_worst_case(self, outcome: Floats) -> None:
        columns = self.add_scenario(outcome, 0.0)
        if self._worst_case_weight > 0:
            terms = np.append(self._problem.recourse.cost, -1.0)
            most = -float(self._problem.outcome.cost @ outcome)
            self._program.add_row(np.append(columns, self._worst), terms, -np.inf, most)

    def reprice(self, columns: Integers, cost: Floats) -> None:
        """Some of the columns that `add_scenario` returned."""
        self._program.set_costs(columns, cost)

    def tie(self, columns: Integers) -> None:
        """These recourse variables must be the same in all outcomes so far, as they come before any is known."""
        same = sparse.hstack([sparse.eye_array(len(columns)), -sparse.eye_array(len(columns))], format="csr")
        for copy in self._copies[1:] if len(columns) else ():
            both = np.append(self._copies[0].columns[columns], copy.columns[columns])
            self._program.add_rows(Rows(same, np.zeros(len(columns)), np.zeros(len(columns))), both)

    def solve(
        self, tolerance: Callable[[float], float], deadline: Deadline, insist: bool
    ) -> tuple[Proposal | None, float]:
        """A decision, unless time ran out first, and a proven lower bound on the objective.

        The relaxation is often tight, so rounding it usually saves the branching. With `insist`,
        the deadline cuts only the branching short.
        """
        linear_deadline = Deadline() if insist else deadline
        ending = self._relax(linear_deadline)
        if ending is Ending.OUT_OF_TIME:
            return None, -math.inf
        _require_optimum(ending)
        bound = self._program.objective
        if not len(self._integers):
            return self._proposal(self._program.values(), bound), bound
        best, first, allowed = Incumbent(), self._problem.decision, tolerance(bound)
        brancher = Brancher(
            self._program, self._integers, first.lower[self._integers], first.upper[self._integers], self._round
        )
        relaxation = self._program.values()
        sketched = self._sketch(relaxation, tolerance, deadline)
        if sketched is not None:
            brancher.dive(best, sketched, bound + allowed, deadline)
        if best.objective - bound > allowed:
            brancher.try_whole(self._round(relaxation)[0], best, linear_deadline if best.values is None else deadline)
        is_large = self._program.column_count > _QUICK_COLUMNS
        if self._only_rounds and is_large and best.values is not None and best.objective - bound > allowed:
            self.left_gap_open = True
            return self._proposal(best.values, best.objective), bound
        if best.objective - bound > allowed:
            bound = brancher.search(
                best, relaxation, bound, allowed, linear_deadline if best.values is None else deadline
            )
        if math.isinf(bound):
            raise InfeasibleError("no whole-number decision leaves every outcome a feasible response")
        if best.objective - bound > allowed and not deadline.passed:
            bound = max(bound, self._hand_over(brancher, best, allowed, deadline))
        return (None if best.values is None else self._proposal(best.values, best.objective)), bound

    def relax_at(self, prices: Floats | float, deadline: Deadline) -> tuple[float, Floats] | None:
        """The relaxation's cost and decision, with these prices on top of the decision's own."""
        self._program.set_costs(self._decisions, self._problem.decision.cost + prices)
        if self._relax(deadline) is not Ending.OPTIMAL:
            return None
        return self._program.objective, self._program.values()[self._decisions]

    def rest(self) -> None:
        """For one of many that wait their turn."""
        if self._problem.is_large:
            self._program.rest()

    def solve_partly_whole(self, is_whole: Flags, gap: float, deadline: Deadline) -> tuple[Floats | None, float]:
        """A decision in which only these integers are whole, if one is found in time, and a proven lower bound."""
        if (ending := self._relax(deadline)) is Ending.OUT_OF_TIME:
            return None, -math.inf
        _require_optimum(ending)
        mixed = self._program.with_integers(is_whole, mip_rel_gap=gap, **PLAIN_SEARCH)
        if mixed.solve(deadline) is Ending.INFEASIBLE:
            raise InfeasibleError("no whole-number decision leaves every outcome a feasible response")
        bound, first = max(self._program.objective, mixed.proven_bound), self._problem.decision
        if not mixed.has_solution:
            return None, bound
        decision = np.clip(mixed.values()[self._decisions], first.lower, first.upper)
        return np.where(is_whole, np.round(decision), decision), bound

    def _relax(self, deadline: Deadline) -> Ending:
        if self._problem.is_large and len(self._copies) == 1 and not self._program.has_basis:
            return self._program.solve_anew(deadline)
        # Coupled integers tie the copies so tightly that a cold simplex crawls on a large master.
        is_hard = self._rounder.is_coupled.any() and self._program.column_count > _INTERIOR_POINT_COLUMNS
        return self._program.solve_by_interior_point(deadline) if is_hard else self._program.solve(deadline)

    def _sketch(self, relaxation: Floats, tolerance: Callable[[float], float], deadline: Deadline) -> Floats | None:
        """Whole values for the coupled integers, and NaN for the others, from a master of only two outcomes.

        Rounding them one by one, such as a unit's run states, can leave demand unserved for hours, and with
        many scenarios branching is too slow to mend that. The sketch only suggests; it never sets a bound.
        """
        weights, is_coupled = np.array([copy.weight for copy in self._copies]), self._rounder.is_coupled
        relaxed = relaxation[self._integers][is_coupled]
        if np.count_nonzero(weights) < 2 or np.allclose(relaxed, np.round(relaxed)) or deadline.passed:
            return None
        sketch = Master(self._problem, self._worst_case_weight)
        sketch.add_scenario(np.average([copy.outcome for copy in self._copies], 0, weights), weights.sum())
        worst_cases = [copy for copy in self._copies if not copy.weight]
        if worst_cases:
            dearest = max(worst_cases, key=lambda copy: self._problem.recourse.cost @ relaxation[copy.columns])
            sketch.add_worst_case(dearest.outcome)
        # Whatever serves every scenario serves their mean, so an infeasible sketch speaks for this master too.
        proposal, _ = sketch.solve(tolerance, Deadline(deadline.remaining_seconds * _SKETCH_TIME_SHARE), insist=True)
        return None if proposal is None else np.where(is_coupled, proposal.decision[self._integers], np.nan)

    def _round(self, values: Floats) -> tuple[Floats, Floats]:
        return self._rounder.round(
            values[self._decisions], [(copy.outcome, values[copy.columns]) for copy in self._copies]
        )

    def _hand_over(self, brancher: Brancher, best: Incumbent, tolerance: float, deadline: Deadline) -> float:
        """To HiGHS's own branch and cut. Improves `best`, and returns a proven lower bound."""
        mixed = self._program.with_integers(self._problem.decision.integer, mip_rel_gap=0.0, mip_abs_gap=tolerance)
        if best.values is not None:
            mixed.suggest(best.values)
        ending = mixed.solve(deadline)
        if ending is not Ending.OUT_OF_TIME:
            _require_optimum(ending)
        if mixed.has_solution and mixed.objective < best.objective:
            # HiGHS accepts nearly whole numbers; solving again with whole ones leaves no leak through them.
            whole = np.round(mixed.values()[self._integers])
            brancher.try_whole(whole, best, None if best.values is None else deadline.with_overtime())
        return mixed.proven_bound

    def turn_to_preference(self, decision: Floats, worst_cost: float, preferred: Floats) -> None:
        """From now on keep the decision's whole numbers and worst cost, and minimise Q(x, preferred)."""
        problem, whole = self._problem, decision[self._integers]
        self._program.set_column_bounds(self._integers, whole, whole)
        self._integers = self._integers[:0]
        terms = np.append(problem.decision.cost, 1.0)
        self._program.add_row(np.append(self._decisions, self._worst), terms, -np.inf, worst_cost - problem.constant)
        self._program.set_costs(self._worst, np.zeros(1))
        self.add_scenario(preferred, 1.0)

    def _proposal(self, values: Floats, objective: float) -> Proposal:
        problem = self._problem
        decision = np.clip(values[self._decisions], problem.decision.lower, problem.decision.upper)
        decision[problem.decision.integer] = np.round(decision[problem.decision.integer])
        worst_cost = problem.constant + float(problem.decision.cost @ decision + values[self._worst[0]])
        return Proposal(
            decision,
            worst_cost,
            objective - self._worst_case_weight * worst_cost,
            objective,
            values[self._copies[0].columns],
        )


def _require_optimum(ending: Ending) -> None:
    if ending is Ending.INFEASIBLE:
        raise InfeasibleError("no decision leaves every outcome a feasible response")
    if ending is Ending.UNBOUNDED:
        raise UnboundedError("the cost has no lower limit")
    if ending is not Ending.OPTIMAL:
        raise OperationError(f"the master problem ended {ending.value}")
