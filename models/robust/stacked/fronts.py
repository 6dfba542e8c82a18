"""A symmetric system whose nodes come in stages, factored as a chain of dense matrices (the frontal method).

A node stands for one unknown in each copy, or for one that all copies share.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import lapack

from parkgrid.models.arrays import Flags, Floats, Integers

# Shares of the diagonal that are added, in turn, where rounding has left a pivot with the wrong sign.
_BOOSTS = (1e-14, 1e-11, 1e-8, 1e-5, 1e-2)
_SMALL = 56


class SingularError(ArithmeticError):
    """The numbers no longer allow a step."""


def flat_places(is_shared: Flags, copies: int) -> Integers:
    """(items, copies): places in a vector that holds a shared item once, and any other once for each copy."""
    widths = np.where(is_shared, 1, copies)
    return (np.cumsum(widths) - widths)[:, np.newaxis] + np.outer(~is_shared, np.arange(copies))


@dataclass(frozen=True)
class _Front:
    pivots: slice
    sign: float
    # The later unknowns that the pivots or earlier ones touch.
    border: Integers
    # For each unknown here: its place in what the front before passes on, or that of the zero at its end.
    inherited: Integers
    # The entries and the dense blocks that are added here, with their places.
    entries: Integers
    places: Integers
    blocks: list[tuple[int, Integers]]


class Fronts:
    def __init__(
        self,
        stage: Integers,
        is_negative: Flags,
        is_shared: Flags,
        copies: int,
        ends: Sequence[Integers],
        blocks: Sequence[Integers],
    ) -> None:
        """`ends` are both nodes of each entry, and `blocks` the nodes of each dense block."""
        key = 2 * stage + is_negative
        order = np.argsort(key, kind="stable")
        position, unknowns = np.argsort(order), flat_places(is_shared[order], copies)
        # (nodes, copies): places in the vectors of `solve`.
        self.unknowns = unknowns[position]
        earlier, later = np.sort([position[end] for end in ends], axis=0)
        blocks, by_earlier = [position[nodes] for nodes in blocks], np.argsort(earlier)
        leaders = np.array([nodes.min() for nodes in blocks])
        stages, starts = np.unique(key[order], return_index=True)
        limits = np.searchsorted(earlier[by_earlier], [*starts, len(key)])
        self._fronts: list[_Front] = []
        nodes = passed = np.zeros(0, dtype=np.int64)
        for index, (start, stop) in enumerate(pairwise([*starts, len(key)])):
            entries = by_earlier[limits[index] : limits[index + 1]]
            own = np.flatnonzero((leaders >= start) & (leaders < stop)).tolist()
            touched = [nodes[nodes >= start], np.arange(start, stop), later[entries], *(blocks[block] for block in own)]
            nodes = np.unique(np.concatenate(touched))
            here, local = np.unique(unknowns[nodes]), flat_places(is_shared[order[nodes]], copies)
            inherited = np.full(len(here), len(passed))
            inherited[np.searchsorted(here, passed)] = np.arange(len(passed))
            pivots = slice(int(unknowns[start, 0]), int(unknowns[stop - 1, -1]) + 1)
            passed = here[pivots.stop - pivots.start :]
            rows, columns = (local[np.searchsorted(nodes, end[entries])] for end in (earlier, later))
            block_places = [(block, local[np.searchsorted(nodes, blocks[block])].T) for block in own]
            sign, places = -1.0 if stages[index] % 2 else 1.0, (rows * len(here) + columns).ravel()
            self._fronts.append(_Front(pivots, sign, passed, inherited, entries, places, block_places))
        # Filled in place at every step, as fresh memory of this size is slow to come by.
        sizes = [(front.pivots.stop - front.pivots.start, len(front.border)) for front in self._fronts]
        self._factors = [(np.zeros((count, count)), np.zeros((count, later))) for count, later in sizes]

    @property
    def numbers(self) -> int:
        """How many the factors hold."""
        return sum((front.pivots.stop - front.pivots.start) * len(front.inherited) for front in self._fronts)

    def factor(self, values: Floats, block: Callable[[int], Floats]) -> None:
        """`values` are (entries, copies), and a block is (copies, nodes, nodes). Only upper triangles are read."""
        passed = np.zeros((1, 1))
        for front, (inverse, side) in zip(self._fronts, self._factors, strict=True):
            count, size = front.pivots.stop - front.pivots.start, len(front.inherited)
            places, terms = [front.places], [values.take(front.entries, axis=0)]
            for index, own in front.blocks:
                places.append((size * own)[:, :, np.newaxis] + own[:, np.newaxis])
                terms.append(block(index))
            matrix = passed.take(front.inherited, axis=1).take(front.inherited, axis=0)
            sums = np.bincount(np.concatenate(places, axis=None), np.concatenate(terms, axis=None))
            matrix.reshape(-1)[: len(sums)] += sums
            _inverse_root(front.sign * matrix[:count, :count], inverse)
            np.matmul(inverse, matrix[:count, count:], out=side)
            passed = np.zeros((size - count + 1,) * 2)
            (np.subtract if front.sign > 0 else np.add)(matrix[count:, count:], side.T @ side, out=passed[:-1, :-1])

    def solve(self, vector: Floats) -> None:
        """In place."""
        for front, (inverse, side) in zip(self._fronts, self._factors, strict=True):
            vector[front.pivots] = own = np.dot(inverse, vector[front.pivots])
            vector[front.border] -= front.sign * np.dot(own, side)
        for front, (inverse, side) in zip(reversed(self._fronts), reversed(self._factors), strict=True):
            own = vector[front.pivots] - np.dot(side, vector[front.border])
            vector[front.pivots] = front.sign * np.dot(own, inverse)


def _inverse_root(matrix: Floats, inverse: Floats) -> None:
    """Fills in that of the Cholesky factor. SciPy's solves with the factor itself would keep other threads waiting."""
    diagonal = np.abs(matrix.diagonal())
    for boost in _BOOSTS:
        np.fill_diagonal(matrix, diagonal * (1 + boost))
        if _invert_by_halves(matrix, inverse):
            return
    raise SingularError


def _invert_by_halves(matrix: Floats, inverse: Floats) -> bool:
    if len(matrix) <= _SMALL:
        root, failure = lapack.dpotrf(matrix.T, lower=1)
        inverse[:] = lapack.dtrtri(root, lower=1, overwrite_c=1)[0]
        return not failure
    first, second = slice(len(matrix) // 2), slice(len(matrix) // 2, None)
    if not _invert_by_halves(matrix[first, first], inverse[first, first]):
        return False
    side = inverse[first, first] @ matrix[first, second]
    if not _invert_by_halves(matrix[second, second] - side.T @ side, inverse[second, second]):
        return False
    inverse[second, first] = -inverse[second, second] @ (side.T @ inverse[first, first])
    return True
