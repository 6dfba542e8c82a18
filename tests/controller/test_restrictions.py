"""The controller keeps a store's restrictions."""

from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parkgrid.models.control.plant import Plant
from parkgrid.models.errors import InputError
from parkgrid.models.park.toolkit.context import BoundaryConditions
from tests.controller.rig import PARK, SELF_CONSUMPTION, site_text, timetable_of, told_of
from tests.controller.test_chain import following
from tests.controller.test_rule import LEVELS, QUANTITIES
from tests.support.parks import site_of
from tests.support.stores import battery

KEYS = battery("grid_charging=false", "grid_discharging=false", "max_cycles_per_day=0.5", "taper_above_kwh=150")
PV = "renewable.pv={capacity_kw=200, forecast=0}"
SITES = [site_of(PARK, PV, *keys) for keys in (KEYS, KEYS[2:], [*KEYS, "control.kind=setpoints"])]
OWN = st.fixed_dictionaries({}, optional={"level_low": st.integers(0, 400), "cycles_high": st.floats(0, 0.5)})
GENERATION = 'follow.generation={address=50, type="int32", unit="W", positive="generation"}'


@settings(max_examples=max(150, settings().max_examples))
@given(st.sampled_from(SITES), QUANTITIES, OWN, st.integers(0, 350), st.integers(0, 100), LEVELS, st.floats(0, 0.6))
def test_it_does_what_the_simulator_s_plant_does(site, quantities, own, load_kw, pv_kw, level_kwh, cycles):
    horizon = site.calendar.horizon(site.calendar.edges(date(2024, 6, 11))[:2], {})
    conditions = BoundaryConditions({("battery", "level"): level_kwh, ("battery", "cycles"): cycles})
    plant = Plant(site, site.context(horizon, None, conditions), site.control.runs_rule)
    plant.start({("electricity", "base_demand"): np.array([float(load_kw)]), ("pv", "available"): np.array([pv_kw])})
    done = plant.advance(0, told_of(quantities | own))
    power_kw = timetable_of(site, **quantities, **own).steps[0].power_kw(load_kw - pv_kw, level_kwh, 1, cycles, pv_kw)
    assert power_kw == pytest.approx(done["battery", "discharge"] - done["battery", "charge"], abs=1e-5)


def test_it_charges_from_the_generation_that_it_reads_and_without_that_from_a_surplus(rig, device):
    plant = rig(*battery("grid_charging=false"), GENERATION, told={"charge": 50})
    plant.load_kw = -10
    assert plant.run(spoil=lambda: device.put(50, 30_000, "int32")).setpoint_kw == pytest.approx(-30)
    decision = plant.run(15, spoil=lambda: device.put(50, 2_000_000_000, "int32"))
    assert decision.setpoint_kw == pytest.approx(-10) and not decision.reasons


def test_it_counts_the_day_s_cycles_and_starts_anew_at_midnight(rig, device):
    site = site_of(site_text(device.port), *battery("max_cycles_per_day=0.1"))
    timetable = timetable_of(site, **SELF_CONSUMPTION)
    timetable.steps += timetable_of(site, date(2024, 6, 12), **SELF_CONSUMPTION).steps
    plant = rig(timetable=timetable, start="2024-06-11T22:00")
    for left_kwh in (200 - 38, 200 - 2 * 38):
        for _ in range(8):
            plant.load_kw += 0.001
            plant.run(seconds=900)
        assert plant.level_kwh == pytest.approx(left_kwh, abs=0.1)


def test_after_a_restart_it_knows_the_day_s_cycles(service, rig, device):
    park = service(text=site_text(device.port).replace("min_kwh", "max_cycles_per_day = 0.3\nmin_kwh"))
    assert not park.run().failed
    used = park.in_force("2024-06-12", "battery", "cycles")[-1].value
    plant, _ = following(park, rig, "2024-06-12T21:00")
    plant.load_kw = 350
    assert used == pytest.approx(0.3) and plant.run().setpoint_kw == pytest.approx(0, abs=0.01)
    plant, _ = following(park, rig, "2024-06-12T15:00")
    plant.load_kw = 350
    assert plant.run().setpoint_kw >= 50


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ([*battery("grid_charging=false"), "follow.safe_kw=-5"], "follow.safe_kw: would run store battery against"),
        ([*battery("max_cycles_per_day=1"), "follow.safe_kw=5"], "follow.safe_kw: would run store battery against"),
        ([*battery("grid_discharging=false"), "control.kind=setpoints"], "follow.meter: is missing, and is needed"),
    ],
)
def test_wiring_that_cannot_keep_a_key_is_refused(overrides, message):
    text = site_text(502) if "safe" in message else site_text(502).replace("\nmeter =", "\n# meter =")
    with pytest.raises(InputError, match=message):
        site_of(text, *overrides)
