"""The rule for steps in which an asset is held: it takes no part in any balancing."""

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.control.rule import order_quantity
from parkgrid.models.park.kinds.hold import asked_kw
from parkgrid.models.park.park import Park
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.schedule import GRID, Schedule, unit_of


def is_only_mover(park: Park, name: str) -> bool:
    """Whether the band is this store's alone. Its controller may then know nothing of places, so the band must open."""
    grid = park.grid.carrier
    stores = [other for other, store in park.store.items() if grid in (store.carrier, store.outlet)]
    has_units = any(grid in (unit.input, *unit.products) for unit in park.converter.values())
    has_units |= any(load.measured and not load.is_switched for load in park.flexible.values())
    return stores == [name] and not (has_units or park.interruptible or grid in park.supply or grid in park.dump)


def open_band(park: Park, context: ModelContext) -> Schedule:
    import_kw, export_kw = park.grid.limits_kw(context)
    return {(GRID, "band_low"): -export_kw, (GRID, "band_high"): import_kw, (GRID, "import_cap"): import_kw}


def with_holds(park: Park, context: ModelContext, schedule: Schedule, rule: Schedule) -> Schedule:
    # The plant without control, which a bill is compared with, is held by nobody.
    return with_held(park, context, {} if context.is_bill else asked_kw(park.holds, context.horizon), schedule, rule)


def with_held(park: Park, context: ModelContext, asked: Schedule, schedule: Schedule, rule: Schedule) -> Schedule:
    """`asked` is NaN in the steps in which an asset is free."""
    rule = dict(rule)
    for (name, quantity), power_kw in asked.items():
        if quantity == "used":
            rule |= _capped(park, name, power_kw, rule)
            continue
        fixed = {
            key: np.zeros(len(power_kw))
            for key in rule
            if key[0] == name and (unit_of(key[1]) == "place" or key[1] == "level_low")
        }
        if quantity == "input":
            fixed |= {(name, side): schedule[name, "input"] for side in ("input_low", "input_high")}
        elif quantity == "power":
            keys = [(asset, "drawn_low") for asset in park.flexible[name].assets(name)]
            fixed |= {key: np.zeros(len(power_kw)) for key in keys if key in rule}
        elif quantity == "charge":
            fixed[name, "reserve"] = np.full(len(power_kw), park.store[name].min_kwh)
            if is_only_mover(park, name):
                fixed |= open_band(park, context) | _caps_kw(park, schedule)
        for key, values in fixed.items():
            otherwise = park.renewable[key[0]].capacity_kw if key[1] == "used_high" else values
            # A plant's own hold may cap it lower.
            held = np.fmin(values, asked.get((key[0], "used"), np.nan)) if key[1] == "used_high" else values
            rule[key] = np.where(np.isnan(power_kw), rule.get(key, otherwise), held)
    return rule


def _capped(park: Park, name: str, cap_kw: Floats, rule: Schedule) -> Schedule:
    """It may still be curtailed further, but no shortage lifts it."""
    lifts = [key for key in rule if key[0] == name and key[1].startswith(order_quantity("shortage", ""))]
    high_kw = np.fmin(rule.get((name, "used_high"), park.renewable[name].capacity_kw), cap_kw)
    return {key: np.where(np.isnan(cap_kw), rule[key], 0.0) for key in lifts} | {(name, "used_high"): high_kw}


def _caps_kw(park: Park, schedule: Schedule) -> Schedule:
    """The band's lower edge no longer curtails, so a cap must."""
    return {
        (name, "used_high"): np.where(is_curtailed, schedule[name, "used"], plant.capacity_kw)
        for name, plant in park.renewable.items()
        if (is_curtailed := schedule[name, "curtailed"] > 1e-3).any()
    }
