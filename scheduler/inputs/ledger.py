"""The one ledger of the peaks that have been reached, for every demand charge."""

import hashlib
import itertools
import json
import math
from dataclasses import dataclass
from datetime import date

import numpy as np

from parkgrid.models.arrays import Flags, Floats, Integers
from parkgrid.models.horizon import Horizon
from parkgrid.models.park.kinds.billing import Intervals
from parkgrid.models.park.kinds.demand_charge import BEGUN, DemandCharge, peak_key
from parkgrid.models.park.toolkit.schedule import GRID, Key
from parkgrid.scheduler.database.demand_peaks import final_peaks_kw, settled_peaks_kw
from parkgrid.scheduler.database.series import StoredHistory
from parkgrid.scheduler.inputs.cleaning.history import cleaned
from parkgrid.scheduler.inputs.cleaning.sums import raw_readings
from parkgrid.scheduler.series.history import History
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.days import DAY, Calendar

# Checking a meter reads the weeks before too, so days that lie closer than this are read in one go.
_NEAR_DAYS = 20


@dataclass(frozen=True)
class MeteredPeak:
    """What the grid meter shows of one charge on one day."""

    terms: str
    peak_kw: float
    has_gaps: bool

    def is_summed_up_by(self, settled_kw: float) -> bool:
        """Whether the ledger comes to the settled peak for the day, so that it need not read the meter again."""
        return math.isclose(max(self.peak_kw, settled_kw * self.has_gaps), settled_kw, rel_tol=1e-12, abs_tol=1e-9)


def first_day_needed(charge: DemandCharge, day: date) -> date:
    return charge.period_start(day, -charge.periods_remembered)


def ledger_at(
    site: Site, history: History, name: str, charge: DemandCharge, moment_s: int, is_idle: bool = False
) -> dict[Key, float]:
    """The charge's state before the moment. `is_idle` asks what it would have been without control.

    Each interval counts as the grid meter shows it, else as its day was settled, else as it was planned.
    """
    day, final_kw = site.calendar.local(moment_s).date(), {}
    first = first_day_needed(charge, day)
    if moment_s < _calendar(site, charge).edges(first)[1]:
        return {}
    if isinstance(history, StoredHistory):
        days, terms = (first, day - DAY), _meter_terms(site, charge)
        final_kw = final_peaks_kw(history.connection, site.name, name, days, terms, history.now, is_idle)
    peaks_kw = np.zeros((day - first).days + 1)
    is_open, ledger = np.ones(len(peaks_kw), dtype=bool), {}
    offsets = [(settled - first).days for settled in final_kw]
    peaks_kw[offsets], is_open[offsets] = list(final_kw.values()), False
    open_days = np.flatnonzero(is_open)
    # The latest first, since that is the span which the history should keep checked.
    for near in np.split(open_days, np.flatnonzero(np.diff(open_days) > _NEAR_DAYS) + 1)[::-1]:
        since, last = (first + int(offset) * DAY for offset in near[[0, -1]])
        until_s = min(moment_s, site.calendar.start_s(last + DAY))
        if (horizon := _steps(site, charge, since, last, until_s)) is None:
            continue
        intervals = charge.intervals(horizon)
        demands_kw = _demands_kw(site, history, name, horizon, intervals, day, is_idle)
        # An interval that is still running sets no peak yet.
        is_over: Flags = (intervals.ends - intervals.firsts == intervals.length) | (intervals.ends < len(horizon))
        is_over |= last < day
        if not is_over.all():
            ledger[name, BEGUN] = float(demands_kw[-1])
        np.maximum.at(peaks_kw, horizon.day[intervals.firsts][is_over] - first.toordinal(), demands_kw[is_over])
    starts = [charge.period_start(day, count) for count in range(-charge.periods_remembered, 2)]
    for start, end in itertools.pairwise(starts):
        ledger[peak_key(name, start)] = float(peaks_kw[(start - first).days : (end - first).days].max())
    return ledger


def metered_peak(site: Site, history: History, charge: DemandCharge, day: date) -> MeteredPeak | None:
    """None if a reading of the day was set aside, since later ones may yet bear it out."""
    horizon = _steps(site, charge, day, day, site.calendar.start_s(day + DAY))
    assert horizon is not None
    imports_kw, edges = _imports_kw(site, history, horizon), _edges(site, horizon)
    if site.grid.measured:
        raw = raw_readings(site, cleaned(site, history).raw, site.grid.measured, int(edges[0]), int(edges[-1]))
        if not np.allclose(np.maximum(raw.step_means(edges), 0), imports_kw, equal_nan=True):
            return None
    demands_kw = charge.intervals(horizon).means_kw(imports_kw)
    highest_kw = float(np.nan_to_num(demands_kw).max(initial=0))
    return MeteredPeak(_meter_terms(site, charge), highest_kw, bool(np.isnan(demands_kw).any()))


def _meter_terms(site: Site, charge: DemandCharge) -> str:
    """A digest of the settings that say which readings make a day's peak."""
    calendar = site.calendar
    clock = [calendar.zone.key, calendar.step_minutes, calendar.holidays, calendar.holiday_region]
    counted = charge.model_dump(mode="json", include={"hours", "days", "season", "interval"})
    return hashlib.sha256(json.dumps([clock, counted, site.grid.measured, site.sums]).encode()).hexdigest()[:16]


def _calendar(site: Site, charge: DemandCharge) -> Calendar:
    step_minutes = site.calendar.step_minutes
    return site.with_step(min(step_minutes, charge.interval_minutes(step_minutes))).calendar


def _steps(site: Site, charge: DemandCharge, first: date, last: date, until_s: int) -> Horizon | None:
    """Those of these days that are over by then, if there are any."""
    calendar, days = _calendar(site, charge), (last - first).days + 1
    count = int((calendar.edges(first, days)[1:] <= until_s).sum())
    return calendar.horizon_of_days(first, days)[:count] if count else None


def _edges(site: Site, horizon: Horizon) -> Integers:
    last_s = int(horizon.start_s[-1])
    midnight_s = site.calendar.start_s(date.fromordinal(int(horizon.day[-1])) + DAY)
    return np.append(horizon.start_s, min(last_s + 60 * horizon.step_minutes, midnight_s))


def _imports_kw(site: Site, history: History, horizon: Horizon) -> Floats:
    if not site.grid.measured:
        return np.full(len(horizon), np.nan)
    edges = _edges(site, horizon)
    return np.maximum(history.readings(site.grid.measured, int(edges[0]), int(edges[-1])).step_means(edges), 0)


def _demands_kw(
    site: Site, history: History, name: str, horizon: Horizon, intervals: Intervals, today: date, is_idle: bool
) -> Floats:
    imports_kw = _imports_kw(site, history, horizon)
    days, demands_kw = horizon.day[intervals.firsts], intervals.means_kw(imports_kw)
    if isinstance(history, StoredHistory) and (is_idle or np.isnan(demands_kw).any()):
        first, last = (date.fromordinal(int(ordinal)) for ordinal in horizon.day[[0, -1]])
        peaks_kw = settled_peaks_kw(history.connection, site.name, name, first, min(last, today - DAY), is_idle)
        for settled, peak_kw in peaks_kw.items():
            demands_kw[(days == settled.toordinal()) & (is_idle | np.isnan(demands_kw))] = peak_kw
        for step in intervals.firsts[np.isnan(demands_kw)][:1]:
            imports_kw[step:] = _or_planned(history, imports_kw[step:], _edges(site, horizon)[step:])
            demands_kw = np.where(np.isnan(demands_kw), intervals.means_kw(imports_kw), demands_kw)
    return np.nan_to_num(demands_kw)


def _or_planned(history: StoredHistory, imports_kw: Floats, edges: Integers) -> Floats:
    return np.where(np.isnan(imports_kw), history.in_force((GRID, "import"), edges), imports_kw)
