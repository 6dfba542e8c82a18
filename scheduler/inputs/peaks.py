"""The one ledger of the month's peak, and the peak that is worth defending."""

import calendar as months
from dataclasses import replace
from datetime import date

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.control.instructions import grid_stores
from parkgrid.models.control.peak_target import PEAK_HISTORY_DAYS, Shaver, peak_target_kw
from parkgrid.models.horizon import Horizon
from parkgrid.models.park.kinds.peak import PEAK, PEAK_TARGETS
from parkgrid.models.park.toolkit.context import BoundaryConditions
from parkgrid.models.park.toolkit.schedule import GRID
from parkgrid.scheduler.database.series import StoredHistory
from parkgrid.scheduler.database.settlements import settled_peaks_kw
from parkgrid.scheduler.inputs.values import by_day, horizon_with, series_values
from parkgrid.scheduler.series.history import History
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.days import DAY


def month_peak_kw(site: Site, history: History, moment_s: int) -> float:
    """The highest import of the moment's month before it.

    Each step counts as the grid meter shows it, else as its day was settled, else as it was planned.
    """
    calendar, day = site.calendar, site.calendar.local(moment_s).date()
    edges = calendar.edges(day.replace(day=1), day.day)
    edges = edges[edges <= moment_s]
    imports_kw = np.full(len(edges) - 1, np.nan)
    if site.grid.measured:
        imports_kw = history.readings(site.grid.measured, int(edges[0]), moment_s).step_means(edges)
    if np.isnan(imports_kw).any() and isinstance(history, StoredHistory):
        for settled, peak_kw in settled_peaks_kw(history.connection, site.name, day.replace(day=1), day - DAY).items():
            is_own = (edges[:-1] >= calendar.start_s(settled)) & (edges[:-1] < calendar.start_s(settled + DAY))
            imports_kw[is_own & np.isnan(imports_kw)] = peak_kw
        for first in np.flatnonzero(np.isnan(imports_kw))[:1]:
            planned_kw = history.in_force((GRID, "import"), edges[first:])
            imports_kw[first:] = np.where(np.isnan(imports_kw[first:]), planned_kw, imports_kw[first:])
    return float(np.nanmax([0.0, *imports_kw]))


def with_peaks(site: Site, history: History, horizon: Horizon, conditions: BoundaryConditions) -> BoundaryConditions:
    if not site.grid.peak_price:
        return conditions
    first, last = horizon.dates[0], horizon.dates[-1]
    start = dict(conditions.start)
    start[PEAK] = max(start.get(PEAK, 0.0), month_peak_kw(site, history, int(horizon.start_s[0])))
    # A day-ahead plan knows no later whole day, and revisions should defend the same peak.
    net_kw = _past_net_load_kw(site, history, first - (PEAK_HISTORY_DAYS + 1) * DAY)
    shaver = Shaver.of([site.store[name].limits(name, horizon, conditions) for name in grid_stores(site)])
    firm_kw = _firm_kw(site, horizon)
    for key, day in zip(PEAK_TARGETS, [first, *[last.replace(day=1)] * (last.month != first.month)], strict=False):
        days_left = months.monthrange(day.year, day.month)[1] - day.day + 1
        target_kw = peak_target_kw(net_kw - firm_kw, shaver, days_left, site.control.runs_rule)
        start[key] = min(target_kw, site.grid.import_max_kw)
    return replace(conditions, start=start)


def _firm_kw(site: Site, horizon: Horizon) -> float:
    """All else that could hold the import down. Counting it in full errs towards a low target, which the ledger
    mends by itself, while a high one would be paid for."""
    carrier = site.grid.carrier
    generators = [unit for unit in site.converter.values() if carrier in unit.products]
    others = [store for store in site.store.values() if store.outlet == carrier != store.carrier]
    supply = site.supply.get(carrier)
    return (
        sum(unit.most_output_kw(carrier, lambda factor: float(horizon.values(factor).max())) for unit in generators)
        + sum(store.discharge_max_kw or store.max_kw or 0 for store in others)
        + (site.interruptible.max_kw if site.interruptible else 0)
        + (0 if supply is None else np.inf if supply.max_kw is None else supply.max_kw)
    )


def _past_net_load_kw(site: Site, history: History, first: date) -> Floats:
    """(days, times of day) on the grid's carrier."""
    carrier = site.grid.carrier
    edges: Integers = site.calendar.edges(first, PEAK_HISTORY_DAYS)
    net_kw, demand = np.zeros(len(edges) - 1), site.demand.get(carrier)
    if demand is not None:
        if demand.measured:
            net_kw += series_values(site, history, demand.measured, edges)[0] - history.moved_kw(carrier, edges)
        else:
            net_kw += horizon_with(site, history, edges, [demand.kw or 0.0]).values(demand.kw or 0.0)
    for plant in site.renewable.values():
        if plant.carrier in (None, carrier):
            if plant.measured:
                made_kw = series_values(site, history, plant.measured, edges)[0]
                # An inverter that sleeps reports nothing, but one that was never read is not known to be dark.
                net_kw -= made_kw if np.isnan(made_kw).all() else np.nan_to_num(made_kw)
            else:
                net_kw -= horizon_with(site, history, edges, [plant.forecast or 0.0]).values(plant.forecast or 0.0)
    return by_day(site, first, PEAK_HISTORY_DAYS, net_kw)
