"""What a site is owed right now. The answer comes from the database alone, so a restart loses nothing."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import partial
from typing import Any

from parkgrid.scheduler.database.actions import shaping_actions
from parkgrid.scheduler.database.connection import Transaction
from parkgrid.scheduler.database.in_force import steps_in_force
from parkgrid.scheduler.database.job_runs import last_run
from parkgrid.scheduler.database.plan_reading import latest_plan
from parkgrid.scheduler.database.series import StoredHistory
from parkgrid.scheduler.database.settlements import unsettled_days
from parkgrid.scheduler.inputs.changes import has_availability_changed, limiting_series
from parkgrid.scheduler.inputs.signing import gate_closure
from parkgrid.scheduler.jobs.acting import amend, is_amendment_owed, requested_days
from parkgrid.scheduler.jobs.again import is_revised, plan_again
from parkgrid.scheduler.jobs.announce import announce, has_announcements
from parkgrid.scheduler.jobs.context import JobContext
from parkgrid.scheduler.jobs.plan import have_inputs_moved, plan_day
from parkgrid.scheduler.jobs.prune import prune_database
from parkgrid.scheduler.jobs.redispatch import LEAD, redispatch, remaining_edges
from parkgrid.scheduler.jobs.settle import settle
from parkgrid.scheduler.site.actions import equipment
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.clock import from_epoch
from parkgrid.scheduler.times.days import DAY
from parkgrid.scheduler.times.durations import duration_seconds

JOBS = ("reload", "ingest", "file", "plan", "amend", "redispatch", "settle", "announce", "prune")
# How long after `plan.at` a missing plan counts as overdue.
PATIENCE = timedelta(minutes=30)
_FIRST_RETRY = timedelta(seconds=15)
_SLOWEST_RETRY = {"announce": timedelta(minutes=1), "redispatch": timedelta(minutes=5)}
_USUAL_SLOWEST_RETRY = timedelta(minutes=15)
_DAYS_TO_SETTLE = 35
_MINUTE = timedelta(minutes=1)


@dataclass(frozen=True)
class Task:
    job: str
    subject: str
    run: Callable[[JobContext], object]
    # A back-off that began before this moment ends at it.
    fresh_from: datetime | None = None
    # Whether other sites' revisions may go first.
    can_wait: bool = False


def retry_delay(job: str, setbacks: int) -> timedelta:
    return min(_FIRST_RETRY * (1 << min(setbacks - 1, 12)), _SLOWEST_RETRY.get(job, _USUAL_SLOWEST_RETRY))


def is_backing_off(site: Site, connection: Transaction, now: datetime, task: Task, has_news: bool = False) -> bool:
    return may_run_at(site, connection, now, task, has_news) > now


def may_run_at(site: Site, connection: Transaction, now: datetime, task: Task, has_news: bool = False) -> datetime:
    """Now, or when its back-off ends."""
    last = last_run(connection, site.name, task.job, task.subject)
    if last is None or not last.setbacks or (has_news and last.status == "waiting") or last.last_at > now:
        return now
    end = last.last_at + retry_delay(task.job, last.setbacks)
    if task.fresh_from and last.last_at < task.fresh_from:
        end = min(end, task.fresh_from)
    return max(end, now)


def expected_days(site: Site, now: datetime) -> list[date]:
    """Those that should have a plan by now."""
    today = site.calendar.day_of(now)
    return [today] + [today + DAY] * (now >= site.calendar.at(today, site.plan.at_minutes) + PATIENCE)


def overdue_days(site: Site, connection: Transaction, now: datetime) -> list[date]:
    return [day for day in expected_days(site, now) if latest_plan(connection, site.name, day) is None]


def next_change(site: Site, connection: Transaction, now: datetime) -> datetime:
    """The first moment at which the clock alone may add to `owed_tasks`. The site is as its file has it."""
    calendar, today = site.calendar, site.calendar.day_of(now)
    midnight, plan = calendar.at(today), latest_plan(connection, site.name, calendar.day_of(now + LEAD), kind=None)
    running = steps_in_force(connection, site.name, int(now.timestamp()), int(now.timestamp()) + 1)
    moments = [
        _start_of(now, midnight, step := timedelta(minutes=calendar.step_minutes)) + step,
        *map(from_epoch, running.end_s),
        calendar.at(today, site.plan.at_minutes),
        gate_closure(site, today + DAY) - PATIENCE,
        gate_closure(site, today + DAY),
        calendar.at(today + DAY) - LEAD,
        calendar.at(today + DAY),
    ]
    if plan:
        moments.append(_period_start(site, now, plan) + _period(site, plan))
    for action in shaping_actions(connection, site.name, now):
        moments += [action.start, action.end]
    for span in (outage for _, part in equipment(site) for outage in part.outages):
        for moment in map(datetime.fromisoformat, (span.start, span.end)):
            # The site's clock counts whole minutes, and shows some of them twice.
            local = (moment.replace(second=0, microsecond=0, tzinfo=calendar.zone, fold=fold) for fold in (0, 1))
            moments += [moment] if moment.tzinfo else [own.astimezone(UTC) for own in local]
    if limiting_series(site):
        # Its values may have been stored ahead, and change within a step.
        moments.append(_start_of(now, midnight, _MINUTE) + _MINUTE)
    return min(moment for moment in moments if moment > now)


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
            yield Task("settle", day.isoformat(), partial(settle, day=day), can_wait=True)
    yield from _tomorrow(site, connection, now, today + DAY)
    if any(vars(site.retention).values()):
        last = last_run(connection, site.name, "prune", "retention")
        if last is None or last.setbacks or site.calendar.day_of(last.last_at) < today:
            yield Task("prune", "retention", prune_database, can_wait=True)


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
        yield Task("plan", day.isoformat(), partial(plan_day, day=day), gate, can_wait=now + PATIENCE < gate)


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
    period_start = _period_start(site, now, plan)
    if (site.redispatch.enabled and plan.created_at < period_start) or _has_new_outage(
        site, connection, now, plan, day
    ):
        yield Task("redispatch", day.isoformat(), partial(redispatch, day=day), period_start)


def _period(site: Site, plan: Any) -> timedelta:
    return timedelta(seconds=max(duration_seconds(site.redispatch.every), 60 * plan.step_minutes))


def _period_start(site: Site, now: datetime, plan: Any) -> datetime:
    return _start_of(now, site.calendar.at(site.calendar.day_of(now + LEAD)) - LEAD, _period(site, plan))


def _start_of(now: datetime, first: datetime, length: timedelta) -> datetime:
    """Of the span that holds `now`, among those of this length from `first` on."""
    return first + (now - first) // length * length
