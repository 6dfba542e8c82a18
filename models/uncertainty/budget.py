"""The box with a budget on the sum of its deviations (equation 3).

At a vertex some deviations are full, at most one takes what is left of the budget, and the rest are
zero. So the budget is two allowances: a number of full deviations, and one partial one.
"""

import itertools
import math

import numpy as np

from parkgrid.models.arrays import Flags, Floats
from parkgrid.models.robust.sets import Factor
from parkgrid.models.uncertainty.box import fit_box, harmful_sides, reaches
from parkgrid.models.uncertainty.forecast_day import MEMBER_TOLERANCE, DaySet, ForecastDay
from parkgrid.models.uncertainty.settings import UncertaintySettings


def fit_budget(forecast_day: ForecastDay, settings: UncertaintySettings) -> DaySet:
    assert settings.gamma is not None, "the settings require it"
    gamma, beta, by_step = settings.gamma, settings.beta, settings.block == "step"
    down, up = reaches(forecast_day, settings)
    movable = (down + up > 0).sum(axis=1)
    if gamma >= beta * (movable.max() if by_step else movable.sum()):
        return fit_box(forecast_day, settings)
    forecast_day.require_few_plants("a budget set")
    full = math.floor(gamma / beta + 1e-12)
    partial = gamma - full * beta
    allowances = np.array([full, int(partial > 1e-9)])

    factors = []
    for step, cone in enumerate(forecast_day.slope_cones):
        falls, rises = harmful_sides(cone)
        options = [
            [0] + [-1] * bool(may_fall) + [1] * bool(may_rise)
            for may_fall, may_rise in zip(falls & (down[step] > 0), rises & (up[step] > 0), strict=True)
        ]
        signs = np.array(list(itertools.product(*options)))
        # Each pattern as it is, and with each of its deviations in turn made the partial one.
        rows, plants = np.nonzero(signs)
        shortened = beta * signs[rows].astype(float)
        shortened[np.arange(len(rows)), plants] = partial * signs[rows, plants]
        moves = np.vstack([beta * signs, shortened])
        is_partial = np.arange(len(moves)) >= len(signs)
        usage = np.column_stack([np.count_nonzero(np.vstack([signs, signs[rows]]), axis=1) - is_partial, is_partial])
        fits = (usage <= allowances).all(axis=1)
        vertices = forecast_day.expected[step] + np.where(moves < 0, down[step], up[step]) * moves
        factors.append(Factor(forecast_day.columns[step], vertices[fits], None if by_step else usage[fits]))

    most = min(beta, gamma)
    low, high = forecast_day.expected - most * down, forecast_day.expected + most * up

    def holds(outcome: Floats) -> Flags:
        excess = np.maximum(np.abs(outcome - forecast_day.expected) - MEMBER_TOLERANCE, 0)
        used = excess / np.maximum(np.where(outcome < forecast_day.expected, down, up), 1e-12)
        total = used.sum(axis=1) if by_step else used.sum()
        return np.asarray((used <= beta).all(axis=1) & (total <= gamma))

    return DaySet(factors, low, high, holds, None if by_step else allowances)
