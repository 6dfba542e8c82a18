"""The peaks that a plan sets out from, and those that are worth defending."""

from dataclasses import replace
from datetime import date

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.control.instructions import grid_stores
from parkgrid.models.control.peak_target import PEAK_HISTORY_DAYS, Shaver, largest_surprise_kw, peak_target_kw
from parkgrid.models.horizon import Horizon
from parkgrid.models.park.kinds.demand_charge import CREST, PEAK_TARGETS, DemandCharge
from parkgrid.models.park.toolkit.context import BoundaryConditions
from parkgrid.scheduler.inputs.ledger import ledger_at
from parkgrid.scheduler.inputs.values import by_day, horizon_with, series_values
from parkgrid.scheduler.series.history import History
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.days import DAY

# A step's mean leaves room for all but this share of the crests that its intervals have had.
_CREST_QUANTILE = 0.98


def with_peaks(site: Site, history: History, horizon: Horizon, conditions: BoundaryConditions) -> BoundaryConditions:
    charges = site.demand_charges()
    if not charges:
        return conditions
    start, step_minutes = dict(conditions.start), site.calendar.step_minutes
    # A day-ahead plan knows no later whole day, and revisions should defend the same peak.
    since = horizon.dates[0] - (PEAK_HISTORY_DAYS + 1) * DAY
    net_kw, surprise_kw = _past_net_load_kw(site, history, since), 0.0
    if not site.control.runs_rule:
        surprise_kw = largest_surprise_kw(by_day(site, since, PEAK_HISTORY_DAYS, net_kw), site.steps_per_revision)
    net_kw -= _firm_kw(site, horizon)
    shaver = Shaver.of([site.store[name].limits(name, horizon, conditions) for name in grid_stores(site)])
    for name, charge in charges.items():
        for key, peak_kw in ledger_at(site, history, name, charge, int(horizon.start_s[0])).items():
            start[key] = max(start.get(key, 0.0), peak_kw)
        crest_kw, minutes = 0.0, charge.interval_minutes(step_minutes)
        if minutes < step_minutes:
            start[name, CREST] = crest_kw = _crest_kw(site.with_step(minutes), history, charge, since, step_minutes)
        # A day's peak is weighed by the day's own plan.
        if charge.period != "day":
            counted_kw = _as_counted_kw(site, charge, since, net_kw)
            for target, days_left in zip(PEAK_TARGETS, _days_left(charge, horizon), strict=False):
                target_kw = peak_target_kw(counted_kw, shaver, days_left, surprise_kw)
                # A store that runs the rule shaves the crests too.
                if target_kw and not (site.control.runs_rule and shaver.usable_kwh):
                    target_kw += crest_kw
                start[name, target] = min(target_kw, site.grid.most_import_kw)
    return replace(conditions, start=start)


def _days_left(charge: DemandCharge, horizon: Horizon) -> list[int]:
    """In the horizon's first billing period, and in the next if it reaches that."""
    first = horizon.dates[0]
    second, third = (charge.period_start(first, later) for later in (1, 2))
    return [(second - first).days, *[(third - second).days] * (second <= horizon.dates[-1])]


def _as_counted_kw(site: Site, charge: DemandCharge, since: date, net_kw: Floats) -> Floats:
    """(days, times of day): each interval's mean, and no load at all where the charge does not look."""
    intervals = charge.intervals(site.calendar.horizon_of_days(since, PEAK_HISTORY_DAYS), in_any_season=True)
    counted_kw = np.where(np.isnan(net_kw), np.nan, -np.inf)
    counted_kw[intervals.steps()] = np.repeat(intervals.means_kw(net_kw), intervals.ends - intervals.firsts)
    return by_day(site, since, PEAK_HISTORY_DAYS, counted_kw)


def _crest_kw(metered: Site, history: History, charge: DemandCharge, since: date, step_minutes: int) -> float:
    """`metered` is the site in steps of the charge's interval."""
    net_kw, count = _past_net_load_kw(metered, history, since), step_minutes // metered.calendar.step_minutes
    applies = charge.applies(metered.calendar.horizon_of_days(since, PEAK_HISTORY_DAYS), in_any_season=True)
    by_step = np.arange(len(net_kw) // count * count).reshape(-1, count)
    crests_kw = (net_kw[by_step].max(axis=1) - net_kw[by_step].mean(axis=1))[applies[by_step].any(axis=1)]
    return 0.0 if np.isnan(crests_kw).all() else float(np.nanquantile(crests_kw, _CREST_QUANTILE))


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
    """By step, on the grid's carrier."""
    carrier = site.grid.carrier
    edges: Integers = site.calendar.edges(first, PEAK_HISTORY_DAYS)
    net_kw, demand = np.zeros(len(edges) - 1), site.demand.get(carrier)
    if demand is not None:
        if demand.measured:
            net_kw += series_values(site, history, demand.measured, edges)[0] - history.moved_kw(carrier, edges)
        else:
            net_kw += horizon_with(site, history, edges, [demand.kw or 0.0]).values(demand.kw or 0.0)
    for plant in site.grid_plants().values():
        if plant.measured:
            made_kw = series_values(site, history, plant.measured, edges)[0]
            # An inverter that sleeps reports nothing, but one that was never read is not known to be dark.
            net_kw -= made_kw if np.isnan(made_kw).all() else np.nan_to_num(made_kw)
        else:
            net_kw -= horizon_with(site, history, edges, [plant.forecast or 0.0]).values(plant.forecast or 0.0)
    return net_kw
