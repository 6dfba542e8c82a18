"""Real export files, read to their known values in their own unit and step."""

from datetime import datetime

import numpy as np
import pytest

from parkgrid.models.errors import InputError
from parkgrid.scheduler.files.options import ColumnChoice, TableOptions
from parkgrid.scheduler.files.reading import read_file
from parkgrid.scheduler.times.clock import from_epoch
from tests.support.needs import reference, reference_cases
from tests.support.parks import site_of

SITE = """
    [grid]
    import_max_kw = 1
    buy_price = "price"
    [demand.electricity]
    measured = "power"
"""
# What a user has to say about each file: its column, and whatever else the file does not say itself.
FLAGS = {
    "entsoe_price_de_spring_dst.csv": {"series": "price"},
    "smard_forecast_hourly_autumn_dst.csv": {"timezone": "Europe/Berlin"},
    "apg_forecast_2A_2B_dst.csv": {"timezone": "Europe/Vienna", "column": 5, "unit": "MW"},
    "elia_solar_week.xls": {"timezone": "Europe/Brussels"},
    "elia_solar_api_day.json": {"unit": "MW"},
    "belpex_price_cp1252_descending.csv": {"timezone": "Europe/Brussels", "series": "price", "unit": "EUR/MWh"},
    "grafana_pv_counter.csv": {"timezone": "UTC+1", "counter": True},
    "home_assistant_history.csv": {"counter": True},
    "influxdb2_annotated.csv": {"column": "_value", "where": {"_field": "V1N"}},
    "turbine_scada_T1.csv": {"timezone": "Europe/Istanbul"},
    "cn_pv_gbk.csv": {"timezone": "Asia/Shanghai"},
    "ercot_hour_ending_2400_dst.csv": {"timezone": "America/Chicago", "unit": "MW"},
}
KILOWATTS = {"MW": 1e3, "MWh per hour": 1e3, "EUR/MWh": 1e-3, "W": 1e-3, "Wh per hour": 1e-3}


@pytest.mark.parametrize("expected", reference_cases("exports/expected.json"), ids=lambda case: case and case["file"])
def test_export_reads_to_its_known_values(expected):
    path, catalogue = reference(f"exports/{expected['file'] if expected else 'expected.json'}"), site_of(SITE).catalogue
    if expected["column"] is None:
        for series in [{}, *({"power": ColumnChoice(column=number)} for number in range(1, 10))]:
            with pytest.raises(InputError):
                read_file(path, catalogue, TableOptions(series=series))
        return
    flags = {"column": expected["column"], **FLAGS.get(expected["file"], {})}
    name, zone = flags.pop("series", "power"), flags.pop("timezone", None)
    (series,) = read_file(path, catalogue, TableOptions(series={name: ColumnChoice(**flags)}, timezone=zone)).converted

    has_value = ~np.isnan(series.raw.values)
    found = series.raw.values[has_value]
    moments_s = series.raw.moment_s[has_value] if series.raw.counter else series.readings.start_s
    stamps = [from_epoch(moment).strftime("%Y-%m-%dT%H:%M:%SZ") for moment in moments_s]
    assert (len(found), found.sum()) == (expected["values"], pytest.approx(expected["sum"], abs=1e-3))
    assert (stamps[0], found[0]) == (expected["first_utc"], pytest.approx(expected["first_value"]))
    assert stamps[np.flatnonzero(found)[0]] == expected["first_nonzero_utc"]
    # The one stamp with a fraction of a second is rounded here, and cut there.
    assert abs(moments_s[-1] - datetime.fromisoformat(expected["last_utc"]).timestamp()) <= ("influx" in path.name)
    if series.raw.counter:
        energy_kwh = series.readings.value @ (series.readings.end_s - series.readings.start_s) / 3600
        assert energy_kwh == pytest.approx(found[-1] - found[0])
    else:
        assert series.readings.value == pytest.approx(found * KILOWATTS.get(expected["unit"], 1))
