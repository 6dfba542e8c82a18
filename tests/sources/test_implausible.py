"""What a source turns away is kept, until the right value for that time comes."""

from contextlib import closing
from datetime import timedelta

import pytest

from tests.inputs.metered import kept_implausible
from tests.sources.test_messages import send, subscribed, timed
from tests.sources.test_modbus import later, table
from tests.support.modbus import ModbusDevice
from tests.support.service import drop_file
from tests.support.sources import NOON_S, pull, source_site

pytestmark = pytest.mark.usefixtures("without_planning")


def test_a_folder(service, tmp_path):
    park = source_site(service, 'kind = "folder"\npath = "inbox"')
    for name, value_kw, expected in (("a", 65535, [("wind", NOON_S, 65535)]), ("b", 150, [])):
        drop_file(tmp_path / f"inbox/{name}.csv", f"time,wind\n2024-06-11 12:00,{value_kw}\n2024-06-11 13:00,90\n")
        pull(park)
        assert kept_implausible(park) == expected


@pytest.mark.parametrize("wild", [1, 3])
def test_messages(service, broker, wild):
    park = subscribed(service, broker)
    send(broker, "north/wind", *timed([100, *[65535] * wild, 200]))
    pull(park)
    assert kept_implausible(park) == [("wind", NOON_S + 60 * (row + 1), 65535) for row in range(wild)]
    send(broker, "north/wind", *timed([150], first_s=NOON_S + 60))
    pull(park)
    assert kept_implausible(park) == [("wind", NOON_S + 60 * (row + 1), 65535) for row in range(1, wild)]


def test_a_register_whose_next_sample_is_no_correction(service):
    with closing(ModbusDevice()) as device:
        park = source_site(service, table(device.port, 'series.wind = { address = 0, type = "uint16" }'))
        wild_s = (park.now + timedelta(seconds=20)).timestamp()
        for value_kw in (100, 60000, 110, 120):
            device.put(0, value_kw, "uint16")
            later(park)
    assert kept_implausible(park) == [("wind", wild_s, 60000)] and set(park.stored("wind").value) == {100, 110, 120}
