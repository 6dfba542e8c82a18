"""How much of today's cycle limit each store has used. The meters and the schedules say it, so no count is kept."""

from collections.abc import Mapping

import numpy as np

from parkgrid.models.park.kinds.store import EnergyStore
from parkgrid.models.park.toolkit.schedule import Key
from parkgrid.scheduler.database.series import StoredHistory
from parkgrid.scheduler.inputs.obeying import obeyed
from parkgrid.scheduler.inputs.values import levels_at
from parkgrid.scheduler.site.schema import Site


def cycles_today(
    site: Site, history: StoredHistory, moment_s: int, at_midnight: Mapping[Key, float], now: Mapping[Key, float]
) -> dict[Key, float]:
    """Each step counts by the fall of its metered level, else by what an obedient plant would have taken out.

    `now` holds the levels at the moment, which no reading shows yet if it is still to come.
    """
    calendar = site.calendar
    edges = calendar.edges(calendar.local(moment_s).date())
    edges = edges[edges <= moment_s]
    hours, falls_kwh = calendar.step_minutes / 60, {}
    for name, store in limited_stores(site).items():
        levels_kwh = levels_at(history, store.measured, edges) if store.measured else np.full(len(edges), np.nan)
        if store.measured and np.isnan(levels_kwh[-1]):
            levels_kwh[-1] = now.get((name, "level"), np.nan)
        falls_kwh[name] = np.maximum((1 - store.self_discharge_per_h) ** hours * levels_kwh[:-1] - levels_kwh[1:], 0)
    if any(np.isnan(fall_kwh).any() for fall_kwh in falls_kwh.values()):
        replay = obeyed(site, history, edges, "modes", at_midnight, {})
        for name, fall_kwh in falls_kwh.items():
            limits = site.store[name].limits(name, replay.context.horizon, replay.context.conditions)
            falls_kwh[name] = np.where(np.isnan(fall_kwh), limits.loss_kwh * replay.done[name, "discharge"], fall_kwh)
    return {
        (name, "cycles"): float(falls_kwh[name].sum()) / (store.capacity_kwh - store.min_kwh)
        for name, store in limited_stores(site).items()
    }


def limited_stores(site: Site) -> dict[str, EnergyStore]:
    return {
        name: store
        for name, store in site.store.items()
        if store.max_cycles_per_day is not None and store.capacity_kwh > store.min_kwh
    }
