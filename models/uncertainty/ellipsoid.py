"""The enclosing ellipsoid itself as the set (equation 4).

An ellipse lies inside a polygon, and the polygon's worst case is a proven bound on the ellipse's.
In more dimensions no enclosing polytope is both tight and small, so the search is only local.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import lsq_linear

from parkgrid.models.arrays import Flags, Floats, Integers
from parkgrid.models.robust.sets import Factor
from parkgrid.models.uncertainty.clipping import corners_before_clipping, distinct, polygon_faces
from parkgrid.models.uncertainty.forecast_day import MEMBER_TOLERANCE, DaySet, FittedShape, ForecastDay, from_factors
from parkgrid.models.uncertainty.hull import clipped_hull, fit_shapes
from parkgrid.models.uncertainty.settings import UncertaintySettings

# The polygon reaches 0.03% beyond the ellipse.
_POLYGON_SIDES = 128
_REFINEMENTS = 30


def fit_ellipsoid(forecast_day: ForecastDay, settings: UncertaintySettings) -> DaySet:
    shapes = [replace(shape, k=1.0) for shape in fit_shapes(forecast_day, settings)]
    if settings.block == "day":
        return _smooth(forecast_day, shapes, [_whole_day(forecast_day, shapes[0])])
    by_step = [shapes[slot] for slot in forecast_day.slot]
    if max(len(shape.semi_axes) for shape in by_step) <= 2:
        return from_factors(
            forecast_day, [_polygon(forecast_day, step, shape) for step, shape in enumerate(by_step)], shapes
        )
    blocks = [
        (forecast_day.columns[step], forecast_day.forecast[step] + shape.centre, shape.semi_axes)
        for step, shape in enumerate(by_step)
    ]
    return _smooth(forecast_day, shapes, blocks)


def _polygon(forecast_day: ForecastDay, step: int, shape: FittedShape) -> Factor:
    if len(shape.semi_axes) < 2:
        return clipped_hull(forecast_day, step, shape)
    centre = forecast_day.forecast[step] + shape.centre
    angles = np.arange(_POLYGON_SIDES) * 2 * math.pi / _POLYGON_SIDES
    stretch = 1 / math.cos(math.pi / _POLYGON_SIDES)
    ring = centre + stretch * np.column_stack([np.cos(angles), np.sin(angles)]) @ shape.semi_axes
    corners = corners_before_clipping(ring, polygon_faces(_POLYGON_SIDES))
    outer, inner = np.clip(corners, 0, 1), np.clip(centre + (corners - centre) / stretch, 0, 1)
    rows = distinct(outer)
    return Factor(forecast_day.columns[step], outer[rows], members=inner[rows])


_Block = tuple[Integers, Floats, Floats]


def _whole_day(forecast_day: ForecastDay, shape: FittedShape) -> _Block:
    places = np.arange(len(shape.centre)).reshape(forecast_day.errors.shape[1:])[forecast_day.slot].ravel()
    return (
        forecast_day.columns.ravel(),
        forecast_day.forecast.ravel() + shape.centre[places],
        shape.semi_axes[:, places],
    )


def _smooth(forecast_day: ForecastDay, shapes: list[FittedShape], blocks: list[_Block]) -> DaySet:
    def farthest(slope: Floats) -> Floats:
        return np.concatenate([_farthest(centre, axes, slope[columns]) for columns, centre, axes in blocks])

    def holds(outcome: Floats) -> Flags:
        inside = [np.full(len(own), _holds(centre, axes, outcome.ravel()[own])) for own, centre, axes in blocks]
        return np.asarray(np.concatenate(inside).reshape(outcome.shape).all(axis=1))

    centre = np.concatenate([centre for _, centre, _ in blocks]).reshape(forecast_day.forecast.shape)
    reach = np.concatenate([np.linalg.norm(axes, axis=0) for _, _, axes in blocks]).reshape(centre.shape)
    return DaySet([], np.clip(centre - reach, 0, 1), np.clip(centre + reach, 0, 1), holds, None, shapes, farthest)


def _farthest(centre: Floats, axes: Floats, slope: Floats) -> Floats:
    """Pushing an entry past a limit gains nothing, so such entries lose their pull bit by bit."""
    best = np.clip(centre, 0, 1)
    pull = np.ones(len(slope))
    for refinement in range(_REFINEMENTS):
        direction = axes @ (pull * slope)
        if not direction.any():
            break
        point = centre + direction / np.linalg.norm(direction) @ axes
        best = max(best, np.clip(point, 0, 1), key=lambda candidate: float(slope @ candidate))
        useful = np.where(slope < 0, point > 0, point < 1)
        pull += (useful - pull) * 2 / (refinement + 3)
    return best


def _holds(centre: Floats, axes: Floats, point: Floats) -> bool:
    """Whether a point of the ellipsoid clips to within the tolerance of `point`."""
    lower = np.where(point <= MEMBER_TOLERANCE, -np.inf, point - MEMBER_TOLERANCE) - centre
    upper = np.where(point >= 1 - MEMBER_TOLERANCE, np.inf, point + MEMBER_TOLERANCE) - centre
    # A hair's thickness in every direction makes a flat ellipsoid's norm defined.
    widths, directions = np.linalg.eigh(axes.T @ axes)
    whitening = directions.T / np.sqrt(np.maximum(widths, 0) + (MEMBER_TOLERANCE / 10) ** 2)[:, np.newaxis]
    return bool(2 * lsq_linear(whitening, np.zeros(len(point)), (lower, upper), method="bvls").cost <= 1)
