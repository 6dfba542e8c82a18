"""Changes to a step that has begun, which only an outage, a lowered limit or a hold makes.

The step's setpoints are overwritten, so every reader of the schedule in force sees the change. What the plan said is
kept beside them as the outcome `unamended`, and the step's mean by time as `amended_mean`.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import sqlalchemy as sa
from sqlalchemy import Connection

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.park.toolkit.schedule import Key, Schedule, unit_of
from parkgrid.scheduler.database import tables
from parkgrid.scheduler.database.in_force import plan_quantities, steps_in_force
from parkgrid.scheduler.database.packed_numbers import Heading
from parkgrid.scheduler.database.plan_spans import in_force_within, step_at
from parkgrid.scheduler.database.plan_values import read_runs, read_values, replace_values

_SPANS, _PLANS = tables.plan_spans, tables.plans
_POWERS = ("charge", "discharge", "input", "input_low", "input_high", "power", "used", "curtailed", "used_high")


@dataclass(frozen=True)
class RunningStep:
    plan_id: int
    step: int
    edges: Integers
    told: dict[Key, float]
    # Only of the quantities that were ever amended.
    unamended: dict[Key, float]
    means: dict[Key, float]
    # Those of `told` that the plan leaves out because they limit nothing.
    implied: frozenset[Key] = frozenset()


def running_step(connection: Connection, site: str, now_s: int) -> RunningStep | None:
    span = connection.execute(sa.select(_SPANS).where(*in_force_within(site, now_s, now_s + 1))).first()
    return _read_step(connection, span, now_s) if span else None


def replaced_steps(connection: Connection, site: str, step: RunningStep, day: date) -> Iterator[RunningStep]:
    """The same step as earlier plans had it, the newest first, and one for each version of the settings."""
    start_s, end_s = step.edges.tolist()
    digest = sa.select(_PLANS.c.settings_digest).where(_PLANS.c.id == _SPANS.c.plan_id).scalar_subquery()
    query = sa.select(_SPANS, digest.label("settings_digest")).filter_by(site=site, day=day, step_s=end_s - start_s)
    spans = connection.execute(query.where(_SPANS.c.plan_id < step.plan_id).order_by(_SPANS.c.plan_id))
    newest = {span.settings_digest: span for span in spans if start_s in range(span.start_s, span.end_s, span.step_s)}
    for span in sorted(newest.values(), key=lambda span: -span.plan_id):
        yield _read_step(connection, span, start_s)


def _read_step(connection: Connection, span: Any, moment_s: int) -> RunningStep:
    step, found = step_at(span, moment_s), defaultdict[str, dict[Key, float]](dict)
    runs = read_runs(connection, _SPANS.c.plan_id == span.plan_id, _SPANS.c.first_step == span.first_step)
    for run in sorted(runs, key=lambda run: run.heading[:3]):
        if not math.isnan(value := run.values[step - span.first_step]):
            found[run.heading.outcome][run.heading.asset, run.heading.quantity] = value
    edges = span.start_s + (step - span.first_step + np.arange(2)) * span.step_s
    return RunningStep(span.plan_id, step, edges, found["forecast"], found["unamended"], found["amended_mean"])


def save_amendment(connection: Connection, step: RunningStep, changes: Mapping[Key, float], now_s: int) -> None:
    if not changes:
        return
    share_left = float((step.edges[1] - now_s) / np.diff(step.edges)[0])
    values = read_values(connection, step.plan_id)
    headings, count = {heading[:3]: heading for heading in values}, len(next(iter(values.values())))

    def values_of(outcome: str, key: Key) -> Floats:
        heading = headings.get((outcome, *key)) or Heading(outcome, *key, unit_of(key[1]))
        return values.setdefault(heading, np.full(count, np.nan))

    for key, value in changes.items():
        before = step.told[key]
        if key in step.implied:
            # A plan has each of its quantities in every step.
            values_of("forecast", key)[:] = before
        rows = {"forecast": value, "unamended": step.unamended.get(key, before)}
        if key[1] in _POWERS:
            rows["amended_mean"] = step.means.get(key, before) + share_left * (value - before)
        for outcome, number in rows.items():
            values_of(outcome, key)[step.step] = number
    replace_values(connection, step.plan_id, values)


def unamended_states(connection: Connection, site: str, edges: Integers) -> Schedule:
    """Whether a unit was planned to run, in the steps in which an amendment switched it, and NaN in the others."""
    return plan_quantities(connection, _plans_in_force(connection, site, edges), "unamended", ["on"], edges)


def _plans_in_force(connection: Connection, site: str, edges: Integers) -> list[int]:
    return sorted(set(steps_in_force(connection, site, int(edges[0]), int(edges[-1])).value.astype(int).tolist()))


def amended_means(connection: Connection, site: str, edges: Integers) -> Schedule:
    """What the plant was told over the whole of each amended step, and NaN in the others."""
    return plan_quantities(connection, _plans_in_force(connection, site, edges), "amended_mean", _POWERS, edges)
