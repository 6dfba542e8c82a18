"""A park over a horizon, compiled: from decisions and outcomes to audited schedules."""

from functools import cached_property

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.park.assembly import Assembly
from parkgrid.models.park.audit import Audit
from parkgrid.models.park.context import Context
from parkgrid.models.park.park import Park
from parkgrid.models.park.schedule import Dispatch, Key, Schedule
from parkgrid.models.robust.recourse import Recourse, Response


class ParkModel:
    def __init__(self, park: Park, context: Context) -> None:
        self.park, self.context = park, context
        self._assembly = Assembly(context)
        for name, part in park.parts():
            part.build(name, self._assembly)
        self._compiled = self._assembly.finish()
        self.problem = self._compiled.problem
        exposures = (part.exposure(name, context) for name, part in park.parts())
        self.exposures = [exposure for exposure in exposures if exposure is not None]

    @cached_property
    def recourse(self) -> Recourse:
        return Recourse(self.problem)

    def columns(self, key: Key) -> Integers:
        """A quantity's places in the vector (decision, outcome, recourse)."""
        return self._compiled.places[id(self._assembly.variables[key])]

    def by_key(self, decision: Floats) -> Schedule:
        """The decision in the form that `Situation.signed` takes."""
        named = {key: np.full(len(self.context.horizon), np.nan) for key in self._assembly.decisions}
        for key, values in named.items():
            values[list(self._assembly.variables[key])] = decision[self.columns(key)] + 0.0
        return named

    def schedule(self, decision: Floats, response: Response) -> Schedule:
        values = np.concatenate([decision, response.outcome, response.values])
        schedule = {
            key: values[self.columns(key)] for key in self._assembly.variables if key not in self._assembly.helpers
        }
        for name, part in self.park.parts():
            part.complete(name, self.context, schedule)
        # Adding zero turns -0.0 into 0.0.
        return {key: np.round(series, 9) + 0.0 for key, series in schedule.items()}

    def dispatch(self, decision: Floats, response: Response) -> Dispatch:
        return audit_schedule(self.park, self.context, self.schedule(decision, response), response.cost)

    def slope_cones(self) -> list[Floats]:
        """For each step, directions whose cone holds the slope of the cost in that step's exposures.

        Exposures on one carrier all see the same marginal price. Their slopes therefore trace one
        line with a bend at each kink, and go on from the last as the price grows without limit.
        """
        flat = np.column_stack([exposure.flat_slope for exposure in self.exposures])
        kinks = np.column_stack([exposure.kink_price for exposure in self.exposures])
        carriers = np.array([exposure.carrier for exposure in self.exposures])
        same_carrier = carriers[:, np.newaxis] == carriers
        at_kinks = flat[:, np.newaxis] - np.maximum(0, kinks[:, :, np.newaxis] - kinks[:, np.newaxis])
        beyond = -np.unique(same_carrier, axis=0).astype(float)
        return [np.vstack([step * same_carrier, beyond]) for step in at_kinks]


def audit_schedule(park: Park, context: Context, schedule: Schedule, claimed_cost: float) -> Dispatch:
    audit = Audit(context, schedule)
    for name, part in park.parts():
        part.audit(name, audit)
    return audit.finish(claimed_cost)
