"""What each day cost in the end."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection

from parkgrid.models.control.meters import Deviation
from parkgrid.scheduler.database import tables
from parkgrid.scheduler.database.connection import put
from parkgrid.scheduler.database.records import ForecastError, Settlement

_SETTLEMENTS, _PLANS = tables.settlements, tables.plans


def save_settlement(
    connection: Connection, site: str, plan_id: int, settlement: Settlement, strayed: Sequence[Deviation], now: datetime
) -> None:
    put(connection, _SETTLEMENTS, site=site, plan_id=plan_id, settled_at=now, is_outdated=False, **vars(settlement))
    connection.execute(tables.deviations.delete().filter_by(site=site, day=settlement.day))
    for deviation in strayed:
        put(connection, tables.deviations, site=site, day=settlement.day, plan_id=plan_id, **vars(deviation))


def save_forecast_errors(
    connection: Connection, site: str, day: date, plan_id: int, errors: Sequence[ForecastError]
) -> None:
    connection.execute(tables.day_ahead_errors.delete().filter_by(site=site, day=day))
    for error in errors:
        put(connection, tables.day_ahead_errors, site=site, day=day, plan_id=plan_id, **vars(error))


def forecast_errors_of(connection: Connection, site: str, day: date) -> Sequence[Any]:
    return connection.execute(sa.select(tables.day_ahead_errors).filter_by(site=site, day=day)).all()


def outdate_settlements(connection: Connection, site: str, start_s: int, end_s: int) -> None:
    """Readings of this span have changed."""
    overlaps = (_SETTLEMENTS.c.depends_from_s < end_s) & (_SETTLEMENTS.c.depends_until_s > start_s)
    connection.execute(_SETTLEMENTS.update().where(_SETTLEMENTS.c.site == site, overlaps).values(is_outdated=True))


def is_settled(connection: Connection, site: str, first: date, last: date) -> bool:
    """Whether any of the days is."""
    days = sa.select(_SETTLEMENTS.c.day).where(_SETTLEMENTS.c.site == site, _SETTLEMENTS.c.day.between(first, last))
    return connection.scalar(days.limit(1)) is not None


def unsettled_days(connection: Connection, site: str, first: date, last: date) -> list[date]:
    """Those of the span that were planned, and all whose readings have changed since they were settled."""
    spans = tables.plan_spans
    planned = sa.select(spans.c.day).where(spans.c.site == site, spans.c.day.between(first, last))
    own = sa.select(_SETTLEMENTS.c.day).where(_SETTLEMENTS.c.site == site)
    settled, outdated = own.where(_SETTLEMENTS.c.day.between(first, last)), own.filter_by(is_outdated=True)
    unsettled = set(connection.scalars(planned.distinct())) - set(connection.scalars(settled))
    return sorted(unsettled | set(connection.scalars(outdated)))


def recent_settlements(connection: Connection, site: str, count: int, until: date = date.max) -> Sequence[Any]:
    """Newest first, each with its plan's ceiling and what that was made from."""
    query = sa.select(_SETTLEMENTS, _PLANS.c.ceiling, _PLANS.c.typical_cost, _PLANS.c.cost_spread).join(_PLANS)
    query = query.where(_SETTLEMENTS.c.site == site, _SETTLEMENTS.c.day <= until)
    return connection.execute(query.order_by(_SETTLEMENTS.c.day.desc()).limit(count)).all()


def deviations_of(connection: Connection, site: str, day: date) -> Sequence[Any]:
    return connection.execute(sa.select(tables.deviations).filter_by(site=site, day=day)).all()
