"""What a restricted store can count on, and so how full it must be for its later targets and the next day's."""

from dataclasses import replace

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.control.prospects import Prospects
from parkgrid.models.horizon import Horizon
from parkgrid.models.park.kinds.store import EnergyStore
from parkgrid.models.park.kinds.store_limits import StoreLimits
from parkgrid.models.park.kinds.store_sources import SureFlows
from parkgrid.models.park.kinds.store_targets import later_targets_kwh
from parkgrid.models.park.park import Park
from parkgrid.models.park.toolkit.context import BoundaryConditions, ModelContext
from parkgrid.models.park.toolkit.schedule import Schedule


def needs_spans(park: Park) -> bool:
    return any(store.targets or not (store.grid_charging and store.grid_discharging) for store in park.store.values())


def spans_of_paths(park: Park, prospects: Prospects) -> Schedule:
    """For a revision's conditions."""
    spans_kw = {}
    for key, paths_kw in prospects.paths_kw.items() if needs_spans(park) else ():
        mean_kw, high_kw = paths_kw.mean(axis=0), paths_kw.max(axis=0)
        # The rule takes whatever surplus a net meter shows, and a revision certifies nothing.
        spans_kw[key] = np.array(
            [paths_kw.min(axis=0), np.where(park.control.runs_rule & (mean_kw < 0), mean_kw, high_kw)]
        )
    return spans_kw


def able_kw(limits: StoreLimits, sure: SureFlows, room_kw: Floats, units_kw: Floats | float) -> Floats:
    """What a store can take from the grid's carrier. `room_kw` is for it and the demand, `units_kw` is generated."""
    most_kw = room_kw - sure.most_load_kw + sure.plants_kw
    if not limits.grid_charging:
        most_kw = np.minimum(most_kw, sure.plants_kw + sure.surplus_kw + units_kw)
    return np.clip(most_kw, 0, limits.charge_kw)


def inverter_room_kw(park: Park, context: ModelContext, name: str) -> Floats | float:
    """What a store is sure to get behind its hybrid inverter: from the AC side, and from the plants beside it."""
    for inverter_name, inverter in park.inverter.items():
        if inverter.store == name:
            beside = park.model_copy(
                update={"renewable": {plant: park.renewable[plant] for plant in inverter.renewables}}
            )
            return SureFlows.of(beside, context).plants_kw - inverter.dc_range_kw(inverter_name, context.horizon)[0]
    return np.inf


def due_kwh(store: EnergyStore, limits: StoreLimits, horizon: Horizon, charge_kw: Floats) -> Floats:
    """At each step's end, if it can charge that much. The next day is taken to be like the horizon's last."""
    assert limits.target_kwh is not None
    slots, later_kwh = later_targets_kwh(store.targets, horizon)
    # Of a time of day that the horizon lacks, only the grid is known to be there.
    by_slot_kw = np.full(len(slots), np.median(charge_kw) * store.grid_charging)
    by_slot_kw[horizon.slot] = charge_kw
    due = limits.due_levels_kwh(
        np.append(limits.target_kwh, later_kwh),
        np.append(charge_kw, by_slot_kw[slots]),
        np.pad(limits.gain_kwh, (0, len(slots)), mode="mean"),
    )
    return np.minimum(due[1 : len(horizon) + 1], store.capacity_kwh)


def last_moment_levels(park: Park, context: ModelContext) -> Schedule:
    """`level_low` for stores that leave their targets as late as they can, while the converters run at full power."""
    horizon, grid, levels = context.horizon, park.grid.carrier, {}
    for name, store in park.store.items():
        if store.targets:
            limits = store.limits(name, horizon, context.conditions)
            charge_kw = limits.charge_kw
            if store.carrier == grid:
                units_kw = sum(
                    unit.outputs_kw(unit_name, horizon, unit.input_range(unit_name, context).upper_kw)[grid]
                    for unit_name, unit in park.converter.items()
                    if grid in unit.products and unit.input != grid
                )
                room_kw = park.grid.limits_kw(context)[0] + units_kw
                charge_kw = able_kw(limits, SureFlows.of(park, context), room_kw, units_kw)
                charge_kw = np.minimum(charge_kw, inverter_room_kw(park, context, name))
            levels[name, "level_low"] = due_kwh(store, limits, horizon, charge_kw)
    return levels


def with_ends_for_targets(park: Park, context: ModelContext) -> BoundaryConditions:
    """A plan that is told no end level ends high enough for the next day's targets."""
    conditions, end = context.conditions, {}
    if park.control.runs_rule:
        context = replace(context, conditions=replace(conditions, spans_kw={}))
    for (name, _), level_kwh in last_moment_levels(park, context).items():
        usual_kwh = park.store[name].limits(name, context.horizon, conditions).lower_kwh[-1]
        end[name, "level"] = float(max(level_kwh[-1], usual_kwh))
    return replace(conditions, end={**end, **conditions.end}) if end else conditions
