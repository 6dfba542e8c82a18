"""Readings that are turned away on arrival: where they show, and what clears them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from parkgrid.scheduler.database.implausible import read_implausible, write_implausible
from parkgrid.scheduler.jobs.pushing import PushedReading, push_readings
from parkgrid.scheduler.series.readings import Readings
from tests.inputs.metered import (
    BATTERY,
    FIRST_S,
    PV,
    SITE,
    at,
    day,
    findings,
    kept_implausible,
    noisy,
    plan_for,
    sunshine_kw,
)

PLANT = f'{SITE}{PV}{BATTERY}measured = "level"\n'
WILD_HOUR = 2 * 24 + 12
WARNING = 'A reading of "pv", 65,535 kW at 2024-06-05T12:00'


def csv_file(path, first_hour=0, minutes=60, **columns):
    rows = [
        ",".join([at(0, first_hour + row * minutes / 60).isoformat(), *map(str, cells)])
        for row, cells in enumerate(zip(*columns.values(), strict=True))
    ]
    path.write_text("\n".join([",".join(["time", *columns]), *rows, ""]))
    return path


@pytest.fixture
def wild_file(tmp_path):
    pv_kw, level_kwh = sunshine_kw(4), np.full(96, 100.0)
    pv_kw[WILD_HOUR], level_kwh[30] = 65535, 9000
    return csv_file(tmp_path / "wild.csv", load=noisy(4), pv=pv_kw, level=level_kwh)


def said(warnings):
    return [warning for warning in warnings if "implausible" in warning]


def test_an_imported_one_shows_everywhere_until_it_is_corrected(service, cli, database, wild_file, tmp_path):
    park = service(text=PLANT, database=database)
    flags = ["--db", database, "--now", at(3, 13).isoformat(), "--json"]
    level = ("level", FIRST_S + 30 * 3600, 9000)
    for new in (3 * 96 - 2, 0):
        assert cli("import", park.path, wild_file, *flags)["stored"]["new"] == new
        assert kept_implausible(park) == [level, ("pv", FIRST_S + WILD_HOUR * 3600, 65535)]
    assert park.sql("SELECT max(value) FROM series_history")[0][0] == 120

    warnings = said(plan_for(park, 4).warnings)
    assert len(warnings) == 2 and '"level", 9,000 kWh' in warnings[0] and WARNING in warnings[1]
    metrics = park.metrics()
    assert metrics["readings_set_aside pv implausible"] == metrics["readings_set_aside level implausible"] == 1

    # Its neighbours correct nothing.
    cli("import", park.path, csv_file(tmp_path / "before.csv", WILD_HOUR - 2, pv=[100, 110]), *flags)
    cli("import", park.path, csv_file(tmp_path / "after.csv", WILD_HOUR + 1, pv=[110, 100]), *flags)
    assert len(kept_implausible(park)) == 2
    cli("import", park.path, csv_file(tmp_path / "right.csv", WILD_HOUR, 15, pv=[118, 119, 120, 119]), *flags)
    assert kept_implausible(park) == [level] and "readings_set_aside pv implausible" not in park.metrics()
    assert said(plan_for(park, 4).warnings) == warnings[:1]


def test_a_plan_for_an_earlier_moment_does_not_know_of_it(service, cli, wild_file):
    park = service(text=PLANT)
    cli("import", park.path, wild_file, "--now", at(4).isoformat())
    (warning,) = said(plan_for(park, 2).warnings)
    assert '"level"' in warning and len(kept_implausible(park)) == 2


def test_a_plan_or_forecast_from_a_file_says_it_too(service, cli, wild_file):
    flags = [service(text=PLANT).path, "--data", wild_file, "--json"]
    assert WARNING in said(cli("plan", *flags, "--day", day(4))["warnings"])[1]
    assert WARNING in said(cli("forecast", *flags, "--from", day(2), "--to", day(2))["warnings"])[0]


def test_a_file_in_a_wrong_unit_is_refused_and_leaves_nothing(service, cli, wild_file, tmp_path):
    park = service(text=PLANT)
    cli("import", park.path, wild_file)
    before = findings(park)
    watts = csv_file(tmp_path / "watts.csv", pv=1000 * sunshine_kw(4))
    assert "likely W" in cli("import", park.path, watts, code=2).err
    assert findings(park) == before


def test_a_wrong_correction_is_kept_beside_the_value_that_stays(service, database):
    park = service(text=PLANT, database=database)
    park.now = at(1)
    for value_kw, expected_kw in ((80, []), (65535, [65535]), (-400, [-400]), (80, [])):
        push_readings(park.context, [PushedReading(series="pv", time=at(0, 12).isoformat(), value=value_kw)])
        assert [row[2] for row in kept_implausible(park)] == expected_kw and park.stored("pv").value.tolist() == [80]


def test_a_lasting_fault_keeps_a_hundred_a_day_and_then_one_an_hour(service, cli, database, tmp_path):
    park, pv_kw = service(text=PLANT, database=database), 50 + noisy(120, 0, 3)
    pv_kw[:480] *= 1000
    path = csv_file(tmp_path / "minutes.csv", minutes=1, pv=pv_kw)
    for _ in range(2):
        cli("import", park.path, path, "--db", database)
        assert [(row[1] - FIRST_S) // 60 for row in kept_implausible(park)] == [*range(100), *range(120, 480, 60)]
    cli("import", park.path, csv_file(tmp_path / "load.csv", load=noisy(2)), "--db", database)
    assert said(plan_for(park, 2).warnings)[0].startswith('At least 106 readings of "pv"')


def test_whatever_arrived_last_for_a_time_decides(service):
    context = service(text=PLANT).context

    @given(st.lists(st.dictionaries(st.integers(0, 9), st.sampled_from([1.0, 7e4, 8e4])), max_size=5))
    def check(batches):
        with context.write() as connection:
            latest = {}
            for batch in [dict.fromkeys(range(10), 1.0), *batches]:
                values = {FIRST_S + 21600 * step: batch[step] for step in sorted(batch)}
                arrived = Readings.of([*values], [start_s + 21600 for start_s in values], [*values.values()])
                write_implausible(connection, "metered", "pv", arrived[arrived.value > 1], arrived[arrived.value == 1])
                latest |= values
            found = read_implausible(connection, "metered", FIRST_S, FIRST_S + 3 * 86400).get("pv", arrived[:0])
        assert dict(zip(found.start_s, found.value, strict=True)) == {
            start_s: value for start_s, value in latest.items() if value > 1
        }

    check()
