"""What a site is owed right now. The answer comes from the database alone, so a restart loses nothing."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import partial
from typing import Any

from parkgrid.scheduler.database.connection import Transaction
from parkgrid.scheduler.database.job_runs import last_run
from parkgrid.scheduler.database.plan_reading import latest_plan
from parkgrid.scheduler.database.series import StoredHistory
from parkgrid.scheduler.database.settlements import unsettled_days
from parkgrid.scheduler.inputs.changes import has_availability_changed
from parkgrid.scheduler.inputs.signing import gate_closure
from parkgrid.scheduler.jobs.acting import amend, is_amendment_owed, requested_days
from parkgrid.scheduler.jobs.again import is_revised, plan_again
from parkgrid.scheduler.jobs.announce import announce, has_announcements
from parkgrid.scheduler.jobs.context import JobContext
from parkgrid.scheduler.jobs.plan import have_inputs_moved, plan_day
from parkgrid.scheduler.jobs.prune import prune_database
from parkgrid.scheduler.jobs.redispatch import LEAD, redispatch, remaining_edges
from parkgrid.scheduler.jobs.settle import settle
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.days import DAY
from parkgrid.scheduler.times.durations import duration_seconds

JOBS = ("reload", "ingest", "file", "plan", "amend", "redispatch", "settle", "announce", "prune")
# How long after `plan.at` a missing plan counts as overdue.
PATIENCE = timedelta(minutes=30)
_FIRST_RETRY = timedelta(seconds=15)
_SLOWEST_RETRY = {"announce": timedelta(minutes=1), "redispatch": timedelta(minutes=5)}
_USUAL_SLOWEST_RETRY = timedelta(minutes=15)
_DAYS_TO_SETTLE = 35


@dataclass(frozen=True)
class Task:
    job: str
    subject: str
    run: Callable[[JobContext], object]
    # A back-off that began before this moment ends at it.
    fresh_from: datetime | None = None


def retry_delay(job: str, setbacks: int) -> timedelta:
    return min(_FIRST_RETRY * (1 << min(setbacks - 1, 12)), _SLOWEST_RETRY.get(job, _USUAL_SLOWEST_RETRY))


def is_backing_off(site: Site, connection: Transaction, now: datetime, task: Task, has_news: bool = False) -> bool:
    last = last_run(connection, site.name, task.job, task.subject)
    if last is None or not last.setbacks or (has_news and last.status == "waiting"):
        return False
    if task.fresh_from and last.last_at < task.fresh_from <= now:
        return False
    return bool(last.last_at <= now < last.last_at + retry_delay(task.job, last.setbacks))


def overdue_days(site: Site, connection: Transaction, now: datetime) -> list[date]:
    today = site.calendar.day_of(now)
    is_late = now >= site.calendar.at(today, site.plan.at_minutes) + PATIENCE
    return [day for day in [today] + [today + DAY] * is_late if latest_plan(connection, site.name, day) is None]


def owed_tasks(site: Site, connection: Transaction, now: datetime) -> Iterator[Task]:
    """The most urgent first."""
    today = site.calendar.day_of(now)
    if latest_plan(connection, site.name, today) is None:
        yield Task("plan", today.isoformat(), partial(plan_day, day=today))
    if is_amendment_owed(site, connection, now):
        yield Task("amend", "running step", amend)
    if site.mqtt and has_announcements(site, connection, now):
        yield Task("announce", "mqtt", announce)
    for day, marks in requested_days(site, connection).items():
        job = "redispatch" if is_revised(site, now, day) else "plan"
        yield Task(job, day.isoformat(), partial(plan_again, day=day, marks=list(marks)), max(marks.values()))
    yield from _revisions(site, connection, now)
    if site.grid.measured or all(plant.measured for plant in site.observed()):
        for day in unsettled_days(connection, site.name, today - _DAYS_TO_SETTLE * DAY, today - DAY):
            yield Task("settle", day.isoformat(), partial(settle, day=day))
    yield from _tomorrow(site, connection, now, today + DAY)
    if any(vars(site.retention).values()):
        last = last_run(connection, site.name, "prune", "retention")
        if last is None or last.setbacks or site.calendar.day_of(last.last_at) < today:
            yield Task("prune", "retention", prune_database)


def _tomorrow(site: Site, connection: Transaction, now: datetime, day: date) -> Iterator[Task]:
    plan, gate = latest_plan(connection, site.name, day), gate_closure(site, day)
    is_due = now >= site.calendar.at(day - DAY, site.plan.at_minutes)
    if plan is None or (is_due and now < gate and (plan.day != day or plan.cause is not None)):
        is_owed = is_due
    elif now < gate and plan.day == day and plan.days == 1:
        is_owed = have_inputs_moved(site, connection, now, day)
    else:
        # From a few minutes before midnight, revisions see to it.
        is_owed = site.calendar.day_of(now + LEAD) < day and _has_new_outage(site, connection, now, plan, day)
    if is_owed:
        yield Task("plan", day.isoformat(), partial(plan_day, day=day), gate)


def _has_new_outage(site: Site, connection: Transaction, now: datetime, plan: Any, day: date) -> bool:
    site = site.with_step(plan.step_minutes)
    history = StoredHistory(connection, site.name, now)
    return has_availability_changed(site, history, connection, plan, remaining_edges(site, now, day))


def _revisions(site: Site, connection: Transaction, now: datetime) -> Iterator[Task]:
    """One for each period of the day, which starts a little before its first step. And one for each new outage."""
    day = site.calendar.day_of(now + LEAD)
    plan = latest_plan(connection, site.name, day, kind=None)
    if plan is None or len(remaining_edges(site.with_step(plan.step_minutes), now, day)) < 2:
        return
    period = timedelta(seconds=max(duration_seconds(site.redispatch.every), 60 * plan.step_minutes))
    first = site.calendar.at(day) - LEAD
    period_start = first + (now - first) // period * period
    if (site.redispatch.enabled and plan.created_at < period_start) or _has_new_outage(
        site, connection, now, plan, day
    ):
        yield Task("redispatch", day.isoformat(), partial(redispatch, day=day), period_start)
