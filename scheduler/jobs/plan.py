"""Plan a day ahead, and step down to a lesser plan where the best cannot be had."""

from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime
from typing import Any

import numpy as np

from parkgrid.models.ceiling import CALIBRATION_DAYS
from parkgrid.models.errors import cause_of
from parkgrid.models.park.toolkit.audit import AuditError
from parkgrid.models.park.toolkit.schedule import Schedule
from parkgrid.models.plan import Plan
from parkgrid.models.repeat import repeat_pattern
from parkgrid.models.tasks import plan_for_expected, robust_plan
from parkgrid.scheduler.database.actions import shaping_actions
from parkgrid.scheduler.database.connection import DatabaseUnavailableError, Transaction
from parkgrid.scheduler.database.job_runs import JobStatus, record_run
from parkgrid.scheduler.database.marks import read_marks, write_marks
from parkgrid.scheduler.database.plan_reading import furthest_plan, latest_plan, load_plan
from parkgrid.scheduler.database.records import PlanRecord
from parkgrid.scheduler.database.settlements import recent_settlements
from parkgrid.scheduler.inputs.changes import inputs_mark, what_changed
from parkgrid.scheduler.inputs.gathering import Inputs, gather_day, same_time_of_day
from parkgrid.scheduler.inputs.signing import conditions_for, gate_closure, signed_decisions
from parkgrid.scheduler.inputs.values import MissingDataError
from parkgrid.scheduler.jobs.context import JobContext
from parkgrid.scheduler.jobs.publishing import publish
from parkgrid.scheduler.jobs.redispatch import redispatch
from parkgrid.scheduler.site.actions import with_actions
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.days import DAY

# From best to worst.
RUNGS = (("optimal", "robust"), ("feasible", "robust"), ("fallback", "forecast-only"), ("fallback", "repeat"))
_DAYS_TO_REPEAT = 3
_KEPT_SIGNED = (
    "The gate has closed, so the nomination stays as signed. To replace it, use `parkgrid plan --renominate`."
)
_RENOMINATED = "This replaces the signed nomination after gate closure, as --renominate asked."


# No source can have this name.
_OWN_MARKS = ""


def day_inputs(
    context: JobContext, connection: Transaction, day: date, days: int, stand_in: bool, signed: Schedule
) -> Inputs:
    history = context.history(connection)
    conditions = conditions_for(context.site, history, context.site.calendar.edges(day, days), signed)
    return gather_day(context.site, history, day, days, conditions, stand_in)


def have_inputs_moved(site: Site, connection: Transaction, now: datetime, day: date) -> bool:
    """Whether the day's inputs or the site file may have changed since they were last looked at."""
    mark = read_marks(connection, site.name, _OWN_MARKS).get("inputs")
    return mark != inputs_mark(site, connection, int(now.timestamp()), day)


def _mark_inputs(context: JobContext, day: date, mark: str) -> None:
    if day == context.today + DAY:
        with context.write() as connection:
            write_marks(connection, context.site.name, _OWN_MARKS, {"inputs": mark})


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


def plan_as_asked(
    context: JobContext, day: date, days: int = 1, renominate: bool = False, as_filed: Site | None = None
) -> PlanRecord:
    """For a person's request: no fallback, and a failure leaves what is in force alone.

    `as_filed` is the site without the request's own changes, which a daemon should not take for an edit.
    """
    with context.database.read() as connection:
        actions = shaping_actions(connection, context.site.name, context.now)
    site, as_filed = with_actions(context.site, actions), as_filed and with_actions(as_filed, actions)
    context = replace(context, site=site)
    try:
        with context.database.read() as connection:
            signed = signed_decisions(site, connection, context.now, day, days)
            seen = latest_plan(connection, site.name, day)
            mark = inputs_mark(as_filed or site, connection, int(context.now.timestamp()), day)
            is_revision = (
                (day, days, renominate) == (context.today, 1, False)
                and seen is not None
                and (seen.step_minutes, seen.status != "fallback") == (site.calendar.step_minutes, True)
            )
            if not is_revision:
                inputs = day_inputs(context, connection, day, days, False, {} if renominate else signed)
        if is_revision:
            return redispatch(context, day)
        plan = context.solve(robust_plan, inputs.request)
    except (DatabaseUnavailableError, KeyboardInterrupt):
        raise
    except Exception as error:
        with context.write() as connection:
            record_run(connection, site.name, "plan", day.isoformat(), "failed", cause_of(error), context.now)
        raise
    note = _RENOMINATED if renominate else _KEPT_SIGNED
    record = _calibrated(context, replace(inputs, notes=[*[note] * bool(signed), *inputs.notes]), plan)

    def recording(connection: Transaction) -> bool:
        if signed and renominate:
            record_run(
                connection, site.name, "renominate", day.isoformat(), "done", f"replaces plan {seen.id}", context.now
            )
        return True

    record = publish(context, record, recording)
    _mark_inputs(context, day, mark)
    return record


def plan_day(context: JobContext, day: date, is_asked: bool = False) -> None:
    """Publishes the best plan that can be had, unless the day already has one as good on the same inputs.

    Missing inputs raise `MissingDataError` until the gate closes; then a recent day stands in for them.
    """
    site, gate = context.site, gate_closure(context.site, day)
    with context.database.read() as connection:
        seen, mark = (
            latest_plan(connection, site.name, day),
            inputs_mark(site, connection, int(context.now.timestamp()), day),
        )
        signed = signed_decisions(site, connection, context.now, day, 1)
        inputs = day_inputs(context, connection, day, 1, context.now >= gate, signed)
        is_own = seen is not None and seen.day == day
        changes = (
            what_changed(load_plan(connection, seen.id), site, inputs.request) if is_own and seen.days == 1 else []
        )
    if is_asked and seen is not None:
        changes = ["an operator's actions", *(change for change in changes if change != "the site file")]
    if seen is None:
        rung_to_beat = len(RUNGS)
    elif changes or context.now >= gate or not is_own:
        # A plan on outdated inputs yields to any new one but a fallback, and after the gate an outage outranks it.
        rung_to_beat = (
            len(RUNGS)
            if context.now >= gate
            else max(2, RUNGS.index((seen.status, seen.method)) + (seen.status == "fallback"))
        )
    else:
        rung_to_beat = RUNGS.index((seen.status, seen.method)) if seen.cause else 0
    plan, cause = _best_plan(context, inputs, rung_to_beat) if rung_to_beat else (None, None)
    if plan is None or RUNGS.index((plan.status, plan.method)) >= rung_to_beat:
        status: JobStatus = "degraded" if cause else "done"
        context.report("plan", day.isoformat(), status, f"{cause or 'no better plan'}; plan {seen.id} stays in force")
        if not (changes and cause):
            _mark_inputs(context, day, mark)
        return

    def still_wanted(connection: Transaction) -> bool:
        latest = latest_plan(connection, site.name, day)
        has_gate_closed = seen is not None and context.now < gate <= context.latest_now
        return (latest and latest.id) == (seen and seen.id) and not has_gate_closed

    notes = [f"Replaces plan {seen.id}, since these have changed: {', '.join(changes)}."] if changes else []
    inputs = replace(inputs, notes=[*notes, *[_KEPT_SIGNED] * bool(signed), *inputs.notes])
    publish(context, _calibrated(context, inputs, plan), still_wanted)
    _mark_inputs(context, day, mark)


def _best_plan(context: JobContext, inputs: Inputs, rung_to_beat: int) -> tuple[Plan | None, str | None]:
    is_gap_asked = "gap" in context.site.plan.model_fields_set
    request = replace(inputs.request, is_provisional=inputs.request.is_revised and not is_gap_asked)
    request = replace(request, earlier_run_states=_earlier_run_states(context, inputs))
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


def _earlier_run_states(context: JobContext, inputs: Inputs) -> Schedule:
    """How the switched units were to run on the day before, by time of day."""
    horizon, site = inputs.request.horizon, context.site
    keys = [(name, "on") for name, unit in site.converter.items() if unit.is_switched]
    if not keys:
        return {}
    edges = inputs.site.calendar.edges(horizon.dates[0] - DAY)
    steps = same_time_of_day(inputs.site.calendar.horizon(edges, {}, check=False), horizon)
    with context.database.read() as connection:
        history = context.history(connection)
        states = {key: np.round(history.in_force(key, edges))[steps] for key in keys}
    return {key: flags for key, flags in states.items() if not np.isnan(flags).all()}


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
