"""Revise the rest of today from the latest measurements, keeping what was signed."""

import hashlib
import json
from dataclasses import replace
from datetime import date, datetime, timedelta

import numpy as np

from parkgrid.models.arrays import Integers
from parkgrid.models.control.bill import bill
from parkgrid.models.errors import InputError
from parkgrid.models.park.toolkit.context import BoundaryConditions
from parkgrid.models.plan import Plan
from parkgrid.models.tasks import revised_plan
from parkgrid.scheduler.database.connection import Transaction
from parkgrid.scheduler.database.plan_reading import latest_plan, load_plan, plan_document_of
from parkgrid.scheduler.database.records import PlanRecord
from parkgrid.scheduler.inputs.revising import revision_inputs
from parkgrid.scheduler.inputs.values import MissingDataError
from parkgrid.scheduler.jobs.context import JobContext
from parkgrid.scheduler.jobs.publishing import publish
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.days import DAY

# A revision is made this long before the step that it starts with.
LEAD = timedelta(minutes=5)
# A revision that is ready only this long after its first step began would rewrite the past.
_LATEST_S = 60


def remaining_edges(site: Site, now: datetime, day: date) -> Integers:
    """The day's steps that have not begun."""
    edges = site.calendar.edges(day)
    return edges[edges >= now.timestamp()]


def redispatch(context: JobContext, day: date, afresh: bool = False) -> PlanRecord:
    """Unless `afresh`, it repeats the last revision where nothing new is known."""
    name, plan = context.site.name, None
    with context.database.read() as connection:
        seen, signed_plan = latest_plan(connection, name, day, kind=None), latest_plan(connection, name, day)
        # The nomination was signed in the plan's steps, even if the site file has changed since.
        site, history = context.site.with_step(signed_plan.step_minutes), context.history(connection)
        edges = remaining_edges(site, context.now, day)
        if len(edges) < 2:
            raise InputError(f"Every step of {day} has begun, so nothing is left to plan. Choose --day tomorrow.")
        inputs, prospects = revision_inputs(site, history, signed_plan, edges)
        next_plan = latest_plan(connection, name, day + DAY)
        known = [
            site.stored_settings(),
            signed_plan.id,
            next_plan and next_plan.id,
            history.state(site.catalogue.series),
        ]
        evidence = hashlib.sha256(json.dumps(known).encode()).hexdigest()
        if (
            not afresh
            and seen.kind == "intraday"
            and seen.status != "feasible"
            and plan_document_of(connection, seen.id).get("evidence") == evidence
        ):
            plan = _rest_of(load_plan(connection, seen.id), edges, BoundaryConditions(inputs.request.conditions.start))

    plan = plan or context.solve(revised_plan, inputs.request, prospects)
    if inputs.stand_ins:
        cause = f"{MissingDataError.code}: a recent day stands in for {'; '.join(inputs.stand_ins)}"
        plan = replace(plan, status="fallback", cause=cause)
    elif signed_plan.status == "fallback":
        # However well it is solved, it runs on a fallback's nomination.
        plan = replace(
            plan, status="fallback", cause=f"{signed_plan.cause}; this revises fallback plan {signed_plan.id}"
        )

    def still_wanted(connection: Transaction) -> bool:
        in_time = context.latest_now.timestamp() <= edges[0] + _LATEST_S
        return bool(in_time and latest_plan(connection, name, day, kind=None).id == seen.id)

    inputs = replace(inputs, request=inputs.request.first_steps(len(edges) - 1))
    return publish(context, replace(inputs.record(plan, "intraday", context.now), evidence=evidence), still_wanted)


def _rest_of(record: PlanRecord, edges: Integers, conditions: BoundaryConditions) -> Plan:
    """With nothing new known, the plant should not be told anything new."""
    first, plan = int(np.searchsorted(record.edges, edges[0])), record.plan
    schedule = {key: values[first:] for key, values in plan.forecast.schedule.items()}
    rest = bill(record.site, record.site.context(record.request.horizon[first:], plan.commit, conditions), schedule)
    decision = {key: values[first:] for key, values in plan.decision.items()}
    return replace(plan, objective=rest.cost, forecast=rest, decision=decision, solve_seconds=0.0)
