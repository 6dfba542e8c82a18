"""An upper bound on the worst case over part of a product set, as one linear program.

Each factor gets a copy of its own recourse variables for each of its vertices. A row that links
factors must hold for every combination of copies. Any solution is thus a rule that answers every
outcome feasibly, and the sum of each factor's dearest copy is a proven ceiling on Q. With one
vertex left in every factor, it is Q itself. No bound on the duals is needed, so none is guessed.

The duals of the "dearest copy" rows weigh the vertices: they are the relaxed choices of the usual
mixed-integer dual, in its convex-hull form.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from parkgrid.models.arrays import Flags, Floats, Integers
from parkgrid.models.robust.highs import Deadline, Ending, Program
from parkgrid.models.robust.partition import COMMON, Partition
from parkgrid.models.robust.problem import Rows, TwoStageProblem
from parkgrid.models.robust.sets import ProductSet

# A decision settles so many columns that presolving a larger program anew is quicker than the last one's basis.
_WARM_COLUMNS = 10_000


@dataclass(frozen=True)
class PolicyCost:
    cost: float
    # For each factor: the weight of each vertex, and how hard its copy pulls on the linking rows.
    weights: list[Floats]
    pulls: list[Floats]


@dataclass
class _Copies:
    """One factor's rows in the program, as a table with a line for each vertex."""

    rows: Integers
    lower: Floats
    upper: Floats
    # The problem's row behind each leading column. Then come the link rows, and last the cost row.
    own_rows: Integers
    allowed: Flags


def add_budget_prices(program: Program, outcomes: ProductSet) -> dict[int, Integers]:
    """A Lagrange multiplier for each allowance, by the factors that draw on it."""
    prices = {}
    for budget in outcomes.budgets:
        count = len(budget.allowances)
        columns = program.add_columns(budget.allowances.astype(float), np.zeros(count), np.full(count, np.inf))
        prices.update(dict.fromkeys(budget.factors, columns))
    return prices


class PolicyBound:
    def __init__(self, problem: TwoStageProblem, outcomes: ProductSet, parts: Partition) -> None:
        self._problem, self._outcomes, self._parts = problem, outcomes, parts
        self.program = Program(simplex_scale_strategy=2)
        self._certain = outcomes.outcome(np.zeros(len(outcomes.factors), dtype=np.int64))
        self._certain[parts.outcome_owner != COMMON] = 0
        self._shift = np.zeros(len(problem.row_lower))
        self._is_equality = problem.row_lower == problem.row_upper

        # A row that no single factor owns is kept once if it is an equality, else once for each side.
        shared = parts.linking | (parts.row_owner == COMMON)
        self._upper_rows = np.flatnonzero(shared & np.isfinite(problem.row_upper))
        self._lower_rows = np.flatnonzero(shared & np.isfinite(problem.row_lower) & ~self._is_equality)
        self._shared_rows = np.concatenate([self._upper_rows, self._lower_rows])

        common = np.flatnonzero(parts.recourse_owner == COMMON)
        recourse = problem.recourse
        columns = [self.program.add_columns(recourse.cost[common], recourse.lower[common], recourse.upper[common])]
        blocks = [recourse.matrix[self._shared_rows][:, common]]
        budget_prices = add_budget_prices(self.program, outcomes)
        self._copies: dict[int, _Copies] = {}
        for index in parts.open_factors:
            links, link_columns = self._add_factor(index, budget_prices.get(index))
            columns.append(link_columns)
            positions = (np.ones(len(links)), (links, np.arange(len(links))))
            blocks.append(sparse.csr_array(positions, shape=(len(self._shared_rows), len(links))))
        self._shared = self.program.add_rows(
            Rows(sparse.hstack(blocks), *self._shared_bounds()), np.concatenate(columns)
        )

    def _add_factor(self, index: int, budget_prices: Integers | None) -> tuple[Integers, Integers]:
        """Returns the shared rows that the factor enters, and the columns that stand for it there."""
        problem, parts, factor = self._problem, self._parts, self._outcomes.factors[index]
        own_columns = np.flatnonzero(parts.recourse_owner == index)
        own_rows = np.flatnonzero((parts.row_owner == index) & ~parts.linking)
        terms = problem.recourse.matrix[:, own_columns]
        outcome_terms = problem.outcome.matrix[:, factor.columns]
        enters = np.diff(terms.indptr) + np.diff(outcome_terms.indptr) > 0
        links = np.flatnonzero(enters[self._shared_rows])
        link_rows = self._shared_rows[links]

        # One column for each link, standing for the factor's most harmful share of it, and one for
        # the cost of its dearest copy.
        free = np.full(len(links) + 1, np.inf)
        stand_ins = self.program.add_columns(np.append(np.zeros(len(links)), 1.0), -free, free)
        count = len(factor)
        copies = self.program.add_columns(
            np.zeros(count * len(own_columns)),
            np.tile(problem.recourse.lower[own_columns], count),
            np.tile(problem.recourse.upper[own_columns], count),
        )
        all_rows = np.concatenate([own_rows, link_rows])
        height = len(all_rows) + 1
        one_copy = sparse.vstack([terms[all_rows], problem.recourse.cost[own_columns][np.newaxis]])
        to_stand_ins = -sparse.eye_array(height, len(stand_ins), k=-len(own_rows))
        blocks = [sparse.kron(sparse.eye_array(count), one_copy), sparse.vstack([to_stand_ins] * count)]
        columns = [copies, stand_ins]
        if budget_prices is not None and factor.usage is not None:
            on_cost_row = sparse.eye_array(height, 1, k=1 - height)
            blocks.append(sparse.kron(-factor.usage.astype(float), on_cost_row))
            columns.append(budget_prices)

        is_upper = links < len(self._upper_rows)
        link_lower = np.where(is_upper & ~self._is_equality[link_rows], -np.inf, 0)
        link_upper = np.where(is_upper, 0, np.inf)
        taken = np.column_stack(
            [
                (outcome_terms[all_rows] @ factor.vertices.T).T,
                factor.vertices @ problem.outcome.cost[factor.columns],
            ]
        )
        lower = np.concatenate([problem.row_lower[own_rows], link_lower, [-np.inf]]) - taken
        upper = np.concatenate([problem.row_upper[own_rows], link_upper, [0.0]]) - taken
        matrix = sparse.hstack(blocks, format="csr")
        matrix.eliminate_zeros()
        rows = self.program.add_rows(Rows(matrix, lower.ravel(), upper.ravel()), np.concatenate(columns))
        self._copies[index] = _Copies(rows.reshape(count, height), lower, upper, own_rows, np.ones(count, bool))
        return links, stand_ins[:-1]

    def _shared_bounds(self) -> tuple[Floats, Floats]:
        problem, uppers, lowers = self._problem, self._upper_rows, self._lower_rows
        lower = np.where(self._is_equality[uppers], problem.row_lower[uppers], -np.inf)
        lower = np.concatenate([lower, problem.row_lower[lowers]])
        upper = np.concatenate([problem.row_upper[uppers], np.full(len(lowers), np.inf)])
        return lower - self._shift[self._shared_rows], upper - self._shift[self._shared_rows]

    def set_decision(self, decision: Floats) -> None:
        problem = self._problem
        self._shift = problem.decision.matrix @ decision + problem.outcome.matrix @ self._certain
        self.program.set_constant(problem.fixed_cost(decision, self._certain))
        self.program.set_row_bounds(self._shared, *self._shared_bounds())
        for copies in self._copies.values():
            self._send_bounds(copies)
        if self.program.column_count > _WARM_COLUMNS:
            self.program.forget_basis()

    def _send_bounds(self, copies: _Copies) -> None:
        shift = np.zeros(copies.rows.shape[1])
        shift[: len(copies.own_rows)] = self._shift[copies.own_rows]
        allowed = copies.allowed[:, np.newaxis]
        self.program.set_row_bounds(
            copies.rows.ravel(),
            np.where(allowed, copies.lower - shift, -np.inf).ravel(),
            np.where(allowed, copies.upper - shift, np.inf).ravel(),
        )

    def ceiling(self, allowed: Sequence[Flags], deadline: Deadline) -> PolicyCost | None:
        """Over the outcomes made of allowed vertices, of which there must be one. None if time ran out."""
        for index, copies in self._copies.items():
            if not np.array_equal(copies.allowed, allowed[index]):
                copies.allowed = allowed[index]
                self._send_bounds(copies)
        ending = self.program.solve(deadline)
        if ending is Ending.OUT_OF_TIME:
            return None
        weights = [flags / flags.sum() for flags in allowed]
        pulls = [flags.astype(float) for flags in allowed]
        if ending is not Ending.OPTIMAL:
            return PolicyCost(math.inf, weights, pulls)
        duals = np.abs(self.program.row_duals())
        for index, copies in self._copies.items():
            weights[index] = duals[copies.rows[:, -1]]
            pulls[index] = duals[copies.rows[:, len(copies.own_rows) : -1]].sum(axis=1)
        return PolicyCost(self.program.objective, weights, pulls)
