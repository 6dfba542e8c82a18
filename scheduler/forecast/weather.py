"""PV and wind power from weather."""

from collections.abc import Mapping
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.settings import Amount, PositiveAmount, Settings
from parkgrid.scheduler.installation.extras import require_extra

REFERENCE_HEIGHT_M = 120
# The wind's growth with height over open land.
_SHEAR = 1 / 7
_POWER_PER_KELVIN = -0.0037


class Array(Settings):
    """A fixed PV array."""

    peak_kw: PositiveAmount
    """The modules' rated power."""
    tilt: Annotated[float, Field(ge=0, le=90)] = 25.0
    """Degrees from the horizontal."""
    azimuth: Annotated[float, Field(ge=0, le=360)] = 180.0
    """Degrees clockwise from north, so 180 faces south."""
    losses: Annotated[float, Field(ge=0, lt=1)] = 0.14
    """The share lost to wiring, dirt and the inverter."""

    def power_kw(self, latitude: float, longitude: float, middle_s: Integers, weather: Mapping[str, Floats]) -> Floats:
        """`weather` holds each interval's mean `ghi`, `dni` and `dhi` in W/m², `air` in °C and `wind` in m/s."""
        require_extra("weather", "A PV forecast from weather", "pvlib")
        import pandas as pd
        import pvlib

        times = pd.to_datetime(middle_s, unit="s", utc=True)
        sun = pvlib.solarposition.get_solarposition(times, latitude, longitude)
        on_plane = pvlib.irradiance.get_total_irradiance(
            self.tilt,
            self.azimuth,
            sun["apparent_zenith"].to_numpy(),
            sun["azimuth"].to_numpy(),
            weather["dni"],
            weather["ghi"],
            weather["dhi"],
            dni_extra=pvlib.irradiance.get_extra_radiation(times.day_of_year.to_numpy()),
            model="haydavies",
        )["poa_global"]
        cells = pvlib.temperature.faiman(on_plane, weather["air"], weather["wind"])
        return np.asarray(
            np.maximum(pvlib.pvsystem.pvwatts_dc(on_plane, cells, self.peak_kw, _POWER_PER_KELVIN), 0)
            * (1 - self.losses)
        )


class Turbine(Settings):
    """One wind turbine, or several alike."""

    hub_height_m: Annotated[float, Field(ge=5, le=300)]
    """The hub's height above ground."""
    power_curve: Annotated[list[Annotated[list[Amount], Field(min_length=2, max_length=2)]], Field(min_length=2)]
    """Pairs of m/s and kW for the whole plant, like `[[3, 0], [12, 2000], [25, 2000]]`. Outside them it gives
    nothing."""

    @model_validator(mode="after")
    def _rises_in_speed(self) -> Self:
        if (np.diff([speed for speed, _ in self.power_curve]) <= 0).any():
            raise ValueError("the power curve's wind speeds must rise; sort its pairs")
        return self

    def power_kw(self, reference_speed: Floats) -> Floats:
        speeds, powers_kw = np.transpose(self.power_curve)
        at_hub = reference_speed * (self.hub_height_m / REFERENCE_HEIGHT_M) ** _SHEAR
        return np.asarray(np.interp(at_hub, speeds, powers_kw, left=0, right=0))
