"""Reading the public views, for the API and for notebooks. Their definitions are in the migrations."""

from collections.abc import Iterable, Sequence
from datetime import date, datetime
from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection

from parkgrid.models.errors import InputError
from parkgrid.scheduler.database import tables
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.days import DAY

_TYPES: dict[str, Any] = {
    "day": sa.Date,
    **dict.fromkeys(("time", "end_time", "created_at", "settled_at", "first_at", "last_at"), tables.UtcTime),
    **dict.fromkeys(("made_at", "undone_at", "known_at"), tables.UtcTime),
    **dict.fromkeys(("in_force", "is_latest", "set_aside"), sa.Boolean),
    "period_start": sa.Date,
    **dict.fromkeys(
        ("simulated", "certified", "within_worst_case", "within_ceiling", "plan_followed", "followed"), sa.Boolean
    ),
}


def read_view(
    connection: Connection,
    name: str,
    columns: Iterable[str],
    site: str,
    days: tuple[date, date] | None = None,
    order: Sequence[str] = (),
    limit: int | None = None,
    overlap: tuple[str, str, datetime, datetime] | None = None,
) -> list[dict[str, Any]]:
    """An `order` that starts with "-" is descending. `overlap` is two columns, and a span that theirs must touch."""
    view = sa.table(name, *(sa.column(column, _TYPES.get(column)) for column in columns))
    query = sa.select(view).where(view.c.site == site, view.c.day.between(*days) if days else sa.true())
    if overlap:
        first, last, start, end = overlap
        query = query.where(view.c[first] < end, (view.c[last] > start) | (view.c[first] >= start))
    keys = (view.c[key[1:]].desc() if key.startswith("-") else view.c[key] for key in order)
    return [row._asdict() for row in connection.execute(query.order_by(*keys).limit(limit))]


def read_whole_view(
    connection: Connection, name: str, site: Site, days: tuple[date, date] | None
) -> tuple[list[str], list[dict[str, Any]]]:
    """Its columns and the site's rows. A view without days is cut by its times."""
    inspector = sa.inspect(connection)
    if name not in (names := sorted(inspector.get_view_names())):
        raise InputError(f'There is no view "{name}". Choose from: {", ".join(names)}.')
    columns = [column["name"] for column in inspector.get_columns(name)]
    order = [column for column in ("day", "time", "first_at", "plan_id", "asset", "quantity") if column in columns]
    overlap = None
    if days and "day" not in columns:
        ends = ("time", "end_time") if "time" in columns else ("first_at", "last_at")
        overlap, days = (*ends, site.calendar.at(days[0]), site.calendar.at(days[1] + DAY)), None
    return columns, read_view(connection, name, columns, site.name, days, order, overlap=overlap)
