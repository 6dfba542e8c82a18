"""The one ledger of the peaks that have been reached, for every demand charge."""

from datetime import date

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.park.kinds.demand_charge import BEGUN, DemandCharge, peak_key
from parkgrid.models.park.toolkit.schedule import GRID, Key
from parkgrid.scheduler.database.demand_peaks import settled_peaks_kw
from parkgrid.scheduler.database.series import StoredHistory
from parkgrid.scheduler.series.history import History
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.days import DAY


def first_day_needed(charge: DemandCharge, day: date) -> date:
    return charge.period_start(day, -charge.periods_remembered)


def ledger_at(
    site: Site, history: History, name: str, charge: DemandCharge, moment_s: int, is_idle: bool = False
) -> dict[Key, float]:
    """The charge's state before the moment. `is_idle` asks what it would have been without control.

    Each interval counts as the grid meter shows it, else as its day was settled, else as it was planned.
    """
    day, step_minutes = site.calendar.local(moment_s).date(), site.calendar.step_minutes
    first = first_day_needed(charge, day)
    calendar = site.with_step(min(step_minutes, charge.interval_minutes(step_minutes))).calendar
    edges = calendar.edges(first, (day - first).days + 1)
    edges = edges[edges <= moment_s]
    if len(edges) < 2:
        return {}
    horizon = calendar.horizon_of_days(first, (day - first).days + 1)[: len(edges) - 1]
    imports_kw = np.full(len(horizon), np.nan)
    if site.grid.measured:
        metered = history.readings(site.grid.measured, int(edges[0]), moment_s)
        imports_kw = np.maximum(metered.step_means(edges), 0)
    intervals = charge.intervals(horizon)
    days, demands_kw = horizon.day[intervals.firsts], intervals.means_kw(imports_kw)
    if isinstance(history, StoredHistory) and (is_idle or np.isnan(demands_kw).any()):
        peaks_kw = settled_peaks_kw(history.connection, site.name, name, first, day - DAY, is_idle)
        for settled, peak_kw in peaks_kw.items():
            demands_kw[(days == settled.toordinal()) & (is_idle | np.isnan(demands_kw))] = peak_kw
        for step in intervals.firsts[np.isnan(demands_kw)][:1]:
            imports_kw[step:] = _or_planned(history, imports_kw[step:], edges[step:])
            demands_kw = np.where(np.isnan(demands_kw), intervals.means_kw(imports_kw), demands_kw)
    demands_kw, ledger = np.nan_to_num(demands_kw), {}
    # An interval that is still running sets no peak yet.
    is_over = (intervals.ends - intervals.firsts == intervals.length) | (intervals.ends < len(horizon))
    if not is_over.all():
        ledger[name, BEGUN] = float(demands_kw[-1])
    for count in range(-charge.periods_remembered, 1):
        start, end = (charge.period_start(day, later) for later in (count, count + 1))
        is_own = is_over & (days >= start.toordinal()) & (days < end.toordinal())
        ledger[peak_key(name, start)] = float(demands_kw[is_own].max(initial=0))
    return ledger


def _or_planned(history: StoredHistory, imports_kw: Floats, edges: Integers) -> Floats:
    return np.where(np.isnan(imports_kw), history.in_force((GRID, "import"), edges), imports_kw)
