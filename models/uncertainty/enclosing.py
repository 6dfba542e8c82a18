"""Minimum-volume enclosing ellipsoids (equations 5 to 8), many at a time.

Each cloud of points is first expressed in its own span, so that flat, repeated and too few points
give a flat ellipsoid and not a singular matrix. The dual problem, D-optimal design, is solved by a
primal-dual Newton method on a working set of the outermost points.
"""

from dataclasses import dataclass

import numpy as np

from parkgrid.models.arrays import Floats

# A direction thinner than this share of the widest, or thinner than the floor, is rounding noise.
_FLAT = 1e-9
_FLOOR = 1e-12
_ACCURACY = 1e-10
_MOST_NEWTON_STEPS = 60


@dataclass(frozen=True)
class Ellipsoid:
    """The points `centre + z @ semi_axes` with |z| <= 1. The axes are orthogonal, the longest first."""

    centre: Floats
    semi_axes: Floats
    # The enclosed points' z.
    coordinates: Floats

    @property
    def k_min(self) -> float:
        """The least k for which the hull of `centre ± k * semi_axes` holds every point."""
        return float(np.abs(self.coordinates).sum(axis=1).max())


def enclose(clouds: Floats) -> list[Ellipsoid]:
    """One ellipsoid for each cloud of the array (clouds, points, dimensions)."""
    count = clouds.shape[1]
    means = clouds.mean(axis=1)
    left, widths, directions = np.linalg.svd(clouds - means[:, np.newaxis], full_matrices=False)
    ranks = np.minimum((widths > np.maximum(_FLAT * widths[:, :1], _FLOOR)).sum(axis=1), count - 1)
    found: dict[int, Ellipsoid] = {}
    for rank in np.unique(ranks):
        members = np.flatnonzero(ranks == rank)
        # Whitened points keep the Newton systems well conditioned however thin the cloud is.
        whitened = left[members, :, :rank]
        weights = _design_weights(whitened) if rank else np.zeros((len(members), count))
        for member, points, weight in zip(members, whitened, weights, strict=True):
            basis = widths[member, :rank, np.newaxis] * directions[member, :rank]
            found[int(member)] = _from_weights(points, weight, means[member], basis)
    return [found[index] for index in range(len(clouds))]


def _from_weights(points: Floats, weights: Floats, mean: Floats, basis: Floats) -> Ellipsoid:
    if not len(basis):
        return Ellipsoid(mean, basis, points)
    centre = weights @ points
    offsets = points - centre
    root = np.linalg.cholesky(offsets.T @ (weights[:, np.newaxis] * offsets))
    coordinates = np.linalg.solve(root, offsets.T).T
    # Sized by the farthest point, it encloses them all however accurate the weights are.
    radius = np.linalg.norm(coordinates, axis=1).max()
    turn, lengths, axes = np.linalg.svd(radius * root.T @ basis, full_matrices=False)
    return Ellipsoid(mean + centre @ basis, lengths[:, np.newaxis] * axes, coordinates @ turn / radius)


def _design_weights(points: Floats) -> Floats:
    clouds, count, rank = points.shape
    lifted = np.concatenate([points * np.sqrt(count), np.ones((clouds, count, 1))], axis=2)
    # At most rank * (rank + 3) / 2 points touch the ellipsoid.
    size = min(count, max(16, rank * (rank + 3)))
    priority = (points**2).sum(axis=2)
    # Each direction's extremes are in from the start, so that the working set is unlikely to be flat.
    for extremes in (points.argmax(axis=1), points.argmin(axis=1)):
        np.put_along_axis(priority, extremes, np.inf, axis=1)
    weights = np.zeros((clouds, count))
    pending = np.arange(clouds)
    while len(pending):
        working = np.argsort(-priority[pending], axis=1, kind="stable")[:, :size]
        chosen = np.take_along_axis(lifted[pending], working[:, :, np.newaxis], axis=1)
        if size < count and (np.linalg.svd(chosen, compute_uv=False)[:, -1] < 1e-3).any():
            size = min(count, 2 * size)
            continue
        masses = _newton(chosen)
        weights[pending] = 0
        weights[pending[:, np.newaxis], working] = masses / masses.sum(axis=1, keepdims=True)
        inverse = np.linalg.inv(chosen.mT @ (masses[:, :, np.newaxis] * chosen))
        priority[pending] = ((lifted[pending] @ inverse) * lifted[pending]).sum(axis=2)
        if size == count:
            break
        pending = pending[priority[pending].max(axis=1) > 1 + 100 * _ACCURACY]
        size = min(count, 2 * size)
    return weights


def _newton(points: Floats) -> Floats:
    """Masses with `reach + slack = 1` and `mass * slack = 0`, where reach is the squared distance."""
    clouds, count, dimension = points.shape
    mass = np.full((clouds, count), dimension / count)
    slack = np.ones((clouds, count))
    diagonal = np.arange(count)
    for _ in range(_MOST_NEWTON_STEPS):
        kernel = points @ np.linalg.solve(points.mT @ (mass[:, :, np.newaxis] * points), points.mT)
        reach = kernel[:, diagonal, diagonal]
        gap = (mass * slack).mean(axis=1, keepdims=True)
        if max(gap.max(), np.abs(reach + slack - 1).max()) < _ACCURACY:
            break
        target = np.maximum(0.05 * gap, _ACCURACY / 10)
        system = kernel * kernel
        system[:, diagonal, diagonal] += slack / mass
        mass_step = np.linalg.solve(system, (reach - 1 + target / mass)[:, :, np.newaxis])[:, :, 0]
        slack_step = target / mass - slack - slack / mass * mass_step
        shrink = np.maximum(-mass_step / mass, -slack_step / slack).max(axis=1, keepdims=True)
        length = 1 / np.maximum(1, shrink / 0.99)
        mass, slack = mass + length * mass_step, slack + length * slack_step
    return mass
