"""What a store's restrictions add to the published rule.

`level_low` and `cycles_high` say it in full. The band and the reserve are narrowed too, so that a controller that knows
only those keeps the restrictions as far as the grid meter lets it.
"""

import numpy as np

from parkgrid.models.arrays import Flags, Floats
from parkgrid.models.control.store_outlook import able_kw, due_kwh, inverter_room_kw
from parkgrid.models.park.kinds.store_limits import StoreLimits
from parkgrid.models.park.kinds.store_sources import SureFlows, generation_kw, non_exporting, non_importing
from parkgrid.models.park.park import Park
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.schedule import GRID, Schedule

_LOW, _HIGH, _CAP = ((GRID, quantity) for quantity in ("band_low", "band_high", "import_cap"))
_NOTHING_KW = 1e-3


def with_restrictions(park: Park, context: ModelContext, schedule: Schedule, rule: Schedule) -> Schedule:
    """`rule` has the band, the cap and the reserves. Under the schedule's own outcome nothing changes."""
    rule = dict(rule)
    for name, store in park.store.items():
        if not store.is_restricted:
            continue
        limits, level_kwh = store.limits(name, context.horizon, context.conditions), schedule[name, "level"]
        if store.targets:
            sure_kw = _sure_charge_kw(park, context, name, limits, schedule, rule[_CAP])
            rule[name, "level_low"] = np.minimum(due_kwh(store, limits, context.horizon, sure_kw), level_kwh)
            rule[name, "reserve"] = np.maximum(rule[name, "reserve"], rule[name, "level_low"])
        if limits.cycles:
            is_at_cap = schedule[GRID, "import"] >= rule[_CAP] - _NOTHING_KW
            spare_kwh = _spare_kwh(limits, schedule[name, "discharge"], park.grid.prices(context)[0], is_at_cap)
            rule[name, "cycles_high"] = schedule[name, "cycles"] + spare_kwh / limits.cycles.usable_kwh
            unmoved_kwh = level_kwh - limits.gain_kwh * schedule[name, "charge"]
            rule[name, "reserve"] = np.maximum(rule[name, "reserve"], unmoved_kwh - spare_kwh)
    # A signed band stays as it is.
    return rule if context.signs_exchange else rule | _band(park, schedule, rule)


def _sure_charge_kw(
    park: Park, context: ModelContext, name: str, limits: StoreLimits, schedule: Schedule, cap_kw: Floats
) -> Floats:
    """What it could take in each step: in a bad outcome within the connection, and as planned within the cap."""
    store, charge_kw = park.store[name], schedule[name, "charge"]
    if store.carrier != park.grid.carrier:
        return charge_kw
    sure = SureFlows.of(park, context)
    plants_kw = sum(
        schedule[plant, "used"] for plant, found in park.renewable.items() if found.carrier in (None, store.carrier)
    )
    demand_kw = schedule.get((store.carrier, "demand"), 0.0)
    units_kw = generation_kw(park, schedule) - plants_kw - np.maximum(-demand_kw, 0)
    own_kw = charge_kw - schedule[name, "discharge"] * (store.outlet == store.carrier)
    idle_exchange_kw = schedule[GRID, "import"] - schedule[GRID, "export"] - own_kw
    room_kw = park.grid.limits_kw(context)[0] - (idle_exchange_kw - demand_kw + plants_kw)
    sure_kw = np.minimum(able_kw(limits, sure, room_kw, units_kw), inverter_room_kw(park, context, name))
    return np.minimum(sure_kw, np.maximum(cap_kw - idle_exchange_kw, charge_kw))


def _spare_kwh(limits: StoreLimits, discharge_kw: Floats, buy_price: Floats, is_at_cap: Flags) -> Floats:
    """What each step may take out beyond its setpoint: all that the day's dearer steps and its peaks do not need."""
    assert limits.cycles is not None
    taken_kwh, day, steps = limits.loss_kwh * discharge_kw, limits.cycles.day, np.arange(len(discharge_kw))
    is_later_today = (steps > steps[:, np.newaxis]) & (day == day[:, np.newaxis])
    matters = (buy_price > buy_price[:, np.newaxis] + 1e-9) | is_at_cap
    left_kwh = limits.cycles.left_kwh() - limits.cycles.taken_today_kwh(taken_kwh)
    return np.maximum(left_kwh - (is_later_today & matters) @ taken_kwh, 0)


def _band(park: Park, schedule: Schedule, rule: Schedule) -> Schedule:
    low_kw, high_kw = rule[_LOW], rule[_HIGH]
    exchange_kw = schedule[GRID, "import"] - schedule[GRID, "export"]
    for name, store in park.store.items():
        if store.targets and store.grid_charging and store.carrier == park.grid.carrier:
            # In the last steps before a target, what the sun fails to give is bought.
            is_needed = (rule[name, "level_low"] > store.min_kwh) & (schedule[name, "charge"] > _NOTHING_KW)
            high_kw = np.where(is_needed, np.maximum(high_kw, rule[_CAP]), high_kw)
    # Generation that fails comes off the charging, and load that fails off the discharging.
    for name in non_importing(park):
        low_kw = np.minimum(low_kw, 0)
        high_kw = np.where(schedule[name, "charge"] > _NOTHING_KW, np.clip(exchange_kw, 0, high_kw), high_kw)
    for name in non_exporting(park):
        low_kw = np.where(schedule[name, "discharge"] > _NOTHING_KW, np.clip(0, low_kw, exchange_kw), low_kw)
    return {_LOW: low_kw, _HIGH: high_kw}
