"""What each day cost in the end."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection

from parkgrid.scheduler.database import tables
from parkgrid.scheduler.database.connection import put
from parkgrid.scheduler.database.records import Settlement

_SETTLEMENTS, _PLANS = tables.settlements, tables.plans


def save_settlement(connection: Connection, site: str, plan_id: int, settlement: Settlement, now: datetime) -> None:
    put(connection, _SETTLEMENTS, site=site, plan_id=plan_id, settled_at=now, **vars(settlement))


def is_settled(connection: Connection, site: str, first: date, last: date) -> bool:
    """Whether any of the days is."""
    days = sa.select(_SETTLEMENTS.c.day).where(_SETTLEMENTS.c.site == site, _SETTLEMENTS.c.day.between(first, last))
    return connection.scalar(days.limit(1)) is not None


def unsettled_days(connection: Connection, site: str, first: date, last: date) -> list[date]:
    steps = tables.plan_steps
    planned = sa.select(steps.c.day).where(steps.c.site == site, steps.c.day.between(first, last))
    settled = sa.select(_SETTLEMENTS.c.day).where(_SETTLEMENTS.c.site == site, _SETTLEMENTS.c.day.between(first, last))
    return sorted(set(connection.scalars(planned.distinct())) - set(connection.scalars(settled)))


def recent_settlements(connection: Connection, site: str, count: int, until: date = date.max) -> Sequence[Any]:
    """Newest first, each with its plan's ceiling and what that was made from."""
    query = sa.select(_SETTLEMENTS, _PLANS.c.ceiling, _PLANS.c.typical_cost, _PLANS.c.cost_spread).join(_PLANS)
    query = query.where(_SETTLEMENTS.c.site == site, _SETTLEMENTS.c.day <= until)
    return connection.execute(query.order_by(_SETTLEMENTS.c.day.desc()).limit(count)).all()
