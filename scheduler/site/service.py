"""The site file's tables that steer the service, as opposed to describing the park."""

import re
from contextlib import suppress
from datetime import date
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from parkgrid.models.clock_times import STEP_MINUTES, clock_minutes
from parkgrid.models.plan import Method
from parkgrid.models.settings import ClockTime, Name, Settings
from parkgrid.scheduler.connections.fields import Broker, Zone
from parkgrid.scheduler.times.days import public_holidays
from parkgrid.scheduler.times.durations import Duration, duration_seconds


def _step(text: str) -> str:
    if duration_seconds(text) / 60 not in STEP_MINUTES:
        steps = ", ".join(f"{minutes}min" for minutes in STEP_MINUTES)
        raise ValueError(f'"{text}" is not a possible step; use one of {steps}')
    return text


def _holiday(value: object) -> str:
    with suppress(ValueError):
        if re.fullmatch(r"(\d{4}-)?\d\d-\d\d", str(value)):
            date.fromisoformat(f"2000-{value}"[-10:])
            return str(value)
    raise ValueError(f'"{value}" is not a day; write it like "2024-12-24", or "12-24" for every year')


def _shutdown(value: object) -> str:
    first, slash, last = str(value).partition("/")
    try:
        first, last = _holiday(first), _holiday(last if slash else first)
    except ValueError:
        raise ValueError(
            f'"{value}" is not a range of days; write it like "2025-08-04/2025-08-15", or "12-24/01-02" for every year'
        ) from None
    if len(first) != len(last):
        raise ValueError(f'"{value}" has a year at one end only; give it at both ends, or at neither for every year')
    if len(first) > len("12-24") and last < first:
        raise ValueError(f'"{value}" ends before it starts; swap its days')
    return f"{first}/{last}"


def _region(text: str) -> str:
    try:
        public_holidays(text, 2024)
    except NotImplementedError as error:
        raise ValueError(f'{error}; write it like "DE" or "DE-BY"') from None
    return text


Days = Annotated[int, Field(ge=1, le=36600)]


class Identity(Settings):
    """Who and where the site is."""

    name: Name
    """Identifies the site in the database, in metrics and in topics."""
    timezone: Zone
    """The IANA zone whose local days are planned."""
    currency: Name = "EUR"
    """A label for the prices. Nothing is converted."""
    step: Annotated[str, AfterValidator(_step)] = "1h"
    """The length of a step: 5, 6, 10, 12, 15, 20, 30 or 60 minutes."""
    simulated: bool = False
    """Labels every plan, metric and page of the site as simulated."""
    holidays: list[Annotated[str, BeforeValidator(_holiday)]] = Field(default_factory=list)
    """Days off, for built-in forecasts and for tariff rules that name `holiday`: like `"2024-12-24"`, or `"12-24"`
    for every year."""
    holiday_region: Annotated[str, AfterValidator(_region)] | None = None
    """Adds the public holidays of a country or a part of one, like `"DE-BY"`. Needs the `holidays` extra."""
    shutdowns: list[Annotated[str, BeforeValidator(_shutdown)]] = Field(default_factory=list)
    """When the site stands still, from the first day to the last: like `"2025-08-04/2025-08-15"`, or `"12-24/01-02"`
    for every year. Built-in forecasts of demand follow them; tariffs do not."""
    max_gap: Duration = "2h"
    """Gaps in a series up to this long are filled by interpolation."""


class PlanSettings(Method):
    """When tomorrow is planned, what is minimised, and how."""

    at: ClockTime = "14:00"
    """From this local time, tomorrow's plan is due."""
    gate_closure: ClockTime | None = None
    """Until this local time, inputs are waited for and a lesser plan is retried. Default: 22:00, or `at` if later."""

    @model_validator(mode="after")
    def _closes_after_opening(self) -> Self:
        if self.gate_minutes < self.at_minutes:
            raise ValueError(f'gate_closure is before at ("{self.at}"); move it later')
        return self

    @property
    def at_minutes(self) -> int:
        return clock_minutes(self.at)

    @property
    def gate_minutes(self) -> int:
        return max(22 * 60, self.at_minutes) if self.gate_closure is None else clock_minutes(self.gate_closure)


class Redispatch(Settings):
    """Revisions of today's schedule from the latest measurements."""

    enabled: bool = True
    """Whether today is revised at all."""
    every: Duration = "1h"
    """How often. Never more often than once a step."""
    half_life: Duration | None = None
    """How fast the latest forecast error is taken to fade. Default: learnt from the last six weeks, starting at 3h."""


class Retention(Settings):
    """How long things are kept. By default nothing is deleted."""

    series_days: Days | None = None
    """Series values. The window and the forecasts' own history are kept regardless."""
    plan_days: Days | None = None
    """Plans with all their rows, and their settlements. Those of the window are kept regardless, and those of 44
    days where there is a built-in forecast."""
    revision_days: Days | None = None
    """Re-dispatch setpoints that a later revision replaced before they came into force."""
    job_days: Days | None = None
    """The record of job runs."""


class MqttOutput(Broker):
    """Sends setpoints to an MQTT 5 broker."""

    prefix: Annotated[str, Field(pattern=r"^[^$#+\x00-\x1f][^#+\x00-\x1f]*$")] = "parkgrid"
    """The start of every topic."""
