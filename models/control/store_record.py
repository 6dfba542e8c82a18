"""How a plant's stores kept their restrictions."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from parkgrid.models.arrays import Flags, Floats
from parkgrid.models.control.meters import Deviation
from parkgrid.models.park.kinds.store_sources import from_grid_kw, into_grid_kw
from parkgrid.models.park.park import Park
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.schedule import Schedule

# A level is seldom read more finely than this share of the capacity.
_READING_SHARE = 0.02


def breaches(
    park: Park,
    context: ModelContext,
    metered: Schedule,
    levels_kwh: Mapping[str, Floats],
    is_instructed: Flags,
    is_estimated: Flags,
    instructions: Schedule,
) -> list[Deviation]:
    """For each key of a store with a meter: how much it covered, and by how much the meters show it broken."""
    # What a plant was not asked for, it may have given all the same.
    metered = metered | {(name, "used"): metered[name, "used"] + metered[name, "curtailed"] for name in park.renewable}
    found = []
    for name, level_kwh in levels_kwh.items():
        store = park.store[name]
        limits, noise_kwh = store.limits(name, context.horizon, context.conditions), _READING_SHARE * store.capacity_kwh
        is_due = is_instructed & ~np.isnan(level_kwh[1:]) & (limits.target_kwh is not None and limits.target_kwh > 0)
        if limits.target_kwh is not None and is_due.any():
            short_kwh = np.maximum(limits.target_kwh - level_kwh[1:], 0)[is_due]
            # A shortfall that the plan named is no fault of the plant.
            named_kwh = np.nan_to_num(instructions.get((name, "target_shortfall"), 0 * limits.target_kwh))[is_due]
            is_kept = bool((short_kwh <= named_kwh + noise_kwh).all())
            found.append(Deviation(name, "targets", limits.target_kwh[is_due].sum(), short_kwh.sum(), is_kept))
        is_seen = is_instructed & ~np.isnan(np.diff(level_kwh))
        if limits.cycles and is_seen.any():
            most_kwh = limits.cycles.most * limits.cycles.usable_kwh
            over_kwh = max(float(limits.loss_kwh @ metered[name, "discharge"]) - most_kwh, 0)
            found.append(Deviation(name, "max_cycles_per_day", most_kwh, over_kwh, over_kwh <= 2 * noise_kwh))
        if (is_seen := is_seen & ~is_estimated).any():
            for key, moved_kw, wrong_kw in _grid_flows_kw(park, name, metered):
                moved_kwh, wrong_kwh = (limits.hours * power_kw[is_seen] for power_kw in (moved_kw, wrong_kw))
                found.append(Deviation(name, key, moved_kwh.sum(), wrong_kwh.sum(), bool(wrong_kwh.max() <= noise_kwh)))
    return found


def _grid_flows_kw(park: Park, name: str, metered: Schedule) -> Iterator[tuple[str, Floats, Floats]]:
    """Each key that keeps the store off the grid, with the flow that it limits and the part of that which broke it."""
    for key, side, excess_kw in (
        ("grid_charging", "charge", from_grid_kw),
        ("grid_discharging", "discharge", into_grid_kw),
    ):
        if not getattr(park.store[name], key):
            yield key, metered[name, side], np.minimum(excess_kw(park, metered), metered[name, side])


def missed_targets(park: Park, context: ModelContext, done: Schedule) -> list[str]:
    return [miss for name, store in park.store.items() for miss in store.missed_targets(name, context.horizon, done)]


def with_shortfalls_forgiven(context: ModelContext, done: Schedule) -> ModelContext:
    """With targets only as high as the plant got. A bound on its bill must not pay for what it left undone."""
    forgiven = {key: values for key, values in done.items() if key[1] == "target_shortfall"}
    return replace(context, conditions=replace(context.conditions, signed=context.signed | forgiven))
