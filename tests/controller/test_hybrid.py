"""A store that shares its inverter with PV, against a pymodbus plant."""

from datetime import timedelta

import pytest

from parkgrid.models.errors import InputError
from parkgrid.scheduler.controller.controller import Controller
from tests.controller.rig import SELF_CONSUMPTION, setpoints_kw, show, site_text, timetable_of
from tests.support.parks import site_of
from tests.support.service import berlin

PLANTS = 50
POINT = 'renewables = { address = 50, type = "int32", unit = "W", positive = "generation" }\n'
# It passes 50 kW of DC to the AC side, and brings 32 kW of DC from there.
HYBRID = """
[renewable.pv]
capacity_kw = 150
forecast = 0
[inverter.hybrid]
max_kw = 40
efficiency = 0.8
renewables = ["pv"]
store = "battery"
"""


def settled(device, told, load_kw, sun_kw, *overrides):
    """The last decision, the PV's power and the exchange. The inverter clips the PV to make room for the store."""
    site, start, seconds = site_of(site_text(device.port) + POINT + HYBRID, *overrides), berlin("2024-06-11T15:00"), [0]
    controller = Controller(
        site, timetable_of(site, **told), lambda: start + timedelta(seconds=seconds[0]), lambda: seconds[0], True
    )
    store_kw = 30.0
    try:
        for seconds[0] in range(0, 270, 3):
            plants_kw = min(sun_kw, 50 - store_kw)
            exchange_kw = load_kw - min(0.8 * (plants_kw + store_kw), (plants_kw + store_kw) / 0.8)
            show(device, exchange_kw, store_kw, 200)
            device.put(PLANTS, round(1000 * plants_kw), "int32")
            decision = controller.run_pass()
            store_kw = setpoints_kw(device)[-1]
    finally:
        controller.close()
    assert not decision.reasons
    return pytest.approx((store_kw, plants_kw, exchange_kw), abs=0.05)


@pytest.mark.parametrize(
    ("told", "load_kw", "sun_kw", "expected"),
    [
        (SELF_CONSUMPTION, 24, 10, (20, 10, 0)),
        (SELF_CONSUMPTION, -10, 10, (-18, 10, 0)),
        (SELF_CONSUMPTION, 90, 0, (50, 0, 50)),
        ({"charge": 80}, 20, 10, (-42, 10, 60)),
        # It finds the sun that was clipped, and keeps 2% of the limit free to see more.
        (SELF_CONSUMPTION, 90, 70, (-21, 70, 50.8)),
    ],
)
def test_the_store_gets_the_room_that_the_plants_leave(device, told, load_kw, sun_kw, expected):
    assert settled(device, told, load_kw, sun_kw) == expected


def test_on_setpoints_it_stops_discharging_but_does_not_charge(device):
    assert settled(device, {"discharge": 30}, 90, 70, "control.kind=setpoints") == (0, 50, 50)


@pytest.mark.parametrize(("more", "message"), [(HYBRID, "is missing"), (POINT, "shares no inverter")])
def test_the_point_and_the_inverter_go_together(more, message):
    with pytest.raises(InputError, match=rf"follow\.renewables: .*{message}"):
        site_of(site_text(502) + more)
