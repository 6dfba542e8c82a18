"""A park over a horizon, compiled: from decisions and outcomes to audited schedules."""

from functools import cached_property

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.park.kinds.store_sources import build_sources, non_exporting, non_importing
from parkgrid.models.park.mode_cuts import ModeCuts
from parkgrid.models.park.park import Park
from parkgrid.models.park.toolkit.assembly import Assembly
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.schedule import Dispatch, Key, Schedule
from parkgrid.models.robust.recourse import Recourse, Response

# Each store's cuts name all the others, so their size grows with the square, and a thousand would fill the memory.
_MOST_STORES_WITH_CUTS = 50


class ParkModel:
    def __init__(self, park: Park, context: ModelContext) -> None:
        self.park, self.context = park, context
        for name in park.dump.keys() & park.supply.keys():
            park.dump[name].check_against(name, park.supply[name], context)
        self.assembly = Assembly(context)
        for name, part in park.parts():
            self.assembly.add(name, part)
        build_sources(park, self.assembly)
        self.compiled = self.assembly.finish()
        self.problem = self.compiled.problem
        exposures = (part.exposure(name, context) for name, part in park.parts())
        self.exposures = [exposure for exposure in exposures if exposure is not None]

    @cached_property
    def recourse(self) -> Recourse:
        return Recourse(self.problem)

    def mode_cuts(self) -> list[ModeCuts]:
        """For the stores on the grid's carrier, unless a tariff moves its demand."""
        park, carrier, problem = self.park, self.park.grid.carrier, self.problem
        balances = self.compiled.places[id(self.assembly.balances[carrier])] - len(problem.decision_rows.lower)
        if problem.decision.matrix[balances].nnz or len(park.store) > _MOST_STORES_WITH_CUTS:
            return []
        plants = [
            (
                self.columns((name, "used")),
                self.columns((name, "available")),
                plant.share(self.context.horizon, f"renewable.{name}"),
            )
            for name, plant in park.grid_plants().items()
        ]
        return [
            ModeCuts(
                problem,
                balances,
                self.columns((name, "mode")),
                self.columns((name, "charge")),
                self.columns((name, "discharge")),
                plants,
            )
            for name, store in park.store.items()
            if store.carrier == store.outlet == carrier
        ]

    def columns(self, key: Key) -> Integers:
        """A quantity's places in the vector (decision, outcome, recourse)."""
        return self.compiled.places[id(self.assembly.variables[key])]

    def by_key(self, decision: Floats) -> Schedule:
        """The decision in the form that `BoundaryConditions.signed` takes."""
        named = {key: np.full(len(self.context.horizon), np.nan) for key in self.assembly.decisions}
        for key, values in named.items():
            values[list(self.assembly.variables[key])] = decision[self.columns(key)] + 0.0
        return named

    def decision_of(self, named: Schedule) -> Floats:
        """NaN for what is not named."""
        decision = np.full(len(self.problem.decision), np.nan)
        for key in named.keys() & self.assembly.decisions:
            decision[self.columns(key)] = named[key][list(self.assembly.variables[key])]
        return decision

    def outcome_by_key(self, outcome: Floats) -> Schedule:
        rows = outcome.reshape(len(self.exposures), len(self.context.horizon))
        return {exposure.key: row for exposure, row in zip(self.exposures, rows, strict=True)}

    def schedule(self, decision: Floats, response: Response) -> Schedule:
        values = np.concatenate([decision, response.outcome, response.values])
        schedule = {
            key: values[self.columns(key)] for key in self.assembly.variables if key not in self.assembly.helpers
        }
        return self.park.completed(self.context, schedule)

    def dispatch(self, decision: Floats, response: Response) -> Dispatch:
        return self.park.audit(self.context, self.schedule(decision, response)).finish(response.cost)

    def slope_cones(self) -> list[Floats]:
        """For each step, directions whose cone holds the slope of the cost in that step's exposures.

        Exposures on one carrier all see the same marginal price, which is at least that of spilling.
        Their slopes therefore trace a line with a bend at each kink, and go on from the last as the
        price grows without limit.
        """
        # Arrays are (steps, directions, exposures).
        flat = np.column_stack([exposure.flat_slope for exposure in self.exposures])[:, np.newaxis]
        kinks = np.transpose([exposure.kink_prices for exposure in self.exposures])
        shares = np.column_stack([np.broadcast_to(exposure.share, len(flat)) for exposure in self.exposures])[
            :, np.newaxis
        ]
        is_demand = np.array([exposure.is_demand for exposure in self.exposures])
        carriers = np.array([exposure.carrier for exposure in self.exposures])
        if non_importing(self.park) or non_exporting(self.park):
            # Generation is then worth more than its carrier, since it also lets a store move.
            carriers = np.where(is_demand & (carriers == self.park.grid.carrier), "", carriers)
        # Behind an inverter, energy has a marginal price of its own.
        inverters = {(plant, "available"): name for plant, name in self.park.inverter_of_plants().items()}
        # And so it has under a cap.
        inverters |= {(plant, "available"): f"\n{plant}" for plant in self.context.plant_caps_kw}
        carriers = np.array(
            [
                f"{carrier}\n{inverters.get(found.key, '')}"
                for carrier, found in zip(carriers, self.exposures, strict=True)
            ]
        )
        floors = -np.eye(len(carriers))[[exposure.has_floor for exposure in self.exposures]]
        parts = [np.broadcast_to(floors, (len(flat), *floors.shape))]
        for on_carrier in np.unique(carriers[:, np.newaxis] == carriers, axis=0):
            prices = np.column_stack([kinks[..., on_carrier].reshape(len(kinks), -1), -self.context.spill_price])
            # Most plants share their kinks, and a direction for each would grow with the square of their number.
            prices = np.unique(prices, axis=1)[..., np.newaxis]
            parts += [
                on_carrier * shares * (flat + is_demand * prices - np.maximum(0, prices - kinks[:, [side]]))
                for side in (0, 1)
            ]
            parts.append(np.broadcast_to(on_carrier * shares * (is_demand - 1.0), flat.shape))
        return [np.array(sorted(set(map(tuple, cone)))) for cone in np.concatenate(parts, axis=1).tolist()]
