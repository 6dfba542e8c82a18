"""The daemon's jobs publish, and the controller reads their schedule and moves a pymodbus plant."""

import signal
import subprocess
from contextlib import contextmanager

import numpy as np
import pytest

from parkgrid.models.control.plant import Plant
from parkgrid.models.park.toolkit.context import BoundaryConditions
from parkgrid.scheduler.controller.loop import Refresher
from parkgrid.scheduler.controller.timetable import Timetable
from parkgrid.scheduler.daemon.site_file import WatchedSite
from parkgrid.scheduler.database.connection import DatabaseUnavailableError
from tests.controller.rig import PARK, setpoints_kw, show, site_text, timetable_of
from tests.support.needs import ROOT
from tests.support.parks import site_of
from tests.support.servers import wait_for
from tests.support.service import PARKGRID, berlin

EVENING = "2024-06-12T17:00"


@pytest.fixture
def park(service, device):
    """With today and tomorrow published."""
    made = service(text=site_text(device.port))
    assert not made.run().failed
    return made


def following(park, rig, start=EVENING):
    timetable, watched = Timetable(park.database, "battery"), WatchedSite(park.path)
    plant = rig(timetable=timetable, start=start)

    def reread():
        watched.refresh()
        return watched.site, watched.problem

    refresher = Refresher(watched.site, reread, timetable, lambda: plant.now)
    refresher.refresh()
    return plant, refresher


def test_the_plant_ends_each_step_where_the_simulator_s_does(park, rig):
    site, (plant, _) = park.runner.site, following(park, rig, "2024-06-12T15:00")
    loads_kw = np.array([250.0, 45, 130, -30, 75, 20])
    edges = int(plant.now.timestamp()) + 3600 * np.arange(len(loads_kw) + 1)
    context = site.context(site.calendar.horizon(edges, {}), None, BoundaryConditions({("battery", "level"): 200}))
    simulated = Plant(site, context, runs_rule=True)
    simulated.start({("electricity", "base_demand"): loads_kw})
    rows = park.sql("SELECT asset, quantity, value FROM current_schedule WHERE day = '2024-06-12' ORDER BY time")
    published = {}
    for asset, quantity, value in rows:
        published.setdefault((asset, quantity), []).append(value)
    powers_kw = []
    for step, plant.load_kw in enumerate(loads_kw.tolist()):
        done = simulated.advance(step, {key: values[15 + step] for key, values in published.items()})
        powers_kw.append(done["battery", "discharge"] - done["battery", "charge"])
        # The meter's last digit moves, as a real one's does.
        for _ in range(4):
            plant.load_kw += 0.001
            assert plant.run(seconds=900).setpoint_kw == pytest.approx(powers_kw[-1], abs=0.2)
        assert plant.level_kwh == pytest.approx(done["battery", "level"], abs=0.2)
    assert min(powers_kw) < -10 and max(powers_kw) > 10


def test_it_rides_through_on_its_own_copy_until_that_ends(park, rig, monkeypatch, caplog):
    plant, refresher = following(park, rig)

    @contextmanager
    def away():
        raise DatabaseUnavailableError("Database: it is away.")
        yield

    monkeypatch.setattr(park.database, "read", away)
    refresher.refresh()
    assert "the last one stays" in caplog.text
    assert plant.run().setpoint_kw == pytest.approx(60)
    outage = 'outages = [{ start = "2024-06-12", end = "2024-06-13", available = 0.25 }]\n'
    park.path.write_text(park.path.read_text().replace("min_kwh", outage + "min_kwh"))
    refresher.refresh()
    assert plant.run().setpoint_kw == 25
    park.path.write_text("[site")
    refresher.refresh()
    assert "last good one stays" in caplog.text and plant.run().setpoint_kw == 25
    plant.now = berlin("2024-06-13T00:00")
    decision = plant.run()
    assert decision.setpoint_kw == 0 and "No schedule" in decision.reasons[0]


def test_it_takes_up_a_plan_that_comes_later_and_a_limit_from_a_series(service, device, rig):
    park = service(text=site_text(device.port).replace("min_kwh", 'available = "health"\nmin_kwh'))
    plant, refresher = following(park, rig)
    assert plant.run().reasons
    hours = [f"2024-06-{day}T{hour:02}:00+02:00" for day in (11, 12) for hour in range(24)]
    park.load_text("time,health\n" + "".join(f"{hour},0.4\n" for hour in hours)).run()
    refresher.refresh()
    decision = plant.run()
    assert (decision.reasons, decision.setpoint_kw) == ([], pytest.approx(40))


def test_a_park_of_many_carriers_needs_none_of_its_series():
    site = site_of((ROOT / "scheduler/examples/park.toml").read_text(encoding="utf-8"))
    steps = timetable_of(site, discharge=30).steps
    assert all(step.has_limits for step in steps)
    assert steps[0].power_kw(0, site.store["battery"].capacity_kwh, 1) == 30


def test_the_command_shows_what_it_would_do(park, device, cli):
    show(device, 45, 10, 300)
    decision = cli("follow", park.path, "--once", "--now", EVENING, "--json")
    assert decision["setpoint_kw"] == pytest.approx(55) and not decision["written"] and not decision["safe"]
    output = cli("follow", park.path, "--once", "--now", EVENING)
    assert "grid imports 45.0 kW  store discharges 10.0 kW  level 300.0 kWh  would discharge 55.0 kW" in output.out
    output = cli("follow", park.path, "--once", "--now", "2024-07-01", "--set", "control.kind=setpoints", code=1)
    assert "(safe)" in output.out and "No schedule" in output.err and 'set kind = "rule"' in output.err
    assert device.writes == []


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGHUP])
def test_a_signal_leaves_the_safe_value(park, device, cli, monkeypatch, number):
    show(device, 45, 0, 300)
    monkeypatch.setattr("parkgrid.scheduler.cli.following.print_json", lambda _: signal.raise_signal(number))
    # Under nohup the tests inherit an ignored SIGHUP.
    before = signal.signal(number, signal.default_int_handler)
    try:
        cli("follow", park.path, "--write", "--now", EVENING, "--json")
    finally:
        signal.signal(number, before)
    assert setpoints_kw(device) == [45, 0]


def test_a_crash_leaves_the_safe_value(park, device, cli, monkeypatch):
    show(device, 45, 0, 300)
    monkeypatch.setattr("parkgrid.scheduler.cli.following.print_json", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        cli("follow", park.path, "--write", "--now", EVENING, "--json")
    assert setpoints_kw(device) == [45, 0]


def test_the_process_ends_safely_on_sigterm(park, device):
    show(device, 45, 0, 300)
    command = [*PARKGRID, "follow", park.path, "--write", "--now", EVENING, "--set", "follow.safe_kw=-3"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_for(lambda: process.poll() is not None or 45 in setpoints_kw(device), "a setpoint")
        finally:
            process.terminate()
        assert "Stopped, with the store at the safe value" in process.communicate()[1]
    assert (process.returncode, setpoints_kw(device)[-1]) == (0, -3)


def test_bad_use_is_refused(tmp_path, device, cli, monkeypatch):
    path = tmp_path / "site.toml"
    path.write_text(PARK)
    assert "has no table [follow]" in cli("follow", path, code=2).err
    path.write_text(site_text(device.port))
    assert "cannot go with --write" in cli("follow", path, "--once", "--write", code=2).err
    monkeypatch.setattr("parkgrid.scheduler.installation.extras.find_spec", lambda _: None)
    assert '"modbus" extra' in cli("follow", path, code=2).err
