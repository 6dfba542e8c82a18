"""The steps of a plan, and the values that are known for them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property
from typing import Any

import numpy as np

from parkgrid.models.arrays import Flags, Floats, Integers
from parkgrid.models.clock_times import MINUTES_PER_DAY, clock_minutes, minutes_within
from parkgrid.models.errors import InputError
from parkgrid.models.profiles import HOLIDAY, Profile, day_kinds, in_season


@dataclass(frozen=True)
class Horizon:
    step_minutes: int
    # For each step: its start on the local clock, its local day as a date's ordinal, and its name in messages.
    minute_of_day: Integers
    day: Integers
    labels: Sequence[str]
    series: Mapping[str, Floats]
    # Each step's start in seconds since 1970, and whether its day is a holiday.
    start_s: Integers
    is_holiday: Flags

    def __len__(self) -> int:
        return len(self.minute_of_day)

    def __getitem__(self, steps: slice) -> "Horizon":
        series = {name: values[steps] for name, values in self.series.items()}
        clock = (self.minute_of_day[steps], self.day[steps], self.labels[steps])
        return Horizon(self.step_minutes, *clock, series, self.start_s[steps], self.is_holiday[steps])

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @property
    def slot(self) -> Integers:
        """Each step's place in an ordinary day, by its time of day."""
        return self.minute_of_day // self.step_minutes

    def coarsened(self, steps: Integers, minutes: int) -> "Horizon":
        """The longer steps in which these lie, with their clock alone."""
        late_minutes = self.minute_of_day[steps] % minutes
        clock = (self.minute_of_day[steps] - late_minutes, self.day[steps], ())
        return Horizon(minutes, *clock, {}, self.start_s[steps] - 60 * late_minutes, self.is_holiday[steps])

    def steps_by_day(self) -> list[Integers]:
        return [np.flatnonzero(self.day == day) for day in np.unique(self.day)]

    def values(self, profile: Profile, is_limit: bool = False) -> Floats:
        """The profile's mean over each step. Of a limit's table of clock times, its lowest."""
        if isinstance(profile, str):
            return self.series[profile]
        if isinstance(profile, list):
            choices = [self.values(rule["value"], is_limit) for rule in profile]
            return np.select([self.fits(rule) for rule in profile], choices)
        if not isinstance(profile, dict):
            return np.full(len(self), float(profile))
        if "series" in profile:
            return profile["factor"] * self.series[profile["series"]] + self.values(profile["fee"])
        starts, numbers = np.array(sorted((clock_minutes(time), number) for time, number in profile.items())).T
        # Index -1 makes the last entry hold over midnight until the first.
        by_minute = numbers[np.searchsorted(starts, np.arange(MINUTES_PER_DAY), side="right") - 1]
        if is_limit:
            return by_minute.reshape(-1, self.step_minutes).min(axis=1)[self.slot]
        return self._step_means(by_minute)

    def checked(
        self, profile: Profile, key: str, least: float = 0.0, most: float = np.inf, is_limit: bool = False
    ) -> Floats:
        """The values of a profile whose series could hold what the key does not allow."""
        values = self.values(profile, is_limit)
        for step in np.flatnonzero((values < least) | (values > most))[:1]:
            allowed = f"from {least:g} to {most:g}" if math.isfinite(most) else f"{least:g} or more"
            raise InputError(
                f"{key}: is {values[step]:g} at {self.labels[step]}, but must be {allowed}. Correct its series."
            )
        return values

    @cached_property
    def dates(self) -> list[date]:
        return [date.fromordinal(day) for day in self.day.tolist()]

    def fits(self, rule: Mapping[str, Any]) -> Flags:
        """A holiday is no weekday: only a rule that names holidays, or no days at all, fits it."""
        kinds = np.where(self.is_holiday, HOLIDAY, [day.weekday() for day in self.dates])
        return np.isin(kinds, day_kinds(rule.get("days", "mon-sun,holiday"))) & in_season(
            rule.get("season"), self.dates
        )

    def seconds_until(self, moment: datetime) -> Floats:
        """From each step's start. A moment without a zone is on the local clock."""
        if moment.tzinfo:
            return moment.timestamp() - self.start_s.astype(float)
        return (moment.toordinal() - self.day) * 86400.0 + (moment.hour * 60 + moment.minute - self.minute_of_day) * 60

    def share_within(self, ranges: Sequence[str]) -> Floats:
        """How much of each step lies in any of the ranges of clock times."""
        return self._step_means(minutes_within(ranges))

    def _step_means(self, by_minute: Floats) -> Floats:
        minutes = by_minute.reshape(-1, self.step_minutes)
        # A mean of equal numbers can be off in the last digit, and equal prices must compare equal.
        return np.where(np.ptp(minutes, axis=1) == 0, minutes[:, 0], minutes.mean(axis=1))[self.slot]
