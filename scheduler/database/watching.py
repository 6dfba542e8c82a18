"""Noticing that stored values have changed, without reading them."""

import sqlalchemy as sa
from sqlalchemy import Connection

from parkgrid.scheduler.database import tables

_VALUES, _SERIES = tables.series_values, tables.series
_STATE = (
    sa.select(sa.func.count(), sa.func.max(_VALUES.c.revision))
    .join(_SERIES, _SERIES.c.id == _VALUES.c.series_id)
    .where(
        _SERIES.c.site == sa.bindparam("site"),
        _SERIES.c.name == sa.bindparam("name"),
        _VALUES.c.start_s > sa.bindparam("start_s") - _SERIES.c.longest_s,
        _VALUES.c.start_s < sa.bindparam("end_s"),
        _VALUES.c.known_s <= sa.bindparam("now_s"),
    )
)


def span_state(connection: Connection, site: str, name: str, start_s: int, end_s: int, now_s: int) -> list[int | None]:
    """Changes whenever a value for the span is stored, or becomes known."""
    span = {"site": site, "name": name, "start_s": start_s, "end_s": end_s, "now_s": now_s}
    return list(connection.execute(_STATE, span).one())
