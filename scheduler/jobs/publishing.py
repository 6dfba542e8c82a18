"""Put a plan in force."""

import logging
from collections.abc import Callable
from dataclasses import replace

from parkgrid.models.errors import OperationError
from parkgrid.scheduler.database.connection import Transaction
from parkgrid.scheduler.database.in_force import steps_in_force
from parkgrid.scheduler.database.plan_writing import save_plan
from parkgrid.scheduler.database.records import PlanRecord
from parkgrid.scheduler.database.series import write_readings
from parkgrid.scheduler.database.settlements import is_settled
from parkgrid.scheduler.jobs.announce import enqueue_announcements
from parkgrid.scheduler.jobs.context import JobContext, log
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.times.days import DAY


class OvertakenError(OperationError):
    """Something changed while the plan was being solved."""

    code = "overtaken"


def publish(
    context: JobContext, record: PlanRecord, still_wanted: Callable[[Transaction], bool] | None = None
) -> PlanRecord:
    """The plan, its messages and the job's record are committed together, or not at all."""
    job = "plan" if record.kind == "day_ahead" else "redispatch"
    plan, site = record.plan, context.site.name
    with context.finishing(job, record.day.isoformat()) as (connection, verdict):
        if still_wanted and not still_wanted(connection):
            raise OvertakenError("A newer plan or the clock overtook this plan, so it was dropped.")
        # What was in force while it happened stays. Only a past day that was never settled may be planned anew.
        last_day = record.day + (record.days - 1) * DAY
        is_what_if = context.now.timestamp() >= record.edges[-1] and not is_settled(
            connection, site, record.day, last_day
        )
        now_s = int(context.now.timestamp())
        begun = steps_in_force(connection, site, int(record.edges[0]), min(now_s, int(record.edges[-1])))
        if record.kind == "day_ahead" and now_s > record.edges[0] and len(begun) and not is_what_if:
            warning = f"{len(begun)} step(s) had already begun under an earlier plan. They stay in force as they were."
            plan = replace(plan, warnings=[warning, *plan.warnings])
            record = replace(record, plan=plan)
        plan_id = save_plan(connection, record, None if is_what_if else now_s)
        if record.kind == "day_ahead":
            _store_issued_forecasts(context, connection, record)
        enqueue_announcements(context, connection)
        verdict.message = f"plan {plan_id} is {plan.status} ({plan.method}), objective {plan.objective:,.2f}"
        if plan.cause:
            verdict.status, verdict.message = "degraded", f"{plan.cause}; {verdict.message}"
    for warning in plan.warnings:
        log.log(
            logging.WARNING if job == "plan" else logging.DEBUG,
            "%s: %s %s: %s",
            site,
            job,
            record.day,
            warning,
            extra={"site": site},
        )
    return replace(record, plan_id=plan_id)


def _store_issued_forecasts(context: JobContext, connection: Transaction, record: PlanRecord) -> None:
    for name in record.site.baselines:
        issued = Readings.of(
            record.edges[:-1], record.edges[1:], record.request.horizon.series[name], int(context.now.timestamp())
        )
        write_readings(connection, context.site.name, name, "kW", issued, context.now)
