"""Finding published plans, and loading them whole."""

import math
from collections import defaultdict
from collections.abc import Sequence
from datetime import date, datetime
from functools import cache
from typing import Any

import numpy as np
import sqlalchemy as sa
from sqlalchemy import Connection

from parkgrid.models.ceiling import Ceiling
from parkgrid.models.park.toolkit.schedule import Key, Schedule
from parkgrid.models.plan import FittedSet, LimitCost, Plan
from parkgrid.models.robust.iteration import Iteration
from parkgrid.scheduler.database import tables
from parkgrid.scheduler.database.in_force import schedule_in_force, steps_in_force
from parkgrid.scheduler.database.packed_documents import expand
from parkgrid.scheduler.database.plan_details import read_details
from parkgrid.scheduler.database.plan_documents import unpack_decision, unpack_dispatches, unpack_request
from parkgrid.scheduler.database.plan_spans import edges_of
from parkgrid.scheduler.database.plan_values import read_values
from parkgrid.scheduler.database.records import Kind, PlanRecord
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.schema import Site

_PLANS, _SPANS = tables.plans, tables.plan_spans


def latest_plan(connection: Connection, site: str, day: date, kind: Kind | None = "day_ahead") -> Any:
    """The row of the newest plan that covers the day, or None. It may be a plan of several days."""
    return connection.execute(_newest_covering(kind), {"site": site, "day": day}).first()


@cache
def _newest_covering(kind: Kind | None) -> sa.Select[Any]:
    # Starting from the plans, as it would with IN, PostgreSQL reads them all for a day that has none.
    newest = sa.select(sa.func.max(_of_span("id"))).select_from(_SPANS)
    newest = newest.filter_by(site=sa.bindparam("site"), day=sa.bindparam("day"))
    newest = newest.where(_of_span("kind") == kind) if kind else newest
    return sa.select(_PLANS).where(_PLANS.c.id == newest.scalar_subquery())


def _of_span(column: str) -> sa.ScalarSelect[Any]:
    """Of the span's plan."""
    plan = _PLANS.alias()
    return sa.select(plan.c[column]).where(plan.c.id == _SPANS.c.plan_id).correlate(_SPANS).scalar_subquery()


def furthest_plan(connection: Connection, site: str, until: date = date.max) -> Any:
    """The row of the day-ahead plan in force for the latest day that has one, or None."""
    query = sa.select(_PLANS).where(_PLANS.c.site == site, _PLANS.c.kind == "day_ahead", _PLANS.c.day <= until)
    return connection.execute(query.order_by(_PLANS.c.day.desc(), _PLANS.c.revision.desc()).limit(1)).first()


def count_revisions(connection: Connection, site: str, day: date) -> int:
    query = sa.select(sa.func.count()).where(_PLANS.c.site == site, _PLANS.c.day == day, _PLANS.c.kind == "intraday")
    return connection.execute(query).scalar_one()


def has_details(connection: Connection, plan_id: int) -> bool:
    """Whether `load_plan` can still load it."""
    return connection.scalar(sa.select(tables.plan_details.c.plan_id).filter_by(plan_id=plan_id)) is not None


def plan_row(connection: Connection, plan_id: int) -> Any:
    return connection.execute(sa.select(_PLANS).where(_PLANS.c.id == plan_id)).first()


def fitted_set_row(connection: Connection, plan_id: int) -> Any:
    columns = [column for column in tables.fitted_sets.columns if column.name != "shapes"]
    return connection.execute(sa.select(*columns).where(tables.fitted_sets.c.plan_id == plan_id)).first()


def rows_of_plan(connection: Connection, table: sa.Table, plan_id: int) -> Sequence[Any]:
    return connection.execute(sa.select(table).where(table.c.plan_id == plan_id).order_by(*table.primary_key)).all()


def plan_site(connection: Connection, row: Any) -> Site:
    settings = sa.select(tables.settings.c.document).where(tables.settings.c.digest == row.settings_digest)
    return Site.model_validate(connection.scalar(settings))


def plan_document_of(connection: Connection, plan_id: int, with_window: bool = False) -> dict[str, Any]:
    """Empty where retention has removed it. The window's values are most of it, so they come only if asked for."""
    return read_details(connection, plan_id, with_window)


def plan_start_s(connection: Connection, plan_id: int) -> int | None:
    """None where retention has removed its first step."""
    return connection.scalar(sa.select(_SPANS.c.start_s).filter_by(plan_id=plan_id, first_step=0))


def first_published_at(connection: Connection, site: str, day: date) -> datetime:
    first = sa.select(sa.func.min(_of_span("created_at"))).select_from(_SPANS).filter_by(site=site, day=day)
    return connection.execute(first).scalar_one()


def load_plan(connection: Connection, plan_id: int) -> PlanRecord:
    row = plan_row(connection, plan_id)
    site = plan_site(connection, row)
    edges = np.array(edges_of(rows_of_plan(connection, _SPANS, plan_id)))
    document = plan_document_of(connection, plan_id, with_window=True)

    schedules: dict[str, Schedule] = defaultdict(dict)
    for heading, values in read_values(connection, plan_id).items():
        schedules[heading.outcome][heading.asset, heading.quantity] = values
    for key, values in schedules["unamended"].items():
        # The plan as it was audited, without what an action has since changed in a running step.
        schedules["forecast"][key] = np.where(np.isnan(values), schedules["forecast"][key], values)
    dispatches = unpack_dispatches(document, schedules)
    fitted_sets = [
        FittedSet(*fitted[1:-1], shapes=expand(fitted.shapes), low=schedules["low"], high=schedules["high"])  # type: ignore[misc]
        for fitted in rows_of_plan(connection, tables.fitted_sets, plan_id)
    ]
    request = unpack_request(document, site, edges, schedules["forecast"])
    plan = Plan(
        status=row.status,
        certified=row.certified,
        commit=row.commit_mode,
        objective=row.objective,
        lower_bound=row.lower_bound,
        worst_case_cost=row.worst_case_cost,
        decision=unpack_decision(document),
        forecast=dispatches["forecast"],
        worst_case=dispatches.get("worst_case"),
        fitted_set=next(iter(fitted_sets), None),
        iterations=[
            Iteration(found.lower_bound, math.inf if found.upper_bound is None else found.upper_bound, found.seconds)
            for found in rows_of_plan(connection, tables.iterations, plan_id)
        ],
        solve_seconds=row.solve_seconds,
        warnings=row.warnings.splitlines(),
        method=row.method,
        cause=row.cause,
        marginal_prices=dict(schedules["marginal"]),
        costly_limits=sorted(
            (LimitCost(*found[1:]) for found in rows_of_plan(connection, tables.limit_costs, plan_id)),
            key=lambda limit: -limit.saving_per_percent,
        ),
        end_levels=request.conditions.end,
        ceiling=document["ceiling"] and Ceiling(**document["ceiling"]),
    )
    return PlanRecord(site, row.kind, row.created_at, edges, request, plan, plan_id)


def load_with_revisions(connection: Connection, plan_id: int) -> tuple[PlanRecord, dict[Key, Readings]]:
    """The plan, and the setpoints in force if later plans have replaced any of its own."""
    record = load_plan(connection, plan_id)
    span = (record.site.name, int(record.edges[0]), int(record.edges[-1]))
    is_revised = (steps_in_force(connection, *span).value != plan_id).any()
    return record, schedule_in_force(connection, *span) if is_revised else {}
