"""Import and export limits that vary with time."""

import numpy as np
import pytest

from parkgrid.models.errors import InputError
from tests.support.parks import plan_of, values
from tests.support.plants import HEAD, hourly_csv, simulated

BATTERY = '[store.battery]\ncarrier = "electricity"\ncapacity_kwh = 200\nmax_kw = 100\n'
LOAD = "[demand.electricity]\nkw = 100\n"
LIMITED = f'[grid]\nimport_max_kw = "limit"\nbuy_price = 0.1\n{LOAD}'


def test_the_battery_bridges_a_low_import_limit():
    plan = plan_of(LIMITED + BATTERY + "initial_kwh = 0\n", limit=[300, 40])
    assert values(plan, "grid", "import") == [160, 40]


def test_the_export_limit_varies_by_itself_and_a_step_keeps_its_lowest():
    grid = "[grid]\nimport_max_kw = 300\nsell_price = 0.1\nbuy_price = 0.2\n"
    grid += 'export_max_kw = { "00:00" = 80, "01:30" = 0 }\n'
    plan = plan_of(f'{grid}{LOAD}[renewable.pv]\ncapacity_kw = 200\nforecast = "pv"\n', pv=[200, 200, 0])
    assert (values(plan, "grid", "export"), values(plan, "grid", "import")) == ([80, 0, 0], [0, 0, 100])


def test_reserves_shrink_to_the_room_that_is_left():
    plan = plan_of(LIMITED + "[reserve]\ndown_min_kw = 50\n", limit=[300, 20])
    assert values(plan, "grid", "reserve_down") == [50, 20]


def test_a_negative_limit_is_refused_with_its_time():
    with pytest.raises(InputError, match=r"grid.import_max_kw: is -5 at 2024-06-12T01:00"):
        plan_of(LIMITED, limit=[300, -5])


def test_a_limit_that_is_lowered_during_the_day_is_in_force_at_the_next_look(service, tmp_path):
    park = service("redispatch.enabled=false", text=HEAD + LIMITED + BATTERY)
    park.load(hourly_csv(tmp_path / "a.csv", "2024-06-12", 1, limit=300)).run("2024-06-12T02:00")
    park.run("2024-06-12T10:00")
    park.load(hourly_csv(tmp_path / "b.csv", "2024-06-12", 1, limit=lambda times: np.where(times.hour == 18, 10, 300)))
    assert park.run().done == ["redispatch 2024-06-12"]
    assert park.in_force("2024-06-12", "battery", "discharge")[18].value >= 90 - 1e-6


@pytest.mark.parametrize("controller", ["rule", "setpoints"])
def test_an_obedient_plant_sheds_nothing_under_an_evening_limit(cli, tmp_path, controller):
    grid = '[grid]\nimport_max_kw = { "17:00" = 60, "20:00" = 300 }\n'
    grid += 'buy_price = { "00:00" = 0.1, "07:00" = 0.3, "12:00" = 0.1 }\n'
    text = f'{HEAD}{grid}measured = "exchange"\n[demand.electricity]\nmeasured = "load"\n{BATTERY}'
    load_kw = 100 + np.random.default_rng(1).uniform(-4, 4, 24 * 43)
    data = hourly_csv(tmp_path / "data.csv", "2024-05-01", 43, load=load_kw)
    run, _, done = simulated(cli, tmp_path, text, data, "2024-06-12", "2024-06-12", "--controller", controller)
    assert run["unserved_kwh"] == 0 and done["grid", "import"].iloc[17:20].max() <= 60
    assert run["daily"][0]["realised_cost"] == pytest.approx(run["bill"])
