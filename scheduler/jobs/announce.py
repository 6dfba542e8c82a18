"""Setpoints to MQTT: written to the outbox with the plan, and sent from there."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from datetime import datetime
from typing import Any

from parkgrid.models.errors import InputError
from parkgrid.models.park.toolkit.schedule import unit_of
from parkgrid.scheduler.connections.broker import BrokerError, BrokerSession
from parkgrid.scheduler.connections.fields import Broker
from parkgrid.scheduler.database.connection import Transaction
from parkgrid.scheduler.database.in_force import schedule_in_force, steps_in_force
from parkgrid.scheduler.database.outbox import (
    Message,
    enqueue,
    is_enqueued,
    mark_delivered,
    mark_lost,
    messages_of,
    undelivered,
)
from parkgrid.scheduler.database.plan_reading import plan_row
from parkgrid.scheduler.jobs.context import JobContext, log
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
        messages = {}
        if site.mqtt.protocol == "3.1.1":
            # Such a broker lets nothing expire. An empty message makes it drop the one that it retains.
            messages = {
                old.topic: replace(old, payload="", expires_at=context.now + DAY)
                for old in messages_of(connection, site.name)
                if old.payload and old.expires_at <= context.now
            }
        messages |= {message.topic: message for message in _announcements(site, connection, context.latest_now)}
        enqueue(
            connection,
            site.name,
            [message for message in messages.values() if not is_enqueued(connection, site.name, message)],
            context.now,
        )


def has_announcements(site: Site, connection: Transaction, now: datetime) -> bool:
    step, plan = _current(site, connection, now)
    is_new_step = plan is not None and not is_enqueued(connection, site.name, _message(site, ["plan"], plan, step))
    return is_new_step or bool(undelivered(connection, site.name, now))


def require_own_client_id(site: Site) -> None:
    output = site.mqtt
    assert output is not None
    for name, source in site.source.items():
        is_same = isinstance(source, Broker) and (source.host, source.client_id) == (output.host, output.client_id)
        if is_same and output.client_id:
            raise InputError(
                f"mqtt.client_id is also that of source.{name}, whose waiting messages the broker would then drop. "
                "Give each its own."
            )


def _session(site: Site) -> BrokerSession:
    assert site.mqtt is not None
    require_own_client_id(site)
    return BrokerSession(site.mqtt, client_id=site.mqtt.client_id)


def _valid(site: Site, connection: Transaction, now: datetime) -> list[Message]:
    return [message for message in messages_of(connection, site.name) if message.payload and message.expires_at > now]


def announce(context: JobContext) -> None:
    site = context.site
    with context.write() as connection:
        enqueue_announcements(context, connection)
        now = context.latest_now
        # All that is valid, since a broker that has just restarted may have lost what it once confirmed.
        messages = list(dict.fromkeys([*undelivered(connection, site.name, now), *_valid(site, connection, now)]))
    with closing(_session(site)) as session:
        now = context.latest_now
        session.send_retained(
            [(message.topic, message.payload, (message.expires_at - now).total_seconds()) for message in messages]
        )
    with context.finishing("announce", "mqtt") as (connection, verdict):
        mark_delivered(connection, site.name, messages)
        verdict.message = "the broker has every setpoint"


def notice_loss(context: JobContext) -> bool:
    """Whether the broker no longer shows what it confirmed. The outbox then owes it everything again."""
    site = context.site
    with context.database.read() as connection:
        messages = _valid(site, connection, context.now)
        if not messages or has_announcements(site, connection, context.now):
            return False
    # All are sent together, so one speaks for the rest: the newest, which an old copy of the broker's state lacks.
    witness = max(messages, key=lambda message: (message.plan_id, message.expires_at))
    with suppress(BrokerError, InputError), closing(_session(site)) as session:
        if session.retained(witness.topic) == witness.payload.encode():
            return False
    log.info("%s: the MQTT broker does not show %s, so all is sent again", site.name, witness.topic)
    with context.write() as connection:
        mark_lost(connection, site.name)
    return True
