"""Plan a day again because an action asks for it, whether or not revisions are on."""

from collections.abc import Iterable
from datetime import date, datetime

import numpy as np

from parkgrid.scheduler.database.marks import write_marks
from parkgrid.scheduler.database.plan_reading import latest_plan
from parkgrid.scheduler.database.series import write_readings
from parkgrid.scheduler.inputs.baselines import WithBaselines
from parkgrid.scheduler.inputs.cleaning.history import cleaned
from parkgrid.scheduler.jobs.acting import REQUESTS
from parkgrid.scheduler.jobs.context import JobContext
from parkgrid.scheduler.jobs.plan import plan_day
from parkgrid.scheduler.jobs.redispatch import LEAD, redispatch, remaining_edges
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.schema import Site


def is_revised(site: Site, now: datetime, day: date) -> bool:
    return site.calendar.day_of(now + LEAD) >= day


def plan_again(context: JobContext, day: date, marks: Iterable[str]) -> None:
    """`marks` are the requests that the context's site already answers. One that came since stays."""
    site = context.site
    with context.database.read() as connection:
        signed = latest_plan(connection, site.name, day)
    has_steps_left = len(remaining_edges(site.with_step(signed.step_minutes) if signed else site, context.now, day)) > 1
    if has_steps_left and signed and is_revised(site, context.now, day):
        _reissue_forecasts(context, site.with_step(signed.step_minutes), day)
        redispatch(context, day, afresh=True)
    elif has_steps_left:
        plan_day(context, day, is_asked=True)
    with context.write() as connection:
        write_marks(connection, site.name, REQUESTS, dict.fromkeys(marks))


def _reissue_forecasts(context: JobContext, site: Site, day: date) -> None:
    """A revision reads the stored ones, which may not know that the day has become a shutdown, or ceased to be one."""
    edges, fresh = remaining_edges(site, context.now, day), {}
    with context.database.read() as connection:
        history = WithBaselines(site, cleaned(site, context.history(connection)), planning=day)
        for name, plant in site.baselines.items():
            if not plant.plant_kw:
                fresh[name] = history.readings(name, int(edges[0]), int(edges[-1])).step_means(edges)
    with context.write() as connection:
        for name, values_kw in fresh.items():
            issued = Readings.of(edges[:-1], edges[1:], values_kw, int(context.now.timestamp()))
            write_readings(connection, site.name, name, "kW", issued[~np.isnan(values_kw)], context.now)
