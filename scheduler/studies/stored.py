"""A site's past from its database, for a study that would otherwise read a file."""

from dataclasses import replace
from datetime import date

import numpy as np

from parkgrid.models.errors import InputError
from parkgrid.scheduler.database.actions import shaping_actions
from parkgrid.scheduler.database.connection import Database
from parkgrid.scheduler.database.series import read_readings
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.actions import with_actions
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.studies.world import span_s


def stored_past(site: Site, database: Database, first: date, last: date) -> tuple[Site, dict[str, Readings]]:
    """The site with its declared outages and shutdowns, and its series. A study is held by nobody."""
    span = span_s(site, first, last)
    with database.read() as connection:
        actions = [
            action for action in shaping_actions(connection, site.name, site.calendar.at(last)) if action.kind != "hold"
        ]
        series = {name: read_readings(connection, site.name, name, *span) for name in site.catalogue.series}
    if series and not any(map(len, series.values())):
        raise InputError(
            f"Site {site.name} has no readings around {first} in {database}. Import some, or name a file with --data."
        )
    return with_actions(site, actions), {name: _dated(site, name, readings) for name, readings in series.items()}


def _dated(site: Site, name: str, readings: Readings) -> Readings:
    """What was fetched or corrected only afterwards counts as a file's rows would. A forecast that came while its time
    lay ahead keeps its arrival, so that a replay cannot see an update early."""
    is_afterwards = (readings.known_s >= readings.end_s) | (not site.catalogue.use(name).is_known_ahead)
    usual_s = site.catalogue.as_history(name, readings, None).known_s
    return replace(readings, known_s=np.where(is_afterwards, usual_s, readings.known_s))
