"""The schedule in force: for each moment, the step of whichever plan governs it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import sqlalchemy as sa
from sqlalchemy import Connection

from parkgrid.models.arrays import Integers
from parkgrid.models.park.toolkit.schedule import Key, Schedule
from parkgrid.scheduler.database import tables
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.times.clock import from_epoch

_STEPS, _SETPOINTS = tables.plan_steps, tables.setpoints
# Spelt as in the partial index, which SQLite uses only for the very same condition.
IN_FORCE = sa.literal_column("plan_steps.in_force", sa.types.NullType())
_LONGEST_STEP_S = 3600


def _overlapping(site: str, start_s: int, end_s: int) -> list[Any]:
    return [
        _STEPS.c.site == site,
        IN_FORCE,
        _STEPS.c.time > from_epoch(start_s - _LONGEST_STEP_S),
        _STEPS.c.time < from_epoch(end_s),
        _STEPS.c.end_time > from_epoch(start_s),
    ]


def _as_readings(rows: Sequence[Any]) -> Readings:
    return Readings.of(*np.reshape([(row[0].timestamp(), row[1].timestamp(), row[2]) for row in rows], (-1, 3)).T)


def _setpoints(site: str, start_s: int, end_s: int) -> sa.Select[Any]:
    return (
        sa.select(_STEPS.c.time, _STEPS.c.end_time, _SETPOINTS.c.value, _SETPOINTS.c.asset, _SETPOINTS.c.quantity)
        .join(_SETPOINTS, (_SETPOINTS.c.plan_id == _STEPS.c.plan_id) & (_SETPOINTS.c.step == _STEPS.c.step))
        .where(*_overlapping(site, start_s, end_s), _SETPOINTS.c.outcome == "forecast")
        .order_by(_STEPS.c.time)
    )


def steps_in_force(connection: Connection, site: str, start_s: int, end_s: int) -> Readings:
    """The steps that overlap the span. Each one's value is the id of its plan."""
    query = sa.select(_STEPS.c.time, _STEPS.c.end_time, _STEPS.c.plan_id).where(*_overlapping(site, start_s, end_s))
    return _as_readings(connection.execute(query.order_by(_STEPS.c.time)).all())


def quantity_in_force(connection: Connection, site: str, key: Key, start_s: int, end_s: int) -> Readings:
    query = _setpoints(site, start_s, end_s).where(_SETPOINTS.c.asset == key[0], _SETPOINTS.c.quantity == key[1])
    return _as_readings(connection.execute(query).all())


def quantity_in_time(connection: Connection, site: str, key: Key, start_s: int, end_s: int) -> Readings:
    """Only from plans that were made before the step was over, since no plant can have obeyed the others."""
    query = _setpoints(site, start_s, end_s).where(_SETPOINTS.c.asset == key[0], _SETPOINTS.c.quantity == key[1])
    made_at = sa.select(tables.plans.c.created_at).where(tables.plans.c.id == _STEPS.c.plan_id).scalar_subquery()
    return _as_readings(connection.execute(query.where(made_at < _STEPS.c.end_time)).all())


def curtailment_in_force(connection: Connection, site: str, plant: str, start_s: int, end_s: int) -> Readings:
    """The steps in which a plant was held back, each with what it was held to."""
    held = _SETPOINTS.alias()
    is_held = sa.exists().where(
        held.c.plan_id == _STEPS.c.plan_id,
        held.c.step == _STEPS.c.step,
        held.c.outcome == "forecast",
        held.c.asset == plant,
        held.c.quantity == "curtailed",
        held.c.value > 1e-3,
    )
    query = _setpoints(site, start_s, end_s).where(
        _SETPOINTS.c.asset == plant, _SETPOINTS.c.quantity == "used", is_held
    )
    return _as_readings(connection.execute(query).all())


def schedule_in_force(
    connection: Connection, site: str, start_s: int, end_s: int, quantities: Sequence[str] | None = None
) -> dict[Key, Readings]:
    query = _setpoints(site, start_s, end_s)
    return _by_key(connection.execute(query.where(_SETPOINTS.c.quantity.in_(quantities)) if quantities else query))


def plan_quantities(
    connection: Connection, plan_ids: Sequence[int], outcome: str, quantities: Sequence[str], edges: Integers
) -> Schedule:
    """Of these plans, whether or not they are in force. The later plan wins, and NaN is where none says anything."""
    query = (
        sa.select(_STEPS.c.time, _STEPS.c.end_time, _SETPOINTS.c.value, _SETPOINTS.c.asset, _SETPOINTS.c.quantity)
        .join(_SETPOINTS, (_SETPOINTS.c.plan_id == _STEPS.c.plan_id) & (_SETPOINTS.c.step == _STEPS.c.step))
        .where(_STEPS.c.plan_id.in_(plan_ids), _SETPOINTS.c.outcome == outcome, _SETPOINTS.c.quantity.in_(quantities))
        .order_by(_STEPS.c.plan_id, _STEPS.c.step)
    )
    return {key: readings.step_means(edges) for key, readings in _by_key(connection.execute(query)).items()}


def _by_key(rows: Iterable[Any]) -> dict[Key, Readings]:
    groups = defaultdict(list)
    for row in rows:
        groups[row[3], row[4]].append(row)
    return {key: _as_readings(found) for key, found in sorted(groups.items())}
