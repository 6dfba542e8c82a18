"""A history in which the built-in forecasts exist, as issued or as they would have been."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.park.toolkit.part import Observed
from parkgrid.scheduler.forecast.baseline import DAYS_REMEMBERED, forecast_days
from parkgrid.scheduler.inputs.values import hidden_steps, working_share
from parkgrid.scheduler.series.history import History
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.days import DAY

# A plant that reports at some times of day only is taken to give nothing at the others.
_LEAST_SHARE_SEEN = 0.25


@dataclass(frozen=True)
class WithBaselines:
    site: Site
    history: History
    # The first day being planned. From it on, forecasts are made afresh from what was known when it was due.
    planning: date | None = None

    def caps_kw(self, plant: str, edges: Integers) -> Floats:
        return self.history.caps_kw(plant, edges)

    def readings(self, name: str, start_s: int, end_s: int) -> Readings:
        stored = self.history.readings(name, start_s, end_s)
        plant, calendar = self.site.baselines.get(name), self.site.calendar
        if plant is None:
            return stored
        if self.planning is not None:
            stored = stored[stored.start_s < calendar.start_s(self.planning)]
        if stored.coverage_and_means(np.array([start_s, end_s]))[0][0] == 1:
            return stored
        return Readings.joined(
            [self._computed(plant, calendar.local(start_s).date(), calendar.local(end_s - 1).date()), stored]
        )

    def _computed(self, plant: Observed, first: date, last: date) -> Readings:
        assert plant.measured is not None, "a built-in forecast needs measurements"
        site, calendar = self.site, self.site.calendar
        origin = first - DAYS_REMEMBERED * DAY
        edges = calendar.edges(origin, (last - origin).days + 1)
        steps = calendar.horizon(edges, {}, check=False)
        values = self.history.readings(plant.measured, int(edges[0]), int(edges[-1])).step_means(edges)
        values /= np.maximum(working_share(site, self.history, plant, edges), 1e-9)
        is_unusable = hidden_steps(site, self.history, plant, edges)
        if self.planning is not None:
            is_unusable = is_unusable | (edges[1:] > calendar.at(self.planning - DAY, site.plan.at_minutes).timestamp())
        measured = np.full(((last - origin).days + 1, calendar.slots), np.nan)
        places = (steps.day - origin.toordinal(), steps.slot)
        measured[places] = np.where(is_unusable, np.nan, values)

        forecast = forecast_days(measured, site.plan.at_minutes // calendar.step_minutes)
        if plant.plant_kw:
            is_seen = (~np.isnan(forecast)).mean(axis=1, keepdims=True) >= _LEAST_SHARE_SEEN
            forecast = np.where(is_seen, np.nan_to_num(forecast), forecast)
        found = Readings.of(edges[:-1], edges[1:], np.clip(forecast[places], 0, plant.capacity_kw))
        return found[~np.isnan(found.value) & (steps.day >= first.toordinal())]
