"""A site's local days and their steps. Instants are seconds since 1970, so clock changes cannot blur them."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import cache, lru_cache
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.clock_times import MINUTES_PER_DAY
from parkgrid.models.errors import InputError
from parkgrid.models.horizon import Horizon
from parkgrid.scheduler.installation.extras import require_extra

DAY = timedelta(days=1)


@cache
def public_holidays(region: str, year: int) -> frozenset[date]:
    """`region` is a country like "DE", or a part of one like "DE-BY"."""
    require_extra("holidays", "site.holiday_region", "holidays")
    import holidays

    country, _, part = region.partition("-")
    return frozenset(holidays.country_holidays(country, subdiv=part or None, years=year))


@dataclass(frozen=True)
class Calendar:
    zone: ZoneInfo
    step_minutes: int
    # Days like "2024-12-24", or "12-24" for every year; and a region whose public holidays count too.
    holidays: tuple[str, ...] = ()
    holiday_region: str | None = None
    # First and last days, like "2025-08-04/2025-08-15", or "12-24/01-02" for every year.
    shutdowns: tuple[str, ...] = ()

    @property
    def step_seconds(self) -> int:
        return self.step_minutes * 60

    @property
    def slots(self) -> int:
        """The steps of an ordinary day."""
        return MINUTES_PER_DAY // self.step_minutes

    def day_of(self, moment: datetime) -> date:
        return moment.astimezone(self.zone).date()

    def local(self, epoch_s: float | np.integer[Any]) -> datetime:
        return datetime.fromtimestamp(int(epoch_s), self.zone)

    def label(self, epoch_s: float | np.integer[Any]) -> str:
        return self.local(epoch_s).isoformat(timespec="minutes")

    def at(self, day: date, minutes: int = 0) -> datetime:
        """A time that the day has twice counts the first time; one that it skips is as late as the jump."""
        midnight = datetime(day.year, day.month, day.day, tzinfo=self.zone)
        return (midnight + timedelta(minutes=minutes)).astimezone(UTC)

    def start_s(self, day: date) -> int:
        return int(self.at(day).timestamp())

    def day_starts_s(self, first: date, last: date) -> Integers:
        """The start of each of these days, and the end of the last."""
        return np.array(_day_starts_s(self, first, last))

    def places(self, first: date, days: int) -> Integers:
        """Each step's place among these days' times of day, laid end to end. A repeated hour has one place."""
        places = []
        for offset, (start, end) in enumerate(itertools.pairwise(self.day_starts_s(first, first + (days - 1) * DAY))):
            slots = np.arange(self.slots)
            if end - start != 86400:
                moments = map(self.local, range(start, end, self.step_seconds))
                slots = np.array([(60 * moment.hour + moment.minute) // self.step_minutes for moment in moments])
            places.append(offset * self.slots + slots)
        return np.concatenate(places)

    def edges(self, first: date, days: int = 1) -> Integers:
        """The start of each step, and the end of the last."""
        starts = self.day_starts_s(first, first + (days - 1) * DAY)
        # A step that a clock change cuts short is kept here, for windows of history to skip.
        steps = [np.arange(start, end, self.step_seconds) for start, end in itertools.pairwise(starts)]
        return np.concatenate([*steps, starts[-1:]])

    def is_holiday(self, day: date) -> bool:
        is_listed = bool(self.holidays) and (day.isoformat() in self.holidays or day.isoformat()[5:] in self.holidays)
        return is_listed or (self.holiday_region is not None and day in public_holidays(self.holiday_region, day.year))

    def is_shut_down(self, day: date) -> bool:
        for shutdown in self.shutdowns:
            first, last = shutdown.split("/")
            text = day.isoformat()[-len(first) :]
            # A yearly range that ends before it starts runs over New Year.
            if first <= text <= last or (last < first and not last < text < first):
                return True
        return False

    def horizon(self, edges: Integers, series: Mapping[str, Floats], check: bool = True) -> Horizon:
        if check and (np.diff(edges) != self.step_seconds).any():
            raise InputError(
                f"site.step: the clock change in {self.zone.key} does not fit steps of {self.step_minutes} minutes. "
                'Use "30min" or "15min".'
            )
        moments = [self.local(start) for start in edges[:-1]]
        return Horizon(
            step_minutes=self.step_minutes,
            minute_of_day=np.array([moment.hour * 60 + moment.minute for moment in moments]),
            day=np.array([moment.toordinal() for moment in moments]),
            labels=[moment.isoformat(timespec="minutes") for moment in moments],
            series=series,
            start_s=edges[:-1],
            is_holiday=np.array([self.is_holiday(moment.date()) for moment in moments]),
        )

    def horizon_of_days(self, first: date, days: int) -> Horizon:
        """The clock alone, without labels. Quick enough for a year of steps."""
        places = self.places(first, days)
        offsets, slots = np.divmod(places, self.slots)
        is_holiday = np.array([self.is_holiday(first + offset * DAY) for offset in range(days)])
        clock = (slots * self.step_minutes, first.toordinal() + offsets, ())
        return Horizon(self.step_minutes, *clock, {}, self.edges(first, days)[:-1], is_holiday[offsets])


@lru_cache(maxsize=128)
def _day_starts_s(calendar: Calendar, first: date, last: date) -> tuple[int, ...]:
    """Each of a day's revisions asks for the same weeks."""
    return tuple(calendar.start_s(first + offset * DAY) for offset in range((last - first).days + 2))
