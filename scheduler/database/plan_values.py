"""Storing and reading the values of plans. No plan's values rest on another's."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from typing import Any

import numpy as np
import sqlalchemy as sa
from sqlalchemy import Connection

from parkgrid.models.arrays import Floats
from parkgrid.scheduler.database import tables
from parkgrid.scheduler.database.connection import insert_rows, inserted_id
from parkgrid.scheduler.database.packed_numbers import (
    Heading,
    Packed,
    PlanValues,
    in_order,
    layout_digest,
    pack_plan,
    unpack,
    usual_values,
)

_PLANS, _SPANS, _QUANTITIES = tables.plans, tables.plan_spans, tables.layout_quantities
_PACKED, _PLAIN = tables.packed_values, tables.plain_values


def save_values(
    connection: Connection, site: str, plan_id: int, values: PlanValues, cost_kinds: Collection[tuple[str, str]]
) -> None:
    """`cost_kinds` are the plan's outcomes with each of their kinds of cost. The caller holds the site's lock."""
    digest = layout_digest(site, values, cost_kinds)
    layout_id = connection.scalar(sa.select(tables.layouts.c.id).filter_by(digest=digest))
    if layout_id is None:
        layout_id, usual = inserted_id(connection, tables.layouts.insert().values(digest=digest)), usual_values(values)
        rows = ((layout_id, *heading, place, usual[place]) for place, heading in enumerate(in_order(values)))
        insert_rows(connection, _QUANTITIES, rows)
        insert_rows(connection, tables.layout_costs, ((layout_id, *kind) for kind in cost_kinds))
    else:
        query = sa.select(_QUANTITIES.c.usual).filter_by(layout_id=layout_id).order_by(_QUANTITIES.c.place)
        usual = list(connection.scalars(query))
    connection.execute(_PLANS.update().filter_by(id=plan_id).values(layout_id=layout_id))
    packed, plain = pack_plan(plan_id, values, usual)
    insert_rows(connection, _PACKED, packed)
    if plain:
        insert_rows(connection, _PLAIN, plain)


def replace_values(connection: Connection, plan_id: int, values: PlanValues) -> None:
    site, layout_id = connection.execute(sa.select(_PLANS.c.site, _PLANS.c.layout_id).filter_by(id=plan_id)).one()
    kinds = connection.execute(sa.select(*tables.layout_costs.c["outcome", "kind"]).filter_by(layout_id=layout_id))
    cost_kinds = [(row.outcome, row.kind) for row in kinds]
    for table in (_PACKED, _PLAIN):
        connection.execute(table.delete().filter_by(plan_id=plan_id))
    save_values(connection, site, plan_id, values, cost_kinds)


def read_values(connection: Connection, plan_id: int) -> dict[Heading, Floats]:
    """By step, up to the last that retention has left. A step before it that retention removed is 0."""
    runs = list(read_runs(connection, _SPANS.c.plan_id == plan_id))
    count, values = max((run.steps.stop for run in runs), default=0), dict[Heading, Floats]()
    for run in runs:
        values.setdefault(run.heading, np.zeros(count))[run.steps.start : run.steps.stop] = run.values
    return {heading: values[heading] for heading in in_order(values)}


@dataclass(slots=True)
class Run:
    """One quantity in one span of a plan's steps."""

    plan_id: int
    heading: Heading
    steps: range
    start_s: int
    step_s: int
    # NaN where it has none.
    values: list[float]
    created_at: datetime


def read_runs(connection: Connection, *conditions: Any) -> Iterator[Run]:
    """The conditions are on `plan_spans` and `layout_quantities`. The runs come in no order."""
    runs: dict[tuple[int, int, int], Run] = {}
    rows: Sequence[Any] = connection.execute(_runs(connection.dialect.name).where(*conditions)).all()
    for row in rows:
        plan_id, first_step, start_s, end_s, step_s, created_at, place, usual, part, plain_step, plain_value = row[:11]
        if (run := runs.get((plan_id, first_step, place))) is None:
            steps = range(first_step, first_step + (end_s - start_s) // step_s)
            if part is None:
                values = [np.nan if usual is None else usual] * len(steps)
            else:
                values = unpack(Packed(*row[11:15]), part, steps)
            run = Run(plan_id, Heading(*row[15:]), steps, start_s, step_s, values, created_at)
            runs[plan_id, first_step, place] = run
        if plain_step is not None and plain_step in run.steps:
            run.values[plain_step - first_step] = plain_value
    return iter(runs.values())


@cache
def _runs(dialect: str) -> sa.Select[Any]:
    def looked_up(table: sa.Table, **key: Any) -> tuple[Any, Any]:
        own = table.alias()
        matches = sa.and_(*(own.c[name] == value for name, value in key.items()))
        if dialect == "sqlite":
            return own, matches
        # In a plain join, PostgreSQL would rather read a year's rows than look up some weeks'.
        return sa.select(own).where(matches).correlate_except(own).offset(sa.literal_column("0")).lateral(), sa.true()

    plan, is_plan = looked_up(_PLANS, id=_SPANS.c.plan_id)
    own, is_own = looked_up(_PACKED, plan_id=_SPANS.c.plan_id, place=_QUANTITIES.c.place)
    source, is_source = looked_up(_PACKED, plan_id=own.c.plan_id, place=own.c.source)
    plain, is_plain = looked_up(_PLAIN, plan_id=_SPANS.c.plan_id, place=_QUANTITIES.c.place)
    joined = _SPANS.join(plan, is_plan).join(_QUANTITIES, _QUANTITIES.c.layout_id == plan.c.layout_id)
    return sa.select(
        *_SPANS.c["plan_id", "first_step", "start_s", "end_s", "step_s"],
        plan.c.created_at,
        *_QUANTITIES.c["place", "usual"],
        own.c.part,
        *plain.c["step", "value"],
        *source.c[Packed._fields],
        *_QUANTITIES.c[Heading._fields],
    ).select_from(joined.outerjoin(own, is_own).outerjoin(source, is_source).outerjoin(plain, is_plain))
