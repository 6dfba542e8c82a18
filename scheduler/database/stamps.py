"""Noticing in one statement which of many sites have changed, so that the others need not be asked."""

from typing import NamedTuple

import sqlalchemy as sa
from sqlalchemy import Connection

from parkgrid.scheduler.database import tables
from parkgrid.scheduler.database.job_runs import CHANGES

_SITES, _SERIES, _ACTIONS, _TALLIES = tables.sites, tables.series, tables.actions, tables.tallies


class Stamp(NamedTuple):
    """Counts that only grow, and that are committed with what they count. A site that is not stored has noughts."""

    # Actions made, and actions undone.
    actions: int = 0
    # Writes to any of its series.
    readings: int = 0
    # Runs of jobs, but for pulls that ended as the one before.
    runs: int = 0


def _of_site(table: sa.Table, figure: sa.ColumnElement[int], *conditions: sa.ColumnElement[bool]) -> sa.Cast[int]:
    found = sa.select(figure).select_from(table).where(table.c.site == _SITES.c.name, *conditions)
    return sa.cast(sa.func.coalesce(found.scalar_subquery(), 0), sa.BigInteger)


_ALL = sa.select(
    _SITES.c.name,
    _of_site(_ACTIONS, sa.func.count() + sa.func.count(_ACTIONS.c.undone_at)),
    _of_site(_SERIES, sa.func.sum(_SERIES.c.revision)),
    _of_site(_TALLIES, _TALLIES.c.value, _TALLIES.c.name == CHANGES, _TALLIES.c.label == ""),
)
_ONE = _ALL.where(_SITES.c.name == sa.bindparam("site"))


def read_stamps(connection: Connection) -> dict[str, Stamp]:
    return {site: Stamp(*counts) for site, *counts in connection.execute(_ALL)}


def read_stamp(connection: Connection, site: str) -> Stamp:
    row = connection.execute(_ONE, {"site": site}).first()
    return Stamp(*row[1:]) if row else Stamp()
