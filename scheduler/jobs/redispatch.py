"""Revise the rest of today from the latest measurements, keeping what was signed."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date, datetime, timedelta

import numpy as np

from parkgrid.models.arrays import Integers
from parkgrid.models.park.toolkit.context import BoundaryConditions
from parkgrid.models.park.toolkit.schedule import SIGNED_QUANTITIES, Key, Schedule
from parkgrid.models.tasks import plan_for_expected
from parkgrid.scheduler.database.connection import Transaction
from parkgrid.scheduler.database.plan_reading import latest_plan, load_plan
from parkgrid.scheduler.database.records import PlanRecord
from parkgrid.scheduler.inputs.baselines import WithBaselines
from parkgrid.scheduler.inputs.gathering import Inputs, gather_steps
from parkgrid.scheduler.inputs.nowcast import nowcast
from parkgrid.scheduler.inputs.state import state_at
from parkgrid.scheduler.inputs.values import MissingDataError
from parkgrid.scheduler.jobs.context import JobContext
from parkgrid.scheduler.jobs.publishing import publish
from parkgrid.scheduler.series.history import History
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.days import DAY

# A revision is made this long before the step that it starts with.
LEAD = timedelta(minutes=5)
_TIME_LIMIT_S = 60.0
# A revision that is ready only this long after its first step began would rewrite the past.
_LATEST_S = 60


def remaining_edges(site: Site, now: datetime) -> Integers:
    """The steps of the current day that have not begun. Just before midnight, that is all of the next."""
    edges = site.calendar.edges(site.calendar.day_of(now + LEAD))
    return edges[edges >= now.timestamp()]


def rest_of(record: PlanRecord, edges: Integers) -> tuple[Schedule, dict[Key, float]]:
    """A plan's decisions for some of its steps, and the store levels that those steps should end at."""
    first, last = np.searchsorted(record.edges, edges[[0, -1]])
    decision = {key: values[first:last] for key, values in record.plan.decision.items()}
    if last == len(record.edges) - 1:
        return decision, dict(record.request.conditions.end)
    return decision, {
        key: float(values[last - 1]) for key, values in record.plan.forecast.schedule.items() if key[1] == "level"
    }


def revision_inputs(
    site: Site, history: History, signed_plan: PlanRecord, edges: Integers, start: Mapping[Key, float], until_s: int
) -> Inputs:
    history = WithBaselines(site, history)
    decision, end = rest_of(signed_plan, edges)
    signed = {key: values for key, values in decision.items() if key[1] in SIGNED_QUANTITIES}
    inputs = gather_steps(site, history, edges, BoundaryConditions(start, end, signed), stand_in=True)
    conditions = replace(inputs.request.conditions, expected=nowcast(site, history, inputs, until_s))
    method = site.plan.model_copy(
        update={"commit": signed_plan.plan.commit, "time_limit_s": min(site.plan.time_limit_s, _TIME_LIMIT_S)}
    )
    return replace(inputs, request=replace(inputs.request, method=method, conditions=conditions))


def redispatch(context: JobContext, day: date) -> None:
    name = context.site.name
    with context.database.read() as connection:
        seen = latest_plan(connection, name, day, kind=None)
        signed_plan = load_plan(connection, latest_plan(connection, name, day).id)
        # The nomination was signed in the plan's steps, even if the site file has changed since.
        site = context.site.with_step(signed_plan.request.horizon.step_minutes)
        edges = remaining_edges(site, context.now)
        start = state_at(site, context.history(connection), int(edges[0]))
        inputs = revision_inputs(site, context.history(connection), signed_plan, edges, start, int(edges[0]))
        tomorrow = latest_plan(connection, name, day + DAY)
        if tomorrow is not None and tomorrow.day == day + DAY:
            # Tomorrow is signed on the levels that it was planned from.
            conditions = inputs.request.conditions
            planned_from = load_plan(connection, tomorrow.id).request.conditions.start
            end = {**conditions.end, **{key: value for key, value in planned_from.items() if key[1] == "level"}}
            inputs = replace(inputs, request=replace(inputs.request, conditions=replace(conditions, end=end)))
    plan = context.solve(plan_for_expected, inputs.request)
    if inputs.stand_ins:
        cause = f"{MissingDataError.code}: a recent day stands in for {'; '.join(inputs.stand_ins)}"
        plan = replace(plan, status="fallback", lower_bound=None, cause=cause)
    elif signed_plan.plan.status == "fallback":
        # However well it is solved, it runs on a fallback's nomination.
        cause = f"{signed_plan.plan.cause}; this revises fallback plan {signed_plan.plan_id}"
        plan = replace(plan, status="fallback", lower_bound=None, cause=cause)

    def still_wanted(connection: Transaction) -> bool:
        in_time = context.latest_now.timestamp() <= edges[0] + _LATEST_S
        return bool(in_time and latest_plan(connection, name, day, kind=None).id == seen.id)

    publish(context, inputs.record(plan, "intraday", context.now), still_wanted)
