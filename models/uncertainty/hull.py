"""The paper's data-driven convex hull (equations 5 to 11)."""

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.robust.sets import Factor
from parkgrid.models.uncertainty.clipping import corners_before_clipping, cross_polytope_faces, distinct
from parkgrid.models.uncertainty.coverage import scale_for_coverage
from parkgrid.models.uncertainty.enclosing import enclose
from parkgrid.models.uncertainty.forecast_day import DaySet, FittedShape, ForecastDay, from_factors
from parkgrid.models.uncertainty.settings import UncertaintySettings

_USUAL_COVERAGE = 0.95


def fit_shapes(forecast_day: ForecastDay, settings: UncertaintySettings) -> list[FittedShape]:
    """One shape for each time of day, or a single one for the day."""
    errors = settings.beta * forecast_day.errors
    clouds = errors.swapaxes(0, 1) if settings.block == "step" else errors.reshape(1, len(errors), -1)
    scale = settings.scale
    if scale == "coverage":
        scale = scale_for_coverage(clouds, settings.coverage or _USUAL_COVERAGE) if settings.set == "hull" else 1.0
    return [
        FittedShape(found.centre, found.semi_axes, found.k_min, found.k_min if scale == "cover" else scale)
        for found in enclose(clouds)
    ]


def hull_vertices(shape: FittedShape) -> Floats:
    """As errors, in the order that `cross_polytope_faces` expects."""
    if not len(shape.semi_axes):
        return shape.centre[np.newaxis]
    return shape.centre + shape.k * np.vstack([shape.semi_axes, -shape.semi_axes])


def clipped_hull(forecast_day: ForecastDay, step: int, shape: FittedShape) -> Factor:
    faces = cross_polytope_faces(len(shape.semi_axes))
    corners = np.clip(corners_before_clipping(forecast_day.forecast[step] + hull_vertices(shape), faces), 0, 1)
    return Factor(forecast_day.columns[step], corners[distinct(corners)])


def fit_hull(forecast_day: ForecastDay, settings: UncertaintySettings) -> DaySet:
    if settings.block == "step":
        forecast_day.require_few_plants("a hull per step")
    shapes = fit_shapes(forecast_day, settings)
    if settings.block == "step":
        factors = [clipped_hull(forecast_day, step, shapes[slot]) for step, slot in enumerate(forecast_day.slot)]
    else:
        vertices = forecast_day.outcomes(hull_vertices(shapes[0]).reshape(-1, *forecast_day.errors.shape[1:]))
        factors = [Factor(forecast_day.columns.ravel(), vertices[distinct(vertices)])]
    return from_factors(forecast_day, factors, shapes)
