"""Sparse symmetric elimination of some nodes, in many matrices of one pattern at once.

Nodes that do not touch each other are eliminated together, so the whole takes a few dozen array operations.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from parkgrid.models.arrays import Flags, Floats, Integers
from parkgrid.models.robust.stacked.stack import adder

# A pivot that cancels to less than this share of its start is rounding noise.
_NOISE = 1e-14
# From this many neighbours that are left, a dense product is faster.
_CROWD = 12


def pairs_within(sizes: Integers) -> tuple[Integers, Integers]:
    """For items that lie in runs of these sizes: each item with itself and each earlier one of its run."""
    counts = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes) + 1
    later = np.repeat(np.arange(len(counts)), counts)
    return later, later - (np.arange(len(later)) - np.repeat(np.cumsum(counts) - counts, counts))


@dataclass(frozen=True)
class _Level:
    """Nodes that are eliminated together, the entries below them, and the products that they pass on."""

    nodes: slice
    entries: slice
    sign: float
    # For each entry: its pivot within the level, and its other node.
    pivot: Integers
    other: Integers
    by_pivot: sparse.csr_array
    touched: Integers
    by_touched: sparse.csr_array
    left: Integers
    right: Integers
    targets: Integers
    by_target: sparse.csr_array


class Elimination:
    """Values are arrays (places, matrices), and vectors (nodes, matrices) with the nodes in the order of `position`.

    The Schur complement is the values at `rest`, plus a dense block for each group of nodes that touch many others.
    """

    def __init__(self, group: Integers, ends: Sequence[Integers], phases: Sequence[tuple[Flags, float]]) -> None:
        """`ends` are both nodes of each value. Each phase names the nodes to eliminate, and their pivots' sign."""
        self._count = count = len(group)
        graph = sparse.csr_array((np.ones(len(ends[0]), dtype=bool), tuple(ends)), shape=(count, count))
        is_left, is_rest = np.ones(count, dtype=bool), ~np.any([is_wanted for is_wanted, _ in phases], axis=0)
        graph, found = _among(graph + graph.T, is_left), []
        is_crowded = np.zeros(count, dtype=bool)
        for is_wanted, sign in phases:
            while (is_wanted & is_left).any():
                pivots = _least_joined(graph, is_wanted & is_left)
                neighbours, is_left[pivots] = graph[pivots], False
                found.append((pivots, neighbours.tocoo(), sign))
                is_crowded[pivots] = neighbours @ is_rest.astype(float) >= _CROWD
                passed = neighbours.copy()
                passed.data &= ~(np.repeat(is_crowded[pivots], np.diff(passed.indptr)) & is_rest[passed.indices])
                passed.eliminate_zeros()
                fill = (passed.T @ neighbours).tocsr()
                graph = _among(graph + fill + fill.T, is_left)
        self.order = np.concatenate([*(pivots for pivots, _, _ in found), np.flatnonzero(is_rest)])
        self.position, self.eliminated = np.argsort(self.order), count - int(is_rest.sum())
        self._is_crowded = is_crowded[self.order]

        rest = sparse.triu(graph, format="coo")
        pairs = [(pivots[terms.row], terms.col) for pivots, terms, _ in found] + [(rest.row, rest.col)]
        self._keys = np.concatenate([np.sort(self._key(*(self.position[end] for end in pair))) for pair in pairs])
        # The last place stays zero.
        self.size, self._levels, node, entry = count + len(self._keys) + 1, [], 0, 0
        for pivots, terms, sign in found:
            self._levels.append(self._level(slice(node, node + len(pivots)), slice(entry, entry + terms.nnz), sign))
            node, entry = node + len(pivots), entry + terms.nnz
        left_nodes = np.arange(self.eliminated, count)
        self.rest = np.append(left_nodes, count + np.arange(entry, len(self._keys)))
        # These two count from the first node that is left.
        self.rest_ends = [np.append(left_nodes, end) - self.eliminated for end in np.divmod(self._keys[entry:], count)]
        self.block_nodes: list[Integers] = []
        self._blocks: list[tuple[Integers, Integers]] = []
        pivot, other = np.divmod(self._keys[:entry], count)
        deferred = np.flatnonzero(self._is_crowded[pivot] & (other >= self.eliminated))
        groups = group[self.order[pivot[deferred]]]
        for label in np.unique(groups):
            own = deferred[groups == label]
            (pivots, row), (nodes, column) = (np.unique(end[own], return_inverse=True) for end in (pivot, other))
            places = np.full((len(pivots), len(nodes)), self.size - 1)
            places[row, column] = count + own
            self._blocks.append((pivots, places))
            self.block_nodes.append(nodes - self.eliminated)

    def block(self, values: Floats, index: int) -> Floats:
        """(matrices, nodes, nodes), after `factor`."""
        pivots, places = self._blocks[index]
        terms = np.ascontiguousarray(values.take(places, axis=0).transpose(2, 0, 1))
        return (terms * -values[pivots].T[:, :, np.newaxis]).transpose(0, 2, 1) @ terms

    def _key(self, one: Integers, other: Integers) -> Integers:
        return np.minimum(one, other).astype(np.int64) * self._count + np.maximum(one, other)

    def places(self, one: Integers, other: Integers) -> Integers:
        """Of the values between nodes at these positions. The diagonal comes first."""
        return np.where(one == other, one, self._count + np.searchsorted(self._keys, self._key(one, other)))

    def _level(self, nodes: slice, entries: slice, sign: float) -> _Level:
        pivot, other = np.divmod(self._keys[entries], self._count)
        pivot, count = pivot - nodes.start, nodes.stop - nodes.start
        left, right = pairs_within(np.bincount(pivot, minlength=count))
        is_now = ~self._is_crowded[nodes][pivot[left]] | (other[right] < self.eliminated)
        left, right = left[is_now], right[is_now]
        touched, by_touched = np.unique(other, return_inverse=True)
        targets, by_target = np.unique(self.places(other[left], other[right]), return_inverse=True)
        return _Level(
            nodes,
            slice(self._count + entries.start, self._count + entries.stop),
            sign,
            pivot,
            other,
            adder(pivot, count),
            touched,
            adder(by_touched, len(touched)),
            left,
            right,
            targets,
            adder(by_target, len(targets)),
        )

    def factor(self, values: Floats) -> None:
        """In place: pivots and multipliers."""
        floors = _NOISE * np.abs(values[: self.eliminated])
        for level in self._levels:
            values[level.nodes] = level.sign * np.maximum(level.sign * values[level.nodes], floors[level.nodes])
            terms = values[level.entries]
            products = terms.take(level.left, axis=0)
            terms /= values[level.nodes].take(level.pivot, axis=0)
            products *= terms.take(level.right, axis=0)
            values[level.targets] -= level.by_target @ products

    def forward(self, values: Floats, vector: Floats) -> None:
        for level in self._levels:
            products = vector[level.nodes].take(level.pivot, axis=0)
            products *= values[level.entries]
            vector[level.touched] -= level.by_touched @ products

    def backward(self, values: Floats, vector: Floats) -> None:
        vector[: self.eliminated] /= values[: self.eliminated]
        for level in reversed(self._levels):
            products = vector.take(level.other, axis=0)
            products *= values[level.entries]
            vector[level.nodes] -= level.by_pivot @ products


def _among(graph: sparse.csr_array, is_left: Flags) -> sparse.csr_array:
    """Without the other nodes' edges, and without loops."""
    rows = np.repeat(np.arange(graph.shape[0]), np.diff(graph.indptr))
    graph.data &= is_left[rows] & is_left[graph.indices] & (rows != graph.indices)
    graph.eliminate_zeros()
    return graph


def _least_joined(graph: sparse.csr_array, is_wanted: Flags) -> Integers:
    """Those that have fewer neighbours than any wanted neighbour has. No two of them touch."""
    count, degree = graph.shape[0], np.diff(graph.indptr).astype(np.int64)
    rank = np.where(is_wanted, degree * count + np.arange(count), count * count)
    least = np.full(count, count * count)
    least[degree > 0] = np.minimum.reduceat(rank[graph.indices], graph.indptr[:-1][degree > 0])
    return np.flatnonzero(rank < least)
