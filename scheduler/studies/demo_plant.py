"""The demo's plant, which obeys the schedule in force and reports its meters, and the days that it has lived."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from parkgrid.models.park.toolkit.schedule import GRID
from parkgrid.scheduler.database.actions import site_as_it_stands
from parkgrid.scheduler.database.plan_reading import latest_plan
from parkgrid.scheduler.database.series import last_known_end_s
from parkgrid.scheduler.examples.sample_data import simulated_readings
from parkgrid.scheduler.inputs.obeying import obeyed
from parkgrid.scheduler.inputs.state import state_planned_from
from parkgrid.scheduler.jobs.context import JobContext
from parkgrid.scheduler.jobs.ingest import import_history, store_series
from parkgrid.scheduler.jobs.plan import plan_day
from parkgrid.scheduler.jobs.redispatch import LEAD, redispatch
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.studies.world import plant_series
from parkgrid.scheduler.times.clock import from_epoch
from parkgrid.scheduler.times.days import DAY

DAYS_LIVED = 3
# The lived days are not revised, which would take a solve an hour. So each is planned late, from the latest levels.
_PLANNED_AHEAD = timedelta(minutes=10)


def live_through(context: JobContext) -> None:
    """Plans each of the last days that has no plan with what was known then, and runs the plant up to now."""
    site = context.site
    series = simulated_readings(site.calendar, context.now)
    import_history(
        context, "simulated history", {name: series[name] for name in series.keys() & site.catalogue.series}, 0
    )
    for day in (context.today - back * DAY for back in range(DAYS_LIVED, -1, -1)):
        eve = replace(context, now=site.calendar.at(day) - _PLANNED_AHEAD)
        with context.database.read() as connection:
            is_planned = latest_plan(connection, site.name, day) is not None
        if not is_planned:
            read_meters(eve)
            plan_day(replace(eve, site=_quicker(site)), day)
    # So that the running step, which the console shows first, is as a daemon would have left it.
    edges = site.calendar.edges(context.today)
    before = replace(context, now=from_epoch(edges[edges <= context.now.timestamp()][-1]) - LEAD)
    if not is_planned and before.today == context.today and site.redispatch.enabled:
        read_meters(before)
        redispatch(before, context.today)
    read_meters(context)


def _quicker(site: Site) -> Site:
    """Only tomorrow's plan is worth the wait for the whole window and all its scenarios."""
    plan, uncertainty = (
        site.plan.model_copy(update={"scenarios": 4}),
        site.uncertainty.model_copy(update={"window_days": 10}),
    )
    return site.model_copy(update={"plan": plan, "uncertainty": uncertainty})


def read_meters(context: JobContext) -> None:
    """Stores what the plant's meters showed in the steps that are over, since they were last read."""
    meters = plant_series(context.site)
    for day in (context.today - back * DAY for back in range(DAYS_LIVED, -1, -1) if meters):
        with context.write() as connection:
            site, history = site_as_it_stands(connection, context.site, context.now), context.history(connection)
            plan, edges = latest_plan(connection, site.name, day), site.calendar.edges(day)
            weather = [plant.measured for plant in site.observed() if plant.measured]
            ends_s = {
                name: last_known_end_s(connection, site.name, name, context.now) or 0 for name in [*weather, *meters]
            }
            edges = edges[edges <= min([context.now.timestamp(), *(ends_s[name] for name in weather)])]
            if plan is None or len(edges) < 2 or min(ends_s[name] for name in meters) >= edges[-1]:
                continue
            start = state_planned_from(site, history, int(edges[0]))
            done, fresh = obeyed(site, history, edges, plan.commit_mode, start, {}).done, {}
            for name, key in meters.items():
                values = done[key] - (done[GRID, "export"] if key[0] == GRID else 0)
                # A level is read as its step ends.
                start_s = edges[1:] if key[1] == "level" else edges[:-1]
                readings = Readings.of(start_s, start_s + site.calendar.step_seconds, np.round(values, 3))
                fresh[name] = site.catalogue.as_history(name, readings[start_s >= ends_s[name]], context.now)
            store_series(context, connection, "import", fresh, 0)
