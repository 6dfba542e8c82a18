"""A whole site file."""

import math
from dataclasses import replace
from datetime import date
from functools import cached_property
from typing import Any, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from parkgrid.models.errors import InputError
from parkgrid.models.park.park import Park
from parkgrid.models.park.toolkit.part import Observed
from parkgrid.models.profiles import series_in
from parkgrid.models.settings import Name, Role
from parkgrid.models.uncertainty.settings import UncertaintySettings
from parkgrid.scheduler.forecast.baseline import DAYS_REMEMBERED
from parkgrid.scheduler.series.catalogue import Catalogue, SeriesUse
from parkgrid.scheduler.site.following import FollowSettings
from parkgrid.scheduler.site.series import SeriesSettings, terms_of
from parkgrid.scheduler.site.service import Identity, MqttOutput, PlanSettings, Redispatch, Retention
from parkgrid.scheduler.sources.source import AnySource
from parkgrid.scheduler.times.days import DAY, Calendar
from parkgrid.scheduler.times.durations import duration_seconds


class Site(Park):
    site: Identity
    plan: PlanSettings = PlanSettings()
    uncertainty: UncertaintySettings = UncertaintySettings()
    redispatch: Redispatch = Redispatch()
    retention: Retention = Retention()
    series: dict[Name, SeriesSettings] = Field(default_factory=dict)
    source: dict[Name, AnySource] = Field(default_factory=dict)
    mqtt: MqttOutput | None = None
    follow: FollowSettings | None = None
    _told_minutes: int | None = None

    @model_validator(mode="after")
    def _controller_fits_its_store(self) -> Self:
        if self.follow:
            self.follow.check_against(self, [self.mqtt, *self.source.values()])
        return self

    @model_validator(mode="after")
    def _series_fit_their_uses(self) -> Self:
        catalogue = self.catalogue
        for name, source in self.source.items():
            try:
                source.check_against(catalogue)
            except InputError as error:
                raise ValueError(f"source.{name}: {error}") from None
        return self

    @property
    def name(self) -> str:
        return self.site.name

    @property
    def calendar(self) -> Calendar:
        return Calendar(
            ZoneInfo(self.site.timezone),
            duration_seconds(self.site.step) // 60,
            tuple(self.site.holidays),
            self.site.holiday_region,
            tuple(self.site.shutdowns),
        )

    @property
    def steps_per_revision(self) -> int:
        return math.ceil(duration_seconds(self.redispatch.every) / self.calendar.step_seconds)

    @property
    def max_gap_steps(self) -> int:
        return duration_seconds(self.site.max_gap) // self.calendar.step_seconds

    @property
    def days_of_history_needed(self) -> int:
        """For the window and its built-in forecasts, and at least for the month's peak."""
        return max(self.uncertainty.window_days + 4 + DAYS_REMEMBERED * bool(self.baselines), 32)

    def span_needed(self, day: date) -> tuple[int, int]:
        """In seconds since 1970: all that planning a few days from this one can read."""
        return self.calendar.start_s(day - self.days_of_history_needed * DAY), self.calendar.start_s(day + 4 * DAY)

    @property
    def baselines(self) -> dict[str, Observed]:
        """The series that parkgrid forecasts itself, by name."""
        return {str(plant.forecast): plant for plant in self.observed() if plant.given_forecast is None}

    @property
    def sums(self) -> dict[str, dict[str, float]]:
        """For each series that is made from others: their factors."""
        return {name: settings.sum for name, settings in self.series.items() if settings.sum}

    def is_uncontrolled(self, name: str) -> bool:
        return name in self.series and self.series[name].uncontrolled

    def __copy__(self) -> Self:
        # A copy is made to be changed, so it must not inherit what was worked out from the fields.
        copy = super().__copy__()
        copy.__dict__.pop("catalogue", None)
        return copy

    @cached_property
    def catalogue(self) -> Catalogue:
        capacities: dict[object, float] = {store.measured: store.capacity_kwh for store in self.store.values()}
        for plant in self.renewable.values():
            for name in (plant.measured, plant.forecast):
                if isinstance(name, str):
                    capacities[name] = max(plant.capacity_kw, capacities.get(name, 0))
        series: dict[str, SeriesUse] = {}
        named = [(key, name, role) for key, profile, role in self.profiles() for name in series_in(profile)]
        # Drivers come last: a price or a forecast that also drives a forecast keeps its own unit.
        for key, name, role in sorted(named, key=lambda entry: entry[2] is Role.DRIVER):
            use = SeriesUse(role, (key,), capacities.get(name))
            earlier = series.get(name, replace(use, keys=()))
            if role is Role.DRIVER and not earlier.is_known_ahead:
                raise ValueError(
                    f'{key}: "{name}" is measured for {earlier.keys[0]}, so it is not known the day before; '
                    "name a forecast of it instead"
                )
            if role is not Role.DRIVER and earlier.unit != use.unit:
                raise ValueError(
                    f'{key}: series "{name}" is already in {earlier.unit} for {earlier.keys[0]}; rename one'
                )
            series[name] = replace(earlier if earlier.is_known_ahead else use, keys=(*earlier.keys, key))
        self._add_terms(series)
        for name in self.baselines:
            if name in series:
                raise ValueError(
                    f'{series[name].keys[0]}: "{name}" is the name of a built-in forecast; rename the series'
                )
        return Catalogue(self.name, self.calendar, self.site.currency, series)

    def _add_terms(self, series: dict[str, SeriesUse]) -> None:
        """A term that nothing else names is of the same kind as its sum."""
        for name, term in dict.fromkeys(pair for used in list(series) for pair in terms_of(self.series, used)):
            key, own = f"series.{name}.sum", series[name]
            earlier = series.get(term, SeriesUse(own.role, ()))
            if own.role is not Role.DRIVER and earlier.unit != own.unit:
                raise ValueError(
                    f'{key}: "{term}" is in {earlier.unit} for {earlier.keys[0]}, but "{name}" in {own.unit}; remove it'
                )
            if own.is_known_ahead and not earlier.is_known_ahead:
                raise ValueError(
                    f'{key}: "{term}" is measured for {earlier.keys[0]}, but {own.keys[0]} needs "{name}" the day '
                    "before; name a forecast of it instead"
                )
            series[term] = replace(earlier, keys=(*earlier.keys, key))
        for name in sorted(self.series.keys() - series.keys()):
            raise ValueError(f'series.{name}: nothing uses this series; name it in a key like measured = "{name}"')

    def stored_settings(self) -> dict[str, Any]:
        """Every setting that shapes a plan, defaults included. Connections to other systems stay out."""
        return self.model_dump(mode="json", exclude={"source", "mqtt", "follow"}, exclude_none=True)

    def as_metered(self) -> "Site":
        """In steps that are short enough to show every demand charge's intervals."""
        step = self.calendar.step_minutes
        finest = math.gcd(step, *(charge.interval_minutes(step) for charge in self.demand_charges().values()))
        if finest == step:
            return self
        charges = {
            name: charge.model_copy(update={"interval": f"{charge.interval_minutes(step)}min"})
            for name, charge in self.demand_charges().items()
        }
        grid = self.grid.model_copy(update={"peak_price": 0.0})
        metered = self.model_copy(update={"grid": grid, "demand_charge": charges}).with_step(finest)
        metered._told_minutes = step
        return metered

    @property
    def told_minutes(self) -> int | None:
        return self._told_minutes

    def with_step(self, step_minutes: int) -> "Site":
        if step_minutes == self.calendar.step_minutes:
            return self
        return self.model_copy(update={"site": self.site.model_copy(update={"step": f"{step_minutes}min"})})
