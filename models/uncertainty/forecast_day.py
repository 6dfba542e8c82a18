"""What a set is fitted to, and what comes of it, for one planned day."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import nnls

from parkgrid.models.arrays import Flags, Floats, Integers
from parkgrid.models.errors import InputError
from parkgrid.models.robust.sets import Factor

# A set per step is searched through its corners, and their number grows exponentially with this.
MOST_PLANTS_PER_STEP = 8
SETS_WITHOUT_LIMIT = 'use set = "hull" or set = "history"'
# As a share of capacity: a measurement this close to the set counts as inside, since meters are no finer.
MEMBER_TOLERANCE = 1e-3


class TooManyPlantsError(InputError):
    """For the corners of a set by step."""


def alike_columns(table: Floats) -> Integers:
    """A label for each column, the same for equal ones, counted in order of appearance."""
    labels: dict[bytes, int] = {}
    # Adding zero turns -0.0 into 0.0.
    return np.array([labels.setdefault(column.tobytes(), len(labels)) for column in table.T + 0.0], dtype=np.int64)


@dataclass(frozen=True)
class ForecastDay:
    """One planned day. All power is a share of each plant's range, which for most runs from nothing to capacity."""

    # (steps, plants)
    forecast: Floats
    # (steps,): the time of day whose errors each step takes.
    slot: Integers
    # (days of the window, times of day, plants)
    errors: Floats
    # For each step, directions that span the possible slopes of the cost.
    slope_cones: Sequence[Floats]
    # (plants,): an uncertain demand counts as a plant here.
    is_demand: Flags
    # (plants,): the share that is no power at all. It is above 0 for a demand that can be negative.
    zero: Floats | float = 0.0

    @property
    def columns(self) -> Integers:
        """(steps, plants): each value's place in the flattened day."""
        return np.arange(self.forecast.size).reshape(self.forecast.shape)

    @property
    def expected(self) -> Floats:
        return np.clip(self.forecast, 0, 1)

    @property
    def size(self) -> Floats:
        """Of the forecast, for deviations that are in proportion to it."""
        size = np.abs(self.expected - self.zero)
        # A net demand is no surer for passing through zero.
        return np.maximum(size, size.mean(axis=0) * (self.expected < self.zero).any(axis=0))

    def outcomes(self, errors: Floats) -> Floats:
        """Whole days of errors, added to the forecast and clipped: (days, steps * plants)."""
        return np.clip(self.forecast + errors[:, self.slot], 0, 1).reshape(len(errors), self.forecast.size)

    def require_few_plants(self, what: str, count: int | None = None, cure: str = SETS_WITHOUT_LIMIT) -> None:
        count = self.forecast.shape[1] if count is None else count
        if count > MOST_PLANTS_PER_STEP:
            raise TooManyPlantsError(
                f"uncertainty: {what} is exact for up to {MOST_PLANTS_PER_STEP} uncertain demands and plants that "
                f"differ in carrier, prices or availability, and this site has {count}. Make more of them alike, "
                f"or {cure}."
            )


@dataclass(frozen=True)
class FittedShape:
    """An ellipsoid of errors, `centre + z @ semi_axes` with |z| <= 1, and the hull's factors on it."""

    centre: Floats
    semi_axes: Floats
    k_min: float
    k: float


@dataclass(frozen=True)
class DaySet:
    """Factors' columns are places in the flattened day."""

    factors: list[Factor]
    # (steps, plants): the range that the set spans.
    low: Floats
    high: Floats
    # For each step, whether an outcome of shape (steps, plants) lies in the set.
    holds: Callable[[Floats], Flags]
    # What the factors' usage may add up to, if they share a budget.
    allowances: Integers | None = None
    shapes: list[FittedShape] = field(default_factory=list)
    # Where no vertices can describe the set: a local search for its farthest point along a slope.
    farthest: Callable[[Floats], Floats] | None = None


def from_factors(forecast_day: ForecastDay, factors: list[Factor], shapes: Sequence[FittedShape] = ()) -> DaySet:
    """The product of the factors' convex hulls."""
    low, high = np.empty(forecast_day.forecast.size), np.empty(forecast_day.forecast.size)
    for factor in factors:
        low[factor.columns], high[factor.columns] = factor.vertices.min(axis=0), factor.vertices.max(axis=0)

    def holds(outcome: Floats) -> Flags:
        inside = np.empty(outcome.size, dtype=bool)
        for factor in factors:
            inside[factor.columns] = _in_convex_hull(factor.vertices, outcome.ravel()[factor.columns])
        return np.asarray(inside.reshape(outcome.shape).all(axis=1))

    shape = forecast_day.forecast.shape
    return DaySet(factors, low.reshape(shape), high.reshape(shape), holds, shapes=list(shapes))


def _in_convex_hull(vertices: Floats, point: Floats) -> bool:
    # The heavy last row makes the non-negative weights add up to one.
    heavy = 100.0
    matrix = np.vstack([(vertices - point).T, np.full(len(vertices), heavy)])
    distance = nnls(matrix, np.append(np.zeros(len(point)), heavy), maxiter=100 * sum(matrix.shape))[1]
    return bool(distance <= MEMBER_TOLERANCE)
