"""Gather what a revision needs: the rest of today and all of tomorrow, and the ways in which they may go."""

from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.control.paths import PAST_DAYS, PATHS, Track, firm_share, future_paths
from parkgrid.models.control.prospects import Prospects
from parkgrid.models.park.toolkit.context import BoundaryConditions
from parkgrid.models.park.toolkit.part import Observed
from parkgrid.models.park.toolkit.schedule import INTERRUPTIBLE, SIGNED_QUANTITIES, Key, Schedule
from parkgrid.models.uncertainty.forecast_day import MOST_PLANTS_PER_STEP
from parkgrid.scheduler.database.in_force import plan_quantities, schedule_in_force
from parkgrid.scheduler.database.plan_reading import latest_plan
from parkgrid.scheduler.database.series import StoredHistory
from parkgrid.scheduler.inputs.baselines import WithBaselines
from parkgrid.scheduler.inputs.cleaning.history import cleaned
from parkgrid.scheduler.inputs.cleaning.warnings import reading_warnings
from parkgrid.scheduler.inputs.estimates import estimated, rest_days
from parkgrid.scheduler.inputs.gathering import Inputs, gather_steps
from parkgrid.scheduler.inputs.peaks import with_peaks
from parkgrid.scheduler.inputs.state import state_at
from parkgrid.scheduler.inputs.values import (
    by_day,
    forecast_values,
    hidden_steps,
    own_effect_kw,
    series_values,
    working_share,
)
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.days import DAY
from parkgrid.scheduler.times.durations import duration_seconds

_TIME_LIMIT_S = 60.0
# With fewer paths than this, history says too little about what can go wrong.
_FEWEST_PATHS = 5
# What the day-ahead plan feared for a step matters less, the nearer the latest measurement is to it.
_FEAR_HALF_LIFE_H = 1.0
_DISPATCHED = ("charge", "discharge", "input", "on", "cut", "power")


def revision_inputs(site: Site, history: StoredHistory, signed_plan: Any, edges: Integers) -> tuple[Inputs, Prospects]:
    """`edges` are today's steps that have not begun, and `signed_plan` is the row of their day-ahead plan."""
    calendar, day = site.calendar, site.calendar.local(edges[0]).date()
    ahead = np.append(edges, _tomorrow(site, day + DAY))
    tracks = {
        plant.key: _track(site, history, plant, day, int(ahead[0])) for plant in site.observed() if plant.measured
    }
    # Each on days of its own, the roofs of a large site would seem to be under as many skies, and their sum certain.
    shares_sky = len(site.observed()) > MOST_PLANTS_PER_STEP
    paths_kw = _paths_kw(site, tracks, day, ahead, shares_sky)
    start = state_at(site, history, int(edges[0]), keeps_inputs=True)
    # The day-ahead plan stored its built-in forecasts, so they are seldom made again.
    are_stored = not any(np.isnan(series_values(site, history, name, edges)[0]).any() for name in site.baselines)
    inputs = gather_steps(
        site, history if are_stored else WithBaselines(site, history), edges, BoundaryConditions(start), stand_in=True
    )
    series = {}
    for name, today in inputs.request.horizon.series.items():
        later = series_values(site, history, name, ahead[len(edges) - 1 :])[0]
        if np.isnan(later).any():
            later = estimated(site, history, name, ahead[len(edges) - 1 :], later)
        series[name] = np.append(today, np.where(np.isnan(later), today.mean(), later))
    horizon = calendar.horizon(ahead, series)

    next_plan = latest_plan(history.connection, site.name, day + DAY)
    is_next_signed = next_plan is not None and (next_plan.commit_mode, next_plan.step_minutes) == (
        signed_plan.commit_mode,
        signed_plan.step_minutes,
    )
    plan_ids = [signed_plan.id, *([next_plan.id] if is_next_signed else [])]
    quantities = SIGNED_QUANTITIES if signed_plan.commit_mode == "exchange" else ("tariff",)
    signed = plan_quantities(history.connection, plan_ids, "forecast", quantities, ahead)
    for key, old_price in site.old_tariffs(horizon).items():
        signed[key] = np.where(np.isnan(signed.get(key, np.nan)), old_price, signed.get(key, np.nan))
    if not site.interruptible:
        signed.pop((INTERRUPTIBLE, "held"), None)
    feared_kw = plan_quantities(history.connection, plan_ids, "worst_case", ("available", "base_demand"), ahead)

    expected_kw, adverse_kw, least_kw = {}, {}, {}
    for index, plant in enumerate(site.observed()):
        paths = paths_kw[plant.key]
        paths = np.where(np.isnan(paths), horizon.values(plant.forecast), paths)
        if site.uncertainty.set == "forecast":
            paths = paths.mean(axis=0, keepdims=True)
        least_kw[plant.key] = 0.0 if plant.plant_kw else float(paths.min(initial=0))
        expected_kw[plant.key] = np.clip(paths.mean(axis=0), least_kw[plant.key], plant.capacity_kw)
        adverse_kw[plant.key] = _adverse_kw(plant, paths, feared_kw.get(plant.key), horizon.step_hours)
        if len(paths) < _FEWEST_PATHS:
            reach_kw = np.outer([-0.5, 0, 0, 0, 0.5], adverse_kw[plant.key] - paths.mean(axis=0))
            paths = np.clip(paths.mean(axis=0) + reach_kw, least_kw[plant.key], plant.capacity_kw)
        # Quantities that found like days of their own are paired off in no particular order.
        turns = len(site.demand) if shares_sky and plant.plant_kw else index
        paths_kw[plant.key] = np.roll(paths[np.arange(PATHS) * len(paths) // PATHS], 7 * turns, axis=0)

    conditions = with_peaks(
        site, history, horizon, BoundaryConditions(start, signed=signed, expected=expected_kw, least_kw=least_kw)
    )
    doubts = reading_warnings(cleaned(site, history), int(edges[0]) - 86400, int(edges[0]), int(edges[-1]))
    inputs = replace(inputs, notes=[*inputs.notes, *doubts])
    method = site.plan.model_copy(
        update={"commit": signed_plan.commit_mode, "time_limit_s": min(site.plan.time_limit_s, _TIME_LIMIT_S)}
    )
    in_force = schedule_in_force(history.connection, site.name, int(edges[0]), int(edges[-1]), _DISPATCHED)
    setpoints: Schedule = {key: readings.step_means(ahead) for key, readings in in_force.items()}
    binding_steps = site.steps_per_revision
    firm_shares = {
        name: firm_share(track, binding_steps)
        for (name, quantity), track in tracks.items()
        if quantity == "available" and not site.control.runs_rule
    }
    count = len(edges) - 1
    prospects = Prospects(paths_kw, adverse_kw, setpoints, count, min(binding_steps, count), firm_shares)
    return replace(
        inputs, request=replace(inputs.request, horizon=horizon, method=method, conditions=conditions)
    ), prospects


def _tomorrow(site: Site, day: date) -> Integers:
    """The ends of its steps, up to any that a clock change cuts short."""
    edges = site.calendar.edges(day)
    return edges[1:][np.diff(edges) == site.calendar.step_seconds]


def _track(site: Site, history: StoredHistory, plant: Observed, day: date, next_step_s: int) -> Track:
    assert plant.measured is not None
    first, days = day - PAST_DAYS * DAY, PAST_DAYS + 2
    edges = site.calendar.edges(first, days)
    measured_kw = history.readings(plant.measured, int(edges[0]) - 86400, int(edges[-1])).step_means(edges)
    measured_kw -= own_effect_kw(history, plant, edges)
    measured_kw /= np.maximum(working_share(site, history, plant, edges), 1e-9)
    forecast_kw = forecast_values(site, history, plant, edges)
    # A curtailed plant's meter is a lower bound, which is news only where it is above the forecast.
    is_hidden = hidden_steps(site, history, plant, edges) & ~(measured_kw > np.maximum(forecast_kw, 0))
    measured_kw[is_hidden | (edges[:-1] >= next_step_s)] = np.nan
    if plant.plant_kw:
        # Many inverters report nothing while they have nothing to give.
        measured_kw[np.isnan(measured_kw) & (forecast_kw == 0) & (edges[1:] <= history.now.timestamp())] = 0
    return Track(
        by_day(site, first, days, measured_kw),
        by_day(site, first, days, forecast_kw),
        rest_days(site, first, days),
        plant.capacity_kw,
    )


def _paths_kw(site: Site, tracks: dict[Key, Track], day: date, ahead: Integers, shares_sky: bool) -> Schedule:
    """NaN where neither a forecast nor a measurement says anything."""
    calendar, first, days = site.calendar, day - PAST_DAYS * DAY, PAST_DAYS + 2
    half_life_h = site.redispatch.half_life and duration_seconds(site.redispatch.half_life) / 3600
    places = calendar.places(first, days)[np.searchsorted(calendar.edges(first, days), ahead[:-1])]
    places, origins = np.maximum(places, places[0]), dict[bool, Integers]()
    paths_kw = {plant.key: np.full((1, len(ahead) - 1), np.nan) for plant in site.observed()}
    # The plant that has given most chooses the like days.
    for key, track in sorted(tracks.items(), key=lambda entry: -np.nansum(entry[1].measured_kw)):
        shared = origins if shares_sky and np.isfinite(track.capacity_kw) else None
        paths_kw[key] = future_paths(track, places, PATHS, half_life_h or None, shared)
    return paths_kw


def _adverse_kw(plant: Observed, paths_kw: Floats, feared_kw: Floats | None, step_hours: float) -> Floats:
    """The paths' worst in each step, or the day-ahead plan's worst case where that is worse."""
    worse = np.fmin if plant.plant_kw else np.fmax
    adverse_kw = worse.reduce(paths_kw, axis=0)
    if feared_kw is None:
        return adverse_kw
    trust = 0.5 ** (np.arange(1, len(adverse_kw) + 1) * step_hours / _FEAR_HALF_LIFE_H) * (
        len(paths_kw) >= _FEWEST_PATHS
    )
    return worse(adverse_kw, trust * adverse_kw + (1 - trust) * feared_kw)
