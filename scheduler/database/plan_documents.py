"""The parts of a plan that are kept as one document, since nobody queries them."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.park.toolkit.context import BoundaryConditions
from parkgrid.models.park.toolkit.schedule import Dispatch, Key, Schedule
from parkgrid.models.plan import Request, Window
from parkgrid.scheduler.database.records import PlanRecord
from parkgrid.scheduler.site.schema import Site

# Schedules are rounded to nine decimals.
_ROUNDING_KW = 1e-9


def _pack(values: Mapping[Key, Any]) -> list[list[Any]]:
    # As in JSON, which has no NaN.
    return [[*key, np.where(np.isnan(value), np.array(None), value).tolist()] for key, value in values.items()]


def _arrays(packed: list[list[Any]]) -> Schedule:
    return {(asset, quantity): np.array(values, dtype=float) for asset, quantity, values in packed}


def _numbers(packed: list[list[Any]]) -> dict[Key, float]:
    return {(asset, quantity): value for asset, quantity, value in packed}


def _unless_scheduled(expected: Schedule, schedule: Schedule) -> Schedule:
    """What a revision expects is in its schedule too, so an empty array stands for that."""

    def is_scheduled(key: Key, own: Floats) -> bool:
        return len(schedule.get(key, ())) == len(own) and bool((np.abs(schedule[key] - own) <= _ROUNDING_KW).all())

    return {key: own[:0] if is_scheduled(key, own) else own for key, own in expected.items()}


def pack_details(record: PlanRecord) -> dict[str, Any]:
    request, conditions = record.request, record.request.conditions
    conditions = replace(conditions, expected=_unless_scheduled(conditions.expected, record.plan.forecast.schedule))
    return {
        "series": {name: values.tolist() for name, values in request.horizon.series.items()},
        "window_shape": request.window.measured_kw.shape,
        "window": {name: np.round(values, 6).ravel().tolist() for name, values in vars(request.window).items()},
        "situation": {name: _pack(values) for name, values in vars(conditions).items()},
        "evidence": record.evidence,
        "ceiling": record.plan.ceiling and asdict(record.plan.ceiling),
        "emissions_kg": {outcome: dispatch.emissions_kg for outcome, dispatch in record.plan.cases.items()},
        "decision": _pack(record.plan.decision),
        # Stored values have no order, and a schedule reads best in the park's.
        "order": list(record.plan.forecast.schedule),
        "step_costs": {
            outcome: {kind: amounts.tolist() for kind, amounts in dispatch.step_costs.items()}
            for outcome, dispatch in record.plan.cases.items()
        },
    }


def unpack_request(document: dict[str, Any], site: Site, edges: Integers, schedule: Schedule | None = None) -> Request:
    """`schedule` is the plan's own, under the forecast."""
    series = {name: np.array(values) for name, values in document["series"].items()}
    window = Window(
        **{name: np.reshape(values, document["window_shape"]) for name, values in document["window"].items()}
    )
    packed = document["situation"]
    conditions = BoundaryConditions(
        _numbers(packed["start"]),
        _numbers(packed["end"]),
        _arrays(packed["signed"]),
        {key: own if len(own) else (schedule or {})[key] for key, own in _arrays(packed["expected"]).items()},
        least_kw=_numbers(packed.get("least_kw", [])),
    )
    return Request(site, site.calendar.horizon(edges, series), window, site.plan, site.uncertainty, conditions)


def unpack_start(document: dict[str, Any]) -> dict[Key, float]:
    return _numbers(document["situation"]["start"])


def unpack_decision(document: dict[str, Any]) -> Schedule:
    return _arrays(document["decision"])


def unpack_dispatches(document: dict[str, Any], schedules: Mapping[str, Schedule]) -> dict[str, Dispatch]:
    rank = {(asset, quantity): place for place, (asset, quantity) in enumerate(document["order"])}
    return {
        outcome: Dispatch(
            dict(sorted(schedules[outcome].items(), key=lambda item: rank.get(item[0], len(rank)))),
            {kind: np.array(amounts) for kind, amounts in step_costs.items()},
            document["emissions_kg"][outcome],
        )
        for outcome, step_costs in document["step_costs"].items()
    }
