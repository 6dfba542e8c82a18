"""The controller against a pymodbus plant, second by second on a clock that the tests move."""

import logging
import math
from datetime import timedelta

import pytest

from parkgrid.models.errors import OperationError
from parkgrid.scheduler.controller.loop import passes
from tests.controller.rig import LEVEL, METER, POWER, SELF_CONSUMPTION, SETPOINT, WATCHDOG, setpoints_kw


def warnings_in(caplog):
    return [record.getMessage() for record in caplog.records if record.levelno == logging.WARNING]


@pytest.mark.parametrize(("meter_lag", "power_lag"), [(0, 0), (4, 0), (0, 4)])
def test_it_holds_the_band_without_swinging(rig, device, meter_lag, power_lag):
    plant = rig()
    plant.meter_lag, plant.power_lag = meter_lag, power_lag
    plant.run(15)
    assert setpoints_kw(device) == [60] * 15
    plant.load_kw = -35
    plant.run(15)
    assert setpoints_kw(device)[15:] == [60] * meter_lag + [-35] * (15 - meter_lag)
    assert plant.exchanges_kw[-1] == 0


def test_nothing_is_written_unless_asked(rig, device):
    plant = rig(writes=False)
    decision = plant.run(12)
    plant.controller.close()
    assert (decision.setpoint_kw, decision.written, device.writes) == (60, False, [])


def test_a_store_that_does_not_deliver_is_not_wound_up(rig, device, caplog):
    plant = rig()
    plant.delivers = 0
    plant.run(20, seconds=2)
    assert set(setpoints_kw(device)) == {60}
    assert len(warnings_in(caplog)) == 1 and "does not give its setpoint" in caplog.text
    plant.load_kw = 15
    assert plant.run().setpoint_kw == 15
    plant.delivers = 1
    plant.run(10)
    assert set(setpoints_kw(device)[20:]) == {15}


@pytest.mark.parametrize("override", ["follow.setpoint.positive=discharge", "follow.power.positive=charge"])
def test_a_wrong_sign_of_the_store_ends_at_the_safe_value_for_good(rig, device, override):
    plant = rig(override, told={"discharge": 40})
    assert "opposite of its setpoint" in plant.run(30, seconds=2).reasons[0]
    assert setpoints_kw(device)[-10:] == [0] * 10


@pytest.mark.parametrize(
    ("key", "spoil", "cause", "good_passes"),
    [
        ("meter", lambda device: device.put(METER, math.nan, "float32", "little", "input"), "no value", 10),
        ("meter", lambda device: device.put(METER, 6e7, "float32", "little", "input"), "cannot be", 10),
        ("power", lambda device: device.remove(POWER), "no such register", 10),
        ("level", lambda device: device.put(LEVEL, 65535, "uint16"), "no value", 15),
    ],
)
def test_a_stale_reading_means_the_safe_value_until_it_is_back(rig, device, caplog, key, spoil, cause, good_passes):
    plant = rig("follow.safe_kw=-5", "follow.level_max_age=15s")
    plant.run(8)
    (reason,) = plant.run(20, spoil=lambda: spoil(device)).reasons
    assert f"follow.{key} is stale" in reason and cause in reason
    assert setpoints_kw(device)[8:] == [60] * good_passes + [-5] * (20 - good_passes)
    assert len(warnings_in(caplog)) == 1
    assert plant.run().setpoint_kw == 60


def test_a_frozen_meter_is_stale(rig, device):
    plant = rig()
    plant.load_kw = 20
    decision = plant.run(30, spoil=lambda: device.put(METER, -20_000.0, "float32", "little", "input"))
    assert "very same value" in decision.reasons[0] and setpoints_kw(device)[-1] == 0
    assert max(setpoints_kw(device)) <= 40
    plant.load_kw = 25
    assert plant.run().setpoint_kw == 25


def test_a_level_that_is_not_read_is_worked_out(rig, device):
    plant = rig("follow.level_max_age=1h", start="2024-06-11T15:59")
    plant.level_kwh = 20.4
    plant.run()
    plant.run(70, spoil=lambda: device.remove(LEVEL))
    assert 20 - 0.01 < plant.level_kwh < 20.05


def test_a_lost_connection_is_made_again(rig, device, caplog):
    plant = rig()
    plant.run(2)
    device.stop()
    device.start()
    assert plant.run().written
    device.stop()
    decision = plant.run(12)
    assert (decision.written, decision.setpoint_kw) == (False, 0)
    assert "follow.setpoint cannot be written" in caplog.text
    device.start()
    decision = plant.run()
    assert (decision.written, decision.setpoint_kw, decision.reasons) == (True, 60, [])


def test_the_watchdog_is_fed_only_after_a_setpoint(rig, device):
    plant = rig()
    plant.run(3)
    device.remove(SETPOINT)
    plant.run(3)
    assert device.written(WATCHDOG) == [1, 2, 3]
    assert {(function, address) for function, address, _ in device.writes} == {(16, SETPOINT), (6, WATCHDOG)}
    device.put(SETPOINT, 0)
    rig("follow.watchdog.value=30").run(2)
    assert device.written(WATCHDOG)[3:] == [30, 30]


def test_the_end_leaves_the_safe_value_or_says_that_it_could_not(rig, device):
    plant = rig("follow.safe_kw=7")
    plant.run()
    plant.controller.close()
    assert setpoints_kw(device) == [60, 7]
    device.stop()
    with pytest.raises(OperationError, match="may still be running"):
        plant.controller.close()


@pytest.mark.parametrize(
    ("override", "level_kwh"),
    [('store.battery.outages=[{start = "2024-06-11T15:00", end = "2024-06-11T16:00"}]', 200), ("plan.gap=0.01", 20)],
)
def test_even_the_safe_value_keeps_an_outage_and_the_lowest_level(rig, override, level_kwh):
    plant = rig("follow.safe_kw=10", override, told={})
    plant.level_kwh = level_kwh
    decision = plant.run()
    assert "No schedule" in decision.reasons[0] and decision.setpoint_kw == pytest.approx(0)


def test_a_site_of_setpoints_ignores_the_band(rig):
    assert rig("control.kind=setpoints", told=SELF_CONSUMPTION | {"charge": 25}).run().setpoint_kw == -25


def test_setting_the_clock_makes_nothing_stale(rig, device):
    plant = rig()
    plant.run()
    plant.now += timedelta(hours=2)
    assert plant.run(spoil=lambda: device.remove(POWER)).reasons == []


def test_passes_keep_their_pace_and_a_late_one_is_not_made_up_for(rig):
    plant, starts_s = rig(), []
    plant.run()

    def sleep(seconds):
        plant.seconds += seconds

    for _ in passes(plant.controller, lambda: len(starts_s) == 4, lambda: plant.seconds, sleep):
        starts_s.append(plant.seconds)
        plant.seconds += 3.5 if len(starts_s) == 2 else 0.25
    assert starts_s == pytest.approx([1, 2, 5.5, 6.5])
