"""The schedule in force: for each moment, the step of whichever plan governs it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import sqlalchemy as sa
from sqlalchemy import Connection

from parkgrid.models.arrays import Integers
from parkgrid.models.park.toolkit.schedule import Key, Schedule
from parkgrid.scheduler.database import tables
from parkgrid.scheduler.database.plan_spans import in_force_within
from parkgrid.scheduler.database.plan_values import Run, read_runs
from parkgrid.scheduler.series.readings import Readings

_SPANS, _QUANTITIES = tables.plan_spans, tables.layout_quantities
_HELD_BACK_KW = 1e-3


def _by_step(spans: Sequence[Any], counts: Sequence[int], values: Any) -> Readings:
    """Without the steps that have no value."""
    if not spans:
        return Readings.joined([])
    step_s = np.repeat([span.step_s for span in spans], counts)
    within = np.arange(len(step_s)) - np.repeat(np.cumsum(counts) - counts, counts)
    start_s = np.repeat([span.start_s for span in spans], counts) + within * step_s
    readings = Readings.of(start_s, start_s + step_s, values)
    return readings[~np.isnan(readings.value)]


def _as_readings(runs: Sequence[Run]) -> Readings:
    return _by_step(runs, [len(run.steps) for run in runs], [value for run in runs for value in run.values])


def _overlapping(readings: Readings, start_s: int, end_s: int) -> Readings:
    return readings[(readings.end_s > start_s) & (readings.start_s < end_s)]


def _setpoints(connection: Connection, site: str, start_s: int, end_s: int, *conditions: Any) -> list[Run]:
    wanted = [*in_force_within(site, int(start_s), int(end_s)), _QUANTITIES.c.outcome == "forecast", *conditions]
    return sorted(read_runs(connection, *wanted), key=lambda run: run.start_s)


def _is_key(key: Key) -> Any:
    return (_QUANTITIES.c.asset == key[0]) & (_QUANTITIES.c.quantity == key[1])


def steps_in_force(connection: Connection, site: str, start_s: int, end_s: int) -> Readings:
    """The steps that overlap the span. Each one's value is the id of its plan."""
    query = sa.select(_SPANS).where(*in_force_within(site, int(start_s), int(end_s)))
    spans = connection.execute(query.order_by(_SPANS.c.end_s)).all()
    counts = [(span.end_s - span.start_s) // span.step_s for span in spans]
    return _overlapping(_by_step(spans, counts, np.repeat([span.plan_id for span in spans], counts)), start_s, end_s)


def quantity_in_force(connection: Connection, site: str, key: Key, start_s: int, end_s: int) -> Readings:
    return _overlapping(_as_readings(_setpoints(connection, site, start_s, end_s, _is_key(key))), start_s, end_s)


def quantity_in_time(connection: Connection, site: str, key: Key, start_s: int, end_s: int) -> Readings:
    """Only from plans that were made before the step was over, since no plant can have obeyed the others."""
    runs = _setpoints(connection, site, start_s, end_s, _is_key(key))
    for run in runs:
        over = min(max(int(run.created_at.timestamp() - run.start_s) // run.step_s, 0), len(run.steps))
        run.values[:over] = [np.nan] * over
    return _overlapping(_as_readings(runs), start_s, end_s)


def curtailment_in_force(connection: Connection, site: str, plant: str, start_s: int, end_s: int) -> Readings:
    """The steps in which a plant was held back, each with what it was held to."""
    curtailed = quantity_in_force(connection, site, (plant, "curtailed"), start_s, end_s)
    held = curtailed[curtailed.value > _HELD_BACK_KW]
    if not len(held):
        return held
    used = quantity_in_force(connection, site, (plant, "used"), int(held.start_s[0]), int(held.end_s[-1]))
    return used[np.isin(used.start_s, held.start_s)]


def schedule_in_force(
    connection: Connection, site: str, start_s: int, end_s: int, quantities: Sequence[str] | None = None
) -> dict[Key, Readings]:
    wanted = [_QUANTITIES.c.quantity.in_(quantities)] if quantities else []
    found = _by_key(_setpoints(connection, site, start_s, end_s, *wanted))
    return {key: own for key, readings in found if len(own := _overlapping(readings, start_s, end_s))}


def plan_quantities(
    connection: Connection, plan_ids: Sequence[int], outcome: str, quantities: Sequence[str], edges: Integers
) -> Schedule:
    """Of these plans, whether or not they are in force. The later plan wins, and NaN is where none says anything."""
    wanted = _SPANS.c.plan_id.in_(plan_ids), _QUANTITIES.c.outcome == outcome, _QUANTITIES.c.quantity.in_(quantities)
    runs = sorted(read_runs(connection, *wanted), key=lambda run: (run.plan_id, run.start_s))
    return {key: readings.step_means(edges) for key, readings in _by_key(runs) if len(readings)}


def _by_key(runs: Iterable[Run]) -> Iterator[tuple[Key, Readings]]:
    groups = defaultdict(list)
    for run in runs:
        groups[run.heading.asset, run.heading.quantity].append(run)
    return ((key, _as_readings(groups[key])) for key in sorted(groups))
