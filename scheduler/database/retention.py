"""Deleting what a site no longer wants kept."""

from datetime import date, datetime

import sqlalchemy as sa
from sqlalchemy import Connection

from parkgrid.scheduler.database import tables

_PLANS, _STEPS, _SETPOINTS = tables.plans, tables.plan_steps, tables.setpoints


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
    reaches_later = sa.select(_STEPS.c.plan_id).where(_STEPS.c.site == site, _STEPS.c.day >= day)
    old = _PLANS.delete().where(_PLANS.c.site == site, _PLANS.c.day < day, _PLANS.c.id.not_in(reaches_later))
    return connection.execute(old).rowcount


def delete_replaced_revisions_before(connection: Connection, site: str, day: date) -> int:
    """What was once in force stays, and so does each revision's summary."""
    revisions = sa.select(_PLANS.c.id).where(_PLANS.c.site == site, _PLANS.c.kind == "intraday", _PLANS.c.day < day)
    replaced = [_STEPS.c.plan_id.in_(revisions), ~_STEPS.c.in_force]
    steps = sa.select(_STEPS.c.plan_id, _STEPS.c.step).where(*replaced)
    deleted = connection.execute(
        _SETPOINTS.delete().where(sa.tuple_(_SETPOINTS.c.plan_id, _SETPOINTS.c.step).in_(steps))
    )
    connection.execute(_STEPS.delete().where(*replaced))
    connection.execute(tables.plan_details.delete().where(tables.plan_details.c.plan_id.in_(revisions)))
    return deleted.rowcount


def delete_job_runs_before(connection: Connection, site: str, moment: datetime) -> int:
    runs = tables.job_runs
    return connection.execute(runs.delete().where(runs.c.site == site, runs.c.last_at < moment)).rowcount
