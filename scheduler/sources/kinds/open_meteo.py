"""Open-Meteo's weather, as PV and wind forecasts or as drivers of the built-in ones."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.errors import InputError
from parkgrid.models.settings import Name, Role
from parkgrid.scheduler.connections.fields import VariableName, secret
from parkgrid.scheduler.forecast.weather import REFERENCE_HEIGHT_M, Array, Turbine
from parkgrid.scheduler.series.catalogue import Catalogue
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.sources.progress import Gap, Progress, Retries
from parkgrid.scheduler.sources.source import Batch, Feed
from parkgrid.scheduler.sources.tabular import BusyError, SourceError
from parkgrid.scheduler.sources.web import StatusError, WebAddress, WebSource
from parkgrid.scheduler.times.clock import from_epoch
from parkgrid.scheduler.times.days import DAY
from parkgrid.scheduler.times.durations import Duration, duration_seconds

_HOUR_S = 3600
_FORECAST_DAYS = 4
# Open-Meteo's name and unit for each quantity. Radiation is the mean of the hour before its time;
# the others are of that instant.
_VARIABLES = {
    "ghi": ("shortwave_radiation", "W/m²"),
    "dni": ("direct_normal_irradiance", "W/m²"),
    "dhi": ("diffuse_radiation", "W/m²"),
    "air": ("temperature_2m", "°C"),
    "wind": ("wind_speed_10m", "m/s"),
    "high_wind": (f"wind_speed_{REFERENCE_HEIGHT_M}m", "m/s"),
    "humidity": ("relative_humidity_2m", "%"),
    "clouds": ("cloud_cover", "%"),
}
_FOR_PV = ("ghi", "dni", "dhi", "air", "wind")
Weather = Literal["temperature", "irradiance", "wind_speed", "wind_speed_120m", "humidity", "cloud_cover"]
_DRIVERS: dict[Weather, str] = {
    "temperature": "air",
    "irradiance": "ghi",
    "wind_speed": "wind",
    "wind_speed_120m": "high_wind",
    "humidity": "humidity",
    "cloud_cover": "clouds",
}
# What was predicted 48 hours before. A day's last hour is up to 48 hours from its plan, so a newer run would
# look ahead.
_AS_PREDICTED = "_previous_day2"
_MARK = "until"
_NOT_IN_PLAN = (
    "Past forecasts are refused (403): they need Open-Meteo's Professional plan. Without them, the forecast's errors "
    "are learned from the coming days."
)


class OpenMeteoSource(WebSource):
    """Writes forecast series. Its first pull also brings past forecasts, so the window has errors at once."""

    kind: Literal["open-meteo"]
    latitude: Annotated[float, Field(ge=-90, le=90)]
    """Degrees north."""
    longitude: Annotated[float, Field(ge=-180, le=180)]
    """Degrees east."""
    pv: dict[Name, Array] = Field(default_factory=dict)
    wind: dict[Name, Turbine] = Field(default_factory=dict)
    drivers: dict[Name, Weather] = Field(default_factory=dict)
    """The weather to store in each driver's series, like `{ outside = "temperature" }`: `temperature` (°C),
    `irradiance` (W/m², horizontal), `wind_speed` (m/s at 10 m), `wind_speed_120m`, `humidity` or `cloud_cover` (%)."""
    url: WebAddress = "https://api.open-meteo.com/v1/forecast"
    """The default is for non-commercial use only; customers get an address of their own."""
    previous_runs_url: WebAddress | None = None
    """Where past forecasts come from. Default: Open-Meteo's own address beside its default `url`, else `url` itself."""
    key_env: VariableName | None = None
    """The environment variable that holds a customer's API key."""
    every: Duration = "1h"
    """How often to look for new values."""

    def check_against(self, catalogue: Catalogue) -> None:
        if not self.pv and not self.wind and not self.drivers:
            raise InputError(
                "has no plant or driver; add a table like [source.NAME.pv.SERIES] or [source.NAME.wind.SERIES], "
                'or drivers.SERIES = "temperature"'
            )
        for name in self.drivers:
            if (use := catalogue.use(name)).role is not Role.DRIVER:
                raise InputError(f'drivers: series "{name}" is in {use.unit} for {use.keys[0]}; name a driver instead')
        for name in (*self.pv, *self.wind):
            if catalogue.use(name).role is not Role.EXPECTED:
                raise InputError(f'series "{name}" is no forecast; name the table after a plant\'s forecast series')

    @property
    def past_url(self) -> str:
        return self.previous_runs_url or self.url.replace("api.open-meteo.com", "previous-runs-api.open-meteo.com")

    def secret_query(self) -> dict[str, str]:
        return {"apikey": str(secret(self.key_env))} if self.key_env else {}

    def open(self, name: str, catalogue: Catalogue) -> Feed:
        return _OpenMeteo(self, catalogue)


@dataclass
class _OpenMeteo(Feed):
    source: OpenMeteoSource
    catalogue: Catalogue
    retries: Retries = field(default_factory=Retries)

    def pull(self, marks: Mapping[str, str], now: datetime) -> Iterator[Batch]:
        source, now_s = self.source, int(now.timestamp())
        today = now.astimezone(UTC).date()
        latest = self._forecasts(source.url, "", today - DAY, today + (_FORECAST_DAYS - 1) * DAY)
        progress = Progress.from_marks(marks, _MARK, [_MARK])
        oldest_s = now_s - duration_seconds(source.backfill)
        progress.close_gaps(0, oldest_s)
        # Past forecasts fill only the hours that no pull saw coming, and never replace what one stored.
        if (first_s := max(progress.ends_s.get(_MARK, oldest_s), oldest_s)) < now_s:
            progress.add_gap(Gap(first_s, now_s, "not asked"))
        ends_s = [int(readings.end_s[-1]) for readings in latest.values() if len(readings)]
        progress.ends_s[_MARK] = min(ends_s, default=now_s)
        # Hours that have begun hold hindsight, which would make the forecast look better than it is.
        coming = {name: readings[readings.start_s >= now_s] for name, readings in latest.items()}
        yield Batch(series=coming, marks=progress.as_marks(_MARK))
        if self.retries.is_due(bool(progress.gaps)):
            for gap in list(progress.gaps):
                progress.close_gaps(gap.start_s, gap.end_s)
                yield Batch(series=self._past(gap, progress), marks=progress.as_marks(_MARK))
        for gap in progress.gaps[:1]:
            yield Batch(refusal=gap.reason) if gap.kind == "refused" else Batch(notes=[gap.reason])

    def _past(self, gap: Gap, progress: Progress) -> dict[str, Readings]:
        """The gap stays open if they cannot be had. The coming days' forecasts do not depend on them."""
        days = from_epoch(gap.start_s).date(), from_epoch(gap.end_s).date() + DAY
        try:
            past = self._forecasts(self.source.past_url, _AS_PREDICTED, *days)
        except BusyError:
            raise
        except SourceError as error:
            if isinstance(error, StatusError) and error.status == 403:
                progress.add_gap(replace(gap, kind="unpublished", reason=_NOT_IN_PLAN))
            else:
                progress.add_gap(replace(gap, kind="refused", reason=f"Past forecasts are not read yet. {error}"))
            return {}
        return {name: own[(own.start_s >= gap.start_s) & (own.start_s < gap.end_s)] for name, own in past.items()}

    def _forecasts(self, url: str, suffix: str, first: date, last: date) -> dict[str, Readings]:
        source = self.source
        moments_s, weather = self._weather(url, suffix, first, last)
        means = {
            name: values[1:] if _VARIABLES[name][1] == "W/m²" else (values[1:] + values[:-1]) / 2
            for name, values in weather.items()
        }
        middles_s = moments_s[:-1] + _HOUR_S // 2
        powers = {
            name: array.power_kw(source.latitude, source.longitude, middles_s, means)
            for name, array in source.pv.items()
        }
        for name, turbine in source.wind.items():
            # The curve bends, so the mean of the power is not the power of the mean.
            instant_kw = turbine.power_kw(weather["high_wind"])
            powers[name] = (instant_kw[1:] + instant_kw[:-1]) / 2
        series = {name: np.minimum(kw, self.catalogue.use(name).capacity or np.inf) for name, kw in powers.items()}
        series |= {name: means[_DRIVERS[quantity]] for name, quantity in source.drivers.items()}
        return {
            name: Readings.of(moments_s[:-1], moments_s[1:], values)[~np.isnan(values)]
            for name, values in series.items()
        }

    def _weather(self, url: str, suffix: str, first: date, last: date) -> tuple[Integers, dict[str, Floats]]:
        source = self.source
        names = {*(_FOR_PV if source.pv else ()), *(["high_wind"] if source.wind else ())}
        names |= {_DRIVERS[quantity] for quantity in source.drivers.values()}
        wanted = {name: found for name, found in _VARIABLES.items() if name in names}
        query = {
            "latitude": source.latitude,
            "longitude": source.longitude,
            "hourly": ",".join(variable + suffix for variable, _ in wanted.values()),
            "start_date": first.isoformat(),
            "end_date": last.isoformat(),
            "timezone": "GMT",
            "timeformat": "unixtime",
            "wind_speed_unit": "ms",
        }
        content = source.fetch(url, query).content
        try:
            reply = json.loads(content)
            moments_s = np.array(reply["hourly"]["time"], dtype=np.int64)
            weather = {
                name: np.array(reply["hourly"][variable + suffix], dtype=float)
                for name, (variable, _) in wanted.items()
            }
            units = {variable: reply["hourly_units"][variable + suffix] for variable, _ in wanted.values()}
            if (
                len(moments_s) < 2
                or (np.diff(moments_s) != _HOUR_S).any()
                or any(values.shape != moments_s.shape for values in weather.values())
            ):
                raise ValueError("its hours do not line up")
        except (ValueError, KeyError, TypeError, OverflowError) as error:
            raise SourceError(f"The reply is not Open-Meteo's hourly weather ({error!r}). Check the url.") from None
        for variable, unit in wanted.values():
            if units[variable] != unit:
                raise SourceError(f"The reply has {variable} in {units[variable]}, not {unit}. Check the url.")
        return moments_s, weather
