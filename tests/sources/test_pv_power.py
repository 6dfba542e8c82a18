import numpy as np
import pandas as pd
import pvlib
import pytest

from parkgrid.scheduler.forecast.weather import Array

PLACE = pvlib.location.Location(52.5, 13.4, altitude=0)
TIMES = pd.date_range("2024-06-11T00:30Z", periods=24, freq="h").append(
    pd.date_range("2024-12-11T00:30Z", periods=24, freq="h")
)
SKY = PLACE.get_clearsky(TIMES, model="simplified_solis")


def power_kw(array, **changes):
    weather = {name: SKY[name].to_numpy() for name in SKY} | {"air": np.full(48, 15.0), "wind": np.full(48, 3.0)}
    return array.power_kw(52.5, 13.4, np.array([int(moment.timestamp()) for moment in TIMES]), weather | changes)


def test_pv_power_is_that_of_pvwatts_with_its_own_default_losses():
    system = pvlib.pvsystem.PVSystem(
        surface_tilt=25,
        surface_azimuth=180,
        module_parameters={"pdc0": 1000, "gamma_pdc": -0.0037},
        inverter_parameters={"pdc0": 1000},
        module_type="glass_polymer",
        racking_model="open_rack",
    )
    chain = pvlib.modelchain.ModelChain.with_pvwatts(system, PLACE).run_model(SKY.assign(temp_air=15, wind_speed=3))
    assert power_kw(Array(peak_kw=1000)) == pytest.approx(chain.results.ac.to_numpy(), rel=0.005, abs=0.5)


def test_a_small_inverter_clips():
    assert power_kw(Array(peak_kw=1000, inverter_kw=600)).max() == pytest.approx(600)


def test_darkness_is_no_power_but_missing_weather_is_a_gap():
    assert not power_kw(Array(peak_kw=1000), **dict.fromkeys(SKY, np.zeros(48))).any()
    for name in ("ghi", "dni", "dhi", "air", "wind"):
        found_kw = power_kw(Array(peak_kw=1000), **{name: np.where(np.arange(48) == 11, np.nan, 5.0)})
        assert np.flatnonzero(np.isnan(found_kw)).tolist() == [11]
