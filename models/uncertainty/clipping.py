"""The corners of a polytope's image under clipping to [0, 1].

Clipping is linear between the limits, so the image's corners come from the polytope's own vertices
and from the points where a face of dimension k meets k limits. Clipping the vertices alone would
cut off days that really happened.
"""

import itertools
from collections.abc import Sequence
from functools import cache

import numpy as np

from parkgrid.models.arrays import Floats, Integers

_SINGULAR = 1e-13
_ON_FACE = -1e-10


def corners_before_clipping(vertices: Floats, faces: Sequence[Integers]) -> Floats:
    """`faces[k - 1]` lists the faces of dimension k as simplices of k + 1 vertex indices."""
    low, high = vertices.min(axis=0), vertices.max(axis=0)
    crossed = [[limit for limit in (0.0, 1.0) if least < limit < most] for least, most in zip(low, high, strict=True)]
    crossing = [axis for axis, limits in enumerate(crossed) if limits]
    corners = [vertices]
    for dimension, simplices in enumerate(faces[: len(crossing)], start=1):
        points = vertices[simplices]
        for axes in map(list, itertools.combinations(crossing, dimension)):
            # In units of the polytope's own extent, so that a thin one does not look singular.
            extent = (high - low)[axes]
            limits = (np.array(list(itertools.product(*(crossed[axis] for axis in axes)))) - low[axes]) / extent
            systems = np.concatenate([(points[:, :, axes] - low[axes]) / extent, np.ones((*simplices.shape, 1))], 2)
            regular = np.abs(np.linalg.det(systems)) > _SINGULAR
            weights = np.column_stack([limits, np.ones(len(limits))]) @ np.linalg.inv(systems[regular])
            corners.append((weights @ points[regular])[(weights >= _ON_FACE).all(axis=2)])
    return np.vstack(corners)


def distinct(points: Floats) -> Integers:
    """The first row of each group of rows that differ by rounding only."""
    return np.sort(np.unique(np.round(points, 12) + 0.0, axis=0, return_index=True)[1])


@cache
def cross_polytope_faces(rank: int) -> list[Integers]:
    """For vertices ordered as +axis 0, ..., +axis (rank - 1), -axis 0, and so on."""

    def signed(axes: Sequence[int]) -> list[tuple[int, ...]]:
        return list(itertools.product(*((axis, axis + rank) for axis in axes)))

    faces = [
        np.array([face for axes in itertools.combinations(range(rank), size) for face in signed(axes)])
        for size in range(2, rank + 1)
    ]
    # The interior, cut into simplices that share the first axis.
    return [*faces, np.array([(0, rank, *rest) for rest in signed(range(1, rank))])] if rank else []


@cache
def polygon_faces(count: int) -> list[Integers]:
    """For vertices in order around the polygon: its edges, and a fan of triangles."""
    ring = np.arange(count)
    fan = np.column_stack([np.zeros(count - 2, dtype=np.int64), ring[1:-1], ring[2:]])
    return [np.column_stack([ring, np.roll(ring, -1)]), fan]
