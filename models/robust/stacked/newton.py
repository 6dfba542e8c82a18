"""The linear system of an interior-point step, for a stack.

    [ damping  G' ] [ move  ]   [ for_columns ]
    [ G     -ease ] [ price ] = [ for_rows    ]

Most inequalities are folded into the columns' block. Then what belongs to one period of one copy is eliminated, in all
copies at once. What is left, the shared columns and what passes from period to period, forms a chain of fronts.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from parkgrid.models.arrays import Flags, Floats, Integers
from parkgrid.models.robust.stacked.elimination import Elimination, pairs_within
from parkgrid.models.robust.stacked.fronts import Fronts, flat_places
from parkgrid.models.robust.stacked.stack import Stack, greatest


def _matrix(values: Floats, rows: Integers, columns: Integers, shape: tuple[int, int]) -> sparse.csr_array:
    places = (rows.astype(np.int32).ravel(), columns.astype(np.int32).ravel())
    return sparse.csr_array((values.ravel(), places), shape=shape)


class Newton:
    def __init__(self, stack: Stack, is_single: Flags, damping: float) -> None:
        """Each row of the stack is one equation or one upper limit. A single row is the same in all copies."""
        entries, copies, (row_count, count) = stack.entries, stack.copies, stack.shape
        self.columns, self.rows = flat_places(stack.is_shared, copies), flat_places(is_single, copies)
        shape = (self.rows.max() + 1, self.columns.max() + 1)
        is_once = is_single[entries.row]
        many, once = entries[~is_once], replace(entries[is_once], values=entries.values[is_once, :1])
        self.matrix = _matrix(many.values, self.rows[many.row], self.columns[many.column], shape)
        self.matrix += _matrix(once.values, self.rows[once.row, 0], self.columns[once.column, 0], shape)
        self.transposed = self.matrix.T.tocsr()

        first, last = stack.row_periods(~stack.is_wide & ~stack.is_shared)
        is_long = last - first > 1
        last = np.where(last < 0, stack.row_periods(~stack.is_wide)[1], last)
        is_timed = ~is_long[entries.row] & (last[entries.row] >= 0)
        timed_columns, timed = entries.column[is_timed], last[entries.row[is_timed]]
        stage = np.maximum(greatest(timed_columns, timed, count, 0), stack.period)
        is_inner = ~stack.is_shared & ~stack.is_wide & (stage == stack.period)
        node_rows = np.flatnonzero((stack.is_equality | is_long) & ~is_single)
        node_of_row = np.full(row_count, -1)
        node_of_row[node_rows] = count + np.arange(len(node_rows))

        folded, kept = entries[node_of_row[entries.row] < 0], entries[node_of_row[entries.row] >= 0]
        left, right = pairs_within(np.bincount(folded.row))
        stages, no_rows = np.append(stage, last[node_rows]), np.zeros(len(node_rows), dtype=bool)
        self._inner = inner = Elimination(
            stages,
            [np.append(folded.column[left], kept.column), np.append(folded.column[right], node_of_row[kept.row])],
            [(np.append(is_inner, no_rows), 1.0), (np.append(np.zeros(count, dtype=bool), ~is_long[node_rows]), -1.0)],
        )
        position = inner.position
        places = inner.places(position[folded.column[left]], position[folded.column[right]])
        # A single row is folded into the first copy.
        is_counted = ~is_single[folded.row[left], np.newaxis] | (np.arange(copies) == 0)
        self._folding = _matrix(
            (folded.values[left] * folded.values[right])[is_counted],
            (places[:, np.newaxis] * copies + np.arange(copies))[is_counted],
            self.rows[folded.row[left]][is_counted],
            (inner.size * copies, shape[0]),
        ).tocoo()
        self._kept_places = inner.places(position[kept.column], position[node_of_row[kept.row]])
        self._kept_values, self._node_rows = kept.values, self.rows[node_rows]
        self._column_nodes, self._row_nodes = position[:count], position[count:]
        # Each copy carries a part of what a shared column has once.
        self._part = np.where(stack.is_shared, 1 / copies, 1.0)[:, np.newaxis]
        self._damping = damping * self._part
        self._is_folded = np.ones(shape[0], dtype=bool)
        self._is_folded[self._node_rows] = False

        outer = inner.order[inner.eliminated :]
        is_shared = np.append(stack.is_shared, no_rows)[outer]
        self.fronts = Fronts(stages[outer], outer >= count, is_shared, copies, inner.rest_ends, inner.block_nodes)
        self._values, self._stiffness = np.zeros((0, copies)), np.zeros(0)

    def factor(self, ease: Floats) -> None:
        self._stiffness = self._is_folded / ease
        self._values = values = (self._folding @ self._stiffness).reshape(self._inner.size, -1)
        values[self._column_nodes] += self._damping
        values[self._row_nodes] = -ease[self._node_rows]
        values[self._kept_places] = self._kept_values
        self._inner.factor(values)
        self.fronts.factor(values[self._inner.rest], partial(self._inner.block, values))

    def solve(self, for_columns: Floats, for_rows: Floats) -> tuple[Floats, Floats]:
        """The move and the prices."""
        inner, vector = self._inner, np.empty((len(self._inner.order), self.columns.shape[1]))
        folded = for_columns + self.transposed @ (self._stiffness * for_rows)
        vector[self._column_nodes] = folded.take(self.columns) * self._part
        vector[self._row_nodes] = for_rows.take(self._node_rows)
        inner.forward(self._values, vector)
        outer = np.bincount(self.fronts.unknowns.ravel(), vector[inner.eliminated :].ravel()).astype(float)
        self.fronts.solve(outer)
        vector[inner.eliminated :] = outer.take(self.fronts.unknowns)
        inner.backward(self._values, vector)
        move = np.empty(len(for_columns))
        move[self.columns] = vector.take(self._column_nodes, axis=0)
        prices = self.matrix @ move
        prices -= for_rows
        prices *= self._stiffness
        prices[self._node_rows] = vector.take(self._row_nodes, axis=0)
        return move, prices
