"""Deleting what a site no longer wants kept."""

import math
from datetime import date, datetime

import sqlalchemy as sa
from sqlalchemy import Connection

from parkgrid.scheduler.database import tables
from parkgrid.scheduler.database.plan_details import delete_unused_parts
from parkgrid.scheduler.database.plan_values import read_runs, read_values, replace_values

_PLANS, _SPANS, _TIMES = tables.plans, tables.plan_spans, tables.step_times


def delete_series_before(connection: Connection, site: str, moment: datetime) -> int:
    values, series = tables.series_values, tables.series
    own = values.c.series_id.in_(sa.select(series.c.id).where(series.c.site == site))
    limit_s = int(moment.timestamp())
    findings = tables.findings
    connection.execute(findings.delete().where(findings.c.site == site, findings.c.end_s <= limit_s))
    return connection.execute(
        values.delete().where(own, values.c.start_s < limit_s, values.c.end_s <= limit_s)
    ).rowcount


def delete_plans_before(connection: Connection, site: str, day: date) -> int:
    reaches_later = sa.select(_SPANS.c.plan_id).where(_SPANS.c.site == site, _SPANS.c.day >= day)
    old = _PLANS.delete().where(_PLANS.c.site == site, _PLANS.c.day < day, _PLANS.c.id.not_in(reaches_later))
    if count := connection.execute(old).rowcount:
        first_day = connection.scalar(sa.select(sa.func.min(_SPANS.c.day)).filter_by(site=site)) or day
        connection.execute(_TIMES.delete().where(_TIMES.c.site == site, _TIMES.c.day < first_day))
        delete_unused_parts(connection, site)
    return count


def delete_replaced_revisions_before(connection: Connection, site: str, day: date) -> int:
    """What was once in force stays, and so does each revision's summary. Returns how many values went."""
    revisions = sa.select(_PLANS.c.id).where(_PLANS.c.site == site, _PLANS.c.kind == "intraday", _PLANS.c.day < day)
    replaced, count = sa.select(_SPANS.c.plan_id).where(_SPANS.c.plan_id.in_(revisions), ~_SPANS.c.in_force), 0
    for plan_id in connection.scalars(replaced.distinct()).all():
        count += _count_values(connection, plan_id)
        connection.execute(_SPANS.delete().filter_by(plan_id=plan_id, in_force=False))
        replace_values(connection, plan_id, read_values(connection, plan_id))
    details = tables.plan_details
    if connection.execute(details.delete().where(details.c.plan_id.in_(revisions))).rowcount:
        delete_unused_parts(connection, site)
    return count


def _count_values(connection: Connection, plan_id: int) -> int:
    """In the steps that are not in force."""
    runs = read_runs(connection, _SPANS.c.plan_id == plan_id, ~_SPANS.c.in_force)
    return sum(not math.isnan(value) for run in runs for value in run.values)


def delete_job_runs_before(connection: Connection, site: str, moment: datetime) -> int:
    runs = tables.job_runs
    return connection.execute(runs.delete().where(runs.c.site == site, runs.c.last_at < moment)).rowcount
