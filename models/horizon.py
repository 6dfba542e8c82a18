"""The steps of a plan, and the values that are known for them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.settings import MINUTES_PER_DAY, Profile, clock_minutes, clock_range


@dataclass(frozen=True)
class Horizon:
    step_minutes: int
    # For each step: its start on the local clock, its local day as a date's ordinal, and its name in messages.
    minute_of_day: Integers
    day: Integers
    labels: Sequence[str]
    series: Mapping[str, Floats]

    def __len__(self) -> int:
        return len(self.minute_of_day)

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @property
    def slot(self) -> Integers:
        """Each step's place in an ordinary day, by its time of day."""
        return self.minute_of_day // self.step_minutes

    def steps_by_day(self) -> list[Integers]:
        return [np.flatnonzero(self.day == day) for day in np.unique(self.day)]

    def values(self, profile: Profile) -> Floats:
        """The profile's mean over each step."""
        if isinstance(profile, str):
            return self.series[profile]
        if not isinstance(profile, dict):
            return np.full(len(self), float(profile))
        starts, numbers = np.array(sorted((clock_minutes(time), number) for time, number in profile.items())).T
        # Index -1 makes the last entry hold over midnight until the first.
        return self._step_means(numbers[np.searchsorted(starts, np.arange(MINUTES_PER_DAY), side="right") - 1])

    def share_within(self, ranges: Sequence[str]) -> Floats:
        """How much of each step lies in any of the ranges of clock times."""
        return self._step_means(minutes_within(ranges))

    def _step_means(self, by_minute: Floats) -> Floats:
        minutes = by_minute.reshape(-1, self.step_minutes)
        # A mean of equal numbers can be off in the last digit, and equal prices must compare equal.
        return np.where(np.ptp(minutes, axis=1) == 0, minutes[:, 0], minutes.mean(axis=1))[self.slot]


def minutes_within(ranges: Sequence[str]) -> Floats:
    """1 for each minute of the day that lies in any of the ranges, else 0."""
    within = np.zeros(MINUTES_PER_DAY)
    for start, end in map(clock_range, ranges):
        within[np.arange(start, end if end > start else end + MINUTES_PER_DAY) % MINUTES_PER_DAY] = 1
    return within
