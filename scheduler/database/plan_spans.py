"""When each plan's steps are, and which of them are in force. Neighbours that are alike in all else share a row."""

import itertools
from collections.abc import Sequence
from datetime import date
from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection

from parkgrid.models.arrays import Flags, Integers
from parkgrid.scheduler.database import tables
from parkgrid.scheduler.times.clock import from_epoch

_SPANS, _TIMES = tables.plan_spans, tables.step_times
# Spelt as in the partial index, which SQLite uses only for the very same condition.
IN_FORCE = sa.literal_column("plan_spans.in_force", sa.types.NullType())
# A span lies within a local day, and no zone has had a longer one.
_LONGEST_SPAN_S = 2 * 86400


def in_force_within(site: str, start_s: int, end_s: int) -> list[Any]:
    """Conditions for the spans in force that overlap this one."""
    ends = _SPANS.c.end_s
    return [_SPANS.c.site == site, IN_FORCE, ends > start_s, ends < end_s + _LONGEST_SPAN_S, _SPANS.c.start_s < end_s]


def save_spans(
    connection: Connection, site: str, plan_id: int, edges: Integers, days: Integers, in_force: Flags
) -> None:
    """`days` has each step's day as an ordinal. The caller holds the site's lock."""
    moments = edges.tolist()
    steps = zip(days.tolist(), (edges[1:] - edges[:-1]).tolist(), in_force.tolist(), strict=True)
    first = 0
    for (ordinal, step_s, is_in_force), alike in itertools.groupby(steps):
        end, kind = first + len(list(alike)), {"site": site, "day": date.fromordinal(ordinal), "step_s": step_s}
        span = {"first_step": first, "start_s": moments[first], "end_s": moments[end], "in_force": is_in_force}
        connection.execute(_SPANS.insert(), {"plan_id": plan_id, **kind, **span})
        known = connection.scalars(sa.select(_TIMES.c.start_s).filter_by(**kind))
        if new := sorted(set(moments[first:end]) - set(known)):
            rows = [{"start_s": own, "time": from_epoch(own), "end_time": from_epoch(own + step_s)} for own in new]
            connection.execute(_TIMES.insert(), [kind | row for row in rows])
        first = end


def end_force(connection: Connection, site: str, start_s: int, end_s: int) -> None:
    """Of the steps that start within this span."""
    for span in connection.execute(sa.select(_SPANS).where(*in_force_within(site, start_s, end_s))).all():
        starts = range(span.start_s, span.end_s, span.step_s)
        first, end = (sum(own < moment_s for own in starts) for moment_s in (start_s, end_s))
        if first == end:
            continue
        pieces = [
            span._asdict()
            | {
                "first_step": span.first_step + low,
                "start_s": starts[low],
                "end_s": starts[high - 1] + span.step_s,
                "in_force": is_in_force,
            }
            for low, high, is_in_force in ((0, first, True), (first, end, False), (end, len(starts), True))
            if low < high
        ]
        connection.execute(_SPANS.delete().filter_by(plan_id=span.plan_id, first_step=span.first_step))
        connection.execute(_SPANS.insert(), pieces)


def step_at(span: Any, moment_s: int) -> int:
    """The plan's number for the step of the span in which the moment lies."""
    return int(span.first_step + (moment_s - span.start_s) // span.step_s)


def edges_of(spans: Sequence[Any]) -> list[int]:
    """Of spans that follow one another."""
    return [*(own for span in spans for own in range(span.start_s, span.end_s, span.step_s)), spans[-1].end_s]
