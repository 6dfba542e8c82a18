from contextlib import ExitStack, closing

import pytest

from tests.controller.rig import SELF_CONSUMPTION, SETPOINT, WATCHDOG, Rig, site_text, timetable_of
from tests.support.modbus import ModbusDevice
from tests.support.parks import site_of


@pytest.fixture
def device():
    with closing(ModbusDevice()) as server:
        server.put(SETPOINT, 0)
        server.put(WATCHDOG, 0)
        yield server


@pytest.fixture
def rig(device):
    """Makes a `Rig`. Unless told otherwise, its schedule is self-consumption."""
    with ExitStack() as stack:

        def make(*overrides, text=None, told=SELF_CONSUMPTION, timetable=None, **options):
            site = site_of(text or site_text(device.port), *overrides)
            made = Rig(device, site, timetable or timetable_of(site, **told), **options)
            stack.callback(made.controller.wiring.close)
            return made

        yield make
