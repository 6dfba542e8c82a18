"""Whether what is known now differs from what a plan was made on, by enough to matter."""

import hashlib
import json
from datetime import date
from typing import Any

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.horizon import Horizon
from parkgrid.models.park.kinds.hold import asked_kw
from parkgrid.models.park.park import Park
from parkgrid.models.park.toolkit.equipment import Equipment
from parkgrid.models.plan import Request
from parkgrid.models.profiles import series_in
from parkgrid.scheduler.database.connection import Transaction
from parkgrid.scheduler.database.plan_reading import plan_document_of, plan_site, plan_start_s
from parkgrid.scheduler.database.plan_writing import settings_digest
from parkgrid.scheduler.database.records import PlanRecord
from parkgrid.scheduler.database.watching import span_state
from parkgrid.scheduler.inputs.values import series_values
from parkgrid.scheduler.series.history import History
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.days import DAY

# A series has changed if its mean change tops the first share of its mean, or one step's the second of its highest.
_MEAN_SHARE, _STEP_SHARE = 0.01, 0.05
_WINDOW_SHARE = 0.2
# Late or corrected measurements of these last days are looked out for.
_WATCHED_DAYS = 14


def inputs_mark(site: Site, connection: Transaction, now_s: int, day: date) -> str:
    """Cheap to work out, and different whenever the day's inputs may have changed."""
    calendar = site.calendar
    own = calendar.start_s(day), calendar.start_s(day + DAY)
    past = calendar.start_s(day - _WATCHED_DAYS * DAY), calendar.start_s(day - DAY)
    states = [
        span_state(connection, site.name, name, *(own if use.is_known_ahead else past), now_s)
        for name, use in site.catalogue.series.items()
    ]
    return hashlib.sha256(json.dumps([str(day), settings_digest(site), states]).encode()).hexdigest()


def what_changed(record: PlanRecord, site: Site, request: Request) -> list[str]:
    """Between a day's plan and the request that would be made for it now."""
    if _shaping_settings(record.site, request.horizon) != _shaping_settings(site, request.horizon):
        return ["the site file"]
    before = record.request.horizon.series
    changed = [f'"{name}"' for name, values in request.horizon.series.items() if _differs(before.get(name), values)]
    days, days_before = len(request.window.measured_kw), len(record.request.window.measured_kw)
    return changed + ["the window"] * (abs(days - days_before) > _WINDOW_SHARE * max(days, days_before))


def _differs(before: Floats | None, now: Floats) -> bool:
    if before is None or before.shape != now.shape:
        return True
    change, size = np.abs(now - before), np.maximum(np.abs(now), np.abs(before))
    return bool(change.mean() > _MEAN_SHARE * size.mean() or change.max() > _STEP_SHARE * size.max())


def _shaping_settings(site: Site, horizon: Horizon) -> dict[str, Any]:
    """Outages, holds and shutdowns count by what they do to these steps, so one for another day changes nothing."""

    def without_outages(value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        return {
            key: without_outages(entry) for key, entry in value.items() if key != "outages" or isinstance(entry, dict)
        }

    settings = {key: value for key, value in site.stored_settings().items() if key not in ("retention", "redispatch")}
    spans = [
        (name, outage.available, outage.touches(horizon).tolist())
        for name, part in site.parts()
        for outage in (part.outages if isinstance(part, Equipment) else ())
    ]
    holds = {key: np.nan_to_num(power_kw, nan=-1).tolist() for key, power_kw in asked_kw(site.holds, horizon).items()}
    settings["site"]["shutdowns"] = [site.calendar.is_shut_down(day) for day in horizon.dates]
    return without_outages(settings) | {"outages": [span for span in spans if any(span[2])], "holds": holds}


def limiting_series(site: Site) -> set[str]:
    shares = [part.available for _, part in site.parts() if isinstance(part, Equipment)]
    return {name for limit in (*shares, site.grid.import_max_kw, site.grid.export_max_kw) for name in series_in(limit)}


def has_availability_changed(site: Site, history: History, connection: Transaction, plan: Any, edges: Integers) -> bool:
    """Whether an outage, a derating, a hold or a grid limit has changed in these steps since this row's plan."""
    names = limiting_series(site)
    if not names and plan.settings_digest == settings_digest(site):
        return False
    planned_site, start_s = plan_site(connection, plan), plan_start_s(connection, plan.id)
    names |= limiting_series(planned_site)
    stored = plan_document_of(connection, plan.id).get("series", {}) if names else {}
    steps = (edges[:-1] - (start_s or edges[0])) // (60 * plan.step_minutes)
    then = {name: np.take(stored.get(name, [1.0]), steps, mode="clip") for name in names}
    latest = {name: series_values(site, history, name, edges)[0] for name in names}
    now = {name: np.where(np.isnan(values), then[name], values) for name, values in latest.items()}
    before, after = (
        _shares(planned_site, site.calendar.horizon(edges, then)),
        _shares(site, site.calendar.horizon(edges, now)),
    )
    held, now_held = (asked_kw(own.holds, site.calendar.horizon(edges, {})) for own in (planned_site, site))
    if held.keys() != now_held.keys() or any(not np.array_equal(held[key], now_held[key], True) for key in held):
        return True
    return any(
        (np.abs(before[key] - after[key]) > _MEAN_SHARE * np.maximum(before[key], 1)).any()
        for key in before.keys() & after.keys()
    )


def _shares(site: Site, horizon: Horizon) -> dict[tuple[str, str], Floats]:
    """And the grid's limits in kW."""
    shares = {("Grid", key): horizon.values(getattr(site.grid, key)) for key in ("import_max_kw", "export_max_kw")}
    for name, part in site.parts():
        if isinstance(part, Equipment):
            # A share out of range is for the revision to refuse, with its message.
            limited = [np.where(outage.touches(horizon), outage.available, np.inf) for outage in part.outages]
            shares[type(part).__name__, name] = np.min([horizon.values(part.available), *limited], axis=0)
    return shares


def with_outages_of(site: Site, later: Site) -> Site:
    """Also with those that later settings declare, as a fault is often written down only once it is over."""

    def merged(part: Any, other: Any) -> Any:
        if isinstance(part, dict):
            return {name: merged(entry, other.get(name)) for name, entry in part.items()}
        if not (isinstance(part, Equipment) and isinstance(other, Equipment)):
            return part
        added = [outage for outage in other.outages if outage not in part.outages]
        return part.model_copy(update={"outages": [*part.outages, *added]})

    return site.model_copy(
        update={table: merged(getattr(site, table), getattr(later, table)) for table in Park.model_fields}
    )
