"""Reading the public views, for the API. Their definitions are in the migrations."""

from collections.abc import Iterable, Sequence
from datetime import date
from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection

from parkgrid.scheduler.database import tables

_TYPES: dict[str, Any] = {
    "day": sa.Date,
    **dict.fromkeys(("time", "end_time", "created_at", "settled_at", "first_at", "last_at"), tables.UtcTime),
    **dict.fromkeys(
        ("simulated", "certified", "within_worst_case", "within_ceiling", "plan_followed", "followed"), sa.Boolean
    ),
}


def read_view(
    connection: Connection,
    name: str,
    columns: Iterable[str],
    site: str,
    days: tuple[date, date] | None,
    order: Sequence[str],
    limit: int,
) -> list[dict[str, Any]]:
    """An `order` that starts with "-" is descending."""
    view = sa.table(name, *(sa.column(column, _TYPES.get(column)) for column in columns))
    query = sa.select(view).where(view.c.site == site, view.c.day.between(*days) if days else sa.true())
    keys = (view.c[key[1:]].desc() if key.startswith("-") else view.c[key] for key in order)
    return [row._asdict() for row in connection.execute(query.order_by(*keys).limit(limit))]
