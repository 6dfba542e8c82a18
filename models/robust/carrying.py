"""A ceiling on the worst case, where each factor may carry its surprise into other periods.

As in `policy.py`, a factor has a copy of its own recourse for each vertex. It also has one *move* of the recourse of
other periods, such as "discharge later what was charged now", and each vertex makes a fixed part of that move. The
recourse for an outcome is the sum of its vertices' copies and moves: an affine rule, after Ben-Tal and others (2004).
Every row must hold for every combination, so any solution proves a ceiling on Q.

A *side* is an equation or one limit of a row, and a *share* is what one factor adds to it. Each side is written out in
one *line* for each vertex of a factor that it belongs to, its leader. Any other share gets lines of its own, and a
column that stands in for its most harmful value.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from parkgrid.models.arrays import Flags, Floats, Integers
from parkgrid.models.robust.editing import decision_program
from parkgrid.models.robust.partition import COMMON, partition
from parkgrid.models.robust.problem import Rows, TwoStageProblem
from parkgrid.models.robust.sets import ProductSet
from parkgrid.models.robust.stacked.stack import ranks

_NOISE = 1e-7


@dataclass(frozen=True)
class Moves:
    """Which factor may move which recourse variable, and for each factor the part, 0 to 1, that each vertex makes."""

    factor: Integers
    column: Integers
    parts: Sequence[Floats]


class CarryingPolicy:
    """The program's columns start with the decision. It minimises the ceiling."""

    def __init__(self, problem: TwoStageProblem, outcomes: ProductSet, moves: Moves) -> None:
        first, second, parts = problem.decision, problem.recourse, partition(problem, outcomes)
        sides, limits, self._is_equation = _sides(problem, np.isin(np.arange(len(second)), moves.column))
        on_decision, on_outcome = sides[:, : len(first)].tocoo(), sides[:, len(first) : -len(second)].tocoo()
        on_recourse, on_moves = sides[:, -len(second) :].tocoo(), sides[:, moves.column - len(second)].tocoo()
        # COMMON, which is -1, counts as a last factor with one vertex.
        self._counts, cost_side = np.array([*(len(factor) for factor in outcomes.factors), 1]), len(limits) - 1
        of_recourse = self._keys(on_recourse.row, parts.recourse_owner[on_recourse.col])
        of_outcome = self._keys(on_outcome.row, parts.outcome_owner[on_outcome.col])
        of_moves = self._keys(on_moves.row, moves.factor[on_moves.col])
        of_cost = self._keys(np.array(cost_side), np.array(parts.open_factors, dtype=np.int64))
        is_lone = self._lay_out(np.concatenate([of_recourse, of_outcome, of_cost]), of_moves)

        self.program = program = decision_program(problem, np.zeros(len(first)))
        self._terms: list[tuple[Integers, Integers, Floats]] = []
        self._add(self._leading[on_decision.row], on_decision.col, on_decision.data)
        self._ceiling = program.add_columns(np.ones(1), np.full(1, -np.inf), np.full(1, np.inf))
        self._add(self._leading[-1:], self._ceiling, -np.ones(1))
        copied, _ = _spread(self._counts[parts.recourse_owner])
        copies = program.add_columns(np.zeros(len(copied)), second.lower[copied], second.upper[copied])
        item, vertex, line = self._lines_of(of_recourse)
        column = on_recourse.col[item]
        own_copy = np.searchsorted(copied, column) + vertex * (parts.recourse_owner[column] != COMMON)
        self._terms.append((line, copies[own_copy], on_recourse.data[item]))
        self._add_stand_ins()
        # Each move's rise, and then its fall.
        self.move_columns = self._add_moves(moves, on_moves, of_moves, is_lone)
        item, _, line = self._lines_of(of_cost)
        self._cost_lines = {index: line[item == place] for place, index in enumerate(parts.open_factors)}
        self._add_budget_prices(outcomes)

        side = np.repeat(self._shares // len(self._counts), self._line_counts)
        upper = np.where(np.repeat(self._shares, self._line_counts) == self._leading[side], limits[side], 0)
        counts, (item, vertex, line) = self._counts[:-1], self._lines_of(of_outcome)
        vertices = np.array([outcomes.outcome(np.minimum(row, counts - 1)) for row in range(counts.max())])
        upper -= np.bincount(line, on_outcome.data[item] * vertices[vertex, on_outcome.col[item]], len(upper))
        line, column, value = (np.concatenate(part) for part in zip(*self._terms, strict=True))
        matrix = sparse.csr_array((value, (line, column)), shape=(len(upper), program.column_count))
        matrix.eliminate_zeros()
        self.rows = Rows(matrix, np.where(self._is_equation[side], upper, -np.inf), upper)
        self._program_rows = program.add_rows(self.rows)

    def ceiling(self, values: Floats) -> float:
        return float(values[self._ceiling[0]])

    def limit_ceiling(self, most: float) -> None:
        """From now on it is no longer minimised."""
        self.program.set_costs(self._ceiling, np.zeros(1))
        self.program.set_column_bounds(self._ceiling, np.full(1, -np.inf), np.full(1, most))

    def weights(self) -> list[Floats]:
        """For each factor, how much each vertex counts in the latest solution."""
        duals, lines = np.abs(self.program.row_duals())[self._program_rows], self._cost_lines
        return [duals[lines[index]] if index in lines else np.ones(1) for index in range(len(self._counts) - 1)]

    def binding(self) -> list[Flags]:
        """For each factor, the vertices without which the latest ceiling might be lower."""
        keys = self._shares[self._is_own]
        item, vertex, line = self._lines_of(keys)
        places = _starts(self._counts)[keys[item] % len(self._counts)] + vertex
        pulls = np.bincount(places, np.abs(self.program.row_duals())[self._program_rows[line]], self._counts.sum())
        return np.split(pulls > _NOISE, np.cumsum(self._counts))[:-2]

    def _keys(self, side: Integers, factor: Integers) -> Integers:
        """They name shares, and sort them by side."""
        return side.astype(np.int64) * len(self._counts) + factor % len(self._counts)

    def _lay_out(self, of_vertices: Integers, of_moves: Integers) -> Flags:
        """Numbers the lines. Returns which terms of moves are alone in their share of another factor's limit."""
        width, sides = len(self._counts), np.arange(len(self._is_equation))
        own = np.unique(of_vertices[of_vertices % width < width - 1])
        leader = np.full(len(sides), COMMON)
        np.maximum.at(leader, own // width, own % width)
        # The cost has no leader, so that each factor's vertices get a weight.
        leader[-1] = COMMON
        self._leading = self._keys(sides, leader)
        moved, share, term_counts = np.unique(of_moves, return_inverse=True, return_counts=True)
        is_lone: Flags = ((term_counts == 1) & ~np.isin(moved, own) & ~self._is_equation[moved // width])[share]
        self._shares = np.unique(np.concatenate([own, self._leading, of_moves[~is_lone]]))
        # The other shares consist of moves alone, so all of the move or none of it is their worst.
        self._is_own = np.isin(self._shares, own)
        self._line_counts = np.where(self._is_own, self._counts[self._shares % width], 1)
        return is_lone

    def _lines_of(self, keys: Integers) -> tuple[Integers, Integers, Integers]:
        """For each line of each of these shares: the place among the keys, the vertex, and the line."""
        side, factor = np.divmod(keys, len(self._counts))
        shares = np.searchsorted(self._shares, np.where(factor == len(self._counts) - 1, self._leading[side], keys))
        item, vertex = _spread(self._line_counts[shares])
        return item, vertex, _starts(self._line_counts)[shares][item] + vertex

    def _add(self, keys: Integers, columns: Integers, values: Floats) -> None:
        """The same term in every line of its share."""
        item, _, line = self._lines_of(keys)
        self._terms.append((line, columns[item], values[item]))

    def _add_stand_ins(self) -> None:
        """In another factor's equation, moves must cancel out, so they get none."""
        side = self._shares // len(self._counts)
        is_replaced = (self._shares != self._leading[side]) & (self._is_own | ~self._is_equation[side])
        ones = np.ones(is_replaced.sum())
        columns = self.program.add_columns(0 * ones, np.where(self._is_own[is_replaced], -np.inf, 0), np.inf * ones)
        self._add(self._shares[is_replaced], columns, -ones)
        self._add(self._leading[side[is_replaced]], columns, ones)

    def _add_budget_prices(self, outcomes: ProductSet) -> None:
        """A Lagrange multiplier for each allowance: the ceiling pays for all of it, and a vertex for what it uses."""
        for budget in outcomes.budgets:
            nothing = np.zeros(len(budget.allowances))
            prices = self.program.add_columns(nothing, nothing, nothing + np.inf)
            self._add(np.repeat(self._leading[-1], len(prices)), prices, budget.allowances.astype(float))
            for index in budget.factors:
                if index in self._cost_lines and (usage := outcomes.factors[index].usage) is not None:
                    lines, columns = np.meshgrid(self._cost_lines[index], prices, indexing="ij")
                    self._terms.append((lines.ravel(), columns.ravel(), -usage.ravel().astype(float)))

    def _add_moves(self, moves: Moves, terms: sparse.coo_array, keys: Integers, is_lone: Flags) -> Integers:
        nothing = np.zeros(2 * len(moves.column))
        columns = self.program.add_columns(nothing, nothing, nothing + np.inf)
        rises, falls = columns.reshape(2, -1)[:, terms.col]
        # A lone term needs no stand-in: its rise or its fall is the harm.
        harms = np.where(terms.data > 0, rises, falls)
        self._add(self._leading[terms.row[is_lone]], harms[is_lone], np.abs(terms.data[is_lone]))
        item, vertex, line = self._lines_of(keys[~is_lone])
        term = np.flatnonzero(~is_lone)[item]
        part = np.concatenate(moves.parts)[_starts(self._counts)[moves.factor[terms.col[term]]] + vertex]
        values = terms.data[term] * np.where(self._is_own[np.searchsorted(self._shares, keys[term])], part, 1)
        self._terms += [(line, rises[term], values), (line, falls[term], -values)]
        return columns


def _sides(problem: TwoStageProblem, is_moved: Flags) -> tuple[sparse.csr_array, Floats, Flags]:
    """Over (x, u, y): the matrix, the upper limits, and which are equations. The last side is the cost."""
    first, outcome, second = problem.decision, problem.outcome, problem.recourse
    own = sparse.eye_array(len(second), len(first) + len(outcome) + len(second), k=len(first) + len(outcome)).tocsr()
    matrix = sparse.vstack([sparse.hstack([first.matrix, outcome.matrix, second.matrix]), own[is_moved]], format="csr")
    lower = np.append(problem.row_lower, second.lower[is_moved])
    upper = np.append(problem.row_upper, second.upper[is_moved])
    has_upper, has_lower = np.isfinite(upper), np.isfinite(lower) & (lower < upper)
    cost = np.concatenate([first.cost, outcome.cost, second.cost])[np.newaxis]
    sides = sparse.vstack([matrix[has_upper], -matrix[has_lower], cost], format="csr")
    limits = np.concatenate([upper[has_upper], -lower[has_lower], [-problem.constant]])
    return sides, limits, np.append((lower == upper)[has_upper], np.zeros(has_lower.sum() + 1, dtype=bool))


def _starts(counts: Integers) -> Integers:
    return np.cumsum(counts) - counts


def _spread(counts: Integers) -> tuple[Integers, Integers]:
    """Each item that many times: the item, and the number of the repeat."""
    items = np.repeat(np.arange(len(counts)), counts)
    return items, ranks(items)
