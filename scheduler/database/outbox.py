"""Messages for the broker. They are written with the plan, so neither exists without the other."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection

from parkgrid.scheduler.database import tables
from parkgrid.scheduler.database.connection import put

_OUTBOX = tables.outbox


@dataclass(frozen=True)
class Message:
    topic: str
    plan_id: int
    payload: str
    expires_at: datetime


def _messages(connection: Connection, *conditions: Any) -> list[Message]:
    columns = (_OUTBOX.c[part.name] for part in fields(Message))
    return [
        Message(*row) for row in connection.execute(sa.select(*columns).where(*conditions).order_by(_OUTBOX.c.topic))
    ]


def enqueue(connection: Connection, site: str, messages: Iterable[Message], now: datetime) -> None:
    """Replaces whatever waits for the same topics, and drops what has expired."""
    connection.execute(_OUTBOX.delete().where(_OUTBOX.c.site == site, _OUTBOX.c.expires_at <= now))
    for message in messages:
        put(connection, _OUTBOX, site=site, delivered=False, **vars(message))


def is_enqueued(connection: Connection, site: str, message: Message) -> bool:
    return connection.scalar(sa.select(_OUTBOX.c.topic).filter_by(site=site, **vars(message))) is not None


def undelivered(connection: Connection, site: str, now: datetime) -> list[Message]:
    return _messages(connection, _OUTBOX.c.site == site, ~_OUTBOX.c.delivered, _OUTBOX.c.expires_at > now)


def messages_of(connection: Connection, site: str) -> list[Message]:
    """Delivered or not, and also those that have expired since the last were enqueued."""
    return _messages(connection, _OUTBOX.c.site == site)


def mark_lost(connection: Connection, site: str) -> None:
    connection.execute(_OUTBOX.update().filter_by(site=site).values(delivered=False))


def mark_delivered(connection: Connection, site: str, messages: Iterable[Message]) -> None:
    """A message that was replaced while it was being sent stays undelivered."""
    for message in messages:
        connection.execute(_OUTBOX.update().filter_by(site=site, **vars(message)).values(delivered=True))
