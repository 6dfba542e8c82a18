"""Setpoints to MQTT: written to the outbox with the plan, and sent from there."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from datetime import datetime
from typing import Any

from parkgrid.models.park.toolkit.schedule import unit_of
from parkgrid.scheduler.connections.broker import BrokerSession
from parkgrid.scheduler.database.connection import Transaction
from parkgrid.scheduler.database.in_force import schedule_in_force, steps_in_force
from parkgrid.scheduler.database.outbox import Message, enqueue, is_enqueued, mark_delivered, undelivered
from parkgrid.scheduler.database.plan_reading import plan_row
from parkgrid.scheduler.jobs.context import JobContext
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.clock import from_epoch
from parkgrid.scheduler.times.days import DAY


def _topic(site: Site, *levels: str) -> str:
    """A name stays one level, and never acts as a wildcard."""
    assert site.mqtt is not None
    escaped = (re.sub(r"[%/+#$]", lambda found: f"%{ord(found[0]):02X}", level) for level in (site.name, *levels))
    return "/".join([site.mqtt.prefix.rstrip("/"), *escaped])


def _message(site: Site, levels: Sequence[str], plan: Any, span: Readings, **content: Any) -> Message:
    payload = {
        "site": site.name,
        "plan_id": plan.id,
        "status": plan.status,
        "simulated": plan.simulated,
        "valid_from": site.calendar.label(span.start_s[0]),
        "expires_at": site.calendar.label(span.end_s[-1]),
    }
    return Message(_topic(site, *levels), plan.id, json.dumps(payload | content), from_epoch(span.end_s[-1]))


def _current(site: Site, connection: Transaction, now: datetime) -> tuple[Readings, Any]:
    step = steps_in_force(connection, site.name, int(now.timestamp()), int(now.timestamp()) + 1)
    return step, plan_row(connection, int(step.value[0])) if len(step) else None


def _announcements(site: Site, connection: Transaction, now: datetime) -> Iterator[Message]:
    step, plan = _current(site, connection, now)
    if plan is not None:
        yield _message(site, ["plan"], plan, step)
        schedule = schedule_in_force(connection, site.name, int(step.start_s[0]), int(step.end_s[0]))
        for (asset, quantity), found in schedule.items():
            yield _message(
                site, ["setpoint", asset, quantity], plan, step, value=found.value[0], unit=unit_of(quantity)
            )
    today = site.calendar.day_of(now)
    for day in (today, today + DAY):
        span = (site.calendar.start_s(day), site.calendar.start_s(day + DAY))
        steps = steps_in_force(connection, site.name, *span)
        if len(steps):
            setpoints: dict[str, dict[str, list[float]]] = defaultdict(dict)
            for (asset, quantity), found in schedule_in_force(connection, site.name, *span).items():
                by_start = dict(zip(found.start_s.tolist(), found.value.tolist(), strict=True))
                setpoints[asset][quantity] = [by_start.get(start) for start in steps.start_s.tolist()]  # type: ignore[misc]
            yield _message(
                site,
                ["schedule", day.isoformat()],
                plan_row(connection, int(steps.value.max())),
                steps,
                times=[site.calendar.label(start) for start in steps.start_s],
                plan_ids=steps.value.astype(int).tolist(),
                setpoints=setpoints,
            )


def enqueue_announcements(context: JobContext, connection: Transaction) -> None:
    site = context.site
    if site.mqtt:
        messages = _announcements(site, connection, context.latest_now)
        enqueue(
            connection,
            site.name,
            [message for message in messages if not is_enqueued(connection, site.name, message)],
            context.now,
        )


def has_announcements(site: Site, connection: Transaction, now: datetime) -> bool:
    step, plan = _current(site, connection, now)
    is_new_step = plan is not None and not is_enqueued(connection, site.name, _message(site, ["plan"], plan, step))
    return is_new_step or bool(undelivered(connection, site.name, now))


def announce(context: JobContext) -> None:
    site = context.site
    assert site.mqtt is not None
    with context.write() as connection:
        enqueue_announcements(context, connection)
        messages = undelivered(connection, site.name, context.latest_now)
    with closing(BrokerSession(site.mqtt)) as session:
        now = context.latest_now
        session.send_retained(
            [(message.topic, message.payload, (message.expires_at - now).total_seconds()) for message in messages]
        )
    with context.finishing("announce", "mqtt") as (connection, verdict):
        mark_delivered(connection, site.name, messages)
        verdict.message = "the broker has every setpoint"
