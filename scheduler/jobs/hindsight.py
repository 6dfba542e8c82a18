"""What a day-ahead plan's decisions would have cost, had the whole measured day been known at its start."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from parkgrid.models.arrays import Flags, Integers
from parkgrid.models.park.toolkit.context import BoundaryConditions
from parkgrid.models.park.toolkit.schedule import Dispatch, Key, Schedule
from parkgrid.models.plan import Request
from parkgrid.models.tasks import plan_for_expected, steps_inside_set
from parkgrid.scheduler.database.records import PlanRecord
from parkgrid.scheduler.inputs.obeying import weather
from parkgrid.scheduler.inputs.values import describe_gaps, missing_data, series_values
from parkgrid.scheduler.jobs.context import Solve, solve_here
from parkgrid.scheduler.series.history import History


@dataclass(frozen=True)
class MeasuredDay:
    """The plan's request, with the measurements as its outcome and its decisions signed."""

    request: Request
    is_estimated: Flags


def measured_day(record: PlanRecord, history: History, day: date, guesses: bool = False) -> MeasuredDay:
    """Raises `MissingDataError` while the day's measurements are incomplete, unless the forecast may fill them."""
    site = record.site
    edges = site.calendar.edges(day)
    first = int(np.searchsorted(record.edges, edges[0]))
    series = {}
    for name, planned in record.request.horizon.series.items():
        latest = series_values(site, history, name, edges)[0]
        series[name] = np.where(np.isnan(latest), planned[first : first + len(latest)], latest)
    horizon = site.calendar.horizon(edges, series)

    # Meters fall silent in a blackout, and waiting does not bring those readings.
    is_cut_off = site.grid.share(horizon, "grid") == 0
    outcome, gaps, is_estimated = {}, [], np.zeros(len(horizon), dtype=bool)
    for plant in site.observed():
        forecast_kw = horizon.values(plant.forecast)
        measured_kw, is_guessed = weather(site, history, plant, edges, forecast_kw)
        if (np.isnan(measured_kw) & ~is_cut_off).any() and not guesses:
            gaps.append(describe_gaps(site, plant.measured or plant.key[0], measured_kw, edges))
        filled_kw = np.where(np.isnan(measured_kw), forecast_kw, measured_kw)
        outcome[plant.key] = np.clip(filled_kw, 0, plant.plant_kw) if plant.plant_kw else filled_kw
        is_estimated |= is_guessed | np.isnan(measured_kw)
    if gaps:
        raise missing_data(gaps)

    decision, end = _rest_of(record, edges)
    start = record.request.conditions.start
    if first:
        elapsed = {key: values[:first] for key, values in record.plan.forecast.schedule.items()}
        start = site.state_after(start, elapsed, horizon.step_hours) | _progress(record, first)
    method = site.plan.model_copy(update={"commit": record.plan.commit})
    conditions = BoundaryConditions(start, end, decision, outcome, least_kw=record.request.conditions.least_kw)
    return MeasuredDay(replace(record.request, horizon=horizon, method=method, conditions=conditions), is_estimated)


def _rest_of(record: PlanRecord, edges: Integers) -> tuple[Schedule, dict[Key, float]]:
    """A plan's decisions for some of its steps, and the store levels that those steps should end at."""
    first, last = np.searchsorted(record.edges, edges[[0, -1]])
    decision = {key: values[first:last] for key, values in record.plan.decision.items()}
    if last == len(record.edges) - 1:
        return decision, dict(record.request.conditions.end)
    return decision, _progress(record, last) | {
        key: float(values[last - 1]) for key, values in record.plan.forecast.schedule.items() if key[1] == "level"
    }


def _progress(record: PlanRecord, count: int) -> dict[Key, float]:
    context = record.site.context(record.request.horizon, record.plan.commit, record.request.conditions)
    return record.site.progress(context, record.plan.forecast.schedule, count)


@dataclass(frozen=True)
class Hindsight:
    dispatch: Dispatch
    share_inside_set: float | None


def assess(record: PlanRecord, measured: MeasuredDay, solve: Solve = solve_here) -> Hindsight:
    outcome, share_inside_set = measured.request.conditions.expected, None
    # The set of a plan of several days says nothing about one of them.
    if record.plan.worst_case_cost is not None and record.days == 1:
        inside = solve(steps_inside_set, record.request, np.array(list(outcome.values()))) if outcome else [True]
        share_inside_set = float(np.mean(inside))
    return Hindsight(solve(plan_for_expected, measured.request, False).forecast, share_inside_set)
