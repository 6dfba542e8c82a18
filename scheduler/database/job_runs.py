"""The record of the service's work, and the totals behind its metrics."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from typing import Any, Literal

import sqlalchemy as sa
from sqlalchemy import Connection

from parkgrid.scheduler.database import tables
from parkgrid.scheduler.database.connection import put, storable, upsert

JobStatus = Literal["done", "waiting", "degraded", "failed"]
# By name and label.
Tallies = dict[tuple[str, str], float]

_RUNS, _TALLIES = tables.job_runs, tables.tallies
# The tally of the runs that may have changed something other than a series.
CHANGES = "changes"
_LAST = (
    sa.select(_RUNS)
    .filter_by(site=sa.bindparam("site"), job=sa.bindparam("job"), subject=sa.bindparam("subject"))
    .order_by(_RUNS.c.id.desc())
    .limit(1)
)


def last_run(connection: Connection, site: str, job: str, subject: str) -> Any:
    return connection.execute(_LAST, {"site": site, "job": job, "subject": storable(subject)}).first()


def latest_runs(connection: Connection, site: str, since: datetime) -> Sequence[Any]:
    """The latest run of each job and subject that has run since then, the oldest first."""
    latest = sa.select(sa.func.max(_RUNS.c.id)).where(_RUNS.c.site == site, _RUNS.c.last_at >= since)
    query = sa.select(_RUNS).where(_RUNS.c.id.in_(latest.group_by(_RUNS.c.job, _RUNS.c.subject)))
    return connection.execute(query.order_by(_RUNS.c.last_at, _RUNS.c.id)).all()


def record_run(
    connection: Connection, site: str, job: str, subject: str, status: JobStatus, message: str, now: datetime
) -> bool:
    """Returns whether this run ended differently from the one before.

    The message of a run that did not end well starts with the code of its cause.
    """
    subject, message = storable(subject), storable(message)
    last = last_run(connection, site, job, subject)
    setbacks = 0 if status == "done" else 1 + (last.setbacks if last else 0)
    if status in ("failed", "degraded"):
        add_to_tally(connection, site, "job_failures", job, 1)
        set_tally(connection, site, "failed_at", f"{job} {message.partition(':')[0]}", now.timestamp())
    is_repeat = last and (last.status, last.message) == (status, message)
    if not (is_repeat and job == "ingest"):
        add_to_tally(connection, site, CHANGES, "", 1)
    if is_repeat:
        update = _RUNS.update().where(_RUNS.c.id == last.id)
        connection.execute(update.values(attempts=last.attempts + 1, last_at=now, setbacks=setbacks))
        return False
    insert = _RUNS.insert().values(site=site, job=job, subject=subject, status=status, message=message)
    connection.execute(insert.values(attempts=1, first_at=now, last_at=now, setbacks=setbacks))
    return True


def add_to_tally(connection: Connection, site: str, name: str, label: str, amount: float) -> None:
    insert = upsert(connection, _TALLIES, site=site, name=name, label=label, value=amount)
    total = {"value": _TALLIES.c.value + amount}
    connection.execute(insert.on_conflict_do_update(index_elements=list(_TALLIES.primary_key), set_=total))


def set_tally(connection: Connection, site: str, name: str, label: str, value: float) -> None:
    put(connection, _TALLIES, site=site, name=name, label=label, value=value)


def read_tallies(connection: Connection, site: str) -> Tallies:
    rows = connection.execute(sa.select(_TALLIES).where(_TALLIES.c.site == site))
    return {(row.name, row.label): row.value for row in rows}


def tallies_by_site(connection: Connection) -> defaultdict[str, Tallies]:
    found: defaultdict[str, Tallies] = defaultdict(dict)
    for site, name, label, value in connection.execute(sa.select(*_TALLIES.c["site", "name", "label", "value"])):
        found[site][name, label] = value
    return found
