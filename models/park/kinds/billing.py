"""When a demand charge looks at the meter, and over which periods it is billed."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from parkgrid.models.arrays import Flags, Floats, Integers
from parkgrid.models.clock_times import STEP_MINUTES
from parkgrid.models.horizon import Horizon
from parkgrid.models.profiles import in_season, season_limits
from parkgrid.models.settings import ClockRange, Days, Settings

_INTERVAL_MINUTES = {f"{minutes}min": minutes for minutes in STEP_MINUTES} | {"1h": 60}
_DAY = timedelta(days=1)


def _season(text: str) -> str:
    season_limits(text)
    return text


def _interval(text: str) -> str:
    if text not in _INTERVAL_MINUTES:
        raise ValueError(f'"{text}" is not a possible interval; use one of {", ".join(_INTERVAL_MINUTES)}')
    return text


@dataclass(frozen=True)
class Intervals:
    """The metering intervals in which a charge applies. One that is shorter than a step stands as the step."""

    # For each: its first step, and the step after its last.
    firsts: Integers
    ends: Integers
    # The steps of a whole one. The first may have begun before the horizon.
    length: int

    def __len__(self) -> int:
        return len(self.firsts)

    def __getitem__(self, chosen: Flags) -> "Intervals":
        return Intervals(self.firsts[chosen], self.ends[chosen], self.length)

    def means_kw(self, power_kw: Floats) -> Floats:
        """NaN where a step is. Steps before the horizon count as nothing."""
        steps = self.firsts[:, np.newaxis] + np.arange(self.length)
        values_kw = power_kw[np.minimum(steps, len(power_kw) - 1)]
        return np.where(steps < self.ends[:, np.newaxis], values_kw, 0).sum(axis=1) / self.length

    def steps(self) -> Integers:
        steps = self.firsts[:, np.newaxis] + np.arange(self.length)
        return steps[steps < self.ends[:, np.newaxis]]


class Billing(Settings):
    hours: Annotated[list[ClockRange], Field(min_length=1)] | None = None
    """When the import counts, like `["16:00-21:00"]`. An interval that these touch counts whole. Default: all day."""
    days: Days | None = None
    """On which days, like `"mon-fri"`. A holiday is no weekday. Default: all."""
    season: Annotated[str, AfterValidator(_season)] | None = None
    """In which part of the year, like `"06-01..09-30"`. Default: all."""
    period: Literal["day", "month", "year"] = "month"
    """The highest import of each such period is billed."""
    start_day: Annotated[int, Field(ge=1, le=31)] = 1
    """The day of the month on which a billing month or year starts. A shorter month uses its last."""
    start_month: Annotated[int, Field(ge=1, le=12)] = 1
    """The month in which a billing year starts."""
    interval: Annotated[str, AfterValidator(_interval)] | None = None
    """The time over which the meter averages, like `"15min"`. Default: `site.step`."""

    @model_validator(mode="after")
    def _starts_fit_the_period(self) -> Self:
        if self.start_day != 1 and self.period == "day":
            raise ValueError('start_day has no meaning with period = "day"; remove it')
        if self.start_month != 1 and self.period != "year":
            raise ValueError('start_month needs period = "year"; remove it')
        return self

    def interval_minutes(self, step_minutes: int) -> int:
        return _INTERVAL_MINUTES[self.interval] if self.interval else step_minutes

    def period_start(self, day: date, later: int = 0) -> date:
        """The first day of the day's billing period, or of the one that many periods later."""
        if self.period == "day":
            return day + later * _DAY
        length = 12 if self.period == "year" else 1
        month = 12 * day.year + day.month - 1
        month -= (month - (self.start_month - 1)) % length
        return self._start_in(month + length * (later - (day < self._start_in(month))))

    def _start_in(self, month: int) -> date:
        """`month` counts from January of the year 0."""
        last = date((month + 1) // 12, (month + 1) % 12 + 1, 1) - _DAY
        return last.replace(day=min(self.start_day, last.day))

    def is_in_season(self, first: date) -> bool:
        """Whether any day of the period that starts then is."""
        days = (first + offset * _DAY for offset in range((self.period_start(first, 1) - first).days))
        return any(in_season(self.season, days))

    def applies(self, horizon: Horizon, in_any_season: bool = False) -> Flags:
        rule = {"days": self.days, "season": None if in_any_season else self.season}
        applies = np.ones(len(horizon), dtype=bool)
        if any(rule.values()):
            applies = horizon.fits({key: value for key, value in rule.items() if value})
        return applies & (horizon.share_within(self.hours) > 0) if self.hours else applies

    def intervals(self, horizon: Horizon, in_any_season: bool = False) -> Intervals:
        minutes = max(self.interval_minutes(horizon.step_minutes), horizon.step_minutes)
        opens = horizon.minute_of_day % minutes == 0
        firsts = np.flatnonzero(opens | (np.arange(len(horizon)) == 0))
        whole = Intervals(firsts, np.append(firsts[1:], len(horizon)), minutes // horizon.step_minutes)
        # By the interval's own clock, so that the rest of one that has begun counts as its start did.
        return whole[self.applies(horizon.coarsened(firsts, minutes), in_any_season)]
