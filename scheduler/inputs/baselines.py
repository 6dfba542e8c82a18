"""A history in which the built-in forecasts exist, as issued or as they would have been."""

from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.park.toolkit.part import Observed
from parkgrid.scheduler.forecast.baseline import DAYS_REMEMBERED, days_needed, forecast_kw, provisional_kw
from parkgrid.scheduler.forecast.daily import SUNDAY, Daily
from parkgrid.scheduler.forecast.doubts import doubts
from parkgrid.scheduler.forecast.experience import is_first_of_its_kind
from parkgrid.scheduler.inputs.daily import DayGrid, issue_time_s, kind_of_day, read_daily
from parkgrid.scheduler.series.history import History
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.days import DAY

# Every revision of today may ask for tomorrow, so a forecast that is not due yet reads only this many ordinary days.
_PROVISIONAL_DAYS = 22
# With fewer of them measured, it reads all the same.
_LEAST_PROVISIONAL_DAYS = 14


@dataclass(frozen=True)
class WithBaselines:
    """Valid while the history stays as it is."""

    site: Site
    history: History
    # The first day being planned. From it on, forecasts are made afresh from what was known when it was due.
    planning: date | None = None
    # A plan asks several times, and reading a year is what takes longest.
    _read: dict[str, Daily] = field(default_factory=dict, init=False, repr=False, compare=False)

    def caps_kw(self, plant: str, edges: Integers) -> Floats:
        return self.history.caps_kw(plant, edges)

    def moved_kw(self, carrier: str, edges: Integers) -> Floats:
        return self.history.moved_kw(carrier, edges)

    def readings(self, name: str, start_s: int, end_s: int) -> Readings:
        stored = self.history.readings(name, start_s, end_s)
        plant, calendar = self.site.baselines.get(name), self.site.calendar
        if plant is None:
            return stored
        if self.planning is not None:
            stored = stored[stored.start_s < calendar.start_s(self.planning)]
        first, last = calendar.local(start_s).date(), calendar.local(max(end_s - 1, start_s)).date()
        edges = np.clip(calendar.day_starts_s(first, last), start_s, max(end_s, start_s + 1))
        lacking = [first + int(row) * DAY for row in np.flatnonzero(stored.coverage_and_means(edges)[0] < 1)]
        if not lacking:
            return stored
        return Readings.joined([*self._computed(plant, lacking[0], lacking[-1]), stored])

    def as_issued(self, plant: Observed, first: date, last: date) -> Readings:
        """Each day's forecast from what was measured when its plan was due, whatever is stored."""
        by_day_kw = forecast_kw(self._daily(plant, first, last), first.toordinal(), last.toordinal())
        return DayGrid.of(self.site.calendar, first, last + DAY).readings(by_day_kw)

    def basis(self, plant: Observed, first: date, last: date) -> Daily:
        """These days, after all the earlier ones that their forecasts can draw on."""
        start = days_needed(first.toordinal(), last.toordinal())[0]
        return self._daily(plant, first, last).between(start, last.toordinal() + 1)

    def doubts(self, first: date, last: date) -> list[str]:
        """What must be said about these days' forecasts."""
        found: list[str] = []
        for plant in self.site.baselines.values():
            daily = self.basis(plant, first, last)
            found += doubts(daily, first.toordinal() - daily.first_day, str(plant.measured), plant.drivers)
        return found

    def _computed(self, plant: Observed, first: date, last: date) -> list[Readings]:
        due = last if self.planning is not None else self._last_day_due(plant, first, last)
        issued = [self.as_issued(plant, first, due)] if due >= first else []
        return [*issued, self._provisional(plant, due + DAY, last)] if due < last else issued

    def _last_day_due(self, plant: Observed, first: date, last: date) -> date:
        """A history does not tell the time, but its measurements show how far it has come."""
        site, calendar = self.site, self.site.calendar
        span_s = issue_time_s(site, first) - calendar.step_seconds, calendar.start_s(last + DAY)
        latest_s = self.history.readings(str(plant.measured), *span_s).end_s.max(initial=0)
        due = last
        while due >= first and latest_s <= issue_time_s(site, due) - calendar.step_seconds:
            due -= DAY
        return due

    def _provisional(self, plant: Observed, first: date, last: date) -> Readings:
        """From whatever has been measured so far."""
        calendar, start, ordinary_days = self.site.calendar, first, 0
        while ordinary_days < _PROVISIONAL_DAYS and (first - start).days < DAYS_REMEMBERED:
            start -= DAY
            ordinary_days += kind_of_day(calendar, plant, start) <= SUNDAY
        daily, row = read_daily(self.site, self.history, plant, start, last + DAY), (first - start).days
        is_short = (daily.is_ordinary & daily.is_measured)[:row].sum() < _LEAST_PROVISIONAL_DAYS
        if is_short or (is_first_of_its_kind(daily) & ~daily.is_ordinary)[row:].any():
            return self.as_issued(plant, first, last)
        slots_measured = int(np.flatnonzero(~np.isnan(daily.measured_kw[row - 1])).max(initial=-1)) + 1
        slot = min(daily.issue_slot, slots_measured)
        daily = replace(daily, issue_slot=slot, slots_at_issue=np.minimum(daily.slots_at_issue, slot))
        return DayGrid.of(calendar, first, last + DAY).readings(provisional_kw(daily, first.toordinal()))

    def _daily(self, plant: Observed, first: date, last: date) -> Daily:
        start, end = days_needed(first.toordinal(), last.toordinal())
        daily = self._read.get(str(plant.measured))
        if daily is None or start < daily.first_day or end > daily.first_day + len(daily):
            if self.planning is not None:
                # Its window and look-ahead will be asked for next.
                day = self.planning.toordinal()
                wider = days_needed(day - self.site.uncertainty.window_days - 2, day + 4)
                start, end = min(start, wider[0]), max(end, wider[1])
            span = date.fromordinal(start), date.fromordinal(end)
            daily = self._read[str(plant.measured)] = read_daily(self.site, self.history, plant, *span, self.planning)
        return daily
