"""Plan a day ahead, and step down to a lesser plan where the best cannot be had."""

from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime
from typing import Any

from parkgrid.models.ceiling import CALIBRATION_DAYS
from parkgrid.models.errors import cause_of
from parkgrid.models.park.toolkit.audit import AuditError
from parkgrid.models.park.toolkit.context import BoundaryConditions
from parkgrid.models.plan import Plan
from parkgrid.models.repeat import repeat_pattern
from parkgrid.models.tasks import plan_for_expected, robust_plan
from parkgrid.scheduler.database.connection import DatabaseUnavailableError, Transaction
from parkgrid.scheduler.database.job_runs import JobStatus, record_run
from parkgrid.scheduler.database.plan_reading import furthest_plan, latest_plan, load_plan
from parkgrid.scheduler.database.records import PlanRecord
from parkgrid.scheduler.database.settlements import recent_settlements
from parkgrid.scheduler.inputs.gathering import Inputs, gather_day, same_time_of_day
from parkgrid.scheduler.inputs.state import state_at
from parkgrid.scheduler.inputs.values import MissingDataError
from parkgrid.scheduler.jobs.context import JobContext
from parkgrid.scheduler.jobs.publishing import publish
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.days import DAY

# From best to worst.
RUNGS = (("optimal", "robust"), ("feasible", "robust"), ("fallback", "forecast-only"), ("fallback", "repeat"))
_DAYS_TO_REPEAT = 3


def gate_closure(site: Site, day: date) -> datetime:
    return site.calendar.at(day - DAY, site.plan.gate_minutes)


def day_inputs(context: JobContext, connection: Transaction, day: date, days: int, stand_in: bool) -> Inputs:
    start = state_at(context.site, context.history(connection), context.site.calendar.start_s(day))
    return gather_day(context.site, context.history(connection), day, days, BoundaryConditions(start=start), stand_in)


def _calibrated(context: JobContext, inputs: Inputs, plan: Plan) -> PlanRecord:
    record = inputs.record(plan, "day_ahead", context.now)
    with context.database.read() as connection:
        days = recent_settlements(connection, context.site.name, CALIBRATION_DAYS, until=record.day - 2 * DAY)
    settled = [
        (day.typical_cost, day.cost_spread, day.realised_cost)
        for day in reversed(days)
        if day.within_ceiling is not None
    ]
    return replace(record, plan=replace(record.plan, ceiling=plan.ceiling and plan.ceiling.calibrated(settled)))


def plan_as_asked(context: JobContext, day: date, days: int = 1) -> PlanRecord:
    """For a person's request: no fallback, and a failure leaves what is in force alone."""
    try:
        with context.database.read() as connection:
            inputs = day_inputs(context, connection, day, days, stand_in=False)
        plan = context.solve(robust_plan, inputs.request)
    except (DatabaseUnavailableError, KeyboardInterrupt):
        raise
    except Exception as error:
        with context.write() as connection:
            record_run(connection, context.site.name, "plan", day.isoformat(), "failed", cause_of(error), context.now)
        raise
    return publish(context, _calibrated(context, inputs, plan))


def plan_day(context: JobContext, day: date) -> None:
    """Publishes the best plan that can be had, unless the day already has one as good.

    Missing inputs raise `MissingDataError` until the gate closes; then a recent day stands in for them.
    """
    site = context.site
    with context.database.read() as connection:
        seen = latest_plan(connection, site.name, day)
        inputs = day_inputs(context, connection, day, 1, stand_in=context.now >= gate_closure(site, day))
    # A plan of several days was made on older data, so it yields to any plan of the day's own but a fallback.
    rung_to_beat = len(RUNGS) if seen is None else RUNGS.index((seen.status, seen.method)) if seen.day == day else 2
    plan, cause = _best_plan(context, inputs, rung_to_beat)
    if plan is None or RUNGS.index((plan.status, plan.method)) >= rung_to_beat:
        status: JobStatus = "degraded" if cause else "done"
        context.report("plan", day.isoformat(), status, f"{cause or 'no better plan'}; plan {seen.id} stays in force")
        return

    def still_wanted(connection: Transaction) -> bool:
        latest = latest_plan(connection, site.name, day)
        return (latest and latest.id) == (seen and seen.id)

    publish(context, _calibrated(context, inputs, plan), still_wanted)


def _best_plan(context: JobContext, inputs: Inputs, rung_to_beat: int) -> tuple[Plan | None, str | None]:
    is_gap_asked = "gap" in context.site.plan.model_fields_set
    request = replace(inputs.request, is_provisional=inputs.request.is_revised and not is_gap_asked)
    if inputs.stand_ins:
        cause = f"{MissingDataError.code}: a recent day stands in for {'; '.join(inputs.stand_ins)}"
    else:
        try:
            plan = context.solve(robust_plan, request)
            return plan, plan.cause
        except Exception as error:
            cause = cause_of(error)
    method: Any = "repeat" if inputs.stand_ins else "forecast-only"
    if RUNGS.index(("fallback", method)) >= rung_to_beat:
        return None, cause
    try:
        plan = replace(context.solve(plan_for_expected, request), method=method)
    except Exception as error:
        cause += f"; then {cause_of(error)}"
        plan = _repeat_recent_day(context, inputs)
    return replace(plan, status="fallback", lower_bound=None, cause=cause), cause


def _repeat_recent_day(context: JobContext, inputs: Inputs) -> Plan:
    horizon = inputs.request.horizon
    day = date.fromordinal(int(horizon.day[0]))
    for _ in range(_DAYS_TO_REPEAT):
        with context.database.read() as connection:
            row = furthest_plan(connection, context.site.name, day - DAY)
            if row is None:
                break
            recent, day = load_plan(connection, row.id), row.day
        steps = same_time_of_day(recent.request.horizon, horizon)
        with suppress(AuditError):
            plan = repeat_pattern(
                inputs.request, {key: values[steps] for key, values in recent.plan.forecast.schedule.items()}
            )
            return replace(plan, warnings=[f"Repeats the schedule of {day}, within today's limits.", *plan.warnings])
    plan = repeat_pattern(inputs.request, {})
    return replace(plan, warnings=["No recent schedule could be repeated, so all equipment idles.", *plan.warnings])
