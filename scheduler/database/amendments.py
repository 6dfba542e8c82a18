"""Changes to a step that has begun, which only an outage, a lowered limit or a hold makes.

The step's setpoints are overwritten, so every reader of the schedule in force sees the change. What the plan said is
kept beside them as the outcome `unamended`, and the step's mean by time as `amended_mean`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np
import sqlalchemy as sa
from sqlalchemy import Connection

from parkgrid.models.arrays import Integers
from parkgrid.models.park.toolkit.schedule import Key, Schedule, unit_of
from parkgrid.scheduler.database import tables
from parkgrid.scheduler.database.connection import put
from parkgrid.scheduler.database.in_force import plan_quantities, steps_in_force
from parkgrid.scheduler.times.clock import from_epoch

_STEPS, _SETPOINTS = tables.plan_steps, tables.setpoints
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
    found = steps_in_force(connection, site, now_s, now_s + 1)
    if not len(found):
        return None
    plan_id, edges = int(found.value[0]), np.array([found.start_s[0], found.end_s[0]])
    step = connection.execute(
        sa.select(_STEPS.c.step).filter_by(plan_id=plan_id, time=from_epoch(edges[0]))
    ).scalar_one()
    return _read_step(connection, plan_id, step, edges)


def replaced_steps(connection: Connection, site: str, step: RunningStep, day: date) -> Iterator[RunningStep]:
    """The same step as earlier plans had it, the newest first, and one for each version of the settings."""
    same = {"site": site, "day": day, "time": from_epoch(step.edges[0]), "end_time": from_epoch(step.edges[1])}
    query = sa.select(_STEPS.c.plan_id, _STEPS.c.step, tables.plans.c.settings_digest).join(tables.plans)
    query = query.where(_STEPS.c.plan_id < step.plan_id, *(_STEPS.c[name] == value for name, value in same.items()))
    rows = connection.execute(query.order_by(_STEPS.c.plan_id))
    for row in sorted({row.settings_digest: row for row in rows}.values(), reverse=True):
        yield _read_step(connection, row.plan_id, row.step, step.edges)


def _read_step(connection: Connection, plan_id: int, step: int, edges: Integers) -> RunningStep:
    rows = connection.execute(sa.select(_SETPOINTS).filter_by(plan_id=plan_id, step=step)).all()
    told, unamended, means = (
        {(row.asset, row.quantity): row.value for row in rows if row.outcome == outcome}
        for outcome in ("forecast", "unamended", "amended_mean")
    )
    return RunningStep(plan_id, step, edges, told, unamended, means)


def save_amendment(connection: Connection, step: RunningStep, changes: Mapping[Key, float], now_s: int) -> None:
    share_left = float((step.edges[1] - now_s) / np.diff(step.edges)[0])
    for key, value in changes.items():
        before = step.told[key]
        if key in step.implied:
            # A plan has each of its quantities in every step.
            for own in connection.scalars(sa.select(_STEPS.c.step).filter_by(plan_id=step.plan_id)).all():
                row = {"plan_id": step.plan_id, "step": own, "asset": key[0], "quantity": key[1]}
                put(connection, _SETPOINTS, **row, outcome="forecast", value=before, unit=unit_of(key[1]))
        rows = {"forecast": value, "unamended": step.unamended.get(key, before)}
        if key[1] in _POWERS:
            rows["amended_mean"] = step.means.get(key, before) + share_left * (value - before)
        for outcome, number in rows.items():
            place = {"plan_id": step.plan_id, "step": step.step, "asset": key[0], "quantity": key[1]}
            put(connection, _SETPOINTS, **place, outcome=outcome, value=number, unit=unit_of(key[1]))


def unamended_states(connection: Connection, site: str, edges: Integers) -> Schedule:
    """Whether a unit was planned to run, in the steps in which an amendment switched it, and NaN in the others."""
    return plan_quantities(connection, _plans_in_force(connection, site, edges), "unamended", ["on"], edges)


def _plans_in_force(connection: Connection, site: str, edges: Integers) -> list[int]:
    return sorted(set(steps_in_force(connection, site, int(edges[0]), int(edges[-1])).value.astype(int).tolist()))


def amended_means(connection: Connection, site: str, edges: Integers) -> Schedule:
    """What the plant was told over the whole of each amended step, and NaN in the others."""
    return plan_quantities(connection, _plans_in_force(connection, site, edges), "amended_mean", _POWERS, edges)
