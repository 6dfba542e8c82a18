"""The controller's arithmetic, without any connection."""

from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parkgrid.models.control.plant import Plant
from parkgrid.models.park.toolkit.context import BoundaryConditions
from parkgrid.scheduler.controller.net_load import NetLoad, Sample
from tests.controller.rig import PARK, timetable_of, told_of
from tests.support.parks import site_of

LOSSY = ("store.battery.self_discharge_per_h=0.02", "store.battery.charge_efficiency=0.9", "site.step=15min")
DERATED = (
    'store.battery.outages=[{start = "2024-06-11", end = "2024-06-12", available = 0.3}]',
    'grid.outages=[{start = "2024-06-11", end = "2024-06-12", available = 0.2}]',
)
SITES = [site_of(PARK, *overrides) for overrides in ((), LOSSY, DERATED, ("control.kind=setpoints", *DERATED))]
PLACE = st.integers(0, 3)
QUANTITIES = st.fixed_dictionaries(
    {"charge": st.integers(0, 120), "discharge": st.integers(0, 120)},
    optional={
        "band_low": st.integers(-100, 20),
        "band_high": st.integers(20, 150),
        "import_cap": st.integers(0, 200),
        "reserve": st.integers(0, 400),
        **{f"{asset}{side}_order_electricity": PLACE for asset in ("", "grid_") for side in ("shortage", "surplus")},
    },
)
LEVELS = st.sampled_from([0, 20, 25, 60, 200, 390, 400, 410])


@settings(max_examples=max(150, settings().max_examples))
@given(st.sampled_from(SITES), QUANTITIES, st.integers(-400, 400), LEVELS)
def test_it_does_what_the_simulator_s_plant_does(site, quantities, load_kw, level_kwh):
    horizon = site.calendar.horizon(site.calendar.edges(date(2024, 6, 11))[:2], {})
    context = site.context(horizon, None, BoundaryConditions({("battery", "level"): level_kwh}))
    plant = Plant(site, context, site.control.runs_rule)
    plant.start({("electricity", "base_demand"): np.array([float(load_kw)])})
    done = plant.advance(0, told_of(quantities))
    step = timetable_of(site, **quantities).steps[0]
    power_kw = step.power_kw(load_kw, level_kwh, horizon.step_hours)
    assert power_kw == pytest.approx(done["battery", "discharge"] - done["battery", "charge"], abs=1e-6)


@given(QUANTITIES, st.floats(-1e4, 1e4), st.floats(20, 400), st.floats(1 / 600, 1))
def test_no_instruction_takes_the_store_past_its_limits(quantities, load_kw, level_kwh, hours):
    step = timetable_of(SITES[0], **quantities).steps[0]
    power_kw = step.power_kw(load_kw, level_kwh, hours)
    assert -80 <= power_kw <= 100
    assert 20 - 1e-6 <= level_kwh + step.level_change_kwh(power_kw, hours) <= 400 + 1e-6


@pytest.mark.parametrize(
    ("quantities", "load_kw", "expected_kw"),
    [
        ({"discharge": 30}, 250, 30),
        ({"charge": 30}, -150, -30),
        ({"charge": 0, "band_low": 0, "band_high": 50}, 90, 40),
        ({"charge": 0, "band_low": 0, "band_high": 50}, -35, -35),
        ({"charge": 0, "band_high": 0, "reserve": 190}, 90, 9.5),
        ({"charge": 0, "band_high": 0, "reserve": 200, "import_cap": 70}, 90, 20),
        ({"charge": 0, "band_high": 0, "shortage_order_electricity": 2, "grid_shortage_order_electricity": 1}, 90, 0),
        ({"charge": 80}, 260, -40),
    ],
)
def test_cases_to_check_by_eye(quantities, load_kw, expected_kw):
    assert timetable_of(SITES[0], **quantities).steps[0].power_kw(load_kw, 200, 1) == pytest.approx(expected_kw)


@settings(max_examples=max(100, settings().max_examples))
@given(st.lists(st.integers(-100, 100), min_size=1, max_size=5), st.integers(1, 12), *[st.integers(0, 4)] * 2)
def test_whatever_the_lags_the_estimate_never_overshoots_and_ends_exact(loads_kw, seconds_each, meter_lag, power_lag):
    loads_kw = [0] * 5 + [load_kw for load_kw in loads_kw for _ in range(seconds_each)] + [loads_kw[-1]] * 40
    estimate, powers_kw, before_kw = NetLoad(settle_s=5), [0.0] * 6, 0.0
    for second in range(5, len(loads_kw)):
        seen_kw = loads_kw[second - meter_lag]
        meter_kw = seen_kw - powers_kw[second - meter_lag]
        estimate.update(Sample(second, meter_kw), Sample(second, powers_kw[second - power_lag]))
        assert min(before_kw, seen_kw) <= estimate.kw <= max(before_kw, seen_kw)
        estimate.note_setpoint(Sample(second, estimate.kw))
        powers_kw.append(before_kw := estimate.kw)
    assert estimate.kw == loads_kw[-1]
