"""`parkgrid forecast`."""

import csv

import numpy as np
import pytest

from tests.forecast.made_up import FACTORY, MadeUp
from tests.support.needs import reference

DRIVEN = FACTORY + 'drivers = ["temperature"]\n'


@pytest.fixture
def made():
    made = MadeUp(DRIVEN, days=30)
    made.series = {"load": np.where(made.is_weekday, 400, 50) + made.noise(5), "temperature": made.weather(-9, 9)}
    return made


def test_it_prints_what_plans_would_have_used(cli, tmp_path, made):
    output = cli("forecast", *made.write(tmp_path, DRIVEN), "--from", "2024-01-29", "--to", "2024-01-31")
    header, *rows = csv.reader(output.out.splitlines())
    assert (header, rows[0][:2], len(rows)) == (["time", "series", "value"], ["2024-01-29T00:00+00:00", "load"], 72)
    planned_kw = np.concatenate([made.forecast(day) for day in (28, 29, 30)])
    assert [float(row[2]) for row in rows] == pytest.approx(planned_kw, abs=1e-3)
    assert 'for 2024-01-31 is made without its driver "temperature"' in output.err


def test_its_json_has_the_error_and_names_the_steps_left_out(cli, tmp_path, made):
    found = cli("forecast", *made.write(tmp_path, DRIVEN), "--from", "2024-01-01", "--to", "2024-01-30", "--json")
    load = found["series"]["load"]
    measured_kw = dict(zip(map(made.calendar.label, made.edges), made.series["load"], strict=False))
    errors_kw = np.array([measured_kw[time] for time in load["times"]]) - load["values"]
    assert load["rmse_kw"] == pytest.approx(np.sqrt(np.mean(errors_kw**2)), abs=1e-2)
    assert '"load" has no forecast in 34 of 720 steps' in found["warnings"][-1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--from", "2024-01-21"], "is before --from"),
        (["--from", "2025-01-01", "--to", "2025-01-02"], 'has "load" from 2024-01-01T00:00+00:00 to 2024-01-31'),
        (["--set", "demand.electricity.measured=other"], 'has no values of "other"'),
        (["--set", "demand.electricity={kw=5}"], "has nothing for parkgrid to forecast"),
    ],
)
def test_bad_input_is_named(cli, tmp_path, made, flags, message):
    span = ["--from", "2024-01-10", "--to", "2024-01-20"]
    assert message in cli("forecast", *made.write(tmp_path, DRIVEN), *span, *flags, code=2).err


def test_the_substations_errors_over_a_year(cli):
    """Data of Western Power Distribution and the Energy Systems Catapult."""
    files = reference("sites/substation.toml"), "--data", reference("sites/substation.csv")
    found = cli("forecast", *files, "--from", "2019-01-01", "--to", "2019-12-31", "--json")["series"]
    assert len(found["load"]["values"]) == len(found["pv"]["values"]) == 365 * 48
    assert found["load"]["rmse_kw"] <= 190 and found["pv"]["rmse_kw"] <= 420
