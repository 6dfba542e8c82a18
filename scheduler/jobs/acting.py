"""Store or undo an operator's action, put it in force in the running step, and ask for the plans that it outdates."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date, datetime

from parkgrid.models.errors import InputError
from parkgrid.scheduler.database.actions import find_action, save_action, save_undoing
from parkgrid.scheduler.database.amendments import save_amendment
from parkgrid.scheduler.database.connection import Transaction
from parkgrid.scheduler.database.marks import read_marks, write_marks
from parkgrid.scheduler.database.plan_reading import latest_plan, load_plan, plan_row
from parkgrid.scheduler.database.plan_writing import save_plan
from parkgrid.scheduler.database.settlements import outdate_settlements
from parkgrid.scheduler.inputs.gathering import MOST_DAYS
from parkgrid.scheduler.inputs.running_step import due_amendment
from parkgrid.scheduler.inputs.signing import gate_closure
from parkgrid.scheduler.jobs.announce import enqueue_announcements
from parkgrid.scheduler.jobs.context import JobContext, log
from parkgrid.scheduler.site.actions import Action
from parkgrid.scheduler.site.orders import Order
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.days import DAY

# The marks of days that are to be planned again. No source can have this name.
REQUESTS = " again"


class NoSuchActionError(InputError):
    pass


class TooLateError(InputError):
    """The action cannot be undone any more."""


def declare(context: JobContext, order: Order, who: str) -> Action:
    site = context.site
    action = order.action(site, context.now.replace(microsecond=0), order.by or who)
    with context.write() as connection:
        if action.kind == "replan" and (
            plan := latest_plan(connection, site.name, action.days(site.calendar)[0], None)
        ):
            action = replace(action, quantity="replaces_plan", value=plan.id)
        action = save_action(connection, site.name, action)
        _put_in_force(context, connection, action, f"action {action.id}")
    log.info("%s: action %d, %s, by %r", site.name, action.id, action.kind, action.made_by, extra={"site": site.name})
    return action


def undo(context: JobContext, action_id: int, who: str) -> Action:
    """Undoing it a second time changes nothing."""
    site = context.site
    with context.write() as connection:
        action = find_action(connection, site.name, action_id)
        if action is None:
            raise NoSuchActionError(f"Site {site.name} has no action {action_id}. List them with `parkgrid actions`.")
        if action.undone_at:
            return action
        action = save_undoing(connection, action, who, context.now.replace(microsecond=0))
        if action.kind == "replan":
            _take_back_plan(context, connection, action)
        else:
            _put_in_force(context, connection, action, f"undoing {action.id}")
    log.info("%s: action %d undone by %r", site.name, action.id, who, extra={"site": site.name})
    return action


def _put_in_force(context: JobContext, connection: Transaction, action: Action, reason: str) -> None:
    if action.kind == "outage":
        outdate_settlements(connection, context.site.name, int(action.start.timestamp()), int(action.end.timestamp()))
    _amend(context, connection)
    for day in _outdated_days(context, connection, action):
        _request(context, connection, day, reason)


def _outdated_days(context: JobContext, connection: Transaction, action: Action) -> Iterator[date]:
    site, today = context.site, context.today
    first, last = action.days(site.calendar)
    if action.kind == "replan":
        yield first
    elif action.end > context.now:
        # Today's revisions look to the end of tomorrow. Without them, tomorrow starts where today's plan ends.
        first -= DAY * site.redispatch.enabled
        last += DAY * (not site.redispatch.enabled)
        days = (today + offset * DAY for offset in range(MOST_DAYS + 1))
        yield from (day for day in days if first <= day <= last and latest_plan(connection, site.name, day))


def _request(context: JobContext, connection: Transaction, day: date, reason: str) -> None:
    write_marks(connection, context.site.name, REQUESTS, {f"{day} {reason}": context.latest_now.isoformat()})


def requested_days(site: Site, connection: Transaction) -> dict[date, dict[str, datetime]]:
    """The earliest first, each with its marks' names and when they were made."""
    days: dict[date, dict[str, datetime]] = {}
    for name, moment in sorted(read_marks(connection, site.name, REQUESTS).items()):
        days.setdefault(date.fromisoformat(name.split()[0]), {})[name] = datetime.fromisoformat(moment)
    return days


def is_amendment_owed(site: Site, connection: Transaction, now: datetime) -> bool:
    try:
        return due_amendment(site, connection, now) is not None
    except InputError:
        # The job then fails with it and says so, while the site's other jobs go on.
        return True


def amend(context: JobContext) -> None:
    """For an outage, a limit or a hold that changes in the middle of a step, or too late for a revision."""
    with context.finishing("amend", "running step") as (connection, verdict):
        if _amend(context, connection):
            # The stores now end the step at other levels.
            _request(context, connection, context.today, f"amendment {context.latest_now.timestamp():.0f}")
        verdict.message = "the running step is as its outages and holds say"


def _amend(context: JobContext, connection: Transaction) -> bool:
    now = context.latest_now
    due = due_amendment(context.site, connection, now)
    if due:
        save_amendment(connection, *due, int(now.timestamp()))
        enqueue_announcements(context, connection)
    return due is not None


def _take_back_plan(context: JobContext, connection: Transaction, action: Action) -> None:
    """A request that still waits is dropped. If it was met, the plan before it is published again."""
    site, day = context.site, action.days(context.site.calendar)[0]
    mark, latest = f"{day} action {action.id}", latest_plan(connection, site.name, day, None)
    if mark in requested_days(site, connection).get(day, {}):
        write_marks(connection, site.name, REQUESTS, {mark: None})
        return
    earlier, gate = plan_row(connection, int(action.value or 0)), gate_closure(site, day)
    if latest is None or (earlier and earlier.id == latest.id):
        return
    # Any other change since, such as an outage, would be lost with the newer plan.
    is_next = earlier and (earlier.day, earlier.revision + 1) == (latest.day, latest.revision)
    is_alike = is_next and earlier.settings_digest == latest.settings_digest
    refusal = f"Action {action.id} has been carried out, and the plan before it cannot return:"
    if day <= context.today:
        raise TooLateError(
            f"{refusal} {day} has begun, and that plan set out from levels and readings that no longer hold. "
            "To get a power back, hold the asset at it (`parkgrid hold`). If the new plan rests on a wrong reading or "
            "setting, correct that and plan again (`parkgrid replan`)."
        )
    if action.made_at < gate <= context.now:
        raise TooLateError(f"{refusal} the new nomination is signed. To get a power back, hold the asset at it.")
    if not is_alike:
        reason = "more has changed since, which would be lost" if earlier else "there was none"
        raise TooLateError(f"{refusal} {reason}. Undo or correct what is wrong, and plan again.")
    record = load_plan(connection, earlier.id)
    warning = f"This is plan {earlier.id} again, since action {action.id} was undone."
    plan = replace(record.plan, warnings=[warning, *record.plan.warnings])
    save_plan(connection, replace(record, plan=plan, created_at=context.now), int(context.now.timestamp()))
    enqueue_announcements(context, connection)
