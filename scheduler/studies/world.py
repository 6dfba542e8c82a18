"""What really happens in a simulated span, and when each value of it becomes known."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.errors import InputError
from parkgrid.models.park.toolkit.context import BoundaryConditions
from parkgrid.models.park.toolkit.schedule import GRID, Key
from parkgrid.models.settings import Role
from parkgrid.scheduler.inputs.cleaning.history import CleanHistory
from parkgrid.scheduler.inputs.cleaning.sums import with_dark_hours
from parkgrid.scheduler.inputs.estimates import is_imbalance_price
from parkgrid.scheduler.inputs.values import describe_gaps, read_means
from parkgrid.scheduler.series.history import MemoryHistory
from parkgrid.scheduler.series.readings import Readings, fill_gaps
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.site.series import SeriesSettings
from parkgrid.scheduler.studies.flexible_history import with_nesting_stated, without_flexible_draws
from parkgrid.scheduler.times.days import DAY

# The plant needs a value for every step. Longer gaps would make the bill up.
_LONGEST_GAP_DAYS = 14


def plant_series(site: Site) -> dict[str, Key]:
    """The series that the simulated plant measures itself, with the quantity that each shows."""
    meters = [(site.grid.measured, (GRID, "import"))]
    meters += [(store.measured, (name, "level")) for name, store in site.store.items()]
    meters += [(unit.measured, (name, "input")) for name, unit in site.converter.items()]
    meters += [(unit.status, (name, "on")) for name, unit in site.converter.items()]
    meters += [(load.measured, (name, "power")) for name, load in site.flexible.items()]
    return {name: key for name, key in meters if name}


def without_sums(site: Site, series: Mapping[str, Readings]) -> tuple[Site, dict[str, Readings]]:
    """The sums as series of their own. Their terms show the site as it was run, and not as a study runs it."""
    every = Readings.joined(list(series.values()))
    if not site.sums or not len(every):
        return site, dict(series)
    clean, span = CleanHistory(site, MemoryHistory(series)), (int(every.start_s.min()), int(every.end_s.max()))
    plain = with_nesting_stated(site).model_copy(update={"series": {}})
    # A plant must be as dark in the study as it was taken to be in the sums.
    terms = {term for factors in site.sums.values() for term in factors}
    made = {name: with_dark_hours(site, name, series[name]) for name in terms & series.keys()}
    made |= {name: clean.readings(name, *span) for name in site.sums}
    return plain, {name: readings for name, readings in {**series, **made}.items() if name in plain.catalogue.series}


def _as_simulated(site: Site) -> Site:
    """The jobs are handed demand and weather as they were, whatever the simulated plant then does."""
    observed = {plant.measured: SeriesSettings(uncontrolled=True) for plant in site.observed() if plant.measured}
    grid = site.grid
    if grid.measured in observed:
        # A net meter's past is the demand, so the simulated exchange needs a series of its own.
        grid = grid.model_copy(update={"measured": f"{grid.measured}_simulated"})
    return site.model_copy(update={"series": observed, "grid": grid})


def span_s(site: Site, first: date, last: date) -> tuple[int, int]:
    return site.span_needed(first)[0], site.calendar.start_s(last + (_LONGEST_GAP_DAYS + 1) * DAY)


class World:
    def __init__(self, site: Site, series: Mapping[str, Readings], first: date, last: date, meter_delay_s: int) -> None:
        site, series = without_flexible_draws(*without_sums(site, series))
        site = _as_simulated(site)
        # The jobs plan in the site's own steps. The plant moves in those that its bill is metered in.
        self.planned_site, site = site, site.as_metered()
        self.site, self.first, self.last, self.meter_delay_s = site, first, last, meter_delay_s
        self.edges, self.notes = site.calendar.edges(first, (last - first).days + 1), list[str]()
        start_s, end_s = span_s(site, first, last)
        self.series = {
            name: self.dated(name, readings[(readings.end_s > start_s) & (readings.start_s < end_s)].visible())
            for name, readings in series.items()
            if name in site.catalogue.series and name not in plant_series(site)
        }
        # A meter's fault never reached the plant.
        self._clean = CleanHistory(site, MemoryHistory(self.series))
        values = {name: self._truth(name) for name, use in site.catalogue.series.items() if use.is_needed_ahead}
        for plant in site.observed():
            if plant.measured is None:
                self.notes.append(f"{plant.key[0]} has no measurements, so its forecast is taken to come true.")
            elif plant.given_forecast is None:
                values[str(plant.forecast)] = np.zeros(len(self.edges) - 1)
        horizon = site.calendar.horizon(self.edges, values)
        self.context = replace(site.context(horizon, site.plan.commit, BoundaryConditions()), is_bill=True)
        self.outcome = {
            plant.key: self._truth(plant.measured, bool(plant.plant_kw))
            if plant.measured
            else horizon.values(plant.forecast)
            for plant in site.observed()
        }

    def dated(self, name: str, readings: Readings) -> Readings:
        """A measurement is known when it is over, and an imbalance price too. The rest comes when its plan is due."""
        use, calendar = self.site.catalogue.use(name), self.site.calendar
        if not use.is_known_ahead or is_imbalance_price(self.site, name) or not len(readings):
            return replace(
                readings, known_s=(readings.start_s if use.role is Role.LEVEL else readings.end_s) + self.meter_delay_s
            )
        first, last = (calendar.local(moment).date() for moment in readings.start_s[[0, -1]])
        days = [first + offset * DAY for offset in range((last - first).days + 1)]
        due_s = np.array([int(calendar.at(day - DAY, self.site.plan.at_minutes).timestamp()) for day in days])
        return replace(
            readings, known_s=due_s[np.searchsorted(calendar.day_starts_s(first, last), readings.start_s, "right") - 1]
        )

    def _truth(self, name: str, may_sleep: bool = False) -> Floats:
        calendar, days = self.site.calendar, (self.last - self.first).days + 1
        wide = calendar.edges(self.first - _LONGEST_GAP_DAYS * DAY, days + 2 * _LONGEST_GAP_DAYS)
        inner = slice(*np.searchsorted(wide, self.edges[[0, -1]]))
        read = read_means(self._clean, name, wide)
        values, is_filled = fill_gaps(read, _LONGEST_GAP_DAYS * calendar.slots)
        is_price = self.site.catalogue.use(name).role is Role.PRICE
        if is_price:
            values = values[np.maximum.accumulate(np.where(is_filled, 0, np.arange(len(values))))]
        values = values[inner]
        if may_sleep and not np.isnan(values[-calendar.slots :]).all():
            # An inverter that sleeps through the span's last night.
            values[-calendar.slots :] = np.nan_to_num(values[-calendar.slots :])
        if np.isnan(values).any():
            raise InputError(
                f"No values for {describe_gaps(self.site, name, values, self.edges)}. Choose other days, or add data."
            )
        if np.isnan(read[inner]).any():
            gaps = describe_gaps(self.site, name, read[inner], self.edges)
            self.notes.append(f"The plant ran on {'held' if is_price else 'interpolated'} values for {gaps}.")
        return values
