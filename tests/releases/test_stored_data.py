"""What a release stored must open, whole, in this one. Each folder here was written by the release of that format."""

import gzip
import json
import subprocess
from pathlib import Path

import pytest

from tests.support.needs import program
from tests.support.servers import query
from tests.support.service import simulated_csv

RELEASE = Path(__file__).parent / "0001"
VIEWS = (
    "current_schedule",
    "plan_summary",
    "carrier_flows",
    "plan_schedule",
    "plan_costs",
    "plan_iterations",
    "plan_settings",
    "marginal_prices",
    "costly_limits",
    "settlement_summary",
    "series_history",
    "job_history",
)


def unpacked(name):
    return gzip.decompress((RELEASE / f"{name}.gz").read_bytes())


@pytest.fixture
def released(database):
    if database.startswith("sqlite"):
        Path(database.removeprefix("sqlite:///")).write_bytes(unpacked("sqlite.db"))
    else:
        restore = [program("psql"), "--quiet", "--set", "ON_ERROR_STOP=1", database]
        subprocess.run(restore, input=unpacked("postgresql.sql"), check=True, capture_output=True)
    return database


def test_every_view_keeps_its_columns_and_rows_and_a_plan_reads_as_it_did(released, cli):
    before = {view: query(released, f"SELECT * FROM {view}") for view in VIEWS}
    shown = cli("show", RELEASE / "site.toml", "--day", "2024-06-12", "--db", released, "--json")
    as_released = json.loads(unpacked(f"{released.partition(':')[0]}-shown.json"))
    assert {key: shown[key] for key in as_released} == as_released
    for view, rows in before.items():
        width, now = len(rows[0]), query(released, f"SELECT * FROM {view}")
        assert now[0]._fields[:width] == rows[0]._fields
        assert sorted(str(row[:width]) for row in now) == sorted(str(row[:]) for row in rows)


def test_the_daemon_carries_on_from_released_plans(released, service, tmp_path):
    park = service(text=(RELEASE / "site.toml").read_text(), database=released)
    park.load(simulated_csv(tmp_path / "data.csv", first="2024-06-11", days=4))
    assert {"redispatch 2024-06-12", "plan 2024-06-13"} <= set(park.run("2024-06-12T15:00").done)
    assert "settle 2024-06-12" in park.run("2024-06-13T00:10").done
