"""Gather what a plan needs. The daemon, a one-off plan and the backtest all come through here."""

import math
from dataclasses import dataclass, replace
from datetime import date, datetime

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.horizon import Horizon
from parkgrid.models.park.kinds.flexible_need import HOLIDAY_BEFORE
from parkgrid.models.park.toolkit.context import BoundaryConditions
from parkgrid.models.plan import Plan, Request, Window
from parkgrid.scheduler.database.records import Kind, PlanRecord
from parkgrid.scheduler.inputs.baselines import WithBaselines
from parkgrid.scheduler.inputs.cleaning.flexible_loads import nesting_doubts
from parkgrid.scheduler.inputs.cleaning.history import CleanStoredHistory, cleaned
from parkgrid.scheduler.inputs.cleaning.warnings import reading_warnings, set_aside_warnings
from parkgrid.scheduler.inputs.estimates import estimated, is_imbalance_price
from parkgrid.scheduler.inputs.flexible_state import flexible_state
from parkgrid.scheduler.inputs.peaks import with_peaks
from parkgrid.scheduler.inputs.values import MissingDataError, describe_gaps, missing_data, series_values
from parkgrid.scheduler.inputs.window import read_window
from parkgrid.scheduler.series.history import History
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.days import DAY

MOST_DAYS = 14
# Forecasts and the month's peak rest on at least this many days, however short the window is.
_WARNED_DAYS = 31
# Days whose values may stand in for missing ones, nearest first.
_STAND_IN_OFFSETS = (*range(-1, -15, -1), 1)


@dataclass(frozen=True)
class Inputs:
    site: Site
    edges: Integers
    request: Request
    notes: list[str]
    # Each series that another day's values stand in for, described.
    stand_ins: list[str]

    def record(self, plan: Plan, kind: Kind, now: datetime) -> PlanRecord:
        plan = replace(plan, warnings=[*plan.warnings, *self.notes])
        start = {**self.request.conditions.start, **plan.assumed_start}
        conditions = replace(self.request.conditions, start=start, end=plan.end_levels or self.request.conditions.end)
        return PlanRecord(
            self.site, kind, now, self.edges, replace(self.request, conditions=conditions, look_ahead=None), plan
        )


def gather_day(
    site: Site,
    history: History,
    day: date,
    days: int = 1,
    conditions: BoundaryConditions | None = None,
    stand_in: bool = False,
) -> Inputs:
    clean, edges = cleaned(site, history), site.calendar.edges(day, days)
    # Only a database knows the peaks that were planned.
    measured = history if isinstance(history, CleanStoredHistory) else clean
    conditions = conditions or BoundaryConditions()
    if HOLIDAY_BEFORE not in conditions.start:
        # A plan that stands alone has no state, but what a load's meter shows still counts.
        conditions = replace(conditions, start={**flexible_state(site, measured, int(edges[0])), **conditions.start})
    history = WithBaselines(site, clean, planning=day)
    since_s = site.calendar.start_s(day - max(site.uncertainty.window_days + 1, _WARNED_DAYS) * DAY)
    try:
        inputs = gather_steps(site, history, edges, conditions, stand_in)
    except MissingDataError as error:
        raise error.explained_by(set_aside_warnings(clean, since_s, int(edges[-1]))) from None
    window = read_window(site, history, day)
    lowest_kw = window.measured_kw.min(axis=(0, 1), initial=0).tolist()
    least_kw = {plant.key: low_kw for plant, low_kw in zip(site.observed(), lowest_kw, strict=True)}
    request = replace(
        inputs.request,
        window=window,
        conditions=with_peaks(
            site, measured, inputs.request.horizon, replace(inputs.request.conditions, least_kw=least_kw)
        ),
        look_ahead=_look_ahead(site, history, inputs),
        is_revised=site.redispatch.enabled,
    )
    notes = [*inputs.notes, *history.doubts(day, day + (days - 1) * DAY), *_stale_meters(site, history, day)]
    notes += reading_warnings(clean, since_s, int(edges[0]), int(edges[-1]))
    notes += nesting_doubts(site, clean, site.calendar.edges(day - _WARNED_DAYS * DAY, _WARNED_DAYS))
    return replace(inputs, request=request, notes=notes)


def _stale_meters(site: Site, history: History, day: date) -> list[str]:
    """A built-in forecast goes on for weeks after its meter has died, and must not do so silently."""
    calendar, notes = site.calendar, []
    earliest_s, recent_s, end_s = (calendar.start_s(day - days * DAY) for days in (_WARNED_DAYS, 2, 0))
    for name in (str(plant.measured) for plant in site.baselines.values()):
        if not len(history.readings(name, recent_s, end_s)):
            since = calendar.label(history.readings(name, earliest_s, recent_s).end_s.max(initial=earliest_s))
            notes.append(f'"{name}" has no measurement since {since}, so its built-in forecast rests on older data.')
    return notes


def _look_ahead(site: Site, history: History, inputs: Inputs) -> Horizon | None:
    """Prices past midnight are seldom known yet, so the planned day's own usually stand in."""
    # An hour more, in case the clock is set back.
    minutes = max(
        60 * site.plan.look_ahead_h * bool(site.store), site.minutes_past_midnight and site.minutes_past_midnight + 60
    )
    if not minutes:
        return None
    calendar, horizon = site.calendar, inputs.request.horizon
    later = calendar.edges(horizon.dates[-1] + DAY, 3)[: math.ceil(minutes / calendar.step_minutes) + 1]
    repeated = same_time_of_day(horizon, calendar.horizon(later, {}))
    series = {}
    for name, planned in horizon.series.items():
        known = series_values(site, history, name, later)[0]
        series[name] = np.append(planned, np.where(np.isnan(known), planned[repeated], known))
    return calendar.horizon(np.append(inputs.edges, later[1:]), series)


def gather_steps(
    site: Site, history: History, edges: Integers, conditions: BoundaryConditions, stand_in: bool = False
) -> Inputs:
    """Without a window. Missing values raise `MissingDataError`, unless another day may stand in."""
    series, notes = {}, []
    gaps: list[str] = []
    stand_ins: list[str] = []
    for name in [*(name for name, use in site.catalogue.series.items() if use.is_needed_ahead), *site.baselines]:
        values, filled = series_values(site, history, name, edges)
        if filled.any():
            notes.append(
                f"A gap was filled by interpolation: {describe_gaps(site, name, np.where(filled, np.nan, 0), edges)}."
            )
        if np.isnan(values).any() and is_imbalance_price(site, name):
            notes.append(f'"{name}" is not known yet, so its mean of the last four weeks stands in for it.')
            values = estimated(site, history, name, edges, values)
        if np.isnan(values).any():
            gap = describe_gaps(site, name, values, edges)
            if name in site.baselines:
                gap += f', which is forecast from the last four weeks of "{site.baselines[name].measured}"'
            if stand_in:
                values = _from_other_days(site, history, name, edges, values)
            (gaps if np.isnan(values).any() else stand_ins).append(gap)
        series[name] = values
    if gaps:
        raise missing_data(gaps)
    no_days = np.empty((0, site.calendar.slots, len(site.observed())))
    horizon = site.calendar.horizon(edges, series)

    request = Request(site, horizon, Window(no_days, no_days), site.plan, site.uncertainty, conditions)
    return Inputs(site, edges, request, notes, stand_ins)


def _from_other_days(site: Site, history: History, name: str, edges: Integers, values: Floats) -> Floats:
    calendar = site.calendar
    horizon = calendar.horizon(edges, {})
    for offset in _STAND_IN_OFFSETS:
        other_edges = calendar.edges(date.fromordinal(int(horizon.day[0]) + offset))
        other = series_values(site, history, name, other_edges)[0]
        values = np.where(
            np.isnan(values), other[same_time_of_day(calendar.horizon(other_edges, {}, check=False), horizon)], values
        )
        if not np.isnan(values).any():
            break
    return values


def same_time_of_day(source: Horizon, target: Horizon) -> Integers:
    """For each step of `target`, the first step of `source` that is nearest on the clock."""
    return np.asarray(np.abs(target.minute_of_day[:, np.newaxis] - source.minute_of_day).argmin(axis=1))
