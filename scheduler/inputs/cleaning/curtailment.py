"""When plants were held back without a setpoint that says so: by the export limit, or by the rule's order."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parkgrid.models.arrays import Flags, Floats, Integers
from parkgrid.models.control.instructions import BAND_LOW, grid_stores
from parkgrid.models.control.rule import order_quantity
from parkgrid.models.park.toolkit.schedule import GRID
from parkgrid.scheduler.inputs.cleaning.meters import supply_kw
from parkgrid.scheduler.inputs.cleaning.own_actions import (
    instructed,
    profile_values,
    stores_intake_kw,
    units_intake_kw,
)
from parkgrid.scheduler.inputs.cleaning.power import issue_times_s
from parkgrid.scheduler.inputs.values import horizon_with, levels_at, read_means
from parkgrid.scheduler.series.history import History
from parkgrid.scheduler.site.schema import Site

# How closely meters agree, as a share of the generation.
_METER_SHARE = 0.02
# A store takes no more from this share of its power, or of its capacity.
_FULL_POWER_SHARE = 0.9
_FULL_SHARE = 0.98


def can_reach_export_limit(site: Site) -> bool:
    grid = site.grid
    if not isinstance(grid.export_max_kw, float) or grid.available != 1 or grid.outages:
        return True
    return supply_kw(site, grid.carrier) > grid.export_max_kw


def grid_limits_kw(site: Site, history: History, edges: Integers) -> list[Floats]:
    """For import and export, outages aside. NaN where a series says nothing."""
    return [
        np.full(len(edges) - 1, limit)
        if isinstance(limit, float)
        else horizon_with(site, history, edges, [limit]).values(limit)
        for limit in (site.grid.import_max_kw, site.grid.export_max_kw)
    ]


@dataclass(frozen=True)
class Balance:
    """The grid's carrier by its meters. It is the same for every plant, and takes all of them to work out."""

    generation_kw: Floats
    exchange_kw: Floats
    # The exchange if the stores were idle.
    bare_kw: Floats
    stored_kw: Floats

    @classmethod
    def of(cls, site: Site, raw: History, clean: History, edges: Integers) -> "Balance":
        def read(name: str | None) -> Floats:
            return read_means(clean, name, edges) if name else np.full(len(edges) - 1, np.nan)

        grid = site.grid
        plants = list(site.grid_plants().values())
        generation_kw = np.nansum([read(plant.measured) for plant in plants], axis=0)
        demand, exchange_kw = site.demand.get(grid.carrier), read(grid.measured)
        if demand and demand.measured:
            load_kw = read(demand.measured)
        else:
            load_kw = profile_values(site, clean, (demand and demand.kw) or 0.0, edges)
        bare_kw = load_kw + units_intake_kw(site, raw, clean, edges) - generation_kw
        stored_kw = stores_intake_kw(site, raw, clean, edges)
        stored_kw = np.where(np.isnan(exchange_kw - bare_kw), stored_kw, exchange_kw - bare_kw)
        return cls(generation_kw, exchange_kw, bare_kw, stored_kw)


def is_held_back(
    site: Site,
    raw: History,
    clean: History,
    plant: str,
    edges: Integers,
    is_planned: Flags,
    balance_over: Callable[[Integers], Balance],
) -> Flags:
    """Steps in which the exchange sat on its floor and no store would take more.

    `is_planned` marks those in which the schedule expected curtailment.
    """
    settings, nowhere = site.renewable[plant], np.zeros(len(edges) - 1, dtype=bool)
    if settings.carrier not in (None, site.grid.carrier) or not (
        site.control.runs_rule or can_reach_export_limit(site)
    ):
        return nowhere
    is_giving = read_means(clean, str(settings.measured), edges) > _METER_SHARE * settings.capacity_kw
    if not is_giving.any():
        return nowhere
    balance, floor_kw = balance_over(edges), _floor_kw(site, raw, clean, plant, edges)
    exchange_kw, bare_kw, stored_kw = balance.exchange_kw, balance.bare_kw, balance.stored_kw.copy()
    tolerance_kw = _METER_SHARE * balance.generation_kw
    # Without a grid meter, a store that was to charge may have been full.
    stored_kw[np.isnan(exchange_kw) & (np.abs(bare_kw - floor_kw) <= tolerance_kw)] = 0
    exchange_kw = np.where(np.isnan(exchange_kw), bare_kw + stored_kw, exchange_kw)
    is_on_floor = is_giving & (np.abs(exchange_kw - floor_kw) <= tolerance_kw)
    if not is_on_floor.any():
        return nowhere
    is_saturated = _stores_take_no_more(site, raw, clean, edges, stored_kw, tolerance_kw)
    # Output also passes the floor by chance, but does not stay on it. No step waits for one after `plan.at`.
    is_pair = is_on_floor[:-1] & is_on_floor[1:]
    days = np.searchsorted(issue_times_s(site, int(edges[0]), int(edges[-1])), edges[1:])
    stays = np.append(False, is_pair) | np.append(is_pair & (np.diff(days) == 0), False)
    return np.asarray(is_on_floor & ((is_saturated & stays) | is_planned))


def _floor_kw(site: Site, raw: History, clean: History, plant: str, edges: Integers) -> Floats:
    grid = site.grid
    floor_kw = -grid_limits_kw(site, clean, edges)[1]
    if grid.available != 1 or grid.outages:
        floor_kw *= grid.share(horizon_with(site, clean, edges, [grid.available], missing=1), "grid")
    if not site.control.runs_rule:
        return floor_kw
    order = order_quantity("surplus", grid.carrier)
    gives_way = instructed(site, raw, (plant, order), edges) < instructed(site, raw, (GRID, order), edges)
    if not gives_way.any():
        return floor_kw
    return np.where(gives_way, np.fmax(instructed(site, raw, BAND_LOW, edges), floor_kw), floor_kw)


def _stores_take_no_more(
    site: Site, raw: History, clean: History, edges: Integers, stored_kw: Floats, tolerance_kw: Floats
) -> Flags:
    """A battery that soaks up the surplus also keeps the exchange at zero, and the plant then runs free."""
    stores = [site.store[name] for name in grid_stores(site)]
    most_kw = sum(store.charge_max_kw or store.max_kw or 0.0 for store in stores)
    is_full = np.ones(len(stored_kw), dtype=bool)
    for store in stores:
        levels_kwh = levels_at(clean, store.measured, edges)[1:] if store.measured else np.nan
        is_full &= (levels_kwh >= _FULL_SHARE * store.capacity_kwh) & (stored_kw >= -tolerance_kw)
    is_saturated = is_full | (np.abs(stored_kw) <= tolerance_kw) | (stored_kw >= _FULL_POWER_SHARE * most_kw)
    if site.control.runs_rule:
        return np.asarray(is_saturated)
    # On setpoints it takes what it was told to, and no more.
    return np.asarray(is_saturated | ~np.isnan(instructed(site, raw, (GRID, "import"), edges)))
