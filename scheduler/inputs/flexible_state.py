"""What flexible loads have drawn in the windows that are open at some moment."""

from collections.abc import Mapping
from datetime import date

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.control.bill import simple_bill
from parkgrid.models.control.flexible_meters import drawn_state
from parkgrid.models.park.kinds.flexible import Flexible
from parkgrid.models.park.kinds.flexible_need import HOLIDAY_BEFORE, WAITS_UNTIL_S, is_flexible_state
from parkgrid.models.park.kinds.grid import Grid
from parkgrid.models.park.park import Park
from parkgrid.models.park.toolkit.context import BoundaryConditions
from parkgrid.models.park.toolkit.schedule import Key, Schedule
from parkgrid.scheduler.database.amendments import amended_means
from parkgrid.scheduler.database.in_force import schedule_in_force
from parkgrid.scheduler.database.series import StoredHistory
from parkgrid.scheduler.inputs.obeying import obeyed
from parkgrid.scheduler.inputs.values import horizon_with, series_values
from parkgrid.scheduler.series.history import History
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.days import DAY


def flexible_state(site: Site, history: History, moment_s: int) -> dict[Key, float]:
    """It is worked out anew from readings and published plans each time, so a restart loses nothing."""
    if not site.flexible:
        return {}
    site = site.with_step(site.told_minutes or site.calendar.step_minutes)
    calendar = site.calendar
    yesterday = calendar.local(moment_s).date() - DAY
    edges = calendar.edges(yesterday, 2)
    count, told = int(np.searchsorted(edges, moment_s)), Schedule()
    if isinstance(history, StoredHistory):
        span = int(edges[0]), moment_s + calendar.step_seconds
        in_force = schedule_in_force(history.connection, site.name, *span, ("power", "drawn", "drawn_low"))
        told = {key: readings.step_means(edges) for key, readings in in_force.items()}
        for key, mean_kw in amended_means(history.connection, site.name, edges).items():
            if key in told:
                told[key] = np.where(np.isnan(mean_kw) | np.isnan(told[key]), told[key], mean_kw)
    horizon = horizon_with(site, history, edges, [load.available for load in site.flexible.values()], missing=1)
    # Windows depend on no price, so none is read.
    bare = Park(grid=Grid(import_max_kw=0))
    context = bare.context(horizon, None, BoundaryConditions({HOLIDAY_BEFORE: calendar.is_holiday(yesterday - DAY)}))
    state: dict[Key, float] = {}
    for name, load in site.flexible.items():
        read_kw = _metered_kw(site, history, load, edges, told.get((name, "power"), np.full(len(horizon), np.nan)))
        state |= drawn_state(name, load, context, told, read_kw, count, site.control.runs_rule)
    return state


def _metered_kw(site: Site, history: History, load: Flexible, edges: Integers, told_kw: Floats) -> Floats:
    """For the part of a step that its meter has not seen, it is taken to do as it was told."""
    if load.measured is None:
        return np.full(len(told_kw), np.nan)
    covered, mean_kw = history.readings(load.measured, int(edges[0]), int(edges[-1])).coverage_and_means(edges)
    mixed_kw = np.where(covered > 0, covered * mean_kw + (1 - covered) * told_kw, np.nan)
    return np.where(np.isnan(told_kw), series_values(site, history, load.measured, edges)[0], mixed_kw)


def with_flexible_state(
    site: Site, history: History, moment_s: int, start: Mapping[Key, float], planned_from: Mapping[Key, float]
) -> dict[Key, float]:
    """For replaying a day: the start of the plan in force at its first step, else that of its day-ahead plan.

    The loads' own state comes from their meters, unless that plan was made later. Then they were not under control
    until it came, and its state stands.
    """
    others = {key: value for key, value in {**start, **planned_from}.items() if not is_flexible_state(key)}
    if WAITS_UNTIL_S in planned_from:
        return others | {key: value for key, value in planned_from.items() if is_flexible_state(key)}
    return others | flexible_state(site, history, moment_s)


def idle_flexible_state(site: Site, history: StoredHistory, day: date, start: Mapping[Key, float]) -> dict[Key, float]:
    """What the loads would have drawn by the day's start without control. `start` is what they have drawn."""
    if not site.minutes_past_midnight or WAITS_UNTIL_S in start:
        return {}
    before = {HOLIDAY_BEFORE: site.calendar.is_holiday(day - 2 * DAY)}
    yesterday = obeyed(site, history, site.calendar.edges(day - DAY), "modes", before, {})
    idle = simple_bill(site, yesterday.context, yesterday.outcome, yesterday.outcome).schedule
    return site.progress(yesterday.context, idle, len(yesterday.context.horizon))
