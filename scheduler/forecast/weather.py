"""PV and wind power from weather."""

import inspect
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
# PVWatts' standard module and inverter.
_POWER_PER_KELVIN = -0.0037
_INVERTER_EFFICIENCY = 0.96
_PVLIB_COLUMNS = {"ghi": "ghi", "dni": "dni", "dhi": "dhi", "air": "temp_air", "wind": "wind_speed"}


class Array(Settings):
    """A fixed PV array."""

    peak_kw: PositiveAmount
    """The modules' rated power."""
    tilt: Annotated[float, Field(ge=0, le=90)] = 25.0
    """Degrees from the horizontal."""
    azimuth: Annotated[float, Field(ge=0, le=360)] = 180.0
    """Degrees clockwise from north, so 180 faces south."""
    losses: Annotated[float, Field(ge=0, lt=1)] = 0.14
    """The share lost to dirt, shade, mismatch, wiring and age. Reflection, heat and the inverter are modelled."""
    inverter_kw: PositiveAmount | None = None
    """The most that the inverters deliver. Default: `peak_kw`."""

    def power_kw(self, latitude: float, longitude: float, middle_s: Integers, weather: Mapping[str, Floats]) -> Floats:
        """`weather` holds each interval's mean `ghi`, `dni` and `dhi` in W/m², `air` in °C and `wind` in m/s."""
        require_extra("weather", "A PV forecast from weather", "pvlib")
        import pandas as pd
        from pvlib import location, modelchain, pvsystem, temperature

        # PVWatts multiplies ten kinds of loss, each with a default. Here one figure stands for them all.
        no_losses = dict.fromkeys(inspect.signature(pvsystem.pvwatts_losses).parameters, 0)
        system = pvsystem.PVSystem(
            surface_tilt=self.tilt,
            surface_azimuth=self.azimuth,
            module_parameters={"pdc0": self.peak_kw, "gamma_pdc": _POWER_PER_KELVIN},
            inverter_parameters={
                "pdc0": (self.inverter_kw or self.peak_kw) / _INVERTER_EFFICIENCY,
                "eta_inv_nom": _INVERTER_EFFICIENCY,
            },
            temperature_model_parameters=temperature.TEMPERATURE_MODEL_PARAMETERS["sapm"]["open_rack_glass_polymer"],
            losses_parameters=no_losses | {"soiling": 100 * self.losses},
        )
        frame = pd.DataFrame(
            {column: weather[name] for name, column in _PVLIB_COLUMNS.items()},
            index=pd.to_datetime(middle_s, unit="s", utc=True),
        )
        chain = modelchain.ModelChain.with_pvwatts(system, location.Location(latitude, longitude))
        # The sky model has no answer for a sun that is up but gives no light. That is no power, and no gap.
        power_kw = chain.run_model(frame).results.ac.fillna(0).to_numpy()
        return np.where(frame.isna().any(axis=1), np.nan, power_kw)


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
