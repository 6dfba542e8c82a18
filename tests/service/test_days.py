import json
import os
import subprocess
from datetime import date, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from parkgrid.models.errors import InputError
from parkgrid.scheduler.inputs.gathering import gather_day
from parkgrid.scheduler.series.history import MemoryHistory
from parkgrid.scheduler.times.clock import from_epoch
from parkgrid.scheduler.times.days import Calendar
from tests.support.parks import site_of
from tests.support.servers import query
from tests.support.service import PARKGRID, SMALL_SITE, berlin, simulated_csv

FLAT = """
[site]
name = "flat"
timezone = "Europe/Berlin"
[grid]
import_max_kw = 500
buy_price = 1
[demand.electricity]
kw = 100
"""


@pytest.mark.parametrize("step", ["1h", "15min"])
@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", 23), ("2026-10-25", 25)])
def test_t1_clock_change_days_have_their_own_length(cli, tmp_path, database, day, hours, step):
    (tmp_path / "site.toml").write_text(FLAT)
    plan = cli("plan", tmp_path / "site.toml", "--day", day, "--set", f"site.step={step}", "--db", database, "--json")
    assert (plan["steps"], plan["objective"]) == (hours * (1 if step == "1h" else 4), pytest.approx(100 * hours))
    assert query(database, "SELECT count(DISTINCT time) FROM current_schedule") == [(plan["steps"],)]


def test_t3_the_machine_s_zone_changes_nothing(tmp_path):
    (tmp_path / "site.toml").write_text(SMALL_SITE)
    command = [
        *PARKGRID,
        "plan",
        tmp_path / "site.toml",
        "--day",
        "2024-06-12",
        "--json",
        "--data",
        simulated_csv(tmp_path / "data.csv"),
    ]
    plans = [
        json.loads(subprocess.check_output(command, env=os.environ | {"TZ": zone})) | {"solve_seconds": 0}
        for zone in ("UTC", "Asia/Shanghai")
    ]
    assert plans[0] == plans[1]
    assert not list(tmp_path.glob("*.db"))


def test_t4_a_tariff_follows_the_local_clock():
    site = site_of(FLAT, "site.timezone=Australia/Sydney", 'grid.buy_price={"18:00"=2, "20:00"=1}')
    edges = site.calendar.edges(date(2026, 4, 5))
    is_peak = site.calendar.horizon(edges, {}).values(site.grid.buy_price) == 2
    assert [from_epoch(start).hour for start in edges[:-1][is_peak]] == [8, 9]


@given(
    st.sampled_from(["Europe/Berlin", "America/Santiago", "America/Havana", "Asia/Kathmandu", "Australia/Lord_Howe"]),
    st.dates(date(2020, 1, 1), date(2030, 1, 1)),
)
def test_a_year_s_steps_are_even_and_start_each_day_anew(zone, first):
    calendar = Calendar(ZoneInfo(zone), 30)
    horizon = calendar.horizon(calendar.edges(first, 200), {})
    assert np.unique(horizon.day).tolist() == list(range(first.toordinal(), first.toordinal() + 200))
    assert (np.diff(horizon.day) >= 0).all()


def test_a_half_hour_clock_change_asks_for_shorter_steps():
    with pytest.raises(InputError, match='Use "30min"'):
        gather_day(site_of(FLAT, "site.timezone=Australia/Lord_Howe"), MemoryHistory({}), date(2026, 4, 5))


@pytest.mark.parametrize("first", ["2026-03-28T00:00", "2026-10-24T00:00"])
def test_r5_a_planning_time_inside_a_clock_change_gives_one_plan_a_day(service, first):
    park = service('plan.at="02:30"', "redispatch.enabled=false", text=FLAT)
    for half_hour in range(2 * 60):
        park.run(berlin(first) + half_hour * timedelta(minutes=30))
    assert [count for (count,) in park.sql("SELECT count(*) FROM plan_summary GROUP BY day")] == [1] * 4
