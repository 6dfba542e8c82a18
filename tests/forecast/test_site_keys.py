"""Drivers and shutdowns in the site file, and drivers in files."""

import re
from datetime import date

import pytest

from parkgrid.models.errors import InputError
from parkgrid.scheduler.files.reading import read_file
from tests.support.parks import site_of

SITE = """
    [grid]
    import_max_kw = 500
    buy_price = "price"
    [demand.electricity]
    measured = "load"
    drivers = ["temperature", "price"]
    [renewable.roof]
    capacity_kw = 100
    measured = "pv"
    drivers = ["temperature"]
"""


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ('demand.electricity.drivers=["pv"]', '"pv" is measured for renewable.roof.measured, so it is not known'),
        ('demand.electricity.drivers=["load"]', "demand.electricity.drivers: "),
        ('demand.electricity.drivers=["pv_baseline"]', "is the name of a built-in forecast"),
        ('demand.electricity.drivers=["a", "a"]', 'names "a" twice'),
        ("demand.electricity.forecast=5", "has drivers beside forecast"),
        ("renewable.roof.forecast=5", "has drivers beside forecast"),
        ('demand.heat={kw=5, drivers=["a"]}', "has drivers beside kw"),
        ('site.shutdowns=["August"]', 'write it like "2025-08-04/2025-08-15"'),
        ('site.shutdowns=["2025-08-15/2025-08-04"]', "ends before it starts"),
        ('site.shutdowns=["2025-08-04/08-15"]', "a year at one end only"),
        ('site.shutdowns=["2025-02-20/2025-02-30"]', "is not a range of days"),
    ],
)
def test_a_mistake_is_named_with_its_cure(override, message):
    with pytest.raises(InputError, match=re.escape(message)):
        site_of(SITE, override)


def test_a_shutdown_includes_both_ends_and_may_run_over_new_year():
    calendar = site_of(SITE, 'site.shutdowns=["2025-08-04/2025-08-06", "12-30/01-01", 2025-03-03]').calendar
    days = map(date.fromordinal, range(date(2025, 1, 1).toordinal(), date(2026, 9, 1).toordinal()))
    assert [str(day) for day in days if calendar.is_shut_down(day)] == [
        *("2025-01-01", "2025-03-03", "2025-08-04", "2025-08-05", "2025-08-06"),
        *("2025-12-30", "2025-12-31", "2026-01-01"),
    ]
    assert not calendar.is_holiday(date(2025, 8, 5))


def test_a_price_that_drives_a_forecast_stays_a_price():
    series = site_of(SITE).catalogue.series
    assert (series["price"].unit, series["price"].is_needed_ahead) == ("per kWh", True)
    assert (series["temperature"].is_known_ahead, series["temperature"].is_needed_ahead) == (True, False)


@pytest.mark.parametrize("header", ["temperature", "Temperature (°C)", "temperature [K]", "temperature (MW)"])
def test_a_driver_is_read_as_it_is_in_any_unit(tmp_path, header):
    path = tmp_path / "weather.csv"
    path.write_text(f"time,load,{header}\n2025-01-01T00:00Z,1,-12.5\n2025-01-01T01:00Z,1,3\n", encoding="utf-8")
    assert read_file(path, site_of(SITE).catalogue).series()["temperature"].value.tolist() == [-12.5, 3]
