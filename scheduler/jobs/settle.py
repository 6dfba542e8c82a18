"""After the day: what the plan's decisions cost on the measured data."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from parkgrid.models.arrays import Flags
from parkgrid.models.ceiling import stays_under
from parkgrid.models.park.toolkit.context import BoundaryConditions
from parkgrid.models.plan import Request
from parkgrid.models.tasks import plan_for_expected, steps_inside_set
from parkgrid.scheduler.database.plan_reading import latest_plan, load_plan
from parkgrid.scheduler.database.records import PlanRecord, Settlement
from parkgrid.scheduler.database.settlements import save_settlement
from parkgrid.scheduler.inputs.values import describe_gaps, hidden_steps, measured_values, missing_data, series_values
from parkgrid.scheduler.jobs.context import JobContext, Solve, solve_here
from parkgrid.scheduler.jobs.redispatch import rest_of
from parkgrid.scheduler.series.history import History


@dataclass(frozen=True)
class MeasuredDay:
    """The plan's request, with the measurements as its outcome and its decisions signed."""

    request: Request
    is_estimated: Flags


def measured_day(record: PlanRecord, history: History, day: date) -> MeasuredDay:
    """Raises `MissingDataError` while the day's measurements are incomplete."""
    site = record.site
    edges = site.calendar.edges(day)
    first = int(np.searchsorted(record.edges, edges[0]))
    series = {}
    for name, planned in record.request.horizon.series.items():
        latest = series_values(site, history, name, edges)[0]
        series[name] = np.where(np.isnan(latest), planned[first : first + len(latest)], latest)
    horizon = site.calendar.horizon(edges, series)

    outcome, gaps, is_estimated = {}, [], np.zeros(len(horizon), dtype=bool)
    for plant in site.observed():
        forecast_kw = horizon.values(plant.forecast)
        measured_kw, filled = measured_values(site, history, plant, edges, forecast_kw)
        if np.isnan(measured_kw).any():
            gaps.append(describe_gaps(site, plant.measured or plant.key[0], measured_kw, edges))
        # A curtailed plant had at least what its meter shows, and the forecast is the best guess at the rest.
        is_hidden = hidden_steps(site, history, plant, edges)
        outcome[plant.key] = np.clip(
            np.where(is_hidden, np.maximum(measured_kw, forecast_kw), measured_kw), 0, plant.capacity_kw
        )
        is_estimated |= filled | is_hidden
    if gaps:
        raise missing_data(gaps)

    decision, end = rest_of(record, edges)
    start = record.request.conditions.start
    if first:
        elapsed = {key: values[:first] for key, values in record.plan.forecast.schedule.items()}
        start = site.state_after(start, elapsed, horizon.step_hours)
    method = site.plan.model_copy(update={"commit": record.plan.commit})
    conditions = BoundaryConditions(start, end, decision, outcome)
    return MeasuredDay(replace(record.request, horizon=horizon, method=method, conditions=conditions), is_estimated)


def assess(record: PlanRecord, measured: MeasuredDay, solve: Solve = solve_here) -> Settlement:
    realised = solve(plan_for_expected, measured.request, False).forecast
    plan, horizon, outcome = record.plan, measured.request.horizon, measured.request.conditions.expected
    within_worst_case = share_inside_set = None
    # The worst case of a plan of several days says nothing about one of them.
    if plan.worst_case_cost is not None and record.days == 1:
        within_worst_case = stays_under(realised.cost, plan.worst_case_cost)
        inside = solve(steps_inside_set, record.request, np.array(list(outcome.values()))) if outcome else [True]
        share_inside_set = float(np.mean(inside))
    return Settlement(
        day=date.fromordinal(int(horizon.day[0])),
        realised_cost=realised.cost,
        within_worst_case=within_worst_case,
        within_ceiling=stays_under(realised.cost, plan.ceiling.cost) if plan.ceiling and record.days == 1 else None,
        share_inside_set=share_inside_set,
        imbalance_kwh=realised.energy_kwh("imbalance", horizon.step_hours),
        unserved_kwh=realised.energy_kwh("unserved", horizon.step_hours),
        emissions_kg=realised.emissions_kg,
        estimated_steps=int(measured.is_estimated.sum()),
    )


def settle(context: JobContext, day: date) -> None:
    with context.database.read() as connection:
        plan_id = latest_plan(connection, context.site.name, day).id
        record = load_plan(connection, plan_id)
        measured = measured_day(record, context.history(connection), day)
    settlement = assess(record, measured, context.solve)
    with context.finishing("settle", day.isoformat()) as (connection, verdict):
        save_settlement(connection, context.site.name, plan_id, settlement, context.now)
        verdict.message = f"plan {plan_id} cost {settlement.realised_cost:,.2f} on the measured day"
