"""What can no longer change when a day is planned: the signed nomination, and the hours that have passed."""

from datetime import date, datetime
from typing import Any

import numpy as np

from parkgrid.models.arrays import Integers
from parkgrid.models.park.kinds.flexible_need import WAITS_UNTIL_S
from parkgrid.models.park.toolkit.context import BoundaryConditions
from parkgrid.models.park.toolkit.schedule import SIGNED_QUANTITIES, Schedule
from parkgrid.scheduler.database.connection import Transaction
from parkgrid.scheduler.database.in_force import plan_quantities
from parkgrid.scheduler.database.plan_reading import latest_plan
from parkgrid.scheduler.database.series import StoredHistory
from parkgrid.scheduler.inputs.state import state_at
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.days import DAY


def gate_closure(site: Site, day: date) -> datetime:
    return site.calendar.at(day - DAY, site.plan.gate_minutes)


def signed_plan(site: Site, connection: Transaction, now: datetime, day: date) -> Any:
    """The row of the plan that was signed for the day, or None. A plan made after its day was only a trial."""
    plan = latest_plan(connection, site.name, day)
    is_signed = plan and now >= gate_closure(site, day) and plan.created_at < site.calendar.at(day + DAY)
    return plan if is_signed else None


def signed_decisions(site: Site, connection: Transaction, now: datetime, first: date, days: int) -> Schedule:
    """Over the days' steps, with NaN where a gate is still open."""
    edges, signed = site.calendar.edges(first, days), Schedule()
    for day in (first + offset * DAY for offset in range(days)):
        if plan := signed_plan(site, connection, now, day):
            own = site.calendar.edges(day)
            quantities = SIGNED_QUANTITIES if plan.commit_mode == "exchange" else ("tariff",)
            for key, values in plan_quantities(connection, [plan.id], "forecast", quantities, own).items():
                signed.setdefault(key, np.full(len(edges) - 1, np.nan))[np.searchsorted(edges, own[:-1])] = values
    return signed


def conditions_for(site: Site, history: StoredHistory, edges: Integers, signed: Schedule) -> BoundaryConditions:
    """A plan covers whole days. If it is made during its first, the equipment waits as it is until now."""
    now_s = history.now.timestamp()
    passed = int((edges[:-1] < now_s).sum()) if now_s < edges[-1] else 0
    start, signed = state_at(site, history, int(edges[passed])), dict(signed)
    if not passed:
        return BoundaryConditions(start, signed=signed)
    until_now, hours = np.where(np.arange(len(edges) - 1) < passed, 1, np.nan), passed * site.calendar.step_minutes / 60
    if site.flexible:
        start[WAITS_UNTIL_S] = float(edges[passed])
    for name, store in site.store.items():
        signed[name, "charge"] = signed[name, "discharge"] = 0 * until_now
        level_kwh = start.get((name, "level"), store.usual_kwh)
        start[name, "level"] = min(
            level_kwh / (1 - store.self_discharge_per_h) ** hours, max(store.capacity_kwh, level_kwh)
        )
    for name, unit in site.converter.items():
        if (name, "on") in start and unit.available == 1 and not unit.outages:
            signed[name, "on"] = start[name, "on"] * until_now
            start[name, "hours"] -= hours
    return BoundaryConditions(start, signed=signed)
