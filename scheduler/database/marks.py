"""How far each source has been read."""

from collections.abc import Mapping

import sqlalchemy as sa
from sqlalchemy import Connection

from parkgrid.scheduler.database import tables
from parkgrid.scheduler.database.connection import put

_MARKS = tables.source_marks


def read_marks(connection: Connection, site: str, source: str) -> dict[str, str]:
    rows = connection.execute(sa.select(_MARKS).where(_MARKS.c.site == site, _MARKS.c.source == source))
    return {row.name: row.mark for row in rows}


def write_marks(connection: Connection, site: str, source: str, marks: Mapping[str, str | None]) -> None:
    for name, mark in marks.items():
        if mark is None:
            connection.execute(_MARKS.delete().filter_by(site=site, source=source, name=name))
        else:
            put(connection, _MARKS, site=site, source=source, name=name, mark=mark)
