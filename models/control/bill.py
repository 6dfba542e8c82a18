"""What a plant's meters cost, and what they would have cost under the simple alternatives."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from parkgrid.models.control.flexible_plant import without_control
from parkgrid.models.control.instructions import BAND_HIGH, BAND_LOW, IMPORT_CAP, with_rule
from parkgrid.models.control.plant import Plant
from parkgrid.models.control.rule import SIDES, order_quantity
from parkgrid.models.control.store_outlook import last_moment_levels
from parkgrid.models.park.kinds.converter import COMMITMENT_KEYS
from parkgrid.models.park.park import Park
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.schedule import GRID, Dispatch, Schedule


def bill(park: Park, context: ModelContext, done: Schedule) -> Dispatch:
    """At the site's prices, with lost load and spill at their penalties. Nobody pays for a missed level."""
    priced = park.audit(replace(context, is_bill=True), done).priced()
    nothing, grid = np.zeros(len(context.horizon)), park.grid.carrier
    # A setpoint can discharge into a load that has fallen away. That energy is lost, but no meter bills it again.
    discharged_kw = sum(
        (done[name, "discharge"] for name, store in park.store.items() if store.outlet == grid), nothing
    )
    excused = np.minimum(done[grid, "spill"], discharged_kw) * context.spill_price * context.horizon.step_hours
    costs = {"level_breach": nothing, "spill": priced.step_costs["spill"] - excused}
    return replace(priced, step_costs=priced.step_costs | costs)


def simple_bill(
    park: Park, context: ModelContext, outcome: Schedule, forecast: Schedule, self_consumes: bool = False
) -> Dispatch:
    """Without a plan: converters follow demand, cheapest first and free of their run times, and the grid takes the
    rest. Stores idle, or with `self_consumes` hold the exchange at zero, and charge for a target at the last moment.

    Flexible loads draw as soon as their windows open.

    Where a nomination is needed, it is what this plant would draw under the forecast, with the least reserves.
    """
    free = {
        name: unit.model_copy(update=dict.fromkeys(COMMITMENT_KEYS) | {"ramp_kw_per_h": None})
        for name, unit in park.converter.items()
    }
    park = park.model_copy(update={"converter": free})
    plant, told = Plant(park, context, runs_rule=True), _without_plan(park, context, self_consumes)
    if self_consumes:
        told |= last_moment_levels(park, replace(context, conditions=replace(context.conditions, expected=forecast)))
    if context.signs_exchange:
        expected = plant.follow(forecast, told)
        told[GRID, "nomination"] = expected[GRID, "import"] - expected[GRID, "export"]
    return bill(park, context, plant.follow(outcome, told))


def _without_plan(park: Park, context: ModelContext, self_consumes: bool) -> Schedule:
    nothing, grid = np.zeros(len(context.horizon)), park.grid.carrier
    unsigned = replace(
        context, commit="modes", conditions=replace(context.conditions, signed=park.old_tariffs(context.horizon))
    )
    idle: Schedule = {}
    for name, part in park.parts():
        part.follow(name, unsigned, defaultdict(nothing.copy), idle)
    idle |= {(name, "used"): idle[name, "available"] for name in park.renewable}
    # Half way, so that every converter has room to give way to another when the orders are priced.
    idle |= {(name, "input"): nothing + unit.max_kw / 2 for name, unit in park.converter.items()}
    idle |= {(name, "purchase"): nothing + 1 for name in park.supply}
    idle |= {(name, side): nothing for name in park.store for side in ("charge", "discharge")}
    storeless = park.model_copy(update={"store": {}, "flexible": {}})
    told = with_rule(storeless, unsigned, Dispatch(storeless.completed(unsigned, idle), {})).schedule
    told |= {(name, "input"): nothing for name in park.converter} | {
        (name, "purchase"): nothing for name in park.supply
    }
    told |= {key: nothing + value for key, value in without_control(park).items()}
    told |= {BAND_LOW: nothing, BAND_HIGH: nothing, IMPORT_CAP: park.grid.limits_kw(context)[0]}
    for side in SIDES:
        told[GRID, order_quantity(side, grid)] = nothing + 0.5
        for name, store in park.store.items():
            for carrier in (store.carrier, store.outlet):
                moves = self_consumes and store.carrier == store.outlet == grid
                told[name, order_quantity(side, carrier)] = nothing + 0.25 * moves
    return {key: values for key, values in told.items() if key != (GRID, "nomination")}
