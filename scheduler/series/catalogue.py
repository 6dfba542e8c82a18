"""Which series a site reads, and when their values count as known."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from parkgrid.models.arrays import Integers
from parkgrid.models.errors import InputError
from parkgrid.models.settings import Role
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.times.days import DAY, Calendar


@dataclass(frozen=True)
class SeriesUse:
    role: Role
    # The site file's keys that name the series.
    keys: tuple[str, ...]
    # The plant's or store's size, against which a value can be implausible.
    capacity: float | None = None

    @property
    def unit(self) -> str:
        units = {Role.PRICE: "per kWh", Role.LEVEL: "kWh", Role.DRIVER: "any unit"}
        return "ratio" if self.role in (Role.RATIO, Role.STATUS) else units.get(self.role, "kW")

    @property
    def is_known_ahead(self) -> bool:
        return self.is_needed_ahead or self.role is Role.DRIVER

    @property
    def is_needed_ahead(self) -> bool:
        """Whether a day cannot be planned without it. A forecast can do without its drivers."""
        return self.role in (Role.EXPECTED, Role.PRICE, Role.RATIO)


@dataclass(frozen=True)
class Catalogue:
    """All that a source or a file reader needs to know of a site."""

    site: str
    calendar: Calendar
    currency: str
    series: Mapping[str, SeriesUse]

    def use(self, name: str) -> SeriesUse:
        if name not in self.series:
            near = difflib.get_close_matches(name, self.series, 1)
            cure = f'Did you mean "{near[0]}"?' if near else f"Its series are: {', '.join(self.series) or 'none'}."
            raise InputError(f'The site file names no series "{name}". {cure}')
        return self.series[name]

    def as_history(self, name: str, readings: Readings, now: datetime | None) -> Readings:
        """Known as it would have been: a measurement when it is over, the rest as the day before begins.

        So a replay cannot see the future, and every plan sees its own day's forecasts.
        """
        if not self.use(name).is_known_ahead or not len(readings):
            return replace(readings, known_s=self._earliest_s(name, readings))
        first, last = (
            self.calendar.local(moment).date() for moment in (readings.start_s.min(), readings.start_s.max())
        )
        starts = self.calendar.day_starts_s(first - DAY, last)
        known_s = starts[np.searchsorted(starts, readings.start_s, side="right") - 2]
        return replace(readings, known_s=known_s if now is None else np.minimum(known_s, int(now.timestamp())))

    def as_arriving(self, name: str, readings: Readings, now: datetime) -> Readings:
        """Known from now, though a measurement never before it is over."""
        return replace(readings, known_s=np.maximum(self._earliest_s(name, readings), int(now.timestamp())))

    def _earliest_s(self, name: str, readings: Readings) -> Integers:
        role = self.use(name).role
        known_s = {Role.MEASURED: readings.end_s, Role.STATUS: readings.end_s, Role.LEVEL: readings.start_s}
        return known_s.get(role, np.zeros_like(readings.end_s))
