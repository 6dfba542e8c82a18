"""Every kind of outage and hold reaches the step that has begun, or says from when it counts."""

import numpy as np
import pytest

from parkgrid.scheduler.database.series import write_readings
from parkgrid.scheduler.jobs.acting import undo
from parkgrid.scheduler.present.action_delays import action_delays
from parkgrid.scheduler.series.readings import Readings
from tests.console.rig import SHOP, act, shop, told
from tests.console.test_actions import FLEET, LONG_PEAK
from tests.support.service import berlin

QUIET = "redispatch.enabled=false"
PV = "[renewable.pv]\ncapacity_kw = 80\nforecast = 60\n"
GENSET = """
[supply.gas]
price = 0.3
[converter.genset]
input = "gas"
output = { electricity = 0.4 }
max_kw = 100
min_on_kw = 40
min_up_h = 2
min_down_h = 3
"""


def write(park, name, unit, start, end, value):
    readings = Readings.of(*(np.array([int(berlin(at).timestamp())]) for at in (start, end)), np.array([value]))
    with park.context.write() as connection:
        write_readings(connection, "shop", name, unit, readings, park.now)


def test_an_outage_in_the_site_file_amends_the_running_step_while_it_lasts(service):
    park = shop(service, QUIET, LONG_PEAK)
    outage = 'max_kw = 50\noutages = [{ start = "2024-06-11T16:20", end = "2024-06-11T16:40" }]\n'
    park.path.write_text(park.path.read_text().replace("max_kw = 50\n", outage))
    for moment, power_kw in (("16:10", 50), ("16:20", 0), ("16:40", 50)):
        assert not park.run(f"2024-06-11T{moment}").failed
        assert told(park, "battery", "discharge")[16] == power_kw
        assert told(park, "grid", "import")[16] == pytest.approx(100 - power_kw, abs=1)


def test_a_series_amends_the_running_step_by_its_present_value(service):
    park = service(QUIET, LONG_PEAK, text=SHOP + 'available = "working"\n')
    park.load(first="2024-05-20", days=26, load=lambda times, _: np.full(len(times), 100.0))
    park.now = berlin("2024-06-11T00:00")
    write(park, "working", "", "2024-06-10T00:00", "2024-06-14T00:00", 1.0)
    assert not park.run().failed
    park.now = berlin("2024-06-11T16:30")
    write(park, "working", "", "2024-06-11T16:30", "2024-06-11T17:00", 0.2)
    assert "amend running step" in park.run().done
    assert told(park, "battery", "discharge")[16] == 10
    assert "amend running step" not in park.run("2024-06-11T16:31").done


def test_a_lowered_grid_limit_calls_on_the_battery_at_once(service):
    park = shop(
        service,
        QUIET,
        "store.battery.om_price=0.01",
        'grid.buy_price={"00:00"=0.1, "04:00"=0.2, "16:00"=0.4, "20:00"=0.1}',
    )
    assert told(park, "battery", "level")[11:13] == [200, 200]
    park.path.write_text(park.path.read_text().replace("import_max_kw = 300", "import_max_kw = 70"))
    assert not park.run("2024-06-11T12:30").failed
    assert told(park, "grid", "import")[12] == told(park, "grid", "import_cap")[12] == 70
    assert told(park, "battery", "discharge")[12] == pytest.approx(30, abs=1)


def test_outages_of_the_grid_and_of_an_inverter_are_in_force_at_once(service):
    inverter = '[inverter.hybrid]\nmax_kw = 200\nrenewables = ["pv"]\nstore = "battery"\n'
    park = shop(service, QUIET, LONG_PEAK, text=SHOP + PV + inverter)
    keys = [("battery", "discharge"), ("pv", "used"), ("grid", "import"), ("grid", "export")]
    before = [told(park, *key)[16] for key in keys]
    assert before[:2] == [40, 60]
    outage = act(park, "2024-06-11T16:10", "outage", asset="hybrid", available=0.2, duration="1h")
    assert [told(park, *key)[16] for key in keys] == pytest.approx([0, 40, 60, 0], abs=1)
    undo(park.context, outage.id, "ana")
    assert [told(park, *key)[16] for key in keys] == before
    assert told(park, "grid", "import")[23] >= 39
    act(park, "2024-06-11T23:20", "outage", asset="grid", duration="1h")
    assert told(park, "grid", "import")[23] == told(park, "battery", "charge")[23] == 0


def test_a_hold_starts_a_unit_at_once_and_says_how_long_it_must_then_run(service):
    park = shop(service, QUIET, text=SHOP + GENSET)
    start = act(park, "2024-06-11T10:50", "hold", asset="genset", kw=40, duration="5min")
    assert (told(park, "genset", "on")[10], told(park, "genset", "input")[10]) == (1, 40)
    assert not action_delays(park.context, start)
    assert not park.run("2024-06-11T10:56").failed
    assert told(park, "genset", "on")[9:14] == [0, 1, 1, 1, 0]
    stop = act(park, "2024-06-11T11:10", "hold", asset="genset", kw=0, duration="4h")
    assert told(park, "genset", "on")[11] == 1
    (delay,) = action_delays(park.context, stop)
    assert "shortest run is not over. The hold counts from 13:00" in delay


def test_a_hold_stops_a_unit_that_has_run_for_long_enough(service):
    park = shop(service, QUIET, text=SHOP + GENSET.replace("0.3", "0.01") + "stop_max_kw = 100\n")
    assert told(park, "genset", "input")[10] == 100
    act(park, "2024-06-11T10:30", "hold", asset="genset", kw=0, duration="30min")
    assert (told(park, "genset", "on")[10], told(park, "genset", "input")[10]) == (0, 0)
    assert not park.run().failed
    assert told(park, "genset", "on")[10:15] == [0, 0, 0, 0, 1]


def test_a_hold_raises_a_fleet_at_once_but_only_while_it_is_there(service):
    park = shop(service, QUIET, 'grid.buy_price={"00:00"=0.3, "06:00"=0.1}', text=SHOP + FLEET)
    early = act(park, "2024-06-11T00:30", "hold", asset="fleet", kw=20, duration="10min")
    assert "over by then" in action_delays(park.context, early)[0]
    act(park, "2024-06-11T02:30", "hold", asset="fleet", kw=20, duration="30min")
    assert told(park, "fleet", "power")[2] == told(park, "fleet.vans", "power")[2] == 20
    assert not park.run().failed
    assert sum(told(park, "fleet", "power")[3:]) == pytest.approx(110, abs=0.1)
